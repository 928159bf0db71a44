"""The lower bounds that are cheap enough for every effort."""

from composer.bounds.radius.farthest_first import quick_radius_bound
from composer.bounds.sums.nearest_site import nearest_site_bound
from composer.bounds.sums.spectral import spectral_bound
from composer.model.context import Context
from composer.model.problem import Problem


def raise_bound(context: Context) -> None:
    """Raise `context.lower_bound`, unless the time is up or the gap is small already."""
    problem = context.problem
    if context.is_late():
        return
    if not problem.is_radius and not context.is_optimal:
        context.prove(problem, quick_sum_bound(problem))
    elif problem.is_radius and context.cost > 2 * context.lower_bound:
        context.prove(problem, quick_radius_bound(problem, context))


def quick_sum_bound(problem: Problem) -> float:
    """The larger of the spectral bound and the nearest sites' costs; 0 where neither applies."""
    if problem.is_coverage:
        return 0.0
    return max(spectral_bound(problem), nearest_site_bound(problem))
