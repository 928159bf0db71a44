"""The work model: the estimated seconds of each step, on one core.

Plans and budgets count these instead of reading a clock, so that an answer does not depend on the
machine's speed. A changed coefficient therefore changes answers.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from composer.model.problem import Problem
    from composer.space.base import Space


class Rate(NamedTuple):
    """Call it with a number of units for the seconds of one step."""

    per_unit: float
    fixed: float = 0.0

    def __call__(self, units: float) -> float:
        return self.fixed + self.per_unit * units


# Routes, for each pair of a point and a cluster or site.
PLAN_BUDGET = Rate(2e-7)  # What the planner lets a route take.
ROUTE = Rate(1e-7)
SUM_ROUTE = Rate(2e-5)
PREFIX_ROUTE = Rate(3e-8, 1e-3)
LIST_TEST = Rate(2e-8, 1e-3)
LIST_ENTRY = Rate(3e-7)  # For each center of each entry.

# Assignment, for each edge from a unit of points to a cluster.
FLOW = Rate(5e-7)
FEASIBILITY_PROGRAM = Rate(3e-5, 0.01)
ANY_ASSIGNMENT = Rate(2e-6)
WHOLE_PROGRAM = Rate(1e-4, 0.01)
ROUNDING_PROGRAM = Rate(5e-4, 0.01)
ROUNDING_REPAIR = Rate(5e-6, 3e-3)
REGRETS = Rate(1e-7)
COSTS = Rate(4e-8)
NEAREST_FEW = Rate(3e-8, 3e-4)

# Deciding whether any clustering exists.
RULEBOOK = Rate(5e-8, 1e-3)  # For each point and rule.
ORACLE_FLOW, ORACLE_PROGRAM = Rate(5e-7, 1e-3), Rate(3e-5, 6e-3)  # For each edge.
UNDECIDED_PROGRAM = 0.3

# Lower bounds, for each pair of a point and a site.
SCAN = Rate(1e-9)

# Refuting a radius by weights.
WEIGHING = Rate(1e-7, 3e-4)  # For each site.
ASCENT_STEP = Rate(2e-8, 5e-5)  # For each cell and each open site.
SPREAD_POINT = Rate(3e-5)  # For each point that a traversal picks.
CELL_ROW = Rate(1e-8)  # For each number of a point that goes into a cell.

# The Lagrangian bound on a sum, beside `pricing`.
BOUND_SETUP = Rate(2e-8, 2e-3)  # For each coordinate.
BOUND_LEAF = Rate(1.5e-5)
BOUND_CALL = Rate(1e-8, 5e-5)  # For each center.
BOUND_STEP = Rate(3e-8, 1.5e-4)  # For each multiplier.
BOUND_BOXES = Rate(5e-9, 1.5e-4)  # For each number stored.
ROTATION = Rate(4e-10, 5e-3)  # For each multiplication.

# Searches, for each center.
SITE_PROGRAM = Rate(1e-3, 0.01)
RECENTERING = Rate(1e-4)
SUBSAMPLE_INSTANCE = Rate(7e-4)
SEARCH_START = Rate(2e-9, 2e-4)  # For each pair of a point and a center.


def distance(n_axes: int) -> float:
    """One distance; without axes, it is read from a matrix."""
    return 1.2e-9 + 0.15e-9 * n_axes if n_axes else 2e-9


def product_distance(n_axes: int) -> float:
    """One distance between dense wide rows."""
    return 2e-9 + 0.06e-9 * n_axes


def sparse_distance(n_entries: float) -> float:
    """One distance from a sparse row with so many entries."""
    return 2e-9 + 0.8e-9 * n_entries


def stored_table(space: "Space", size: float) -> float:
    return size * (space.seconds_per_distance + 2e-9)


def searched_table(space: "Space", size: float) -> float:
    return size * (space.seconds_per_distance + 3e-9)


def level_table(space: "Space", size: float) -> float:
    return size * (space.seconds_per_distance + 2.5e-9)


def knapsack_pass(n_pairs: int, n_cells: int, has_loads: bool) -> float:
    """Each site collects the cells in its reach."""
    return 1.5e-5 + (1.6e-10 * n_pairs + 5e-8 * n_cells) * (1.4 if has_loads else 1)


def boxes(n_axes: int, n_visits: float) -> float:
    """Splitting boxes, where each visit is one point in one split."""
    return n_visits * (3e-8 + 1e-8 * n_axes)


def one_pass(problem: "Problem", n_centers: int) -> float:
    """Finding each point's nearest center."""
    return problem.n_points * (n_centers * (problem.space.seconds_per_distance + 1e-9) + 2e-8)


