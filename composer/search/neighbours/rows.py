"""The rulebook as the kernels read it: for each class of points, the rows that it counts in."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from composer import tolerances
from composer.arrays import Bools, Floats, Ints
from composer.compiled import for_kernels
from composer.model.rulebook import Rulebook


class Rows(NamedTuple):
    starts: Ints
    """Where each class's entries begin in `rows` and `amounts`."""
    rows: Ints
    amounts: Floats
    low: Floats
    """Widened by what rounding may cost, as is `high`."""
    high: Floats
    units: Floats
    """Each row's largest amount, in which its misses are measured."""
    is_counting: Bools


def read_rows(book: Rulebook) -> Rows:
    by_class = book.rows.T.tocsr()
    low, high = book.loosest_bounds
    units = abs(book.rows).max(axis=1).toarray().ravel()
    rounding = np.where(book.counting, 0.0, tolerances.ROW / 2 + tolerances.SUM * units)
    return Rows(
        for_kernels(by_class.indptr, np.int64),
        for_kernels(by_class.indices, np.int64),
        for_kernels(by_class.data),
        low - rounding,
        high + rounding,
        np.where(units > 0, units, 1.0),
        book.counting,
    )


def rows_of_classes(rules: Rows, classes: Ints) -> tuple[Rows, Ints]:
    """Only the classes that occur and the rows that they can break, and the classes renumbered."""
    if len(rules.low) + len(rules.starts) <= 64:
        return rules, classes
    kept, classes = np.unique(classes, return_inverse=True)
    lengths = rules.starts[kept + 1] - rules.starts[kept]
    starts = np.append(0, np.cumsum(lengths))
    entries = np.repeat(rules.starts[kept] - starts[:-1], lengths) + np.arange(starts[-1])
    rows = np.union1d(rules.rows[entries], np.flatnonzero((rules.low > 0) | (rules.high < 0)))
    renumbered = np.searchsorted(rows, rules.rows[entries])
    by_row = rules.low[rows], rules.high[rows], rules.units[rows], rules.is_counting[rows]
    return Rows(starts, renumbered, rules.amounts[entries], *by_row), classes


def broken_clusters(rules: Rows, classes: Ints, labels: Ints, n_clusters: int) -> Bools:
    """Which clusters miss a bound. Only the rows that a cluster holds something of are stored."""
    served, shape = labels >= 0, (len(rules.starts) - 1, len(rules.low))
    counts = sparse.csr_array(
        (np.ones(served.sum()), (labels[served], classes[served])), (n_clusters, shape[0])
    )
    held = (counts @ sparse.csr_array((rules.amounts, rules.rows, rules.starts), shape)).tocoo()
    needs_some = (rules.low > 0) | (rules.high < 0)
    is_broken = np.bincount(held.row, needs_some[held.col], n_clusters) < needs_some.sum()
    is_broken[held.row[(held.data < rules.low[held.col]) | (held.data > rules.high[held.col])]] = 1
    return is_broken
