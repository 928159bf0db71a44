"""Passes over the points, wherever they are: a job runs on each piece, and the results merge.

An algorithm whose jobs and merges do not depend on where the pieces are cut has the same result in
memory, where one piece has all the points, and on the workers of a cluster.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from attrs import frozen

from composer.arrays import ALL, Centers, Floats, Ints, Rows

if TYPE_CHECKING:
    from composer.space.base import Space

Result = TypeVar("Result")

# A sample of this many points fits anywhere.
SAMPLE_SIZE = 20_000


def added(parts: list[Any]) -> Any:
    """The default merge of a pass: the sum of numbers or arrays, or the joined lists."""
    return sum(parts[1:], parts[0])


class Passes(Protocol):
    """All the points, as seen from some centers."""

    @property
    def n_points(self) -> int: ...

    def total(
        self, job: Callable[["Piece"], Result], merge: Callable[[list[Result]], Result] = added
    ) -> Result:
        """One pass. `merge` gets the results of neighbouring pieces, in order."""

    def ranked(
        self, lists: Callable[["Piece"], Iterable[Floats]], sizes: Ints, ranks: Ints
    ) -> Iterable[float]:
        """Of each of some lists of distances, which have these sizes in all, the one at a rank.

        The least has rank 0.
        """


@frozen(eq=False, slots=False)
class Piece:
    """Consecutive points, and some centers in their space."""

    space: "Space"
    centers: Centers
    labels: Ints | None = None
    start: int = 0
    """The number of its first point."""
    kinds: Rows = ALL
    """Where its points are in the arrays of rules and rulebooks."""

    @property
    def n_points(self) -> int:
        return self.space.n_points

    @property
    def rows(self) -> Ints:
        return np.arange(self.start, self.start + self.space.n_points)

    @cached_property
    def placed(self) -> tuple[Ints, Floats]:
        """Each point's label and distance. One without a label measures to the nearest center."""
        if self.labels is None:
            return self.space.nearest(self.centers)
        distances = self.space.to_own_centers(self.centers, self.labels)
        if len(left_out := np.flatnonzero(self.labels < 0)):
            distances[left_out] = self.space.nearest(self.centers, left_out)[1]
        return self.labels, distances

    @property
    def clusters(self) -> Ints:
        """The labels of `placed`, without measuring where they are given."""
        return self.placed[0] if self.labels is None else self.labels

    def to_center(self, position: int) -> Floats:
        """Each point's distance to one center."""
        return self.space.table(self.centers[position : position + 1])[:, 0]

    def total(
        self, job: Callable[["Piece"], Result], merge: Callable[[list[Result]], Result] = added
    ) -> Result:
        return job(self)

    def ranked(
        self, lists: Callable[["Piece"], Iterable[Floats]], sizes: Ints, ranks: Ints
    ) -> Iterable[float]:
        for values, rank in zip(lists(self), ranks, strict=True):
            yield float(np.partition(values, rank)[rank])


def cover_radius(distances: Floats | Passes, unserved: int) -> float:
    """The largest distance that remains once the `unserved` largest are left out.

    Passes stand for the distances of `Piece.placed`.
    """
    count = len(distances) if isinstance(distances, np.ndarray) else distances.n_points
    if (rank := count - unserved - 1) < 0:
        return 0.0
    if isinstance(distances, np.ndarray):
        return float(np.partition(distances, rank)[rank] if unserved else distances.max())
    (found,) = distances.ranked(_distances, np.array([count]), np.array([rank]))
    return found


def cluster_sizes(passes: Passes) -> Ints:
    """How many points each center has."""
    return passes.total(_sizes)


def _distances(piece: Piece) -> list[Floats]:
    return [piece.placed[1]]


def _sizes(piece: Piece) -> Ints:
    return np.bincount(piece.clusters + 1, minlength=len(piece.centers) + 1)[1:]
