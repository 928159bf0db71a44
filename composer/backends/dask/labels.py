"""Labels that are not stored: the driver holds a rule by which each chunk finds its own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from attrs import field, frozen

from composer.arrays import Centers, Floats, Ints, Rows
from composer.backends.dask.chunks import Chunk, Chunks
from composer.space.coordinates import CoordinateSpace
from composer.space.kernels import row_minima
from composer.space.passes import Piece

# A function of a chunk and one more value, and that value for each chunk.
Labelling = tuple[Callable[[Chunk, Any], Ints], Sequence[Any]]


class LazyLabels(Protocol):
    @property
    def cost(self) -> float:
        """For a radius, no point is farther than this from its center."""

    def labelling(self, chunks: Chunks) -> Labelling:
        """May take passes."""


@frozen(eq=False)
class CenterView:
    """How a worker sees its points from some centers."""

    coordinates: Floats
    metric: str
    prices: Floats | None = None
    centers: Ints = field(init=False)

    @centers.default
    def _number(self) -> Ints:
        return np.arange(len(self.coordinates))

    def over(self, chunk: Chunk) -> CoordinateSpace:
        if self.prices is None:
            return CoordinateSpace(chunk.points, self.metric, self.coordinates)
        return _PricedSpace(chunk.points, self.coordinates, self.prices)

    def piece(self, chunk: Chunk, labels: Ints | None = None) -> Piece:
        return Piece(self.over(chunk), self.centers, labels, chunk.start, chunk.kinds)


class _PricedSpace(CoordinateSpace):
    """A "distance" is by how much squared distance plus price exceeds the point's least."""

    def __init__(self, points: Floats, centers: Floats, prices: Floats) -> None:
        super().__init__(points, "euclidean", centers)
        self._prices = prices

    def block(self, points: Rows, centers: Centers) -> Floats:
        costs = self.powers(points, self.site_coordinates, 2)
        costs += self._prices
        costs -= row_minima(costs)[:, None]
        is_all = np.array_equal(centers, np.arange(self.n_sites))
        return costs if is_all else costs.take(centers, axis=1)


@frozen(eq=False)
class Nearest:
    """Each point goes to the nearest center, or is left out if that is farther than `cost`."""

    center_view: CenterView
    cost: float

    def labelling(self, chunks: Chunks) -> Labelling:
        return partial(_to_nearest, self.center_view), [self.cost] * len(chunks.starts)


def _to_nearest(center_view: CenterView, chunk: Chunk, radius: float) -> Ints:
    labels, distances = center_view.over(chunk).nearest(center_view.centers)
    labels[distances > radius] = -1
    return labels


@frozen(eq=False)
class ByJob:
    """An algorithm's own job labels each piece."""

    center_view: CenterView
    job: Callable[[Piece], Ints]
    cost: float

    def labelling(self, chunks: Chunks) -> Labelling:
        return partial(_by_job, self.center_view, self.job), [None] * len(chunks.starts)


def _by_job(center_view: CenterView, job: Callable[[Piece], Ints], chunk: Chunk, _: None) -> Ints:
    labels, count = np.asarray(job(center_view.piece(chunk))), len(center_view.centers)
    if labels.shape != chunk.kinds.shape or not np.isin(labels, np.arange(-1, count)).all():
        raise ValueError(f"its job must give each point a label from -1 to {count - 1}")
    return labels.astype(np.int64)


def piece_radius(piece: Piece) -> list[float]:
    labels, distances = piece.placed
    return [float(distances[labels >= 0].max(initial=0.0))]


@frozen(eq=False)
class Renumbered:
    """With only the `kept` of `count` clusters. The others are empty."""

    labels: LazyLabels
    count: int
    kept: Ints
    cost: float

    def labelling(self, chunks: Chunks) -> Labelling:
        (label, each), numbers = self.labels.labelling(chunks), np.full(self.count + 1, -1)
        numbers[self.kept] = np.arange(len(self.kept))
        return partial(_renumbered, label, numbers), each


def _renumbered(label: Callable[..., Ints], numbers: Ints, chunk: Chunk, own: Any) -> Ints:
    return numbers[label(chunk, own)]


@frozen(eq=False)
class Overridden:
    """With other labels for a few rows, none farther from its center than the cost."""

    labels: LazyLabels
    rows: Ints
    own: Ints

    @property
    def cost(self) -> float:
        return self.labels.cost

    def labelling(self, chunks: Chunks) -> Labelling:
        label, each = self.labels.labelling(chunks)
        return partial(_overridden, label, self.rows, self.own), each


def _overridden(
    label: Callable[..., Ints], rows: Ints, own: Ints, chunk: Chunk, value: Any
) -> Ints:
    labels, is_here = label(chunk, value).copy(), chunk.holds(rows)
    labels[rows[is_here] - chunk.start] = own[is_here]
    return labels


@frozen(eq=False)
class Listed:
    """The labels of data that is no larger than a sample."""

    labels: Ints
    cost: float

    def labelling(self, chunks: Chunks) -> Labelling:
        return _as_listed, np.split(self.labels, chunks.starts[1:])


def _as_listed(chunk: Chunk, labels: Ints) -> Ints:
    return labels
