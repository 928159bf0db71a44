"""The rows of the rulebook that a bound keeps. Leaving a row out only lowers the bound."""

import numpy as np
from attrs import frozen

from composer.arrays import Floats, Ints
from composer.model.problem import Problem
from composer.model.rulebook import SIZE_ROW
from composer.space.grouping import equal_rows

_MOST_ROWS, _MOST_GROUPS = 48, 48


@frozen(eq=False)
class KeptRows:
    """In each row, a point's coefficient is its group's plus a multiple of its load."""

    groups: Ints
    loads: Floats
    terms: Floats
    """(rows, groups + 2): for each group, for a unit of load, and the sum of all points' sizes."""
    limits: Floats
    """(sites or 1, 2 × rows): the low bounds, then the high ones."""

    @classmethod
    def of(cls, problem: Problem, by_site: bool) -> "KeptRows":
        book, binding = problem.rulebook, _binding(problem)
        groups, examples = np.zeros(book.n_classes, np.int64), np.zeros(1, np.int64)
        kept, load, is_load = [], None, []
        for row in binding[:_MOST_ROWS]:
            terms = book.rows[[row]].toarray()[0]
            if len(np.unique(terms)) <= 2:
                finer = equal_rows(np.column_stack([groups, terms + 0.0]))
                if len(finer[1]) > _MOST_GROUPS:
                    continue
                groups, examples = finer
            elif load is None:
                load = terms
            elif (terms != load).any():
                continue
            kept.append(int(row))
            is_load.append(len(np.unique(terms)) > 2)
        matrix = book.rows[np.array(kept, np.int64)]
        sizes = abs(matrix) @ book.class_sizes
        # Powers of two scale exactly.
        units = (
            2.0 ** np.frexp(np.where(is_load, sizes / problem.n_points, book.scales[kept]))[1] / 2
        )
        by_group = (
            matrix[:, examples].toarray() * ~np.array(is_load, bool)[:, None] / units[:, None]
        )
        loads = np.zeros(book.n_classes) if load is None else load / units[is_load.index(True)]
        limits = np.array(book.loosest_bounds)[None, :, kept]
        if by_site and book.varies_by_site:
            limits = limits.repeat(problem.space.n_sites, axis=0)
            for at, row in enumerate(book.rows_by_site):
                if row in kept:
                    limits[:, :, kept.index(row)] = np.array(book.site_bounds)[:, :, at].T
        return cls(
            groups[book.classes],
            loads[book.classes],
            np.column_stack([by_group, is_load, sizes / units]),
            np.ascontiguousarray((limits / units).reshape(len(limits), -1)),
        )


def has_rows(problem: Problem) -> bool:
    """Whether any row could raise a bound."""
    return bool(len(_binding(problem)))


def _binding(problem: Problem) -> Ints:
    """The rows that some set of points would break, but for those about one pair among many."""
    book = problem.rulebook
    low, high = book.loosest_bounds
    least, most = (side @ book.class_sizes for side in (book.rows.minimum(0), book.rows.maximum(0)))
    least[SIZE_ROW] = 0 if book.is_fractional else 1
    binds = (low > least) | (high < most)
    if len(low) > _MOST_ROWS:
        binds &= (book.rows != 0) @ book.class_sizes > 2
    binds[book.rows_by_site] = True
    return np.flatnonzero(binds)
