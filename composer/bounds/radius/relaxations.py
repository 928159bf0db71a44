"""The relaxations of a radius: weights on the points, covering, and all the rules."""

import math
from functools import cached_property

import numpy as np

from composer import limits, work
from composer.assignment.choices import Slots, copies_per_site
from composer.assignment.radius.reach import PointReach
from composer.assignment.solvers.rules_program import RulesProgram
from composer.bounds.radius.covering import Covering
from composer.bounds.radius.refutation import Refutation
from composer.bounds.radius.size_bound import size_bound_radii
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.sites import DistinctSites
from composer.space.grouping import ranks_in_groups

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
        self.refutation = Refutation(context, self.distinct, self._size_radii)

    @cached_property
    def covering(self) -> Covering | None:
        """It starts with the points that the refutation found hard. None if its table is too large."""
        problem, most = self._problem, _EXACT_DISTANCES if self._is_exact else _BOUND_DISTANCES
        count = cluster_range(problem)[1] + problem.rulebook.unserved + 1
        if most < len(self.distinct.sites) * min(count, problem.n_points):
            return None
        covering = Covering(self._context, self.distinct, self._size_radii, most)
        covering.grow(self.refutation.heaviest_points(4 * count + 20), 4 * count + 20)
        return covering

    def slots(self, radius: float) -> Slots | None:
        """At every site that could fill a cluster within the radius."""
        candidates = self.distinct.candidate_of
        sites = np.flatnonzero((candidates >= 0) & (self._size_radii[candidates] <= radius))
        if not self._problem.reuse_sites:  # More than k equal sites add nothing.
            sites = sites[ranks_in_groups(candidates[sites]) < self._problem.max_clusters]
        else:
            sites = self.distinct.sites[self._size_radii <= radius]
        problem = self._problem
        n_distinct = (
            problem.n_points if problem.duplicates is None else len(problem.duplicates.rows)
        )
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


def just_under(radius: float) -> float:
    """The next float below, so that "within it" means "less than `radius`"."""
    return math.nextafter(radius, -math.inf)
