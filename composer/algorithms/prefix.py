"""Farthest-first prefixes, for constraints that are closed under adding points.

Factor 2, or 3 with separate sites: Angelidakis, Kurpisz, Sering and Zenklusen, Algorithm 3. In the
longest prefix whose points lie over two optimal radii apart, each can take its own optimal cluster
whole, and the other points go to the nearest. So the best prefix is within the factor.

Call a prefix *loose* if the rules can be met at the radius that merely covers the points. Closing a
center keeps a prefix loose, so bisection finds the longest loose one, and no prefix beats both it
and the next. That takes log k tests and one run of the radius engine.
"""

from collections.abc import Callable

import numpy as np

from composer import work
from composer.algorithms.requirements import require_radius, require_traits
from composer.assignment.choices import Slots, Verdict
from composer.assignment.feasibility import Depth, decide
from composer.assignment.radius.points import needs_grid, points_at
from composer.errors import NoSolutionError
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.outcome import Offer, Outcome
from composer.model.problem import Problem
from composer.model.rules import Trait
from composer.space.traversal import farthest_first


class Prefix:
    name = "prefix"
    route = "prefix"
    runs_in_passes = True

    def offer(self, problem: Problem) -> Offer:
        require_radius(problem)
        require_traits(problem, Trait.GROWABLE | Trait.SITE_INDEPENDENT)
        distances = max(problem.n_points, problem.space.n_sites) * cluster_range(problem)[1]
        return Offer(_factor(problem), work.PREFIX_ROUTE(distances))

    def run(self, problem: Problem, context: Context) -> Outcome:
        space, start = problem.space, context.first_point(problem.n_points)
        traversal = farthest_first(space, cluster_range(problem)[1], start, context.is_late)
        sites = space.nearest_sites(traversal.points)[0]
        # Two points with the same nearest site are within two optimal radii.
        is_new = np.isin(np.arange(len(sites)), np.unique(sites, return_index=True)[1])
        sites = sites[np.logical_and.accumulate(is_new)]
        covers = {}

        def test(length: int) -> Verdict:
            slots = Slots.at(problem, sites[:length])
            reach = points_at(problem, slots.centers).reach(needs_grid(problem, slots))
            is_known = space.has_own_sites and space.is_metric
            covers[length] = float(traversal.radii[length - 1]) if is_known else reach.cover()
            choices = reach.count(covers[length]).choices()
            return decide(choices, slots, context, Depth.BOUNDED)

        length, proved = longest_loose(len(sites), test)
        found = None
        if length < len(sites):
            found = context.partition(problem, sites[: length + 1], below=covers[length])
            proved &= found.proved
        if found is None or found.clustering is None:
            found = context.partition(problem, sites[:length])
            proved &= found.cost <= covers[length]
        if found.clustering is None:
            raise NoSolutionError("No prefix has a valid assignment.")
        if not proved:
            return Outcome(found.clustering, None)
        return Outcome(found.clustering, _factor(problem), found.cost / _factor(problem))


def longest_loose(most: int, test: Callable[[int], Verdict]) -> tuple[int, bool]:
    """The longest loose prefix, and whether every longer one is proved not to be."""
    loose, tight, proved, length = 0, most + 1, True, most
    while tight - loose > 1:
        verdict = test(length)
        if verdict.assignment is None:
            tight, proved = length, verdict.proved
        else:
            loose = length
        length = (loose + tight) // 2
    if not loose:
        raise NoSolutionError("All the points together are not a valid cluster.")
    return loose, proved


def _factor(problem: Problem) -> int:
    return 2 if problem.space.has_own_sites else 3
