"""Lower bounds on sums that need no table of all points and sites."""

import numpy as np
from attrs import evolve

from composer.arrays import ALL, Floats
from composer.compiled import in_threads
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rules import UnservedRule
from composer.refine.sums.lagrangian import Lagrangian
from composer.space.coordinates import CoordinateSpace

_MOST_SITE_DISTANCES = 100_000_000
_MOST_SPECTRAL_STEPS = 2e10
_BLOCK_SECONDS = 0.02


def quick_sum_bound(problem: Problem) -> float:
    return max(_spectral_bound(problem), _nearest_site_bound(problem))


def _spectral_bound(problem: Problem) -> float:
    """k centers lie in a flat of k − 1 dimensions, and none fits better than the principal one."""
    space = problem.space
    is_means = isinstance(space, CoordinateSpace) and (space.metric, problem.power) == (
        "euclidean",
        2,
    )
    if not is_means or problem.rulebook.unserved:
        return 0.0
    points = space.fingerprints(ALL)
    n_left = min(points.shape) - problem.max_clusters + 1
    weights = np.ones(len(points)) if problem.weights is None else problem.weights
    if n_left <= 0 or not weights.any() or points.size * min(points.shape) > _MOST_SPECTRAL_STEPS:
        return 0.0
    offsets = points - points[0]
    offsets -= weights @ offsets / weights.sum()
    offsets *= np.sqrt(weights)[:, None]
    scatter = offsets.T @ offsets if len(points) >= points.shape[1] else offsets @ offsets.T
    return beyond_flat(scatter, problem.max_clusters)


def beyond_flat(scatter: Floats, k: int) -> float:
    """The least sum of squares to a flat through k centers, from the scatter about the mean."""
    spectrum, n_left = np.linalg.eigvalsh(scatter), max(len(scatter) - k + 1, 0)
    return max(float(spectrum[:n_left].sum() - 1e-11 * spectrum.sum()), 0.0)


def _nearest_site_bound(problem: Problem) -> float:
    """Every served point pays at least for its nearest site, and some site opens."""
    space = problem.space
    if problem.rulebook.unserved >= space.n_points:
        return 0.0
    opening = 0.0 if problem.opening_costs is None else float(problem.opening_costs.min())
    if space.has_own_sites or space.n_points * space.n_sites > _MOST_SITE_DISTANCES:
        return opening
    return opening + served_total(problem, space.nearest_sites(np.arange(space.n_points))[1])


def served_total(problem: Problem, distances: Floats) -> float:
    """The cost of these distances, once the costliest points are left out."""
    costs = distances if problem.is_radius else problem.point_costs(distances, problem.weights)
    served = np.sort(costs)[: max(len(costs) - problem.rulebook.unserved, 0)]
    return float(served.max(initial=0.0) if problem.is_radius else served.sum())


def block_bound(problem: Problem, fees: Floats, seconds: float, context: Context) -> float:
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
        own = fees[points] + fees[points].mean() / 2
        if context.is_late() or not own.any():
            return 0.0
        return Lagrangian(block).maximise(own, stretch * fees[points].sum(), each, context).bound

    blocks = np.array_split(context.rng().permutation(problem.n_points), n_blocks)
    return sum(in_threads(bound, blocks[: max(1, int(seconds / each))])) / stretch
