"""Sparse rows. A distance takes time for the entries of a row, and not for its width.

Free centers are dense. They are stored by axis, so that the kernels need no copy of them.
"""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy import sparse

from composer import work
from composer.arrays import Centers, Floats, Ints, Rows
from composer.compiled import for_kernels
from composer.space.base import checked_labels
from composer.space.wide import sparse_kernels as kernels
from composer.space.wide.base import NEAR, StoredRows, WideSpace, raised

# With so many centers to a point, one thread that lists the points beats all that list the centers.
_FEWER = 4


class SparseSpace(WideSpace):
    @classmethod
    def of(cls, metric: str, *scaled: tuple[sparse.csr_array, Floats]) -> Self:
        """From the points, and perhaps the sites: each a canonical matrix and its rows' scales."""
        points, *sites = (
            StoredRows(matrix, scales, np.empty(len(scales)), np.arange(len(scales)))
            for matrix, scales in scaled
        )
        for stored in (points, *sites):
            kernels.fill_squares(_csr(stored))
        return cls(points, metric, np.zeros(points.matrix.shape[1]), sites[0] if sites else None)

    @property
    def seconds_per_distance(self) -> float:
        return work.sparse_distance(self.points.matrix.nnz / self.points.matrix.shape[0])

    def offsets(self, stored: StoredRows) -> sparse.csr_array:
        taken = stored.matrix[stored.rows]
        values = taken.data * np.repeat(stored.scales[stored.rows], np.diff(taken.indptr))
        return sparse.csr_array((values, taken.indices, taken.indptr), taken.shape)

    def _dense(self, stored: StoredRows) -> Floats:
        return self.offsets(stored).toarray(order="F")

    def _sums(self, stored: StoredRows, clusters: Ints, weights: Floats, count: int) -> Floats:
        by_axis = np.zeros((self.center_width, count))
        kernels.add_rows(_csr(stored), clusters, weights, by_axis)
        return by_axis.T

    def powers(self, points: Rows, centers: Centers, power: float) -> Floats:
        here = self.points.take(points)
        if centers.ndim == 2 or len(centers) <= len(here):
            return super().powers(points, centers, power)
        # Listing entries by axis is the slow step, so the smaller side gets it.
        return raised(self._squares_to(here)(self.sites.take(centers)).T.copy(), power)

    def table(self, centers: Centers | None = None, points: Ints | None = None) -> Floats:
        if centers is not None and points is not None and _FEWER * len(points) < len(centers):
            return self.block(points, centers)
        return super().table(centers, points)

    def measure(self, centers: Centers, power: float) -> Callable[[Rows], Floats]:
        if centers.ndim == 1:
            squares = self._squares_to(self.sites.take(centers))
            return lambda points: raised(squares(self.points.take(points)), power)
        free = self._free(centers)

        def measured(points: Rows) -> Floats:
            here = self.points.take(points)
            table = np.zeros((len(here), len(centers)))
            kernels.fill_free_table(_csr(here), *free, NEAR, table)
            return raised(table, power)

        return measured

    def _squares_to(self, there: StoredRows) -> Callable[[StoredRows], Floats]:
        listed = self.offsets(there).tocsc()
        starts, owners = (for_kernels(part, np.int64) for part in (listed.indptr, listed.indices))

        def squares(here: StoredRows) -> Floats:
            table = np.zeros((len(here), len(there)))
            kernels.fill_site_table(
                _csr(here), _csr(there), starts, owners, listed.data, NEAR, table
            )
            return table

        return squares

    def _free(self, centers: Floats) -> tuple[Floats, Floats, Floats]:
        """The centers by axis, their squared lengths, and the rounding errors of those."""
        by_axis, (squares, errors) = (
            for_kernels(self.locate(centers).T),
            np.zeros((2, len(centers))),
        )
        kernels.fill_center_squares(by_axis, squares, errors)
        return by_axis, squares, errors

    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        here = self.points.take(points)
        labels, out = checked_labels(labels, len(here), len(centers)), np.empty(len(here))
        if centers.ndim == 1:
            kernels.fill_site_pairs(_csr(here), _csr(self.sites.take(centers[labels])), NEAR, out)
        else:
            kernels.fill_free_pairs(_csr(here), *self._free(centers), labels, out)
        return raised(out, 1)


def _csr(stored: StoredRows) -> kernels.Csr:
    matrix, rows = stored.matrix, for_kernels(stored.rows, np.int64)
    return kernels.Csr(
        matrix.indptr, matrix.indices, matrix.data, stored.scales, stored.squares, rows
    )
