"""What each effort adds after the route."""

from composer.model.context import Context
from composer.refine.descent import on_centroids
from composer.refine.radius.bounds import quick_radius_bound
from composer.refine.radius.refinement import refine_radius
from composer.refine.sums.bounds import quick_sum_bound
from composer.refine.sums.refinement import refine_sum

# With more pairs of a point and a cluster, or more clusters, the route's answer stands.
_MOST_PAIRS = 2e9
_MOST_CLUSTERS = 2000


def improve(context: Context) -> None:
    """Lower `context.cost` and raise `context.lower_bound`."""
    problem = context.problem
    assert context.best is not None
    context.keep(problem, on_centroids(problem, context.best))
    if context.is_late():
        return
    raise_bound(context)
    count = len(context.best.centers)
    if context.effort == "fast" or not count:
        return
    if count > _MOST_CLUSTERS or problem.n_points * count > _MOST_PAIRS:
        context.obstacle = (
            f"refinement takes at most {_MOST_CLUSTERS:,} clusters and {_MOST_PAIRS:,.0f} pairs of "
            f"a point and a cluster, and this is {count:,} and {problem.n_points * count:,}"
        )
        return
    context.announce("refining")
    if problem.is_radius:
        refine_radius(context)
    elif not context.is_optimal:
        refine_sum(context)


def raise_bound(context: Context) -> None:
    """With the bounds that are cheap enough for every effort."""
    problem = context.problem
    if context.is_late():
        return
    if not problem.is_radius and not context.is_optimal:
        context.prove(problem, quick_sum_bound(problem))
    elif problem.is_radius and context.cost > 2 * context.lower_bound:
        context.prove(problem, quick_radius_bound(problem, context))