def recentering(problem: "Problem") -> float:
    """Finding the site of least radius for each cluster, and then each point's nearest center."""
    count, distance = problem.max_clusters, problem.space.seconds_per_distance
    return 0.6 * one_pass(problem, count + 100) + count * (2e-4 + 4e4 * distance)


def cover_slowdown(n_points: int) -> float:
    """How many times longer a step of the set cover search takes once its lists leave the caches."""
    return min(max(n_points / 8_000, 1.0), 3.5)


def pricing(problem: "Problem", n_axes: int, n_rows: int, n_groups: int) -> tuple[float, ...]:
    """For one center: a leaf's test, a point, a run of points, and a Newton step on the prices."""
    cost = 1.2e-10 * n_axes
    if n_axes:
        cost += 1e-8 * (getattr(problem.space, "metric", "") == "haversine")
        cost += 0.0 if problem.power == 2 else 6e-10 if problem.power == 1 else 2e-8
    leaf, point = (1.8e-9, 1.1e-9) if n_rows else (8e-10, 7e-10)
    return cost + leaf, cost + point, 4e-8, 3e-8 + 1e-8 * n_rows * n_groups


def laminar_start(space: "Space", n_centers: int, n_bounds: int) -> float:
    """The costs and the graph for the shortest paths of a sum."""
    return 1e-4 + stored_table(space, space.n_points * n_centers) + 1e-8 * n_bounds * n_centers


def laminar_paths(n_paths: float, n_centers: int, n_bounds: int) -> float:
    return n_paths * (1e-6 + 8e-8 * n_centers + 1e-8 * n_bounds)


def sum_relaxation(n_edges: int, n_rows: int) -> float:
    return 0.003 + n_edges * (4e-6 + 1e-6 * min(n_rows, 30))


def radius_relaxation(n_edges: int) -> float:
    return 0.005 + 2e-7 * n_edges**1.5


def search_distance(n_axes: int, is_plain: bool, is_costly: bool) -> float:
    """One point's cost in the local search: plainly Euclidean, or with a power or an arc."""
    return 1e-9 * ((3 if is_plain else 6) + 0.3 * min(n_axes, 8) + 0.12 * n_axes + 20 * is_costly)


def search_steps(steps: float, n_units: int) -> float:
    """The kernel counts nanoseconds in the cache. Thousands of units no longer fit there."""
    return 1e-9 * steps * (1 + min(n_units / 30_000, 1))


def search_region(n_points: int, n_axes: int) -> float:
    """Copying a region of the local search in and out."""
    return 1.5e-3 + n_points * (4e-7 + 1e-8 * n_axes)


def search_descent(n_points: int, n_axes: int) -> float:
    """What a descent on all the points may take at the least."""
    return 0.2 + n_points * (3e-5 + 5e-7 * n_axes)


def rematching(pairs: int) -> float:
    """The exact assignment of one small group, with so many pairs of a point and a cluster."""
    return 3e-3 + 1.2e-7 * pairs


def division(n_points: int, n_axes: int, n_clusters: int) -> float:
    return (1e-3 + n_points * (1e-7 + 2e-8 * min(n_axes, 64))) * math.log2(n_clusters + 1)


def border_round(n_links: int, n_axes: int) -> float:
    """One hot round of moves across the borders of connected clusters."""
    return 1e-6 + n_links * (2.5e-8 + 1e-9 * n_axes)


def ward(n_links: int, n_axes: int) -> float:
    """Ward's method among neighbours."""
    return 5e-3 + n_links * (1e-6 + 3e-8 * n_axes)
