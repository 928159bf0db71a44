"""The compiled distance loops.

Every loop adds a pair's coordinates in the same order, so a distance is the same number whichever
kernel computes it. Radius comparisons rely on that.
"""

import math

import numpy as np

from composer.arrays import Floats, Ints
from composer.compiled import inline_kernel, lean_kernel

EUCLIDEAN, MANHATTAN, CHEBYSHEV, GREAT_CIRCLE, SQUARED = range(5)
EARTH_RADIUS_KM = 6371.0088


@inline_kernel
def square_of(value: float) -> float:
    """In a large kernel, `** 2` stays a loop."""
    return value * value


@lean_kernel
def _finish(totals: Floats, metric: int) -> None:
    if metric == EUCLIDEAN:
        for i in range(len(totals)):
            totals[i] = math.sqrt(totals[i])
    elif metric == GREAT_CIRCLE:  # The points are unit vectors, and the total a squared chord.
        for i in range(len(totals)):
            totals[i] = 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(totals[i]) / 2))


@lean_kernel
def fill_table(points: Floats, centers_by_axis: Floats, metric: int, flat: Floats) -> None:
    """From `points` (n, d) to `centers_by_axis` (d, k), row after row, in `flat` (n·k,)."""
    n_axes, n_centers = centers_by_axis.shape
    for i in range(len(points)):
        row = flat[i * n_centers : (i + 1) * n_centers]
        for j in range(n_centers):
            row[j] = 0.0
        # Four axes at a time save most of the loads and stores, and keep the order of the additions.
        n_unrolled = 0 if metric in (MANHATTAN, CHEBYSHEV) else n_axes - n_axes % 4
        for axis in range(0, n_unrolled, 4):
            x0, x1, x2, x3 = (
                points[i, axis],
                points[i, axis + 1],
                points[i, axis + 2],
                points[i, axis + 3],
            )
            c0, c1 = centers_by_axis[axis], centers_by_axis[axis + 1]
            c2, c3 = centers_by_axis[axis + 2], centers_by_axis[axis + 3]
            for j in range(n_centers):
                a, b, c, d = x0 - c0[j], x1 - c1[j], x2 - c2[j], x3 - c3[j]
                row[j] = row[j] + a * a + b * b + c * c + d * d
        for axis in range(n_unrolled, n_axes):
            here = points[i, axis]
            if metric == MANHATTAN:
                for j in range(n_centers):
                    row[j] += abs(here - centers_by_axis[axis, j])
            elif metric == CHEBYSHEV:
                for j in range(n_centers):
                    row[j] = max(row[j], abs(here - centers_by_axis[axis, j]))
            else:
                for j in range(n_centers):
                    step = here - centers_by_axis[axis, j]
                    row[j] += step * step
    _finish(flat, metric)


@lean_kernel
def fill_pairs(points: Floats, centers: Floats, labels: Ints, metric: int, out: Floats) -> None:
    """Into `out` (n,), the distance from `points` (n, d) to the `centers` (k, d) that `labels` name."""
    for i in range(len(points)):
        j = labels[i]
        total = 0.0
        for axis in range(points.shape[1]):
            step = points[i, axis] - centers[j, axis]
            if metric == MANHATTAN:
                total += abs(step)
            elif metric == CHEBYSHEV:
                total = max(total, abs(step))
            else:
                total += step * step
        out[i] = total
    _finish(out, metric)


@lean_kernel
def fill_nearest(table: Floats, labels: Ints, distances: Floats) -> None:
    """For each row of `table` (n, k), its first smallest entry and that entry's column."""
    for i in range(len(table)):
        best, least = 0, table[i, 0]
        for j in range(1, table.shape[1]):
            if table[i, j] < least:
                best, least = j, table[i, j]
        labels[i], distances[i] = best, least


def row_minima(table: Floats) -> Floats:
    """The minima (n,) of `table` (n, k). Several times faster than numpy's, for short rows."""
    least = np.empty(len(table))
    fill_nearest(table, np.empty(len(table), np.int64), least)
    return least


@lean_kernel
def fill_detours(starts: Floats, ends_by_stop: Floats, out: Floats) -> None:
    """The min-plus product: the shortest way from each start to each end over one stop."""
    for i in range(len(starts)):
        row = out[i]
        for j in range(len(row)):
            row[j] = np.inf
        for stop in range(starts.shape[1]):
            first_leg = starts[i, stop]
            for j in range(len(row)):
                row[j] = min(row[j], first_leg + ends_by_stop[stop, j])
