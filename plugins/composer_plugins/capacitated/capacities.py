"""What the capacity bases share: reading the capacities, and assigning to the chosen sites."""

import math

import numpy as np

from composer.plugin import (
    Context,
    Ints,
    NoSolutionError,
    Outcome,
    Problem,
    Rule,
    SizeRule,
    certified,
    require,
    require_only,
    require_radius,
)
from composer_plugins._sizes import is_size_floor


def size_bounds(problem: Problem) -> tuple[int, Ints]:
    """The least size of all clusters, and each site's capacity; 0 where that is below the least."""
    floors = [rule for rule in problem.rules_of(SizeRule) if is_size_floor(rule)]
    least = math.ceil(max([0, *(float(rule.low) for rule in floors)]))
    capacities = site_capacities(problem.without(floors))
    return least, np.where(capacities >= least, capacities, 0)


def site_capacities(problem: Problem) -> Ints:
    """How many points a center at each site may serve. Raises NotApplicable for any other rule."""
    require_radius(problem)
    require_only(problem, _is_capacity)
    require(problem.rules, "it is for capacities")
    capacities = np.full(problem.space.n_sites, float(problem.n_points))
    for rule in problem.rules_of(SizeRule):
        capacities = np.minimum(capacities, rule.high)
    return capacities.astype(np.int64)


def assigned(
    problem: Problem, sites: Ints, factor: float | None, lower_bound: float, context: Context
) -> Outcome:
    """The best assignment, which is no worse than the one that the algorithm's counts stand for."""
    found = context.partition(problem, sites)
    if found.clustering is None:
        raise NoSolutionError("It found no valid assignment to its centers.")
    return Outcome(found.clustering, certified(factor, found.cost, lower_bound), lower_bound)


def _is_capacity(rule: Rule) -> bool:
    if not isinstance(rule, SizeRule):
        return False
    return rule.load is None and rule.per != "cluster" and bool((rule.low <= 0).all())
