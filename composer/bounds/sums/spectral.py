"""The spectral lower bound on a sum of squares.

It holds for any centers, under any rules that serve every point. Time n·d·min(n, d).
"""

import math
from functools import partial

import numpy as np

from composer import limits
from composer.arrays import ALL, Floats
from composer.bounds.sums.wide import scatters
from composer.model.problem import Problem
from composer.space.coordinates import EUCLIDEAN_METRICS, CoordinateSpace
from composer.space.passes import Piece
from composer.space.wide.base import WideSpace
from composer.space.wide.products import serial_products
from composer.tolerances import ROUNDING

_MOST_SPECTRAL_AXES = 500


def spectral_bound(problem: Problem) -> float:
    """k centers lie in a flat of k − 1 dimensions, and none fits better than the principal one."""
    space = problem.space
    if not isinstance(space, CoordinateSpace | WideSpace) or problem.rulebook.unserved:
        return 0.0
    if problem.is_coverage:
        return 0.0
    weights = np.ones(space.n_points) if problem.weights is None else problem.weights
    if space.metric not in EUCLIDEAN_METRICS or problem.power != 2 or not weights.any():
        return 0.0
    k = problem.max_clusters
    if isinstance(space, WideSpace):
        with serial_products():
            bound = sum(beyond_flat(scatter, k) for scatter in scatters(space, weights, k))
    else:
        bound = _bound_from_coordinates(space.coordinates, weights, k)
    if space.is_spherical and problem.rulebook.is_single_use:
        return on_sphere_bound(bound, float(weights.sum()))
    return bound


def on_sphere_bound(bound: float, weight: float) -> float:
    """A bound for centers anywhere, raised to one for the centers that "cosine" allows.

    A cluster of weight w whose unit vectors have a mean of length r costs w·(1 − r²) / 2 around
    that mean, and at least w·(1 − r) around a direction. The mean r is at most the root of the mean r².
    """
    return (
        2 * bound / (1 + math.sqrt(max(1 - 2 * bound / weight, 0.0))) * (1 - ROUNDING)
        if bound
        else 0.0
    )


def _bound_from_coordinates(points: Floats, weights: Floats, k: int) -> float:
    if min(points.shape) < k or points.size * min(points.shape) > limits.SPECTRAL_BOUND_STEPS:
        return 0.0
    offsets = points - points[0]
    offsets -= weights @ offsets / weights.sum()
    offsets *= np.sqrt(weights)[:, None]
    scatter = offsets.T @ offsets if len(points) >= points.shape[1] else offsets @ offsets.T
    return beyond_flat(scatter, k)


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
