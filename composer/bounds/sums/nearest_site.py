"""The lower bound in which each served point pays for its nearest site."""

import numpy as np

from composer import limits
from composer.arrays import Floats
from composer.model.problem import Problem


def nearest_site_bound(problem: Problem) -> float:
    """Every served point pays at least for its nearest site, and some site opens."""
    space = problem.space
    if problem.rulebook.unserved >= space.n_points:
        return 0.0
    opening = 0.0 if problem.opening_costs is None else float(problem.opening_costs.min())
    if space.has_own_sites or space.n_points * space.n_sites > limits.NEAREST_SITE_BOUND_PAIRS:
        return opening
    return opening + served_total(problem, space.nearest_sites(np.arange(space.n_points))[1])


def served_total(problem: Problem, distances: Floats) -> float:
    """The cost of `distances` (n,), once the costliest points are left out."""
    costs = distances if problem.is_radius else problem.point_costs(distances, problem.weights)
    served = np.sort(costs)[: max(len(costs) - problem.rulebook.unserved, 0)]
    return float(served.max(initial=0.0) if problem.is_radius else served.sum())
