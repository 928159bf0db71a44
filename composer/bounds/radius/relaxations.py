"""Lower bounds on a radius from linear relaxations: of covering, and of all the rules."""

import math

import numpy as np

from composer import limits, work
from composer.arrays import Ints
from composer.assignment.choices import Slots, copies_per_site
from composer.assignment.radius.reach import PointReach
from composer.assignment.solvers.rules_program import RulesProgram
from composer.bounds.radius.covering import Covering
from composer.bounds.radius.size_bound import size_bound_radii
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.radius.point_selection import PointSelection
from composer.search.sites import DistinctSites
from composer.space.grouping import ranks_in_groups
from composer.space.passes import Piece

_POOL = 6_000
_BOUND_STEPS = 6
_BOUND_DISTANCES, _EXACT_DISTANCES = 2e7, 3e8


class RadiusRelaxations:
    """It raises `context.lower_bound`, within a budget in proportion to `seconds`.

    `relaxed` is the problem with its implied counts.
    """

    def __init__(
        self, context: Context, relaxed: Problem, distinct: DistinctSites, seconds: float
    ) -> None:
        self._context, self._problem, self.distinct = context, context.problem, distinct
        self._seconds, self._is_exact = seconds, context.effort == "exact"
        distances = _EXACT_DISTANCES if self._is_exact else min(6e7 * seconds + 1e6, 1.5e8)
        self._size_radii = size_bound_radii(relaxed, self.distinct.sites, distances, context.rng())
        most = _EXACT_DISTANCES if self._is_exact else _BOUND_DISTANCES
        self._unrefuted = math.inf
        self.covering = Covering(context, self.distinct, self._size_radii, most)
        self.is_covering_useful = most >= len(self.distinct.sites) * min(
            cluster_range(self._problem)[1] + self._problem.rulebook.unserved + 1,
            self._problem.n_points,
        )

    def bound_by_covering(self, hard_points: Ints) -> None:
        """Bisect on the linear relaxation of covering."""
        context, problem, covering = self._context, self._problem, self.covering
        if context.is_optimal or not self.is_covering_useful:
            return
        context.announce("bounding")
        assert context.best is not None
        best = context.best.without_empty()
        distances = Piece(problem.space, best.centers, best.labels).placed[1]
        pool = _distinct_points(problem)
        if len(pool) > _POOL:
            pool = PointSelection.of(
                problem, best.centers, best.labels, _POOL, context.rng()
            ).selected
            pool = np.union1d(pool, hard_points)
        pool = pool[np.argsort(-distances[pool], kind="stable")]
        covering.grow(pool, 2 * len(best.centers) + problem.rulebook.unserved + 8)
        limit = covering.seconds + 0.05 + self._seconds * (10 if self._is_exact else 0.4)
        for step in range(_BOUND_STEPS):
            high = min(self._unrefuted, context.cost)
            if context.is_optimal or (context.lower_bound >= high * 0.997 and high < context.cost):
                break
            radius = context.lower_bound + 0.6 * (high - context.lower_bound)
            is_last_try = high == context.cost and (step == 3 or radius > 0.98 * high)
            radius = just_under(high) if is_last_try else radius
            if covering.refutes(radius, pool, (covering.seconds + limit) / 2):
                context.prove(problem, min(covering.next_radius(radius), context.cost))
            else:
                self._unrefuted = radius

    def slots(self, radius: float) -> Slots | None:
        """At every site that could fill a cluster within the radius."""
        candidates = self.distinct.candidate_of
        sites = np.flatnonzero((candidates >= 0) & (self._size_radii[candidates] <= radius))
        if not self._problem.reuse_sites:  # More than k equal sites add nothing.
            sites = sites[ranks_in_groups(candidates[sites]) < self._problem.max_clusters]
        else:
            sites = self.distinct.sites[self._size_radii <= radius]
        problem = self._problem
        n_distinct = len(_distinct_points(problem))
        most = limits.EXACT_EFFORT_PAIRS if self._is_exact else 4e4 * self._seconds + 2e4
        if n_distinct * len(sites) * copies_per_site(problem) > most:
            return None
        return Slots.everywhere(problem, sites)

    def bound_by_rules(self) -> None:
        """Refute radii by the linear relaxation of the whole integer program, where it is small."""
        context, problem, high, spent = self._context, self._problem, self._context.cost, 0.0
        while spent < self._seconds and context.lower_bound < 0.99 * high:
            radius = (context.lower_bound + 2 * high) / 3
            if (slots := self.slots(radius)) is None:
                return
            choices = PointReach(problem, slots.centers).count(radius).choices()
            seconds = work.radius_relaxation(len(choices.units))
            if (spent := spent + seconds) > 2 * self._seconds + 0.05:
                return
            solved = RulesProgram(choices, slots).relaxation(context)
            if solved.values is None and solved.proved:
                context.prove(problem, radius)
            else:
                high = radius


def _distinct_points(problem: Problem) -> Ints:
    return np.arange(problem.n_points) if problem.duplicates is None else problem.duplicates.rows


def just_under(radius: float) -> float:
    """The next float below, so that "within it" means "less than `radius`"."""
    return math.nextafter(radius, -math.inf)
