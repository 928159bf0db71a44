"""The last pass, which counts and measures the final labels; and those labels as lazy columns."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, cast

import numpy as np
from attrs import field, frozen

from composer.arrays import Array, Floats, Ints
from composer.backends.dask.chunks import Chunk, Chunks
from composer.backends.dask.counted import CountedClusters
from composer.backends.dask.graphs import Partitions
from composer.backends.dask.labels import CenterView, LazyLabels, Renumbered
from composer.backends.dask.problem import DaskClustering, DaskProblem
from composer.backends.dask.space import DaskSpace
from composer.model.answer import Answer, Task
from composer.model.clustering import Clustering, Clusters
from composer.model.table import Table
from composer.space.base import Space
from composer.space.traversal import cross_counts


@frozen(eq=False)
class _Tally:
    held: Ints
    """Kinds × clusters."""
    radii: Floats
    squares: float
    offsets: Floats
    """For each cluster, the sum of its points less its center."""
    center_labels: Ints
    """For each center at a row, that row's label; less than -1 where the row is elsewhere."""


def _tally(
    label: Callable[..., Ints],
    center_view: CenterView,
    n_kinds: int,
    sites: Ints | None,
    chunk: Chunk,
    own: Any,
) -> _Tally:
    labels, count = label(chunk, own), len(center_view.centers)
    distances = center_view.over(chunk).to_own_centers(center_view.coordinates, labels)
    radii, offsets = np.zeros(count + 1), np.zeros(center_view.coordinates.shape)
    np.maximum.at(radii, labels, distances)
    for axis in range(chunk.points.shape[1] if sites is None else 0):
        steps = chunk.points[:, axis] - center_view.coordinates[labels, axis]
        offsets[:, axis] = np.bincount(labels + 1, steps, count + 1)[1:]
    held = cross_counts(chunk.kinds, n_kinds, labels + 1, count + 1)[:, 1:]
    center_labels = np.full(count, -2)
    if sites is not None:
        is_here = chunk.holds(sites)
        center_labels[is_here] = labels[sites[is_here] - chunk.start]
    return _Tally(held, radii[:-1], float(distances @ distances), offsets, center_labels)


def _merge(tallies: list[_Tally]) -> _Tally:
    return _Tally(
        np.sum([tally.held for tally in tallies], axis=0),
        np.max([tally.radii for tally in tallies], axis=0),
        sum(tally.squares for tally in tallies),
        np.sum([tally.offsets for tally in tallies], axis=0),
        np.max([tally.center_labels for tally in tallies], axis=0),
    )


@frozen(eq=False)
class TalliedClustering(DaskClustering):
    """A clustering without empty clusters, with what has been counted over all its labels."""

    held: Ints = field(kw_only=True)
    center_labels: Ints = field(kw_only=True)
    _radii: Floats = field(kw_only=True)
    _columns: Callable[..., dict[str, Array]] = field(kw_only=True)
    _each: Any = field(kw_only=True)

    @classmethod
    def counted(cls, problem: DaskProblem, clustering: Clustering) -> "TalliedClustering":
        """Free centers move to their centroids, and a second pass measures from there."""
        if isinstance(clustering, TalliedClustering):
            return clustering
        space, centers, is_free = problem.dask_space, clustering.centers, problem.free_centers
        label, each = (labels := cast(LazyLabels, clustering.labels)).labelling(space.chunks)

        def tally() -> _Tally:
            n_kinds = len(space.chunks.statistics.kinds)
            if not len(centers):
                nothing = np.zeros((n_kinds, 0), np.int64)
                return _Tally(nothing, np.zeros(0), 0.0, centers, nothing[0])
            job = partial(
                _tally, label, space.center_view(centers), n_kinds, None if is_free else centers
            )
            return space.chunks.map(job, each).merged(_merge)

        found = tally()
        sizes = found.held.sum(axis=0)
        if is_free:
            centers = centers + found.offsets / np.maximum(sizes, 1)[:, None]
            found = tally()
        kept = np.flatnonzero(sizes)
        cost = float(found.radii.max(initial=0) if problem.is_radius else found.squares)
        label, each = (labels := Renumbered(labels, len(centers), kept, cost)).labelling(
            space.chunks
        )
        center_labels = found.center_labels[kept]
        sites = None if is_free else centers[kept]
        return cls(
            centers[kept],
            cast(Ints, labels),
            held=found.held[:, kept],
            center_labels=np.where(center_labels < 0, -1, np.searchsorted(kept, center_labels)),
            radii=found.radii[kept],
            space=space,
            columns=partial(_columns, label, space.center_view(centers[kept]), sites),
            each=each,
        )

    def sizes(self) -> Floats:
        return self.held.sum(axis=0).astype(np.float64)

    @property
    def n_unserved(self) -> int:
        return self.space.n_points - int(self.held.sum())

    def radii(self, space: Space) -> Floats:
        return self._radii

    def columns(self, chunks: Chunks) -> Partitions:
        """For each chunk: cluster, distance and, unless centers are free, center."""
        return chunks.map(self._columns, self._each)


def _columns(
    label: Callable[..., Ints], center_view: CenterView, sites: Ints | None, chunk: Chunk, own: Any
) -> dict[str, Array]:
    labels = label(chunk, own)
    distances = center_view.over(chunk).to_own_centers(center_view.coordinates, labels)
    columns = {"cluster": labels, "distance": np.where(labels < 0, np.nan, distances)}
    return columns if sites is None else columns | {"center": np.append(sites, -1)[labels]}


@frozen(eq=False)
class DaskTask(Task):
    def view(self, clustering: Clustering) -> Clusters:
        space, centers = cast(DaskSpace, self.problem.space), clustering.centers
        kinds = space.kinds_of(centers) if centers.ndim == 1 else None
        return CountedClusters.of(self.data, cast(TalliedClustering, clustering).held, kinds)


@frozen(eq=False)
class DaskAnswer(Answer):
    coordinates: Floats = field(kw_only=True)

    @property
    def center_coordinates(self) -> Floats:
        return self.coordinates

    @property
    def chunks(self) -> Chunks:
        return cast(DaskSpace, self.task.problem.space).chunks

    @property
    def added(self) -> list[str]:
        return ["cluster", "distance", "center"][: 4 - self.clustering.centers.ndim]

    def suffix(self, taken: Iterable[str]) -> str:
        """What the added columns' names end in, beside these columns."""
        from composer.io.writing import free_suffix  # Workers are spared its import of polars.

        return free_suffix(Table(0, dict.fromkeys(taken)), self.added)

    def columns(self) -> Partitions:
        """The added columns, for each partition that has rows."""
        return cast(TalliedClustering, self.clustering).columns(self.chunks)
