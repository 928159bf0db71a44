"""What the refutation weighs: some of the points, or all of them in cells. Both can be refined."""

from typing import Protocol

import numpy as np

from composer import work
from composer.arrays import Array, Floats, Ints
from composer.bounds.radius.boxes import Boxes
from composer.bounds.radius.candidates import Candidates
from composer.bounds.radius.weighing import NEGLIGIBLE, Cells
from composer.model.problem import Problem
from composer.space.coordinates import CoordinateSpace
from composer.space.grouping import equal_rows
from composer.space.traversal import farthest_first

_MOST_CENTERS = 300


class CellSource(Protocol):
    cells: Cells
    seconds: float
    """An estimate of the work so far."""

    def distances(self, cells: Ints) -> Floats:
        """From these cells to the candidates, rounded down."""

    def refine(
        self, weights: Floats, amounts: Floats, radius: float, count: int
    ) -> tuple[Ints, Floats]:
        """Add up to `count` cells. Returns the cells that changed, and weights to go on with."""


class SomePoints:
    """`count` points of the `pool`, spread out. Any solution reaches them, whatever its rows."""

    def __init__(self, problem: Problem, candidates: Candidates, pool: Ints, count: int) -> None:
        self._problem, self._candidates, self.seconds = problem, candidates, 0.0
        self.points, self._pool = pool[:0], pool
        self._add(np.arange(len(pool)), count)

    def distances(self, cells: Ints) -> Floats:
        return self._candidates.from_points(self.points[cells])

    def refine(
        self, weights: Floats, amounts: Floats, radius: float, count: int
    ) -> tuple[Ints, Floats]:
        """Add points that the fractional centers miss."""
        space, book, n_before = self._problem.space, self._problem.rulebook, len(weights)
        n_open = min(int(np.count_nonzero(amounts)), _MOST_CENTERS + 2 * int(amounts.sum()))
        opened, served = np.argsort(-amounts)[:n_open], np.zeros(len(self._pool))
        if len(self._pool) and n_open:

            def measure(at: slice, table: Floats) -> None:
                served[at] = np.einsum("ij,j", table <= radius, amounts[opened])

            space.each_block(self._candidates.examples[opened], measure, self._pool)
            self.seconds += work.searched_table(space, len(self._pool) * n_open)
            served /= book.least_uses[book.classes[self._pool]]
            missed = np.flatnonzero(served < 0.95 * amounts[opened].sum() / amounts.sum())
            self._add(missed[np.argsort(served[missed], kind="stable")[: 8 * count]], count)
        added = np.arange(n_before, len(self.points))
        return added, np.append(weights, np.full(len(added), 0.2 * weights.mean()))

    def _add(self, offered: Ints, count: int) -> None:
        space, book = self._problem.space, self._problem.rulebook
        if count < len(offered):
            if not space.n_axes:  # A distance between points may take a pass over the sites.
                offered = offered[:: len(offered) // (4 * count) + 1]
            among = space.among_points().take(self._pool[offered])
            self.seconds += work.searched_table(among, count * len(offered))
            self.seconds += work.SPREAD_POINT(count)
            spread = farthest_first(among, count).points
            offered = np.append(offered[spread], np.delete(offered, spread)[: count - len(spread)])
        self.points = np.append(self.points, self._pool[offered])
        self._pool = np.delete(self._pool, offered)
        uses = book.least_uses[book.classes[self.points]].astype(float)
        self.cells = Cells(uses, np.ones(len(uses)), np.zeros((0, len(uses))), book.unserved)


class AllPoints:
    """All points, in about `count` boxes, or one by one.

    A cell's points have coefficients of the same signs. They divide its weight as they do the first
    load, so that this row is exact; for any other, each point counts as the cell's lightest.
    """

    def __init__(self, problem: Problem, candidates: Candidates, count: int) -> None:
        self._problem, self._candidates, self.seconds = problem, candidates, 0.0
        rows = candidates.rows
        space, classes, self._boxes = problem.space, problem.rulebook.classes, None
        loads = [row for row in rows if row.min() >= 0 and ((row > 0) & (row < 1)).any()]
        self._parts = np.where(loads[0] > 0, loads[0], 1.0) if loads else np.ones(rows.shape[1])
        if count < space.n_points:
            assert isinstance(space, CoordinateSpace)
            kinds = equal_rows(np.sign(np.vstack([self._parts, rows]).T).astype(np.int64))[0]
            self._boxes = Boxes(space.coordinates, kinds[classes])
            self._boxes.split_widest(count)
        self._describe()

    def distances(self, cells: Ints) -> Floats:
        if self._boxes is None:
            return self._candidates.from_points(cells)
        return self._candidates.from_boxes(self._boxes.corners[cells])

    def refine(
        self, weights: Floats, amounts: Floats, radius: float, count: int
    ) -> tuple[Ints, Floats]:
        """Halve the boxes that are heavy and wide."""
        if self._boxes is None:
            return np.zeros(0, np.int64), weights
        scores, before = weights * self._boxes.widths, self._totals
        halved = np.argsort(-scores)[: min(count, np.count_nonzero(scores))]
        self._boxes.split(halved)
        self._describe()
        parents = np.append(np.arange(len(weights)), halved)
        changed = np.append(halved, np.arange(len(weights), len(parents)))
        return changed, weights[parents] * self._totals / before[parents]

    def _describe(self) -> None:
        book, boxes = self._problem.rulebook, self._boxes
        labels = np.arange(len(book.classes)) if boxes is None else boxes.labels
        totals = self._totals = np.bincount(labels, self._parts[book.classes])
        wanted = (self._parts * book.least_uses)[book.classes]

        def least(values: Array) -> Floats:
            found = np.full(len(totals), np.inf)
            np.minimum.at(found, labels, values)
            return found

        lightest = [least((row / self._parts)[book.classes]) for row in self._candidates.rows]
        loads = np.reshape(lightest, (-1, len(totals))) * totals
        loads[(loads > 0) & (loads < NEGLIGIBLE)] = 0.0
        needs = np.bincount(labels, wanted)
        self.cells = Cells(needs / totals, needs / -least(-wanted), loads, book.unserved)
        self.seconds += work.CELL_ROW(len(labels) * (2 + len(loads)))
        if boxes is not None:
            self.seconds += work.boxes(boxes.corners.shape[2], boxes.n_visited)
            boxes.n_visited = 0
