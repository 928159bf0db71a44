"""Lowering a radius under any rules, as a series of sums.

Each sum is that of the squared distances, with a penalty for each point beyond a target radius.
The target stays a little under the best radius, and points that stay beyond it gain weight.
"""

import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from composer import work
from composer.arrays import Centers, Floats, Ints
from composer.model.cluster_count import counts_agree
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.local.rematching import rematched
from composer.search.local.search import LocalSearch
from composer.search.local.starts import best_start, sample_size, state_at, state_of
from composer.search.local.state import State
from composer.search.local.tuning import TUNING
from composer.space.traversal import farthest_first

_STARTS_PART, _SAMPLE_PART = 0.15, 0.35
_MOST_REMOTE = 400
_MOST_TARGETS = 60
_HEAVIEST = 1e9


class RadiusSearch:
    """`best` is the best clustering so far. Each is also kept in the context."""

    def __init__(self, problem: Problem, context: Context, moves_centers: bool = True) -> None:
        self._problem, self._context = problem, context
        self._search = LocalSearch(problem, context, 2, moves_centers)
        self._squares = self._search.goal
        self.best: Clustering | None = None
        self._state: State | None = None
        self._radius = math.inf

    def run(
        self, seconds: float, start: Clustering | None = None, proposals: Sequence[Centers] = ()
    ) -> Clustering | None:
        """See `SumSearch.run`."""
        search, problem, limit = self._search, self._problem, self._search.seconds + seconds
        search.goal, given = self._squares, [state_at(search.instance, c) for c in proposals]
        if start is not None and len(start.centers):
            if search.instance.can_hold(start):
                self._keep(state_of(search.instance, start))
            else:
                given.append(state_at(search.instance, start.centers))
        size = sample_size(search)
        is_new = size is None or self._state is None
        if (
            is_new
            and (
                state := best_start(
                    search, given, _STARTS_PART * seconds, must_find=self._state is None
                )
            )
            is not None
        ):
            self._keep(state)
        state, weights = self._state, np.ones(problem.n_points)
        if size is not None and self.best is not None and seconds:
            state = self._from_sample(self.best, size, _SAMPLE_PART * seconds) or state
        first = search.seconds
        seconds = max(limit - first, seconds / 2)
        n_targets = min(_MOST_TARGETS * max(seconds, 1), 3 * problem.n_points) if seconds else 0
        for turn in range(int(n_targets)):
            done = max((search.seconds - first) / seconds, turn / n_targets)
            is_optimal = self._radius <= self._context.bound_for(problem)
            if state is None or done >= 1 or is_optimal or self._context.is_late():
                break
            cut = TUNING.first_cut * (TUNING.last_cut / TUNING.first_cut) ** done
            target = self._radius * (1 - cut)
            state = self._toward(
                target, state, weights, seconds / n_targets, TUNING.radius_price_rounds
            )
            if state is None:
                state, weights = self._state, np.sqrt(weights)
                continue
            points, distances = self._keep(state)
            weights = (weights * TUNING.radius_decay).clip(1.0, _HEAVIEST)
            weights[points[distances > (target + self._radius) / 2]] *= TUNING.radius_growth
        return self.best

    def _from_sample(self, best: Clustering, size: int, seconds: float) -> State | None:
        """A valid state at the centers that do best on a sample and on the remotest points."""
        search, problem = self._search, self._problem
        served = np.flatnonzero(best.labels >= 0)  # Outliers would use up the sample's allowance.
        among, count = problem.space.among_points().take(served), min(size // 20, _MOST_REMOTE)
        remote = served[farthest_first(among, min(count, len(served))).points]
        rows = np.union1d(problem.stratified_rows(size, search.rng), remote)
        sample = problem.take(rows).scaled(len(rows) / problem.n_points)
        if not counts_agree(sample):
            return None
        sampled = RadiusSearch(sample, self._context)
        found = sampled.run(seconds, None, [best.centers])
        search.seconds += sampled._search.seconds
        if found is None or not len(found.centers):
            return None
        start, weights = state_at(search.instance, found.centers), np.ones(problem.n_points)
        state = self._toward(sampled._radius, start, weights, 0.0, TUNING.start_rounds)
        if state is not None:
            self._keep(state)
        return state

    def _toward(
        self, target: float, state: State, weights: Floats, seconds: float, price_rounds: int
    ) -> State | None:
        search, before = self._search, self._search.seconds
        limits = np.minimum(self._squares.limits, target)
        search.goal = evolve(
            self._squares, limits=limits, penalties=TUNING.radius_penalty * target**2 * weights
        )
        allowed = work.search_descent(len(weights), self._problem.space.n_axes)
        price_rounds = price_rounds if state.multipliers.any() else TUNING.start_rounds
        allowed = max(6 * seconds, allowed)
        if not search.needs_rematching:
            [state] = search.descend([state], [0], price_rounds, allowed)
        if search.needs_rematching or state.cost == math.inf:
            state = rematched(search, state, allowed)
        if state.cost == math.inf or not len(state.centers):
            return None
        if sample_size(search) is not None or search.needs_rematching:
            return state  # A trial would take as long as a descent.
        seconds = max(search.seconds - before, seconds)
        trials = 100 + TUNING.radius_trials * len(state.centers)
        *_, state = state, *search.improve(state, seconds, trials, TUNING.radius_focus)
        return state

    def _keep(self, state: State) -> tuple[Ints, Floats]:
        """Returns the points that are served, and their distances."""
        instance, problem = self._search.instance, self._problem
        labels = state.labels[instance.unit_of]
        points = instance.rows_of[labels >= 0]
        distances = problem.space.paired(points, state.centers, labels[labels >= 0])
        radius = float(distances.max(initial=0.0))
        if (
            radius <= self._radius
            and radius < math.inf
            and (found := self._search.clustering(state))
        ):
            self.best, self._state, self._radius = found, state, radius
            self._context.keep(problem, found, radius)
        return points, distances
