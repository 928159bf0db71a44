"""The passes of a farthest-first traversal, on the workers."""

from functools import partial
from typing import cast

import numpy as np
from attrs import frozen

from composer.arrays import ALL, Floats, Ints
from composer.backends.dask.labels import Nearest
from composer.backends.dask.space import DaskSpace
from composer.space.base import Space
from composer.space.coordinates import CoordinateSpace
from composer.space.passes import Piece
from composer.space.traversal import Floor, cross_counts, farthest_pool


@frozen(eq=False)
class _Pool:
    rows: Ints
    points: Floats
    kinds: Ints
    distances: Floats
    floor: Floor

    def trimmed(self) -> "_Pool":
        kept, floor = farthest_pool(self.distances, self.rows)
        arrays = self.rows[kept], self.points[kept], self.kinds[kept], self.distances[kept]
        return _Pool(*arrays, max(floor, self.floor))


def _farthest(piece: Piece) -> _Pool:
    points, kinds = piece.space.fingerprints(ALL), cast(Ints, piece.kinds)
    return _Pool(piece.rows, points, kinds, piece.placed[1], (0.0, 0)).trimmed()


def _merge_pools(pools: list[_Pool]) -> _Pool:
    arrays = zip(*((p.rows, p.points, p.kinds, p.distances) for p in pools), strict=True)
    rows, points, kinds, distances = map(np.concatenate, arrays)
    return _Pool(rows, points, kinds, distances, max(pool.floor for pool in pools)).trimmed()


def _count_nearest(classes: Ints, n_classes: int, piece: Piece) -> Ints:
    return cross_counts(classes[piece.kinds], n_classes, piece.placed[0], len(piece.centers))


class DaskFrontier:
    """Workers keep nothing between passes, so each pass measures against all the picks."""

    def __init__(self, space: DaskSpace) -> None:
        self._space, self._picks = space, np.zeros(0, np.int64)

    @property
    def labels(self) -> Ints:
        return cast(Ints, Nearest(self._space.center_view(self._picks), self.farthest()))

    def take_in(self, picks: Ints) -> None:
        if len(self._picks):
            at = np.searchsorted(self._pool.rows, picks)
            self._space.remember(picks, self._pool.points[at], self._pool.kinds[at])
        self._picks = np.append(self._picks, picks)
        self._pool: _Pool = self._space.passes(self._picks).total(_farthest, _merge_pools)

    def pool(self) -> tuple[Ints, Space, Floats, Floor]:
        among = CoordinateSpace(self._pool.points, self._space.chunks.metric)
        return self._pool.rows, among, self._pool.distances, self._pool.floor

    def farthest(self) -> float:
        return float(self._pool.distances.max())

    def counts(self, classes: Ints, n_classes: int) -> Floats:
        job = partial(_count_nearest, classes, n_classes)
        return self._space.passes(self._picks).total(job).astype(np.float64)
