"""Pruning the list by counting, so that few entries need a partition algorithm.

At a radius, an entry must cover the points. And for each set of its centers and each row of the
rulebook, the points that reach no other center must not overfill the set, while those that reach it
must be able to fill it. These are Hall's conditions, so for bounds on size little else passes.
"""

import numpy as np
from attrs import frozen

from composer.arrays import Array, Floats, Ints
from composer.assignment.radius.reach import PointReach
from composer.compiled import for_kernels, kernel
from composer.model.problem import Problem
from composer.model.rulebook import indicator
from composer.space.grouping import equal_rows

_MOST_ROWS = 12
# The conditions are on all subsets of the centers.
_MOST_CENTERS = 10


@frozen(eq=False)
class Screen:
    """The points, merged by which candidates they reach."""

    _arguments: tuple[Array | float, ...]

    @classmethod
    def at(cls, problem: Problem, sites: Ints, count: int, radius: float) -> "Screen":
        """For entries of `count` positions in `sites`."""
        book = problem.rulebook
        patterns = PointReach(problem, sites).count(radius)
        classes = patterns.keys[:, -1].astype(np.int64)
        keys = patterns.keys.copy()
        keys[:, -1] = book.least_uses[classes]
        merged, firsts = equal_rows(keys)
        words = np.ascontiguousarray(keys[firsts, :-1]).astype("<u8").view(np.uint8)
        reach = np.unpackbits(words, axis=1, count=len(sites), bitorder="little")
        order = np.argsort(reach.sum(axis=1), kind="stable")  # Remote points refute most entries.

        widest = np.argsort(-np.diff(book.rows.indptr), kind="stable")
        rows = widest[: _MOST_ROWS if count <= _MOST_CENTERS else 0]
        values = book.rows[rows].toarray().T
        signed = np.hstack([values.clip(0, None), -values.clip(None, 0)])
        totals = indicator(merged, len(firsts)) @ (signed[classes] * patterns.counts[:, None])
        low, high = (bound[:, rows] for bound in book.bounds(np.zeros(count, np.int64)))
        rounding = 1e-6 + 1e-9 * totals.sum(axis=0)
        arguments = (
            for_kernels(reach[order], np.uint8),
            for_kernels(keys[firsts, -1][order], np.int64),
            for_kernels(np.bincount(merged, patterns.counts)[order]),
            for_kernels(totals[order]),
            for_kernels(book.unserved * signed.max(axis=0) + rounding),
            for_kernels(low),
            for_kernels(high),
            float(book.unserved),
            float(book.most_uses.max()),
        )
        return cls(arguments)

    def first_passing(self, listed: Array) -> int:
        """The position of the first entry that may have a valid assignment, or len(listed)."""
        return _first_passing(listed, *self._arguments)  # type: ignore[arg-type]


@kernel
def _first_passing(
    listed: Array,
    reach: Array,
    needs: Ints,
    counts: Floats,
    totals: Floats,
    spare: Floats,
    low: Floats,
    high: Floats,
    unserved: float,
    most_uses: float,
) -> int:
    """`totals` and `spare` have each row's positive coefficients, then its negative ones."""
    n_centers, n_rows = low.shape
    n_sets = 1 << n_centers if n_rows else 1
    inside = np.zeros((n_sets, 2 * n_rows))
    for at in range(len(listed)):
        stranded = 0.0
        for pattern in range(len(reach)):
            reached = 0
            for center in range(n_centers):
                reached += reach[pattern, listed[at, center]]
            if reached < needs[pattern]:
                stranded += counts[pattern]
                if stranded > unserved:
                    break
        if stranded > unserved:
            continue
        if not n_rows:
            return at

        inside[:] = 0.0
        for pattern in range(len(reach)):
            chosen = 0
            for center in range(n_centers):
                chosen += (1 << center) if reach[pattern, listed[at, center]] else 0
            for side in range(2 * n_rows):
                inside[chosen, side] += totals[pattern, side]
        for center in range(n_centers):  # Now `inside` counts all that reach nothing outside a set.
            for chosen in range(n_sets):
                if chosen >> center & 1:
                    for side in range(2 * n_rows):
                        inside[chosen, side] += inside[chosen ^ 1 << center, side]

        passes, everyone = True, n_sets - 1
        for chosen in range(1, n_sets):
            for row in range(n_rows):
                least, most, size, minus = 0.0, 0.0, 0.0, n_rows + row
                for center in range(n_centers):
                    if chosen >> center & 1:
                        least += low[center, row]
                        most += high[center, row]
                        size += 1
                uses, others = min(size, most_uses), everyone ^ chosen
                can_add = uses * (inside[everyone, row] - inside[others, row])
                can_take = uses * (inside[everyone, minus] - inside[others, minus])
                passes &= can_add - inside[chosen, minus] + spare[minus] >= least - 1e-9 * abs(
                    least
                )
                passes &= inside[chosen, row] - spare[row] - can_take <= most + 1e-9 * abs(most)
            if not passes:
                break
        if passes:
            return at
    return len(listed)
