"""What each effort adds after the route."""

from composer import limits
from composer.algorithms.refinement.radius import refine_radius
from composer.algorithms.refinement.sums import refine_sum
from composer.bounds.quick import raise_bound
from composer.model.context import Context
from composer.search.recentering import on_centroids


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
    if count > limits.REFINEMENT_CLUSTERS or problem.n_points * count > limits.REFINEMENT_PAIRS:
        context.obstacle = (
            f"refinement takes at most {limits.REFINEMENT_CLUSTERS:,} clusters and "
            f"{limits.REFINEMENT_PAIRS:,} pairs of a point and a cluster, and this is "
            f"{count:,} and {problem.n_points * count:,}"
        )
        return
    context.announce("refining")
    if problem.is_radius:
        refine_radius(context)
    elif not context.is_optimal:
        refine_sum(context)
