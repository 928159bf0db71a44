"""The last step of both routes. Farthest-first centers lie at the edge of their clusters."""

from composer.plugin import Clustering, Context, Problem, descend_radius

_PAIRS = 12_000_000
_MOST_ASSIGNMENTS = 12


def affordable_assignments(problem: Problem) -> int:
    """How many assignments of all the points a route may spend on lowering its radius."""
    return min(_MOST_ASSIGNMENTS, max(1, _PAIRS // (problem.n_points * problem.max_clusters)))


def postprocessed(problem: Problem, clusterings: list[Clustering], context: Context) -> Clustering:
    """The best of the clusterings, after a few rounds of moving its centers inwards."""
    best = min(clusterings, key=problem.cost)
    return descend_radius(problem, best, context, affordable_assignments(problem))
