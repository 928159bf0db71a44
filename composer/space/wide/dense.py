"""Dense wide rows, in float32 or float64. They become float64 a few at a time.

Plain distances are summed from differences, so that each is the same number however it is asked
for; radius comparisons rely on that. Their powers, which only sums use, come from matrix products.
"""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from composer import work
from composer.arrays import Array, Centers, Floats, Ints, Rows
from composer.compiled import for_kernels, in_threads, lean_kernel
from composer.space import kernels
from composer.space.base import checked_labels
from composer.space.coordinates import distance_table
from composer.space.wide.base import NEAR, StoredRows, WideSpace, raised
from composer.space.wide.products import serial_products

# So many numbers in float64 stay in a core's cache.
_PIECE = 1 << 17
_ORIGIN_SAMPLE = 1_000
# With fewer rows on either side, a product gains nothing.
_FEW = 8


class DenseSpace(WideSpace):
    @classmethod
    def of(cls, metric: str, *scaled: tuple[Array, Floats]) -> Self:
        """From the points, and perhaps the sites: each a matrix and its rows' scales."""
        matrix, scales = scaled[0]
        some = slice(None, None, 1 + len(matrix) // _ORIGIN_SAMPLE)
        origin = (matrix[some] * scales[some, None]).mean(axis=0)
        points, *sites = (_stored(matrix, scales, origin) for matrix, scales in scaled)
        return cls(points, metric, origin, sites[0] if sites else None)

    @property
    def seconds_per_distance(self) -> float:
        return work.product_distance(self.center_width)

    def offsets(self, stored: StoredRows) -> Floats:
        return _gathered(stored, self.origin)

    def _dense(self, stored: StoredRows) -> Floats:
        return _gathered(stored, np.zeros(self.center_width))

    def _sums(self, stored: StoredRows, clusters: Ints, weights: Floats, count: int) -> Floats:
        sums, rows = np.zeros((count, self.center_width)), for_kernels(stored.rows, np.int64)
        _add_rows(stored.matrix, stored.scales, self.origin, rows, clusters, weights, sums)
        return sums

    def pieces(self, count: int) -> Iterator[slice]:
        """`count` rows, a few at a time."""
        step = max(_PIECE // self.center_width, 64)
        return (slice(start, start + step) for start in range(0, count, step))

    def measure(self, centers: Centers, power: float) -> Callable[[Rows], Floats]:
        is_direct = power == 1 or len(centers) < _FEW
        if centers.ndim == 2 or len(centers) * self.center_width <= 16 * _PIECE:
            return self._measure(self.locate(centers), power, is_direct)
        return lambda points: np.hstack(
            [
                self._measure(self.locate(centers[at]), power, is_direct)(points)
                for at in self.pieces(len(centers))
            ]
        )

    def _measure(self, there: Floats, power: float, is_direct: bool) -> Callable[[Rows], Floats]:
        there = for_kernels(there)
        offsets = there - self.origin
        squares = np.einsum("ij,ij->i", offsets, offsets)

        def measured(points: Rows) -> Floats:
            stored = self.points.take(points)
            table = np.empty((len(stored), len(there)))
            for at in self.pieces(len(stored)):
                here = stored.take(at)
                if is_direct:
                    table[at] = distance_table(self._dense(here), there, kernels.SQUARED)
                    continue
                with serial_products():
                    np.matmul(self.offsets(here), offsets.T, out=table[at])
                rows = for_kernels(here.rows, np.int64)
                _finish(
                    here.matrix, here.scales, here.squares, rows, there, squares, NEAR, table[at]
                )
            return raised(table, power)

        return measured

    def nearest(self, centers: Centers, points: Ints | None = None) -> tuple[Ints, Floats]:
        """Products find the center, and differences decide where another is about as near."""
        if len(centers) < _FEW:
            return super().nearest(centers, points)
        rows = np.arange(self.n_points) if points is None else points
        labels = np.empty(len(rows), np.int64)

        def choose(at: slice, squares: Floats) -> None:
            least = np.empty(len(squares))
            kernels.fill_nearest(squares, labels[at], least)
            close = (squares <= least[:, None] * (1 + 1e-9)).sum(axis=1)
            if len(ties := np.flatnonzero(close > 1)):
                labels[at][ties] = self.block(rows[at][ties], centers).argmin(axis=1)

        self.each_block(centers, choose, points, 2)
        return labels, self.paired(rows, centers, labels)

    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        stored = self.points.take(points)
        labels, out = checked_labels(labels, len(stored), len(centers)), np.empty(len(stored))
        free = for_kernels(self.locate(centers)) if centers.ndim == 2 else None

        def fill(at: slice) -> None:
            there, own = free, labels[at]
            if there is None:
                used, own = np.unique(own, return_inverse=True)
                there = self.locate(centers[used])
            kernels.fill_pairs(self._dense(stored.take(at)), there, own, kernels.EUCLIDEAN, out[at])

        in_threads(fill, self.pieces(len(stored)))
        return out


def _stored(matrix: Array, scales: Floats, origin: Floats) -> StoredRows:
    matrix = np.require(matrix, requirements=["C", "A"]).view()
    matrix.flags.writeable = False  # One compiled form serves a memory map too.
    stored = StoredRows(matrix, scales, np.empty(len(matrix)), np.arange(len(matrix)))
    step = max(_PIECE // len(origin), 1)
    for start in range(0, len(matrix), step):
        offsets = _gathered(stored.take(at := slice(start, start + step)), origin)
        stored.squares[at] = np.einsum("ij,ij->i", offsets, offsets)
    return stored


def _gathered(stored: StoredRows, origin: Floats) -> Floats:
    out = np.empty((len(stored), len(origin)))
    _gather(stored.matrix, stored.scales, origin, for_kernels(stored.rows, np.int64), out)
    return out


@lean_kernel
def _gather(matrix: Array, scales: Floats, origin: Floats, rows: Ints, out: Floats) -> None:
    for i in range(len(rows)):
        row, scale, offsets = matrix[rows[i]], scales[rows[i]], out[i]
        for axis in range(len(origin)):
            offsets[axis] = row[axis] * scale - origin[axis]


@lean_kernel
def _add_rows(
    matrix: Array,
    scales: Floats,
    origin: Floats,
    rows: Ints,
    clusters: Ints,
    weights: Floats,
    sums: Floats,
) -> None:
    for i in range(len(rows)):
        row, scale, weight, total = matrix[rows[i]], scales[rows[i]], weights[i], sums[clusters[i]]
        for axis in range(len(origin)):
            total[axis] += weight * (row[axis] * scale - origin[axis])


@lean_kernel
def _finish(
    matrix: Array,
    scales: Floats,
    squares: Floats,
    rows: Ints,
    centers: Floats,
    center_squares: Floats,
    near: float,
    table: Floats,
) -> None:
    """Turn a table of products into squared distances."""
    for i in range(len(rows)):
        row = rows[i]
        for j in range(len(centers)):
            both = squares[row] + center_squares[j]
            square = both - 2 * table[i, j]
            if square < near * both:
                square = 0.0
                for axis in range(centers.shape[1]):
                    step = matrix[row, axis] * scales[row] - centers[j, axis]
                    square += step * step
            table[i, j] = square
