"""The radius engine's work on chunks: the driver decides on patterns, and the workers disaggregate."""

from functools import cached_property, partial

import numpy as np
from attrs import evolve, frozen

from composer.arrays import Array, Centers, Floats, Ints
from composer.assignment.choices import Assignment, Slots
from composer.assignment.disaggregation import disaggregate_labels
from composer.assignment.radius.grid_reach import GridReach
from composer.assignment.radius.patterns import Patterns, add_homes
from composer.assignment.radius.points import Fit, near_homes
from composer.assignment.radius.reach import Reach, mark_points
from composer.backends.dask.chunks import Chunk, Chunks, changed
from composer.backends.dask.labels import CenterView, Labelling, Nearest, piece_radius
from composer.backends.dask.passes import DaskPasses
from composer.backends.dask.problem import DaskClustering, DaskProblem
from composer.errors import NoSolutionError
from composer.model.clustering import Clustering

# Of 8 bytes, in the patterns that one pass brings to the driver.
_MOST_WORDS = 2_000_000


class DaskPoints:
    def __init__(
        self, problem: DaskProblem, centers: Centers, prices: Floats | None = None
    ) -> None:
        """With `prices`, a radius is the most by which a point's priced cost exceeds its cheapest."""
        self._problem, self._centers = problem, centers
        self._passes = DaskPasses(
            problem.dask_space.chunks, problem.dask_space.center_view(centers, prices)
        )

    def reach(self, on_grid: bool = True) -> Reach:
        return GridReach(self._problem, self._passes, _merge_patterns)

    def at_nearest(self) -> tuple[Clustering, float]:
        labels = Nearest(self._passes.center_view, self.reach().cover())
        return DaskClustering.of(self._problem.dask_space, self._centers, labels), labels.cost

    def disaggregated(self, slots: Slots, fit: Fit, in_order: bool, is_least: bool) -> Clustering:
        labels = _Disaggregated(self._passes, slots, fit, not in_order, in_order and not is_least)
        return DaskClustering.of(self._problem.dask_space, self._centers, labels)


def _merge_patterns(parts: list[Patterns]) -> Patterns:
    if (total := Patterns.total(parts)).keys.size > _MOST_WORDS:
        raise NoSolutionError(
            "The points reach the centers in too many different ways for the driver to hold. "
            "Use fewer clusters, features or groups."
        )
    return total


@frozen(eq=False)
class _Marker:
    center_view: CenterView
    classes: Ints
    radius: float

    def keys(self, chunk: Chunk) -> Array:
        space, centers = self.center_view.over(chunk), self.center_view.centers
        keys, _ = mark_points(space, centers, None, self.classes[chunk.kinds], self.radius)
        add_homes(keys, space.nearest(centers)[0])
        return keys

    def count(self, chunk: Chunk) -> Patterns:
        return Patterns.of(self.keys(chunk))[0]

    def positions(self, known: Array, chunk: Chunk) -> Ints:
        """Each point's position among some keys; past their end if it has another."""
        return Patterns.of(np.concatenate([known, self.keys(chunk)]))[1][len(known) :]

    def count_known(self, known: Array, chunk: Chunk) -> Ints:
        return np.bincount(self.positions(known, chunk), minlength=len(known))[: len(known)].copy()


@frozen(eq=False, slots=False)
class _Disaggregated:
    passes: DaskPasses
    slots: Slots
    fit: Fit
    nearer_first: bool
    is_measured: bool
    """Whether to take a pass for the radius, which may be less than the fit's."""

    @cached_property
    def cost(self) -> float:
        if not self.is_measured:
            return self.fit.radius
        return max(evolve(self.passes, labelling=self._labelling).total(piece_radius))

    def labelling(self, chunks: Chunks) -> Labelling:
        return self._labelling

    @cached_property
    def _labelling(self) -> Labelling:
        """Where a pattern's points go several ways, each chunk gets its part of each way."""
        chunks = self.passes.chunks
        marker = _Marker(self.passes.center_view, self.slots.book.classes, self.fit.radius)
        patterns = chunks.total(marker.count, _merge_patterns)
        patterns = patterns.take(patterns.order())
        choices = patterns.choices()
        assignment = near_homes(choices, self.slots, self.fit)
        # Ways are the edges, and then each pattern's being left out.
        amounts = np.append(assignment.amounts, assignment.left_out).astype(np.int64)
        units = np.append(choices.units, np.arange(len(patterns.counts)))
        is_split = np.bincount(units, amounts > 0) > 1
        split, ways = np.flatnonzero(is_split), np.flatnonzero(is_split[units] & (amounts > 0))
        quotas = np.zeros((len(chunks.starts), len(ways)), np.int64)
        if len(split):
            held = np.array(
                chunks.map(partial(marker.count_known, patterns.keys[split])).computed()
            )
            if (held.sum(axis=0) != patterns.counts[split]).any():
                raise changed()
            divide = _in_proportion if self.nearer_first else _in_order
            for at, way in enumerate(ways):
                left = held[:, np.searchsorted(split, units[way])]
                quotas[:, at] = divide(left, int(amounts[way]))
                left -= quotas[:, at]
        return partial(_disaggregate, marker, patterns, amounts, ways, self.nearer_first), list(
            quotas
        )


def _in_proportion(sizes: Ints, amount: int) -> Ints:
    ends = np.cumsum(sizes).astype(object) * amount // int(sizes.sum())
    return np.diff(ends.astype(np.int64), prepend=0)


def _in_order(sizes: Ints, amount: int) -> Ints:
    return np.diff(np.minimum(np.cumsum(sizes), amount), prepend=0)


def _disaggregate(
    marker: _Marker,
    patterns: Patterns,
    amounts: Ints,
    ways: Ints,
    nearer_first: bool,
    chunk: Chunk,
    quotas: Ints,
) -> Ints:
    choices, units, amounts = (
        patterns.choices(),
        marker.positions(patterns.keys, chunk),
        amounts.copy(),
    )
    if units.max() >= len(patterns.counts):
        raise changed()
    amounts[ways] = quotas
    assignment = Assignment(*np.split(amounts, [len(choices.units)]))
    space, centers = marker.center_view.over(chunk), marker.center_view.centers
    return disaggregate_labels(space, centers, choices, assignment, units, nearer_first)
