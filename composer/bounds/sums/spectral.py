"""The spectral lower bound on a sum of squares.

It holds for any centers, under any rules that serve every point. Time n·d·min(n, d).
"""

from functools import partial

import numpy as np

from composer import limits
from composer.arrays import ALL, Floats
from composer.model.problem import Problem
from composer.space.coordinates import CoordinateSpace
from composer.space.passes import Piece

_MOST_SPECTRAL_AXES = 500


def spectral_bound(problem: Problem) -> float:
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
    if (
        n_left <= 0
        or not weights.any()
        or points.size * min(points.shape) > limits.SPECTRAL_BOUND_STEPS
    ):
        return 0.0
    offsets = points - points[0]
    offsets -= weights @ offsets / weights.sum()
    offsets *= np.sqrt(weights)[:, None]
    scatter = offsets.T @ offsets if len(points) >= points.shape[1] else offsets @ offsets.T
    return beyond_flat(scatter, problem.max_clusters)


def beyond_flat(scatter: Floats, k: int) -> float:
    """The least sum of squares to a flat through k centers; `scatter` (d, d) is about the mean."""
    spectrum, n_left = np.linalg.eigvalsh(scatter), max(len(scatter) - k + 1, 0)
    return max(float(spectrum[:n_left].sum() - 1e-11 * spectrum.sum()), 0.0)


def spectral_bound_in_passes(problem: Problem, centers: Floats, about: Floats) -> float:
    """`spectral_bound` in one pass. `about` (1 × d) is near the mean; any `centers` will do."""
    space = problem.space
    if not problem.max_clusters <= space.n_axes <= _MOST_SPECTRAL_AXES:
        return 0.0
    moments = space.passes(centers).total(partial(_moments, about))
    # The mean is rounded, so the offsets do not add up to nothing.
    scatter = moments[1:] - np.outer(moments[0], moments[0]) / problem.n_points
    return beyond_flat(scatter, problem.max_clusters)


def _moments(about: Floats, piece: Piece) -> Floats:
    """The sum of the offsets, and under it their scatter."""
    offsets = piece.space.fingerprints(ALL) - about
    return np.vstack([offsets.sum(axis=0), offsets.T @ offsets])
