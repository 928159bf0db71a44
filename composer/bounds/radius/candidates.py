"""The sites as the refutation sees them, and the rows of the rules that limit their clusters."""

import numpy as np

from composer import limits, work
from composer.arrays import Floats, Ints
from composer.bounds.radius.boxes import Boxes, as_boxes, box_distances
from composer.bounds.radius.weighing import NEGLIGIBLE, Sites
from composer.model.cluster_count import cluster_range
from composer.model.problem import Problem
from composer.search.center_quota import CenterQuota
from composer.search.sites import DistinctSites, site_groups
from composer.space.coordinates import CoordinateSpace

# In more dimensions, boxes of a few sites are too wide to prove much.
_BOX_AXES = 3


class Candidates:
    """The distinct sites; in about `count` boxes if that is fewer. See `Candidates.count`.

    They are ordered by distance from one end, so that those near a point are in a short range.
    """

    def __init__(
        self, problem: Problem, distinct: DistinctSites, size_radii: Floats, count: int
    ) -> None:
        space, sites = problem.space, distinct.sites
        self._space, self._is_merged = space, count < len(sites)
        labels, corners, self.seconds = np.arange(len(sites)), None, work.CELL_ROW(20 * len(sites))
        if isinstance(space, CoordinateSpace) and self._is_merged:
            groups = np.unique(site_groups(problem)[0][sites], return_inverse=True)[1]
            boxes = Boxes(space.locate(sites), groups)
            boxes.split_widest(count)
            labels, corners = boxes.labels, boxes.corners
            self.seconds += work.boxes(space.n_axes, boxes.n_visited)
        firsts = np.unique(labels, return_index=True)[1]
        end = space.table(sites[firsts], np.zeros(1, np.int64))[0].argmax()
        remote = space.nearest(sites[firsts[[end]]])[1].argmin(0, keepdims=True)
        order = np.argsort(space.table(sites[firsts], remote)[0], kind="stable")
        labels = np.argsort(order)[labels]
        self.examples = sites[firsts[order]]
        """A site of each candidate."""
        self._corners = None if corners is None else corners[order].transpose(1, 2, 0).copy()
        self.floors = -_largest(-size_radii, labels)
        """No cluster at the candidate has a smaller radius."""
        self.rows, limits = _upper_rows(problem, sites)
        """Rows × classes, each at most 1 in size."""
        quota = CenterQuota.of(problem, *cluster_range(problem)).take(self.examples)
        copies = np.bincount(labels, distinct.copies).clip(0, quota.most).astype(np.int64)
        limits = np.reshape([_largest(row, labels) for row in limits], (-1, len(copies)))
        self.sites = Sites(copies, limits, quota)

    @staticmethod
    def count(problem: Problem, distinct: DistinctSites, count: int) -> int:
        """`count` if the sites are many more and boxes are accurate, else the number of sites."""
        space = problem.space
        may_merge = isinstance(space, CoordinateSpace) and space.n_axes <= _BOX_AXES
        return count if may_merge and len(distinct.sites) > 2 * count else len(distinct.sites)

    def from_points(self, points: Ints) -> Floats:
        if self._is_merged:
            return self.from_boxes(as_boxes(self._space.fingerprints(points)))
        return self._space.block(points, self.examples)

    def from_boxes(self, corners: Floats) -> Floats:
        assert isinstance(self._space, CoordinateSpace)
        if self._corners is None:
            self._corners = as_boxes(self._space.locate(self.examples)).transpose(1, 2, 0).copy()
        return box_distances(corners, self._corners, self._space.metric)


def _largest(values: Floats, labels: Ints) -> Floats:
    largest = np.full(labels.max() + 1, -np.inf)
    np.maximum.at(largest, labels, values)
    return largest


def _upper_rows(problem: Problem, sites: Ints) -> tuple[Floats, Floats]:
    """The first few rows that keep points out of a cluster, and their limits (rows, sites).

    A lower bound on a row is an upper bound on its negative.
    """
    book = problem.rulebook
    numbers = sorted({*range(min(len(book.low), limits.REFUTATION_ROWS)), *book.rows_by_site})
    low, high = book.bounds(sites if book.varies_by_site else sites[:1], per="site", rows=numbers)
    scales = np.tile(book.scales[numbers], 2)[:, None]
    rows = book.rows[numbers].toarray()
    rows, ceilings = np.vstack([rows, -rows]) / scales, np.vstack([high.T, -low.T]) / scales
    rows[(rows > 0) & (rows < NEGLIGIBLE)] = 0.0
    binds = (rows > 0).any(axis=1) & (ceilings.min(axis=1) < rows.clip(0) @ book.class_sizes)
    kept = np.flatnonzero(binds)[: limits.REFUTATION_ROWS]
    return rows[kept], np.broadcast_to(ceilings[kept], (len(kept), len(sites)))
