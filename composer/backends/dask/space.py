"""The space of points that are on the workers. Points and sites are known by their row numbers."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from attrs import evolve

from composer.arrays import ALL, Centers, Floats, Ints, Rows
from composer.backends.dask.chunks import Chunk, Chunks
from composer.backends.dask.labels import CenterView, LazyLabels
from composer.backends.dask.passes import DaskPasses
from composer.space.base import Space
from composer.space.coordinates import CoordinateSpace
from composer.space.shortlists import Shortlists, random_keys

Result = TypeVar("Result")

# Past this many coordinates, the rows that are not asked for are forgotten.
_MOST_REMEMBERED = 2_000_000


class DaskSpace(Space):
    """It gives distances between a few rows at a time, and remembers those that it has seen."""

    sites_are_points = is_metric = True
    is_in_memory = False

    def __init__(self, chunks: Chunks) -> None:
        self.chunks = chunks
        self.n_points = self.n_sites = chunks.n_rows
        self._rows, self._kinds = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._points = np.zeros((0, self.n_axes))

    @property
    def n_axes(self) -> int:
        return 3 if self.chunks.metric == "haversine" else len(self.chunks.statistics.mean)

    @property
    def site_counts(self) -> Ints:
        return self.chunks.statistics.kind_sizes

    def remember(self, rows: Ints, points: Floats, kinds: Ints) -> None:
        self._rows, firsts = np.unique(np.append(self._rows, rows), return_index=True)
        self._points = np.vstack([self._points, points])[firsts]
        self._kinds = np.append(self._kinds, kinds)[firsts]

    def _positions(self, rows: Ints) -> Ints:
        if len(missing := np.setdiff1d(rows, self._rows)):
            if self._points.size > _MOST_REMEMBERED:
                kept = np.isin(self._rows, rows)
                self._rows, self._kinds = self._rows[kept], self._kinds[kept]
                self._points = self._points[kept]
            found = self.chunks.fetch(missing)
            self.remember(found.numbers, self.chunks.place(found.originals), found.kinds)
        return np.searchsorted(self._rows, rows)

    def locate(self, centers: Centers) -> Floats:
        if centers.ndim == 2:
            return centers
        at = self._positions(centers)
        return self._points[at]

    def kinds_of(self, rows: Ints) -> Ints:
        """Where these rows are in the arrays of rules and rulebooks."""
        at = self._positions(rows)
        return self._kinds[at]

    def fingerprints(self, points: Rows) -> Floats:
        return self._refuse() if isinstance(points, slice) else self.locate(points)

    def gathered(self, rows: Rows) -> CoordinateSpace:
        return CoordinateSpace(self.fingerprints(rows), self.chunks.metric)

    def table(self, centers: Centers | None = None, points: Ints | None = None) -> Floats:
        if centers is None or points is None:
            self._refuse()
        return self.gathered(points).table(self.locate(centers))

    def block(self, points: Rows, centers: Centers) -> Floats:
        return self.gathered(points).block(ALL, self.locate(centers))

    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        return self.gathered(points).paired(ALL, self.locate(centers), labels)

    def among_points(self) -> "DaskSpace":
        return self

    def center_view(self, centers: Centers, prices: Floats | None = None) -> CenterView:
        return CenterView(self.locate(centers), self.chunks.metric, prices)

    def passes(self, centers: Centers, labels: Ints | None = None) -> DaskPasses:
        labelling = None if labels is None else cast(LazyLabels, labels).labelling(self.chunks)
        return DaskPasses(self.chunks, self.center_view(centers), labelling)

    def each_site_block(self, points: Ints, job: Callable[[Ints, Floats], Result]) -> list[Result]:
        return self.chunks.total(partial(_each_site_block, self.center_view(points), job))

    def nearest_in_groups(self, points: Ints, groups: Ints, counts: Ints) -> Shortlists:
        job = partial(_nearest_in_groups, self.center_view(points), groups, counts)
        return self.chunks.total(job, Shortlists.merged).in_order()

    def _drawn_sites(self, groups: Ints, counts: Ints, seed: int) -> Shortlists:
        return self.chunks.total(partial(_drawn_sites, groups, counts, seed), Shortlists.merged)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("An algorithm that runs in passes asked for all the points at once.")

    take = take_sites = each_block = nearest = _refuse


def _as_sites(center_view: CenterView, chunk: Chunk) -> CoordinateSpace:
    return CoordinateSpace(center_view.coordinates, center_view.metric, chunk.points)


def _each_site_block(
    center_view: CenterView, job: Callable[[Ints, Floats], Result], chunk: Chunk
) -> list[Result]:
    return _as_sites(center_view, chunk).each_site_block(
        center_view.centers, lambda sites, table: job(sites + chunk.start, table)
    )


def _nearest_in_groups(
    center_view: CenterView, groups: Ints, counts: Ints, chunk: Chunk
) -> Shortlists:
    found = _as_sites(center_view, chunk).nearest_in_groups(
        center_view.centers, groups[chunk.kinds], counts
    )
    return evolve(found, rows=np.where(found.rows < 0, -1, found.rows + chunk.start))


def _drawn_sites(groups: Ints, counts: Ints, seed: int, chunk: Chunk) -> Shortlists:
    sites = np.arange(chunk.start, chunk.start + len(chunk.kinds))
    return Shortlists.of(sites, random_keys(sites, seed), groups[chunk.kinds], counts)
