"""The farthest-first traversal of Gonzalez, in few passes over the points.

The next several picks are nearly always among the points that are farthest now. So each pass
collects those in a pool, the picks are made inside the pool for as long as no point outside it can
be farther, and the following pass takes in the whole batch. The order is exactly the textbook one,
with ties going to the first row.

In a metric, the first k picks cover the points within twice the optimal radius. Time n·k.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Protocol

import numpy as np
from attrs import frozen

from composer.arrays import ALL, Floats, Ints
from composer.space.base import Space

_POOL = 4096

Floor = tuple[float, int]
"""A distance and a negated row. No point outside a pool has a larger such pair."""


class Frontier(Protocol):
    """The passes over the points that a traversal needs."""

    @property
    def labels(self) -> Ints:
        """For each point, the position of its nearest pick."""

    def take_in(self, picks: Ints) -> None:
        """Add these picks after the earlier ones."""

    def pool(self) -> tuple[Ints, Space, Floats, Floor]:
        """`farthest_pool`: the points, their space, their distances, and the floor."""

    def farthest(self) -> float:
        """The largest distance of a point from the picks."""

    def counts(self, classes: Ints, n_classes: int) -> Floats:
        """Classes × picks: how many points are nearest to each pick."""


class PointFrontier:
    """The frontier of points in memory."""

    labels: Ints
    _distances: Floats

    def __init__(self, space: Space) -> None:
        self._among, self._n_picks = space.among_points(), 0

    def take_in(self, picks: Ints) -> None:
        labels, distances = self._among.nearest(picks)
        distances[picks] = 0.0
        if self._n_picks:
            np.add(labels, self._n_picks, out=self.labels, where=distances < self._distances)
            np.minimum(self._distances, distances, out=self._distances)
        else:
            self.labels, self._distances = labels, distances
        self._n_picks += len(picks)

    def pool(self) -> tuple[Ints, Space, Floats, Floor]:
        pool, floor = farthest_pool(self._distances)
        return pool, self._among.take(pool).among_points(), self._distances[pool], floor

    def farthest(self) -> float:
        return float(self._distances.max())

    def counts(self, classes: Ints, n_classes: int) -> Floats:
        return cross_counts(classes, n_classes, self.labels, self._n_picks).astype(np.float64)


@singledispatch
def frontier_of(space: Space) -> Frontier:
    """A space whose points are elsewhere registers its own."""
    return PointFrontier(space)


@frozen(eq=False)
class Traversal:
    """The result of `farthest_first`. `points` and `radii` have one entry for each pick."""

    points: Ints
    """The picks, in order. There are fewer than asked for if all points coincide with them."""
    radii: Floats
    """`radii[i]` is the distance of the farthest point from the first i + 1 picks."""
    _frontier: Frontier

    @property
    def labels(self) -> Ints:
        """For each point, the position of its nearest pick."""
        return self._frontier.labels

    def counts(self, classes: Ints, n_classes: int) -> Floats:
        """Classes × picks: how many points of each of a rulebook's classes each pick stands for."""
        return self._frontier.counts(classes, n_classes)


def farthest_first(
    space: Space, count: int, start: int = 0, stop: Callable[[], bool] = lambda: False
) -> Traversal:
    """Pick up to `count` points, each the farthest from those before it, until `stop` says so."""
    frontier, picks, radii = frontier_of(space), [start], list[float]()
    frontier.take_in(np.array(picks))
    while len(picks) < count and not stop():
        pool, among, distances, floor = frontier.pool()
        batch, gaps = _pick_in_pool(pool, among, distances, floor, count - len(picks))
        if not batch:
            break
        frontier.take_in(pool[batch])
        picks += pool[batch].tolist()
        radii += gaps
    return Traversal(np.array(picks), np.array([*radii, frontier.farthest()]), frontier)


def cross_counts(rows: Ints, n_rows: int, columns: Ints, n_columns: int) -> Ints:
    """A table (n_rows, n_columns) of how often each pair of `rows[i]` and `columns[i]` occurs."""
    cells = np.bincount(rows * n_columns + columns, minlength=n_rows * n_columns)
    return cells.reshape(n_rows, n_columns)


def farthest_pool(distances: Floats, rows: Ints | None = None) -> tuple[Ints, Floor]:
    """The positions of a few thousand of the farthest points, in order; the first of any that tie."""
    if len(distances) <= 2 * _POOL:
        return np.arange(len(distances)), (0.0, 0)
    stride = max(1, len(distances) // (4 * _POOL))
    sample = distances[::stride]
    rank = len(sample) - max(1, _POOL // stride)
    least = float(np.partition(sample, rank)[rank])
    pool = np.flatnonzero(distances >= least)
    ties = pool[distances[pool] == least]
    last = ties[:_POOL][-1]
    pool = pool[(pool <= last) | (distances[pool] > least)]
    return pool, (least, -int(last if rows is None else rows[last]) - 1)


def _pick_in_pool(
    rows: Ints, pool: Space, distances: Floats, floor: Floor, most: int
) -> tuple[list[int], list[float]]:
    """The next picks, as positions in the pool, and how far each was when it was picked."""
    picks, gaps = list[int](), list[float]()
    while len(picks) < most:
        pick = int(distances.argmax())
        if distances[pick] <= 0 or (distances[pick], -rows[pick]) <= floor:
            break
        picks.append(pick)
        gaps.append(float(distances[pick]))
        distances = np.minimum(distances, pool.block(ALL, np.array([pick]))[:, 0])
        distances[pick] = 0.0
    return picks, gaps
