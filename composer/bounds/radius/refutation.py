"""A lower bound on the radius from weights on the points, without a linear program.

Some of the points, at their true distances, show what no centers can reach. All the points, in
cells, show what the clusters cannot hold, and what many outliers cannot make up for.
"""

import math

import numpy as np

from composer import limits, work
from composer.arrays import Floats, Ints
from composer.bounds.radius.candidates import Candidates
from composer.bounds.radius.cells import AllPoints, SomePoints
from composer.bounds.radius.climb import Climb
from composer.model.context import Context
from composer.search.sites import DistinctSites
from composer.space.coordinates import CoordinateSpace
from composer.space.traversal import farthest_pool

_SITE_BOXES, _SITE_BOXES_PER_CENTER = 20_000, 30
_POOL = 20_000
_FIRST_POINTS, _FIRST_POINTS_PER_CENTER = 200, 6
_FIRST_CELLS, _FIRST_CELLS_PER_CENTER = 400, 12
# Parts of a budget: for a first table, for making boxes, and for reach alone if more can bind.
_TABLE_PART, _BOXES_PART, _REACH_PART = 0.12, 0.3, 0.15
# A table that takes no longer than this part has all the points from the start.
_WHOLE_PART = 0.06
_FIRST_PATIENCE = 4


class Refutation:
    """It raises `context.lower_bound`. Each call of `run` goes on from the last.

    `size_radii` (distinct sites,) come from `size_bound_radii`.
    """

    def __init__(self, context: Context, distinct: DistinctSites, size_radii: Floats) -> None:
        self._context, self._problem = context, context.problem
        self._distinct, self._size_radii = distinct, size_radii
        n_boxes = max(_SITE_BOXES, _SITE_BOXES_PER_CENTER * self._problem.max_clusters)
        self._n_sites = Candidates.count(self._problem, distinct, n_boxes)
        self._candidates: Candidates | None = None
        self._on_points: Climb[SomePoints] | None = None
        self._on_cells: Climb[AllPoints] | None = None
        self._patience = _FIRST_PATIENCE

    @property
    def seconds(self) -> float:
        """An estimate of the work so far."""
        parts = self._candidates, self._on_points, self._on_cells
        return sum(part.seconds for part in parts if part is not None)

    def run(self, seconds: float, part: float = 1.0) -> None:
        """Spend this part of a budget of estimated seconds, or less if that stops paying."""
        end = self.seconds + part * seconds
        if self._is_over() or not self._prepare(seconds):
            return
        self._on_points = self._on_points or self._climb_on_points(seconds)
        self._on_cells = self._on_cells or self._climb_on_cells(seconds)
        if self._on_cells is not None:
            self._spend(self._on_points, _REACH_PART * (end - self.seconds))
            self._spend(self._on_cells, end - self.seconds)
        self._spend(self._on_points, end - self.seconds)
        self._patience *= 2

    def heaviest_points(self, count: int) -> Ints:
        """Up to `count` of the points that are hardest to reach."""
        if self._on_points is None:
            return np.zeros(0, np.int64)
        return self._on_points.source.points[np.argsort(-self._on_points.weights)[:count]]

    def _spend(self, climb: Climb[SomePoints] | Climb[AllPoints] | None, seconds: float) -> None:
        if climb is not None and seconds > 0 and not self._is_over():
            climb.run(climb.seconds + seconds, self._patience)

    def _is_over(self) -> bool:
        return self._context.is_optimal or self._context.is_late()

    def _prepare(self, seconds: float) -> bool:
        """Make the candidates, if the budget is enough to go on from there."""
        problem, n_sites = self._problem, len(self._distinct.sites)
        if self._candidates is None:
            if self._n_sites < n_sites and not self._can_box(n_sites, seconds):
                return False
            if self._affordable(_TABLE_PART * seconds) < min(
                problem.max_clusters + 1, problem.n_points
            ):
                return False
            self._candidates = Candidates(problem, self._distinct, self._size_radii, self._n_sites)
        return True

    def _affordable(self, seconds: float) -> int:
        """The cells of a table that takes so long."""
        per_cell = work.level_table(self._problem.space, self._n_sites)
        return int(min(seconds / per_cell, limits.REFUTATION_PAIRS / self._n_sites))

    def _can_box(self, count: int, seconds: float) -> bool:
        space = self._problem.space
        needed = work.boxes(space.n_axes, count * min(math.log2(count), 12))
        return isinstance(space, CoordinateSpace) and needed <= _BOXES_PART * seconds

    def _climb_on_points(self, seconds: float) -> Climb[SomePoints] | None:
        problem, pool, unserved = self._problem, self._pool(), self._problem.rulebook.unserved
        assert self._candidates is not None
        count = len(pool)
        if count > self._affordable(_WHOLE_PART * seconds):
            count = _FIRST_POINTS + _FIRST_POINTS_PER_CENTER * problem.max_clusters + 2 * unserved
            count = min(count, self._affordable(_TABLE_PART * seconds))
        if count <= unserved:
            return None
        return Climb(
            self._context, self._candidates, SomePoints(problem, self._candidates, pool, count)
        )

    def _climb_on_cells(self, seconds: float) -> Climb[AllPoints] | None:
        problem, candidates, count = self._problem, self._candidates, self._problem.n_points
        assert candidates is not None
        is_whole = count <= self._affordable(_WHOLE_PART * seconds)
        has_many_outliers = problem.rulebook.unserved > _FIRST_POINTS and not is_whole
        if not (len(candidates.rows) or has_many_outliers):
            return None
        first = _FIRST_CELLS + _FIRST_CELLS_PER_CENTER * problem.max_clusters
        if count > 3 * first or not is_whole:
            if self._can_box(count, seconds):
                count = max(min(first, self._affordable(_TABLE_PART * seconds)), 1)
            elif count > self._affordable(_BOXES_PART * seconds):
                return None
        points = AllPoints(problem, candidates, count)
        if len(points.cells.uses) > self._affordable(seconds):  # Each kind of point has a cell.
            return None
        return Climb(self._context, candidates, points)

    def _pool(self) -> Ints:
        """All the points that matter, or a sample and those far from the best centers."""
        problem, best = self._problem, self._context.best
        pool = np.arange(problem.n_points)
        if problem.duplicates is not None and not problem.rulebook.unserved:
            pool = problem.duplicates.rows
        if len(pool) <= 2 * _POOL:
            return pool
        pool = pool[:: len(pool) // _POOL]
        if best is None:
            return pool
        distances = problem.space.to_own_centers(best.centers, best.labels)
        return np.union1d(pool, farthest_pool(distances)[0])
