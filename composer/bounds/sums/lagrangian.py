"""The Lagrangian bound on a sum, in the form that suits the problem and the time."""

import math
from functools import cached_property

import numpy as np
from attrs import evolve

from composer import limits
from composer.arrays import Bools, Centers, Floats, Ints
from composer.bounds.sums.anywhere import FreeAscent, least_free_seconds
from composer.bounds.sums.at_sites import SiteAscent, least_site_seconds
from composer.bounds.sums.subspaces import WIDTHS, Subspaces, rotation_seconds
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.space.coordinates import EUCLIDEAN_METRICS, CoordinateSpace
from composer.space.grouping import ranks_in_groups

NEARLY_CLOSED = 0.995
_MOST_BOX_AXES = 6
_FINEST_PRECISION = 1e-7


class SumBound:
    """Raises `context.lower_bound`, and goes on from where it was with each call of `improve`.

    With `sites`, it bounds the assignments to centers at those sites only, one to each entry.
    """

    def __init__(self, context: Context, sites: Ints | None = None) -> None:
        self._context, self._problem, self._sites = context, context.problem, sites
        if sites is not None:
            self._problem = evolve(context.problem.take_sites(sites), reuse_sites=False)
        self._method: SiteAscent | FreeAscent | Subspaces | None = None
        self.seconds = 0.0
        """The estimated work so far."""

    def improve(self, seconds: float, goal: float = NEARLY_CLOSED) -> None:
        """Work for about so many seconds, or until the bound stalls or is `goal` times the cost.

        It spends nothing where that time is too short to prove much.
        """
        context = self._context
        if seconds <= 0 or context.is_late() or self._has_reached(goal):
            return
        clustering, method = self._clustering(), self._method
        before = 0.0 if method is None else method.seconds
        if not isinstance(method, SiteAscent) and (chosen := self._choose(clustering, seconds)):
            self._method, method, before = chosen, chosen, 0.0
        if method is None or self.is_stalled(goal):
            return
        context.announce("bounding")
        target = goal * context.cost
        if self._has_whole_costs:
            target = min(target, context.cost - 0.999)
        end = before + seconds
        method.run(clustering, context.cost, end - method.seconds, target, self._precision(goal))
        self.seconds += method.seconds - before
        bound = method.bound
        context.prove(context.problem, math.ceil(bound - 1e-9) if self._has_whole_costs else bound)

    def is_stalled(self, goal: float = 1.0) -> bool:
        """Whether more time would hardly raise the bound of the method in use."""
        return self._method is not None and self._method.headroom <= 2 * self._precision(goal)

    def suggestion(self) -> Centers | None:
        """Centers that the multipliers favour. They may break the rules on groups of sites."""
        found = (
            None if self._method is None or self._context.is_late() else self._method.suggestion()
        )
        if found is None or (found.ndim == 2) != self._problem.free_centers:
            return None
        return found if self._sites is None else self._sites[found.astype(np.int64)]

    def possible_pairs(self, costs: Floats, upper_bound: float) -> Bools:
        """Of `costs` (n, sites), the pairs that a solution within `upper_bound` could use."""
        if isinstance(self._method, SiteAscent):
            return self._method.possible_pairs(costs, upper_bound)
        return costs < np.inf

    def _has_reached(self, goal: float) -> bool:
        return self._context.is_optimal or self._context.lower_bound >= goal * self._context.cost

    def _precision(self, goal: float) -> float:
        """A gain that is too small to work for."""
        cost = self._context.cost
        gap = 0.0 if self._method is None else cost - self._method.bound - self._method.headroom
        return max((1 - goal) / 10 * cost, _FINEST_PRECISION * cost, gap / 200)

    def _clustering(self) -> Clustering:
        assert self._context.best is not None
        best = self._context.best.without_empty()
        if self._sites is None:
            return best
        order = np.argsort(self._sites, kind="stable")
        places = np.searchsorted(self._sites[order], best.centers) + ranks_in_groups(best.centers)
        return evolve(best, centers=order[places])

    def _choose(
        self, clustering: Clustering, seconds: float
    ) -> SiteAscent | FreeAscent | Subspaces | None:
        """A better method than the one in use. Free centers relax sites that are too many to visit."""
        problem, context, count = self._problem, self._context, len(clustering.centers)
        space = problem.space
        if not problem.free_centers and least_site_seconds(problem, count) <= seconds:
            return SiteAscent(problem, clustering, context)
        is_euclidean = isinstance(space, CoordinateSpace) and space.metric in EUCLIDEAN_METRICS
        if self._method is not None or not is_euclidean or problem.opening_costs is not None:
            return None
        assert space.coordinates is not None
        if space.n_axes <= _MOST_BOX_AXES and problem.power in (1, 2):
            if least_free_seconds(problem, space.n_axes, count) <= seconds:
                return FreeAscent(problem, space.coordinates, clustering.labels, context)
        elif problem.power == 2:
            needed = rotation_seconds(*space.coordinates.shape) + least_free_seconds(
                problem, WIDTHS[0], count
            )
            if 4 * needed <= seconds:
                return Subspaces(problem, space.coordinates, context)
        return None

    @cached_property
    def _has_whole_costs(self) -> bool:
        """Whether the optimum is a whole number."""
        problem, space = self._problem, self._problem.space
        is_possible = not (
            problem.free_centers or problem.rulebook.is_fractional or self._context.cost % 1
        )
        if not is_possible or space.n_points * space.n_sites > limits.EXACT_EFFORT_PAIRS:
            return False

        def are_whole(at: slice, distances: Floats) -> bool:
            costs = problem.point_costs(
                distances, None if problem.weights is None else problem.weights[at, None]
            )
            return bool((costs == np.round(costs)).all())

        opening = problem.opening_costs
        return (opening is None or not (opening % 1).any()) and all(
            space.each_block(np.arange(space.n_sites), are_whole)
        )
