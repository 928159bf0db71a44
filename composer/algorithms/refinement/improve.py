"""What each effort adds after the route."""

import time

from composer.algorithms.refinement.radius import RadiusRefinement
from composer.algorithms.refinement.sums import SumRefinement
from composer.algorithms.sketched import SketchRefinement, lloyd_rounds, needs_sketch
from composer.bounds.quick import raise_bound
from composer.model.context import Context
from composer.search.recentering import on_centroids

# At effort "thorough", each run of the refinement is this many times as long as the last.
_GROWTH, _MOST_SCALE = 3.0, 1000.0


def improve(context: Context) -> None:
    """Lower `context.cost` and raise `context.lower_bound`."""
    problem = context.problem
    assert context.best is not None
    context.keep(problem, on_centroids(problem, context.best))
    if context.is_late():
        return
    raise_bound(context)
    if context.effort == "fast" or not len(context.best.centers):
        return
    kind = RadiusRefinement if problem.is_radius else SumRefinement
    refinement = (SketchRefinement if needs_sketch(problem) else kind)(context)
    scale = 1.0
    while True:
        started = time.monotonic()
        context.announce("refining")
        refinement.run(scale)
        if problem.free_centers and problem.space.is_spherical and not needs_sketch(problem):
            lloyd_rounds(problem, context.best, context, scale)  # The local search moves to means.
        if context.effort != "thorough" or context.is_optimal or context.is_late():
            return
        # A search cools as its budget runs out, so the last one should end in time.
        fitting = 0.9 * context.seconds_left / max(time.monotonic() - started, 1e-3)
        scale *= fitting if fitting < 2 * _GROWTH else _GROWTH
        scale = min(max(scale, 0.25), _MOST_SCALE)
