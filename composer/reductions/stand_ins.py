"""Plain Euclidean coordinates for a reduction that moves points, where the space has none."""

from attrs import evolve

from composer import limits
from composer.algorithms.sketched import recentered
from composer.bounds.quick import quick_sum_bound
from composer.model.answer import Answer, Task
from composer.model.problem import Problem
from composer.planning.runner import Settings, new_context
from composer.space.coordinates import CoordinateSpace
from composer.space.wide.base import WideSpace
from composer.space.wide.sketch import sketch
from composer.tolerances import ROUNDING


def with_plain_coordinates(problem: Problem) -> Problem | None:
    """On a sketch of wide rows, or with centers that may leave the sphere; None without need."""
    space = problem.space
    if isinstance(space, WideSpace):
        if problem.free_centers or space.n_points * space.n_sites > limits.SEARCH_TABLE:
            return evolve(problem, space=sketch(space, problem.max_clusters))
    elif problem.free_centers and space.is_spherical:
        assert space.coordinates is not None
        return evolve(problem, space=CoordinateSpace(space.coordinates))
    return None


def in_true_space(task: Task, settings: Settings, found: Answer) -> Answer:
    """The answer to `task`, from that in its plain coordinates."""
    problem, clustering, old = task.problem, found.clustering, found.guarantee
    if problem.is_coverage:  # No distance counts.
        return evolve(found, task=task)
    if problem.free_centers:
        clustering = recentered(problem, clustering, new_context(task, settings))
    cost = (problem.reported(problem.cost(clustering)) or 0.0) + task.fixed_cost
    bound, factor = task.fixed_cost + (0.0 if problem.is_radius else quick_sum_bound(problem)), None
    if not isinstance(problem.space, WideSpace):  # A mean's direction costs at most twice the mean.
        bound, factor = max(bound, old.lower_bound), old.factor and 2 * old.factor
    optimal = cost <= bound * (1 + ROUNDING)
    guarantee = evolve(
        old, cost=cost, lower_bound=cost if optimal else bound, factor=factor, optimal=optimal
    )
    return evolve(found, task=task, clustering=clustering, guarantee=guarantee)
