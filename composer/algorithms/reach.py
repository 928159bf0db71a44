"""Any valid clustering under limits on distance, found by lowering a radius until it meets them."""

import math

import numpy as np
from attrs import evolve

from composer import limits
from composer.algorithms.refinement.improve import improve
from composer.errors import InfeasibleError, NoSolutionError, figure
from composer.hookspecs import Base
from composer.model.clustering import Clustering
from composer.model.context import Context, Effort
from composer.model.problem import Problem
from composer.model.rules import ReachRule
from composer.space.base import Space
from composer.space.limited import LimitedSpace, limits_of, unlimited
from composer.space.matrix import MatrixSpace
from composer.tolerances import ROUNDING


def within_reach(problem: Problem, context: Context, start: Base, effort: Effort) -> Clustering:
    """`start` finds a first clustering. Raises InfeasibleError with a proof, or NoSolutionError."""
    space, target = _as_radius(problem.space)
    relaxed = evolve(
        problem.without(problem.rules_of(ReachRule)),
        space=space,
        objective="center",
        power=1,
        weights=None,
        opening_costs=None,
    )
    inner = context.about(relaxed)
    inner.effort = "fast"
    inner.keep(relaxed, start.run(relaxed, inner).clustering.without_empty())
    if inner.cost > target and inner.best is not None:
        # The searches end at the bound, and a bound above this one is a proof.
        inner.effort, inner.lower_bound = effort, target
        improve(inner)
    if inner.best is not None and problem.cost(inner.best) < math.inf:
        return inner.best.without_empty()
    if inner.lower_bound > target * (1 + ROUNDING):
        found = unlimited(problem.space).to_user_units(inner.cost)
        enough = (
            f" They can within {figure(found * (1 + 1e-5))}."
            if space is unlimited(problem.space)
            else ""
        )
        raise InfeasibleError(
            f"No clustering exists: {problem.max_clusters} centers cannot serve the points under "
            f"{' and '.join(map(str, problem.demands))}.{enough}"
        )
    raise NoSolutionError("Its search found no centers within reach of enough points.")


def has_radius_form(space: Space) -> bool:
    """Whether it has limits, and `within_reach` can say them as one radius."""
    if not isinstance(space, LimitedSpace):
        return False
    is_small = space.n_points * space.n_sites <= limits.SEARCH_TABLE
    return is_small or bool(space.limits.min() == space.limits.max())


def _as_radius(space: Space) -> tuple[Space, float]:
    """A space and a radius that say the same as the limits."""
    reach, inner = limits_of(space), unlimited(space)
    if reach.min() == reach.max():
        return inner, float(reach[0])
    if not has_radius_form(space):
        return space, math.inf
    table = space.table()
    beyond = np.isinf(table)
    table = inner.table() / np.maximum(reach, 1e-6 * reach[reach > 0].min())[:, None]
    table = np.where(beyond, np.maximum(table, 1.001), np.minimum(table, 1))
    own = space.own_sites
    return MatrixSpace(table, sites_are_points=False, is_metric=False, own_sites=own), 1.0
