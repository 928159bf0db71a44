"""Reach in few passes. Nothing that it returns depends on how the points are cut into pieces.

One pass counts the patterns at a whole grid of radii. Each radius of the grid falls to the largest
true distance below it, where the patterns are the same.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from attrs import frozen

from composer.arrays import Floats, Ints
from composer.assignment.radius.patterns import Patterns, mark_reach, new_keys
from composer.assignment.radius.reach import mark_points
from composer.model.problem import Problem
from composer.space.kernels import row_minima
from composer.space.passes import Passes, Piece, cover_radius

Merge = Callable[[list[Patterns]], Patterns]

# The grid has fewer radii where all their patterns would be more than this.
_MOST_PATTERNS = 250_000
_COARSE_GRID, _FINE_GRID = 8, 64


@frozen(eq=False)
class _GridCounts:
    settled: Patterns
    """Of the points that have no distance inside the interval."""
    others: list[Patterns]
    """Of the other points, at each radius."""
    largest: Floats
    """The largest distance between each radius and the one before, or NaN."""
    least: Floats


class GridReach:
    """`Reach` by way of `Passes`, with one pass for several steps of the bisection."""

    def __init__(self, problem: Problem, passes: Passes, merge: Merge = Patterns.total) -> None:
        """`merge` adds up the patterns of several pieces."""
        self.passes, self._merge = passes, merge
        self._book, self._n_points = problem.rulebook, problem.n_points
        self._counted: dict[float, tuple[Patterns, Patterns]] = {}
        self._least = np.zeros(0)
        self._n_patterns, self._n_in_doubt = 1, problem.n_points

    @cached_property
    def _extremes(self) -> Floats:
        """The largest distance to the nearest center, and to any."""
        return self.passes.total(_extremes, partial(np.max, axis=0))

    def cover(self) -> float:
        if not self._book.unserved:
            return float(self._extremes[0])
        return cover_radius(self.passes, self._book.unserved)

    def count(self, radius: float) -> Patterns:
        patterns = self.passes.total(partial(_count, self._book.classes, radius), self._merge)
        self._n_patterns = max(self._n_patterns, len(patterns.counts))
        return patterns.take(patterns.order())

    def narrow(self, radius: float, low: float, high: float) -> tuple[Patterns, Floats]:
        if radius not in self._counted or radius == low:
            self._count_grid(low, high)
        patterns = Patterns.total(list(self._counted[radius]))
        self._n_patterns = len(patterns.counts)
        pivots = np.array([pivot for pivot in self._counted if low < pivot < high])
        return patterns.take(patterns.order()), pivots

    def _count_grid(self, low: float, high: float) -> None:
        size = _COARSE_GRID if self._n_in_doubt > self._n_points / 8 else _FINE_GRID
        size = max(2, min(size, _MOST_PATTERNS // self._n_patterns))
        top = min(math.nextafter(high, 0), float(self._extremes[1]))
        radii = np.full(1, low)
        if top > low:
            # The grid starts past any gap above `low`, or all distances might share its last cell.
            known = self._least[self._least > low]
            start = min(known.min(), top) if len(known) else low or top * 1e-4
            grid = np.geomspace(start, top, size + 1)[:-1].clip(low, top)
            radii = np.unique([low, *grid, top])
        job = partial(_count_grid, self._book.classes, radii, high)
        found = self.passes.total(job, partial(_merge_grids, self._merge))
        self._n_in_doubt, self._least = int(found.others[0].counts.sum()), found.least
        pairs = zip([low, *found.largest[1:].tolist()], found.others, strict=True)
        self._counted = {at: (found.settled, others) for at, others in pairs if not math.isnan(at)}


def _extremes(piece: Piece) -> Floats:
    def of_block(_: slice, table: Floats) -> tuple[float, float]:
        return row_minima(table).max(), table.max()

    return np.max(piece.space.each_block(piece.centers, of_block), axis=0)


def _count(classes: Ints, radius: float, piece: Piece) -> Patterns:
    keys, _ = mark_points(piece.space, piece.centers, None, classes[piece.kinds], radius)
    return Patterns.of(keys)[0]


def _count_grid(classes: Ints, radii: Floats, high: float, piece: Piece) -> _GridCounts:
    classes, low = classes[piece.kinds], float(radii[0])

    def of_block(at: slice, table: Floats) -> _GridCounts:
        keys, pivots = new_keys(classes[at], table.shape[1]), np.empty(len(table))
        mark_reach(table, low, low, high, keys, pivots)
        is_in_doubt = pivots == pivots
        settled, others = Patterns.of(keys[~is_in_doubt])[0], []
        table, keys = table[is_in_doubt], keys[is_in_doubt]
        for radius in radii:
            mark_reach(table, radius, 0.0, 0.0, keys, pivots)
            others.append(Patterns.of(keys)[0])
        between = np.append(np.nan, np.sort(table[(low < table) & (table < high)]))
        ends = np.searchsorted(between[1:], radii, "right")
        sizes = np.diff(ends, prepend=0)
        largest, least = (between[np.where(sizes > 0, at, 0)] for at in (ends, ends - sizes + 1))
        return _GridCounts(settled, others, largest, least)

    return _merge_grids(Patterns.total, piece.space.each_block(piece.centers, of_block))


def _merge_grids(merge: Merge, grids: list[_GridCounts]) -> _GridCounts:
    by_radius = zip(*(grid.others for grid in grids), strict=True)
    return _GridCounts(
        merge([grid.settled for grid in grids]),
        [merge(list(parts)) for parts in by_radius],
        np.fmax.reduce([grid.largest for grid in grids]),
        np.fmin.reduce([grid.least for grid in grids]),
    )
