"""The passes over the points that the radius engine needs, for one set of centers."""

from functools import cached_property
from typing import Protocol

import numpy as np

from composer.arrays import Array, Centers, Floats, Ints
from composer.assignment.radius.patterns import Patterns, add_homes, mark_reach, new_keys
from composer.model.problem import Problem
from composer.space.base import Space
from composer.space.passes import cover_radius

_PIVOTS = 1024


class Reach(Protocol):
    """Which points reach which of some centers, at any radius."""

    def cover(self) -> float:
        """The least radius at which all points that must be served reach a center."""

    def count(self, radius: float) -> Patterns:
        """The patterns at a radius."""

    def narrow(self, radius: float, low: float, high: float) -> tuple[Patterns, Floats]:
        """The patterns at low ≤ radius < high, and a sample of the distances strictly between.

        The sample is empty only if there are none. Each call's interval lies within the last's.
        """


class PointReach:
    """Reach over points in memory."""

    def __init__(self, problem: Problem, centers: Centers) -> None:
        self._problem, self._centers, self._merged = problem, centers, problem.duplicates
        classes = problem.rulebook.classes
        self._rows = None if self._merged is None else self._merged.rows
        self._weights = None if self._merged is None else self._merged.counts
        self._classes = classes if self._rows is None else classes[self._rows]
        # A point with no distance inside the interval has its last pattern, and is set aside.
        self._settled: list[Patterns] = []
        self._in_doubt = self._rows, self._weights, self._classes

    @cached_property
    def _nearest(self) -> tuple[Ints, Floats]:
        return self._problem.space.nearest(self._centers, self._rows)

    def cover(self) -> float:
        return cover_radius(self._per_point(self._nearest[1]), self._problem.rulebook.unserved)

    def count(self, radius: float) -> Patterns:
        return Patterns.of(self._mark(self._rows, self._classes, radius)[0], self._weights)[0]

    def count_by_home(self, radius: float) -> tuple[Patterns, Ints]:
        """The patterns, told apart by the nearest center too, and each point's pattern."""
        keys, _ = self._mark(self._rows, self._classes, radius)
        add_homes(keys, self._nearest[0])
        patterns, positions = Patterns.of(keys, self._weights)
        if self._problem.keeps_to_passes:  # The same order as where the points are elsewhere.
            patterns, positions = (
                patterns.take(order := patterns.order()),
                order.argsort()[positions],
            )
        return patterns, self._per_point(positions)

    def positions_in(self, patterns: Patterns, radius: float) -> Ints:
        """Each point's position among the patterns that were counted at this radius."""
        keys, _ = self._mark(self._rows, self._classes, radius)
        positions = Patterns.of(np.concatenate([patterns.keys, keys]))[1]
        return self._per_point(positions[len(patterns.keys) :])

    def narrow(self, radius: float, low: float, high: float) -> tuple[Patterns, Floats]:
        rows, weights, classes = self._in_doubt
        keys, pivots = self._mark(rows, classes, radius, low, high)
        found, positions = Patterns.of(keys, weights)
        patterns = Patterns.total([*self._settled, found]) if self._settled else found
        kept = np.flatnonzero(pivots == pivots)
        if len(kept) < 0.7 * len(pivots):
            weights = None if weights is None else weights[kept]
            still = np.bincount(positions[kept], weights, len(found.counts)).astype(np.int64)
            gone = still < found.counts
            settled = Patterns(found.keys[gone], (found.counts - still)[gone])
            self._settled = [Patterns.total([*self._settled, settled])]
            self._in_doubt = kept if rows is None else rows[kept], weights, classes[kept]
        return patterns, pivots[kept[:: len(kept) // _PIVOTS | 1]]

    def _mark(
        self, rows: Ints | None, classes: Ints, radius: float, low: float = 0.0, high: float = 0.0
    ) -> tuple[Array, Floats]:
        return mark_points(self._problem.space, self._centers, rows, classes, radius, low, high)

    def _per_point(self, values: Array) -> Array:
        return values if self._merged is None else values[self._merged.positions]


def mark_points(
    space: Space,
    centers: Centers,
    rows: Ints | None,
    classes: Ints,
    radius: float,
    low: float = 0.0,
    high: float = 0.0,
) -> tuple[Array, Floats]:
    """The key of each of `rows`, by default all points, and its pivot; see `mark_reach`."""
    keys, pivots = new_keys(classes, len(centers)), np.empty(len(classes))
    space.each_block(
        centers, lambda at, table: mark_reach(table, radius, low, high, keys[at], pivots[at]), rows
    )
    return keys, pivots
