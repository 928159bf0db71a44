"""A sketch of wide rows: their coordinates along the main directions of a sample.

The directions come from a randomized subspace iteration (Halko, Martinsson and Tropp). They hold
most of what tells k clusters apart, and little of the noise. A sketch guides searches, and nothing
that is reported is measured in it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from composer.arrays import Floats, Ints
from composer.compiled import in_threads
from composer.space.base import Space
from composer.space.coordinates import CoordinateSpace
from composer.space.directions import as_directions
from composer.space.wide.base import StoredRows, WideSpace
from composer.space.wide.products import serial_products
from composer.space.wide.sparse import SparseSpace

_LEAST_AXES, _MOST_AXES, _SPARE_AXES = 32, 128, 16
_SAMPLE_ROWS, _SAMPLE_ENTRIES, _LEAST_SAMPLE = 30_000, 2_500_000, 500
_MOST_COLUMNS = 50_000
_ITERATIONS = 3
# A direction is dropped if it has less than this part of the variance of the one at that rank.
_FAINT, _TYPICAL_RANK = 0.02, 8
_PIECE = 1 << 18


@serial_products()
def sketch(space: WideSpace, n_clusters: int) -> Space:
    """The same points and sites, with coordinates. It depends on no seed, and is made once."""
    width = min(max(n_clusters + _SPARE_AXES, _LEAST_AXES), _MOST_AXES)
    if not isinstance(space, SparseSpace):  # At most half the memory of float32 rows.
        width = min(width, max(space.center_width // 4, _LEAST_AXES))
    if width not in space.sketches:
        columns, basis = _main_directions(space, width)
        points = _projected(space, space.points, columns, basis)
        sites = None if space.sites_are_points else _projected(space, space.sites, columns, basis)
        own = None if sites is None else space.own_sites
        space.sketches[width] = CoordinateSpace(points, "euclidean", sites, own)
    return space.sketches[width]


def _rows_with(space: WideSpace, n_entries: int) -> int:
    matrix = space.points.matrix
    return max(n_entries * matrix.shape[0] // max(matrix.size, 1), 1)


def _main_directions(space: WideSpace, width: int) -> tuple[Ints | None, Floats]:
    """The columns that count, if not all do, and orthonormal directions (columns, ≤ width)."""
    rng, columns = np.random.default_rng(0), None
    size = min(max(_rows_with(space, _SAMPLE_ENTRIES), _LEAST_SAMPLE), _SAMPLE_ROWS, space.n_points)
    sample = space.offsets(space.points.take(np.sort(rng.choice(space.n_points, size, False))))
    if sparse.issparse(sample):
        energies = np.bincount(sample.indices, sample.data**2, space.center_width)
        count = np.clip(np.count_nonzero(energies), 1, _MOST_COLUMNS)
        columns = np.sort(np.argsort(-energies, kind="stable")[:count])
        sample = sample[:, columns]
    sample /= max(sample.max(), -sample.min()) or 1.0
    basis = rng.standard_normal((sample.shape[1], min(width, *sample.shape)))
    for _ in range(_ITERATIONS):
        basis = _orthonormal(_orthonormal_images(sample, basis))
    images = sample @ basis
    images -= images.mean(axis=0)
    variances, turn = (part[..., ::-1] for part in np.linalg.eigh(images.T @ images))
    least = _FAINT * variances[min(_TYPICAL_RANK, len(variances)) - 1]
    return columns, basis @ turn[:, : max(np.count_nonzero(variances >= least), 1)]


def _orthonormal_images(sample: Any, basis: Floats) -> Floats:
    return sample.T @ _orthonormal(sample @ basis)


def _orthonormal(vectors: Floats) -> Floats:
    """Columns that span the same, less what rounding blurs. Far quicker than QR, for tall arrays."""
    squares, turn = np.linalg.eigh(vectors.T @ vectors)
    if squares[-1] <= 0:
        return np.eye(len(vectors), 1)
    is_kept = squares > 1e-14 * squares[-1]
    return vectors @ (turn[:, is_kept] / np.sqrt(squares[is_kept]))


def _projected(space: WideSpace, stored: StoredRows, columns: Ints | None, basis: Floats) -> Floats:
    out, step = np.empty((len(stored), basis.shape[1])), _rows_with(space, _PIECE)

    def project(start: int) -> None:
        offsets = space.offsets(stored.take(at := slice(start, start + step)))
        out[at] = (offsets if columns is None else offsets[:, columns]) @ basis
        # Texts keep very unequal parts of their length, and the short ones would form one cluster.
        if columns is not None and space.is_spherical:
            out[at] = as_directions(out[at])

    in_threads(project, range(0, len(stored), step))
    return out
