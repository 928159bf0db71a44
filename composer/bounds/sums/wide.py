"""The spectral bound for wide rows, without a copy of them."""

from collections.abc import Iterator

import numpy as np

from composer import limits
from composer.arrays import Floats, Ints
from composer.compiled import in_threads
from composer.space.wide.base import WideSpace
from composer.space.wide.dense import DenseSpace

_PIECE, _PARTS = 1_000, 2
_BLOCK, _ROWS_PER_CENTER = 1_000, 4


def scatters(space: WideSpace, weights: Floats, k: int) -> Iterator[Floats]:
    """Matrices with the spectra of disjoint sets of the points, as many as are affordable.

    The same centers serve each set, so their bounds add up.
    """
    n_points, width = space.n_points, space.center_width
    is_cheap = width <= n_points and n_points * width**2 <= limits.SPECTRAL_BOUND_STEPS
    if isinstance(space, DenseSpace) and is_cheap:
        if k <= width:
            yield _scatter(space, weights)
        return
    n_blocks = max(n_points // max(_BLOCK, _ROWS_PER_CENTER * k), 1)
    size = -(-n_points // n_blocks)
    steps = size**3 + size**2 * space.seconds_per_distance * 1e10
    blocks = np.array_split(np.random.default_rng(0).permutation(n_points), n_blocks)
    for points in blocks[: int(limits.SPECTRAL_BOUND_STEPS // steps)]:
        if weights[points].any():
            yield _gram(space.take(points).among_points(), weights[points])


def _scatter(space: DenseSpace, weights: Floats) -> Floats:
    everyone = np.arange(space.n_points)
    mean = space.mean_offsets(everyone, np.zeros_like(everyone), weights, 1)

    def of_part(points: Ints) -> Floats:
        scatter = np.zeros((space.center_width,) * 2)
        for at in np.split(points, range(_PIECE, len(points), _PIECE)):
            offsets = space.offsets(space.points.take(at))
            offsets -= mean
            offsets *= np.sqrt(weights[at])[:, None]
            scatter += offsets.T @ offsets
        return scatter

    return np.sum(in_threads(of_part, np.array_split(everyone, _PARTS)), axis=0)


def _gram(space: WideSpace, weights: Floats) -> Floats:
    """The weighted products of the offsets from the mean, found from the squared distances."""
    gram = np.empty((space.n_points, space.n_points))
    space.fill_powers_by_center(np.arange(space.n_points), 2, gram)
    shares, roots = weights / weights.sum(), np.sqrt(weights)
    gram -= (gram @ shares)[:, None]
    gram -= shares @ gram
    return gram * (-0.5 * roots) * roots[:, None]
