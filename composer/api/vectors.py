"""Rows that come whole: a sparse matrix, a column of lists, or a wide array. And their spaces."""

from typing import Any

import numpy as np
from scipy import sparse

from composer import limits
from composer.api.request import Request
from composer.arrays import Array, Floats, Ints
from composer.errors import InputError, some
from composer.io.sources import filled_in
from composer.model.table import Gaps, Table
from composer.space.coordinates import EUCLIDEAN_METRICS
from composer.space.directions import LENGTH
from composer.space.wide.base import WideSpace
from composer.space.wide.dense import DenseSpace
from composer.space.wide.sparse import SparseSpace


def rows_of_lists(table: Table, name: str) -> Array:
    """A column whose cells are lists of numbers, as a matrix. float32 stays float32."""
    column, start = table.columns[name], f"The {table.kind} {name!r}"
    if isinstance(column, np.ndarray):
        lengths = np.array([np.size(cell) if np.ndim(cell) else 0 for cell in column])
    else:
        lists = column.arr if hasattr(column.dtype, "size") else column.list
        lengths = np.where(column.is_null().to_numpy(), 0, lists.len().fill_null(0).to_numpy())
    if len(gaps := np.flatnonzero(lengths == 0)):
        raise _gaps(table, name, gaps)
    width = int(np.bincount(lengths).argmax())
    if len(odd := np.flatnonzero(lengths != width)):
        raise InputError(
            f"{start} has lists of {width} numbers, but of another length in {table.where(odd)}. "
            "Give each the same."
        )
    try:
        flat = (
            np.concatenate(column)
            if isinstance(column, np.ndarray)
            else column.explode().to_numpy()
        )
        rows = (flat if flat.dtype.kind == "f" else flat.astype(float)).reshape(len(column), width)
    except (TypeError, ValueError):
        raise InputError(f"{start} must hold flat lists of numbers, and nothing else.") from None
    if len(bad := np.flatnonzero(~np.isfinite(rows.min(axis=1)) | ~np.isfinite(rows.max(axis=1)))):
        raise _gaps(table, name, bad)
    return rows


def _gaps(table: Table, name: str, rows: Ints) -> Exception:
    if table.drops_gaps:
        return Gaps(name, rows)
    return InputError(
        f"The {table.kind} {name!r} needs a list of finite numbers in every row, and has none in "
        f"{table.where(rows)}. Fill them in, or remove the rows; on the command line, --missing "
        "drop does that."
    )


def sparse_rows(matrix: sparse.csr_array, what: str) -> sparse.csr_array:
    """With finite floats, and each row's entries in order. The user's matrix is left as it is."""
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"The {what} must hold real numbers, not {matrix.dtype}.")
    is_shared = matrix.dtype in (np.float32, np.float64)
    matrix = matrix if is_shared else matrix.astype(np.float64)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    if len(bad := np.flatnonzero(~np.isfinite(matrix.data))):
        rows = np.searchsorted(matrix.indptr, bad, "right") - 1
        raise InputError(
            f"The {what} must hold finite numbers, but row {rows[0]}, column "
            f"{matrix.indices[bad[0]]} has {matrix.data[bad[0]]}. Correct or remove the rows: "
            f"{some(np.unique(rows))}."
        )
    return matrix


def stored_alike(
    request: Request, points: Any, sites: Any, may_be_wide: bool
) -> tuple[Any, Any, bool]:
    """The points and the sites in the form that their space keeps, and whether that is wide."""
    n_points, width = points.shape
    n_rows = n_points + (0 if sites is None else sites.shape[0])
    is_large = request.metric in EUCLIDEAN_METRICS and n_rows * width > limits.NARROW_CELLS
    is_mostly_zeros = sparse.issparse(points) and 3 * points.nnz < n_points * width
    if is_large and is_mostly_zeros and request.scale == "none":
        return points, None if sites is None else sparse.csr_array(sites), True
    points, sites = filled_in(points, "data"), filled_in(sites, "sites")
    # The searches for a radius and for small clusters do better on all the float64 coordinates.
    has_large_clusters = request.objective == "means" and (
        n_points >= limits.LARGE_CLUSTER * (request.k or n_points)
    )
    may_be_wide &= is_large and width >= limits.WIDE_COLUMNS
    if may_be_wide and (points.dtype == np.float32 or has_large_clusters):
        return points, sites, True
    return (
        np.asarray(points, np.float64),
        sites if sites is None else np.asarray(sites, np.float64),
        False,
    )


def row_lengths(rows: Any) -> Floats:
    if not sparse.issparse(rows):
        return np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=np.float64))
    squares = np.square(rows.data, dtype=np.float64)
    return np.sqrt(sparse.csr_array((squares, rows.indices, rows.indptr), rows.shape).sum(axis=1))


def direction_scales(rows: Any, table: Table, what: str, is_scaled: bool) -> Floats:
    """What brings each row onto the sphere of the metric "cosine"."""
    lengths = row_lengths(rows)
    if len(zeros := np.flatnonzero(lengths < limits.SMALLEST_COORDINATE)):
        raise InputError(
            f"The metric cosine compares directions, and a row of zeros has none: see "
            f"{table.where(zeros)} of the {'scaled ' * is_scaled}{what}. Remove such rows, or use "
            "another metric."
        )
    return LENGTH / lengths


def wide_space(metric: str, scaled: list[tuple[Any, Floats]]) -> tuple[WideSpace, Ints | None]:
    """The space of the points and perhaps the sites; and its columns, if it leaves out empty ones."""
    if not sparse.issparse(scaled[0][0]):
        return DenseSpace.of(metric, *scaled), None
    is_used = np.zeros(scaled[0][0].shape[1], bool)
    for matrix, _ in scaled:
        is_used[matrix.indices] = True
    is_used[0] |= not is_used.any()
    if is_used.mean() > 0.8:
        return SparseSpace.of(metric, *scaled), None
    columns = np.flatnonzero(is_used)
    return SparseSpace.of(metric, *((m[:, columns], scales) for m, scales in scaled)), columns
