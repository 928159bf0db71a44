"""Refuting ever larger radii with one set of cells."""

import math
from typing import Generic, TypeVar

import numpy as np

from composer import limits, tolerances, work
from composer.arrays import Floats, Ints
from composer.bounds.radius.ascent import Ascent
from composer.bounds.radius.candidates import Candidates
from composer.bounds.radius.cells import CellSource
from composer.bounds.radius.kernels import OUT_OF_REACH, fill_levels
from composer.bounds.radius.weighing import Reach
from composer.model.context import Context

_BLOCK = 1 << 19
# In a table this small, the bound moves up to the next distance.
_FEW_ENTRIES = 1_000_000
_FIRST_STRIDE, _SHORT_STRIDE = 64, 4
_FIRST_PATIENCE = 2


Source = TypeVar("Source", bound=CellSource)


class Climb(Generic[Source]):
    """It tries a radius one stride above the bound, and shortens the stride where that fails.

    Distances are stored in one byte, as levels between the bound and the cost.
    """

    def __init__(self, context: Context, candidates: Candidates, source: Source) -> None:
        self._context, self._candidates, self.source = context, candidates, source
        n_sites = len(candidates.examples)
        self._ascent = Ascent(len(source.cells.uses), n_sites)
        self._table, self._spans = np.zeros((0, n_sites), np.uint8), np.zeros((0, 2), np.int64)
        self._low, self._high, self._seconds = 0.0, math.inf, 0.0
        self._stride, self._patience = _FIRST_STRIDE, _FIRST_PATIENCE
        """In levels; and the rounds over which an attempt must show enough gain."""

    @property
    def seconds(self) -> float:
        """An estimate of the work so far."""
        return self._seconds + self.source.seconds + self._ascent.seconds

    @property
    def weights(self) -> Floats:
        return self._ascent.weights

    def run(self, seconds: float, patience: int) -> None:
        """Until `self.seconds` are so many, or the next level outlasts this `patience`."""
        context = self._context
        if context.cost < self._high:
            self._low, self._high = context.lower_bound, context.cost
            self._stride, self._patience = _FIRST_STRIDE, _FIRST_PATIENCE
            self._measure(np.arange(len(self.source.cells.uses)))
        while self._may_go_on(seconds) and self._patience <= patience:
            proved = (context.lower_bound - self._low) / (self._high - self._low)
            first = int(proved * OUT_OF_REACH + 0.01)
            level = min(first + self._stride, OUT_OF_REACH) - 1
            if n_rounds := self._refute(level, seconds):
                context.prove(context.problem, min(self._radius_above(level), context.cost))
                self._stride = min(self._stride * (2 if n_rounds <= 2 else 1), _FIRST_STRIDE)
            elif self._may_go_on(seconds):
                has_grown = self._refine(level, seconds)
                if level == first and not has_grown:
                    self._patience *= 2
                elif level - first < _SHORT_STRIDE:
                    self._patience = min(self._patience + 1, patience)
                self._stride = max((level - first + 1) // 2, _SHORT_STRIDE if has_grown else 1)

    def _may_go_on(self, seconds: float) -> bool:
        return self.seconds < seconds and not (self._context.is_optimal or self._context.is_late())

    def _refute(self, level: int, seconds: float) -> int:
        """The rounds that it took, or 0. They go on for as long as they gain quickly enough."""
        reach = Reach(self.source.cells, self._candidates.sites, self._table, self._spans, level)
        self._seconds += 1.5 * reach.seconds * len(reach.cells.loads)
        ratios: list[float] = []
        while self._may_go_on(seconds):
            weighing = self._ascent.advance(reach)
            if weighing.left_out:
                return len(ratios) + 1
            ratios.append(max([*ratios[-1:], weighing.ratio]))
            if len(ratios) > self._patience:
                gain = ratios[-1] - ratios[-1 - self._patience]
                if ratios[-1] + 2 * gain <= 1:
                    break
        return 0

    def _refine(self, level: int, seconds: float) -> bool:
        """Add cells, as far as memory and the budget allow. Returns whether there were any."""
        (n_cells, n_sites), ascent = self._table.shape, self._ascent
        affordable = 0.15 * (seconds - self.seconds) / self._seconds_per_cell
        count = int(
            min(max(n_cells // 4, 16), limits.REFUTATION_PAIRS // n_sites - n_cells, affordable)
        )
        if count <= 0:
            return False
        changed, weights = self.source.refine(
            ascent.weights, ascent.amounts, self._edge(level), count
        )
        if len(changed):
            ascent.extend(weights)
            self._measure(changed)
        return len(changed) > 0

    @property
    def _seconds_per_cell(self) -> float:
        return work.level_table(self._context.problem.space, self._table.shape[1])

    def _measure(self, cells: Ints) -> None:
        added, n_sites = len(self.source.cells.uses) - len(self._table), self._table.shape[1]
        self._table = np.concatenate([self._table, np.zeros((added, n_sites), np.uint8)])
        self._spans = np.concatenate([self._spans, np.zeros((added, 2), np.int64)])
        step = max(_BLOCK // n_sites, 16)
        for start in range(0, len(cells), step):
            if self._context.is_late():
                self._high = math.inf  # The table is not whole.
                return
            block = cells[start : start + step]
            levels, spans = self._table[block], self._spans[block]
            distances = np.ascontiguousarray(self.source.distances(block))
            fill_levels(distances, self._candidates.floors, self._low, self._high, levels, spans)
            self._table[block], self._spans[block] = levels, spans
        self._seconds += len(cells) * self._seconds_per_cell

    def _edge(self, level: int) -> float:
        """No distance of a higher level is smaller."""
        if level == OUT_OF_REACH - 1:
            return self._high
        edge = self._low + (self._high - self._low) * (level + 1) / OUT_OF_REACH
        return edge * (1 - tolerances.DISTANCE)

    def _radius_above(self, level: int) -> float:
        if self._table.size > _FEW_ENTRIES:
            return self._edge(level)
        self._seconds += len(self._table) * self._seconds_per_cell
        distances = self.source.distances(np.arange(len(self._table)))
        distances = np.maximum(distances, self._candidates.floors)
        return float(distances[self._table > level].min(initial=self._high))
