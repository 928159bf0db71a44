"""A lower bound on a sum that needs no table of all points and sites."""

import numpy as np
from attrs import evolve

from composer.arrays import Floats
from composer.bounds.sums.lagrangian import Lagrangian
from composer.compiled import in_threads
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rules import UnservedRule
from composer.space.coordinates import CoordinateSpace

_BLOCK_SECONDS = 0.02


def block_bound(problem: Problem, multipliers: Floats, seconds: float, context: Context) -> float:
    """The sum of Lagrangian bounds on disjoint blocks of the points, each with its own centers.

    A block's centers are its own points. In each cluster the best member costs at most twice the
    centroid, and at most 2^z times any center in a metric.
    """
    if not problem.space.is_metric:
        return 0.0
    is_means = isinstance(problem.space, CoordinateSpace) and problem.space.metric == "euclidean"
    stretch = 2.0 if is_means and problem.power == 2 else 2.0 ** max(problem.power, 1)
    size, unserved = max(300, 6 * problem.max_clusters), problem.rulebook.unserved
    each = _BLOCK_SECONDS * (size / 300) ** 2
    n_blocks = -(-problem.n_points // size)
    if n_blocks * each > 2 * seconds or 2 * unserved > size:  # It would see too little of the cost.
        return 0.0
    among = problem.space.among_points()

    def bound(points: np.ndarray) -> float:
        block = evolve(
            problem.unconstrained().take(points),
            space=among.take(points).among_points(),
            k=problem.max_clusters,
            opening_costs=None,
            free_centers=False,
        ).adding(UnservedRule(min(unserved, len(points))))
        own = multipliers[points] + multipliers[points].mean() / 2
        if context.is_late() or not own.any():
            return 0.0
        return (
            Lagrangian(block)
            .maximise(own, stretch * multipliers[points].sum(), each, context)
            .bound
        )

    blocks = np.array_split(context.rng().permutation(problem.n_points), n_blocks)
    return sum(in_threads(bound, blocks[: max(1, int(seconds / each))])) / stretch
