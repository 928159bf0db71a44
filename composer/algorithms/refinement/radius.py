"""What the efforts "normal" and "exact" do for a radius."""

import math

from composer import work
from composer.algorithms.refinement.radius_gap import GapCloser
from composer.bounds.radius.relaxations import RadiusRelaxations
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.radius.local_search import RadiusLocalSearch
from composer.search.radius.postprocessing import postprocess

_MOST_SECONDS = 2.5
_FIRST_PART = 0.35
# Beyond this many distinct points, the budget shrinks to a few times that of the route.
_MEDIUM = 40_000


def refine_radius(context: Context) -> None:
    """Search and bound by turns, then post-process. The results go into `context`."""
    seconds, search = _budget(context.problem), RadiusLocalSearch(context)
    # A first search makes the bound cheaper to find, and the bound may end the second at once.
    search.run(_FIRST_PART * seconds, is_thorough=False)
    if not context.is_optimal:
        relaxations = RadiusRelaxations(context, search.relaxed, search.distinct, seconds)
        first_cost = context.cost
        relaxations.bound_by_covering(search.hard_points)
        context.announce("refining")
        search.run((1 - _FIRST_PART) * seconds)
        if context.cost < first_cost:
            relaxations.bound_by_covering(search.hard_points)
        GapCloser(context, search, relaxations, seconds).run()
    context.announce("post-processing")
    postprocess(context)


def _budget(problem: Problem) -> float:
    """The estimated seconds of search. They depend on sizes alone, so results do not vary."""
    count, is_bounded = cluster_range(problem)[1], not problem.rulebook.is_unbounded
    n_distinct = problem.n_points if problem.duplicates is None else len(problem.duplicates.rows)
    wanted = 0.002 + 6e-5 * problem.n_points * math.sqrt(count) * (3 if is_bounded else 1)
    affordable = _MOST_SECONDS * min(1.0, _MEDIUM / n_distinct) ** 2
    return min(wanted, max(affordable, work.one_pass(problem, count) * (6 if is_bounded else 0.7)))
