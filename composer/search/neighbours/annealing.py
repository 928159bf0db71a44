"""Rounds of search at a falling temperature, within a budget that is counted in distances."""

import math

import numpy as np
from attrs import define, evolve

from composer.arrays import Ints
from composer.model.clustering import Clustering
from composer.search.neighbours.region_search import RegionSearch, Round
from composer.search.neighbours.tile import MEANS, RADIUS, SUM
from composer.search.neighbours.tile_search import NARROW
from composer.tolerances import ROUNDING

_HEAT = 1.0
# Iterations over all points: small inputs get many, and large ones no fewer than the least.
_VISITS, _LEAST_SWEEPS, _MOST_SWEEPS = 2e6, 16, 1000
_LEAST_ROUNDS, _MOST_ROUNDS = 8, 60
_WORK_PER_VISIT, _CHEAP_AXES = 200, 16
# A high power of the radii, summed, stands in for the largest and leaves no plateaus.
_FIRST_POWER, _LAST_POWER = 6, 60


@define(eq=False)
class Annealing:
    regions: RegionSearch
    labels: Ints
    best: Clustering | None = None
    cost: float = math.inf
    bound: float = 0.0

    def run(self) -> Clustering:
        """The best clustering met. Each better one is also handed to the context."""
        problem, is_fast = self.regions.problem, self.regions.context.effort == "fast"
        visits = _VISITS / max(1.0, self.regions.points.shape[1] / _CHEAP_AXES)
        iterations = np.clip(visits / problem.n_points, _LEAST_SWEEPS, _MOST_SWEEPS)
        rounds = int(np.clip(iterations / 3, _LEAST_ROUNDS, _MOST_ROUNDS))
        if is_fast:
            iterations, rounds = 4, 2
        each = math.ceil(iterations / rounds)
        # A short search has no time to recover from much heat.
        temperature = 0.0 if is_fast else _HEAT * min(1.0, (iterations / 300) ** 0.3)
        if rounds > _LEAST_ROUNDS:  # Something good for a time limit to fall back on.
            self._cool(1, 4, 0.0, MEANS)
        if problem.free_centers:
            self._cool(rounds, each, temperature, MEANS)
        else:
            self._cool(max(rounds // 3, 1), each, temperature, MEANS)
            self._cool(
                max(2 * rounds // 3, 1), each, temperature / 2, RADIUS if problem.is_radius else SUM
            )
        assert self.best is not None
        return self.best

    def _cool(self, rounds: int, iterations: int, temperature: float, goal: int) -> None:
        regions, problem = self.regions, self.regions.problem
        work = _WORK_PER_VISIT * iterations * problem.n_points
        plan = Round(iterations, work, goal=goal, power=problem.power)
        for progress in np.linspace(0, 1, rounds):
            if self.cost <= max(self.bound, regions.context.bound_for(problem)) * (1 + ROUNDING):
                return
            regions.context.check_time()
            plan, wanted = (
                evolve(plan, temperature=temperature * max(0.0, 1 - progress / 0.85)),
                None,
            )
            if goal == RADIUS:
                radii = self._radii()
                power = _FIRST_POWER * (_LAST_POWER / _FIRST_POWER) ** progress
                wanted = radii > radii.max() * NARROW ** (1 / power)
                length = radii.max() / regions.unit
                plan = evolve(plan, iterations=int(power * iterations), power=power, length=length)
            labels = regions.improved(self.labels, plan, wanted)
            # The kernels add and subtract loads, so only a fresh count is sure of them.
            if regions.rules.is_counting.all() or not regions.broken(labels).any():
                self.labels = labels
            self.note()

    def _clustering(self) -> Clustering:
        problem = self.regions.problem
        goal, power = (RADIUS, 1) if problem.is_radius else (SUM, problem.power)
        return self.regions.clustering(self.labels, Round(0, goal=goal, power=power))

    def _radii(self) -> np.ndarray:
        clustering = self._clustering()
        distances = self.regions.problem.space.to_own_centers(clustering.centers, self.labels)
        radii = np.zeros(len(clustering.centers))
        np.maximum.at(radii, self.labels, distances)
        return radii

    def note(self) -> Clustering:
        """The clustering that the labels stand for, which is kept if it is the best."""
        problem, clustering = self.regions.problem, self._clustering()
        if (cost := problem.cost(clustering)) <= self.cost:
            self.best, self.cost = clustering, cost
            self.regions.context.keep(problem, clustering, cost)
        return clustering
