"""The values of centers at given multipliers, without a table of all points and sites.

The points are sorted into the leaves of a k-d tree, and a center visits only the leaves that it can
gain from. Arrays over the points are in that order here.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, frozen

from composer import work
from composer.arrays import Array, Bools, Floats, Ints
from composer.bounds.sums import kernels
from composer.bounds.sums.rows import KeptRows, has_rows
from composer.compiled import for_kernels, in_threads
from composer.model.problem import Problem
from composer.search.budget import STREAMS
from composer.space.coordinates import METRICS, CoordinateSpace
from composer.space.grouping import split_by_group
from composer.space.kernels import EUCLIDEAN, SQUARED

_MOST_AXES = 12
_LANDMARKS = 8
_NEWTON_STEPS = 12
_THREADED_SECONDS = 4e-4


@frozen(eq=False)
class Candidates:
    """Some centers, each with its own prices for the rows."""

    sites: Ints
    """0 for free centers."""
    places: Floats
    """As the kernels read them."""
    prices: Floats

    def __len__(self) -> int:
        return len(self.sites)

    def take(self, kept: Ints | Bools) -> "Candidates":
        return Candidates(self.sites[kept], self.places[kept], self.prices[kept])

    def plus(self, other: "Candidates") -> "Candidates":
        return Candidates(
            np.concatenate([self.sites, other.sites]),
            np.concatenate([self.places, other.places]),
            np.concatenate([self.prices, other.prices]),
        )


def reads_coordinates(problem: Problem) -> bool:
    """Whether costs are computed as needed. Otherwise each candidate stores its own."""
    return isinstance(problem.space, CoordinateSpace) and problem.space.n_axes <= _MOST_AXES


class Pricing:
    """With `free` (n, d), the points are there, and centers are anywhere in Euclidean space."""

    def __init__(self, problem: Problem, free: Floats | None = None) -> None:
        self.problem, space, n_points = problem, problem.space, problem.n_points
        self._rows = rows = KeptRows.of(problem, by_site=free is None)
        self.is_tabled = free is None and not reads_coordinates(problem)
        if free is not None:
            places, self._metric = free, SQUARED if problem.power == 2 else EUCLIDEAN
        elif self.is_tabled:
            landmarks = np.linspace(0, space.n_sites - 1, _LANDMARKS).astype(np.int64)
            places, self._metric = np.nan_to_num(space.table(landmarks), posinf=0), kernels.TABLE
        else:
            assert isinstance(space, CoordinateSpace)
            is_squared = (METRICS[space.metric], problem.power) == (EUCLIDEAN, 2)
            places, self._metric = (
                space.coordinates,
                SQUARED if is_squared else METRICS[space.metric],
            )
        leaves = _leaves(places, rows.groups)
        self.order, self._starts = np.concatenate(leaves), np.cumsum([0, *map(len, leaves)])
        self.axes = np.zeros((0, n_points)) if self.is_tabled else for_kernels(places[self.order].T)
        self._groups = rows.groups[self.order[self._starts[:-1]]]
        self._corners = np.stack(self._ranges(self.axes), axis=1).reshape(-1, len(leaves))
        self._points = np.ones((kernels.LOAD + 1, n_points))
        self._points[kernels.LOAD] = rows.loads[self.order]
        if problem.weights is not None and not self.is_tabled:
            self._points[kernels.WEIGHT] = problem.weights[self.order]
        self._leaves = np.ones((kernels.SCALE + 1, len(leaves)))
        self._leaves[[kernels.LIGHTEST, kernels.HEAVIEST]] = self._ranges(
            self._points[kernels.WEIGHT]
        )
        self._leaves[[kernels.LEAST_LOAD, kernels.MOST_LOAD]] = self._ranges(
            self._points[kernels.LOAD]
        )
        additions = min(n_points, kernels.LONGEST_RUN + len(leaves)) + len(rows.terms)
        self.rounding = math.ulp(1.0) * (additions + (len(self.axes) + 10) * max(problem.power, 1))
        """The error of a value is at most this much of the sum of the multipliers' sizes."""
        self.seconds = work.BOUND_SETUP(n_points * (places.shape[1] + 4)) + work.BOUND_LEAF(
            len(leaves)
        )
        """The estimated work so far, with the streams side by side."""
        self._rates = work.pricing(problem, len(self.axes), *rows.terms.shape)
        self._seconds_each = 0.0
        self._scratch = [self._new_scratch() for _ in range(STREAMS)]

    @property
    def n_rows(self) -> int:
        return len(self._rows.terms)

    def at_sites(self, sites: Ints) -> Candidates:
        problem, prices = self.problem, np.zeros((len(sites), self.n_rows))
        if not self.is_tabled:
            return Candidates(sites, for_kernels(problem.space.locate(sites)), prices)
        self.seconds += work.stored_table(problem.space, len(sites) * problem.n_points)
        places = np.empty((len(sites), problem.n_points + len(self._groups)))
        weights = None if problem.weights is None else problem.weights[self.order, None]

        def store(at: slice, distances: Floats) -> None:
            places[:, at] = problem.point_costs(
                distances, None if weights is None else weights[at]
            ).T

        problem.space.each_block(sites, store, self.order)
        costs = places[:, : problem.n_points]
        places[:, problem.n_points :] = np.minimum.reduceat(costs, self._starts[:-1], axis=1)
        return Candidates(sites, places, prices)

    def at_places(self, places: Floats) -> Candidates:
        sites = np.zeros(len(places), np.int64)
        return Candidates(sites, for_kernels(places), np.zeros((len(places), self.n_rows)))

    def set_bands(self, scales: Floats, width: float) -> None:
        """`scales` (n,) are the usual sizes of margins, and the bands are `width` times these."""
        self._points[kernels.BAND], self._points[kernels.SLOPE] = (
            width * scales,
            0.5 / width / scales,
        )
        self._leaves[kernels.SCALE] = np.add.reduceat(scales, self._starts[:-1]) / np.diff(
            self._starts
        )

    def set_multipliers(self, multipliers: Floats) -> None:
        self._points[kernels.MULTIPLIER], weights = multipliers, self._points[kernels.WEIGHT]
        reaches = multipliers + self._points[kernels.BAND]
        if self.problem.weights is not None:
            with np.errstate(over="ignore"):
                reaches = np.divide(
                    reaches, weights, np.full(len(weights), np.inf), where=weights > 0
                )
        self._leaves[kernels.REACH] = np.maximum.reduceat(reaches, self._starts[:-1])

    def values(
        self, centers: Candidates, enough: float, tolerance: float, radii: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Each center's value and smoothed value. Prices rise until these are `enough`, or stall."""
        results = np.empty((len(centers), 2))
        self._run(
            kernels.evaluate, centers, np.arange(len(centers)), results, radii, enough, tolerance
        )
        return results[:, 0], results[:, 1]

    def coverage(self, centers: Candidates, amounts: Floats) -> Floats:
        """How much of each point is served, if so much of each center opens."""
        self._cover(centers, np.flatnonzero(amounts > 1e-5), amounts, 2)
        return np.sum([scratch[0] for scratch in self._scratch], axis=0)

    def shifted(self, centers: Candidates) -> Candidates:
        """Each center moved to the mean of the points that it attracts."""
        sums = self._cover(
            centers, np.arange(len(centers)), np.zeros(len(centers)), 3 + len(self.axes)
        )
        means = np.divide(sums[:, 3:], sums[:, 2:3], centers.places.copy(), where=sums[:, 2:3] > 0)
        return evolve(centers, places=means)

    def packing(self, centers: Candidates, overlap: float) -> Bools:
        """Take each center in turn, unless those taken attract over this share of its points."""
        everyone = np.arange(len(centers))
        held, shared = self._cover(
            centers, everyone, np.ones(len(centers)), 2, enough=overlap, streams=1
        ).T
        return (shared <= overlap * held) & (held > 0)

    def _cover(
        self, centers: Candidates, which: Ints, amounts: Floats, width: int, **how: Any
    ) -> Floats:
        results = np.zeros((len(centers), width))
        for scratch in self._scratch:
            scratch[0].fill(0.0)
        self._run(partial(kernels.cover, amounts), centers, which, results, **how)
        return results

    def _run(
        self,
        kernel: Callable[[kernels.Arrays, Ints], None],
        centers: Candidates,
        which: Ints,
        results: Floats,
        radii: Floats | None = None,
        enough: float = 0.0,
        tolerance: float = 0.0,
        streams: int = STREAMS,
    ) -> None:
        limits = self._rows.limits
        shared = (
            *(self.axes, self._points, self._corners, self._leaves, self._starts, self._groups),
            self._rows.terms,
            np.array(
                [self._metric, self.problem.power, self.rounding, enough, tolerance, _NEWTON_STEPS],
                float,
            ),
            centers.places,
            limits if len(limits) == 1 else limits[centers.sites],
            np.zeros(len(centers)) if radii is None else radii,
            centers.prices,
            results,
        )
        # Blocks keep the streams off each other's cache lines, and still share the work evenly.
        stream_of = np.arange(len(which)) // (1 + len(which) // 16) % streams

        def run(stream: int) -> float:
            arrays = kernels.Arrays(*shared, *self._scratch[stream])
            arrays.work.fill(0.0)
            kernel(arrays, which[stream_of == stream])
            return float((arrays.work * self._rates).sum())

        is_long = not 0 < self._seconds_each * len(which) < _THREADED_SECONDS
        seconds = sum(in_threads(run, range(streams)) if is_long else map(run, range(streams)))
        self._seconds_each = seconds / max(len(which), 1)
        self.seconds += work.BOUND_CALL(len(which)) + min(
            seconds, (seconds + _THREADED_SECONDS) / streams
        )

    def _ranges(self, values: Floats) -> list[Floats]:
        return [
            side.reduceat(values, self._starts[:-1], axis=-1) for side in (np.minimum, np.maximum)
        ]

    def _new_scratch(self) -> tuple[Array, ...]:
        n_groups, n_leaves = self._rows.terms.shape[1] - 2, len(self._groups)

        def padded(*shape: int) -> Floats:  # No cache line is shared with the other stream.
            return np.zeros(math.prod(shape) + 32)[16:-16].reshape(shape)

        return (
            padded(len(self.order)),
            padded(kernels.NEWTON_STEPS + 1),
            padded(max(n_leaves, kernels.LONGEST_RUN)),
            padded(kernels.LONGEST_RUN),
            padded(n_leaves, 3).view(np.int64),
            padded(2, n_groups + 1),
            padded(10, n_groups),
            padded(self.n_rows),
        )


def center_seconds(problem: Problem, n_axes: int, n_clusters: int) -> float:
    """About what the value of one center will take, before anything is built. No axes: a table."""
    n_points, size = problem.n_points, _leaf_size(problem.n_points)
    leaf, point, *_ = work.pricing(problem, n_axes, int(has_rows(problem)), 1)
    visited = min(n_points, 2 * max(n_axes, 2) * (n_points / n_clusters + size))
    return (leaf * n_points / size + point * visited) / STREAMS


def _leaf_size(n_points: int) -> int:
    """Testing all the leaves then takes about as long as visiting a few."""
    return min(max(16 * round(math.sqrt(n_points) / 40), 16), kernels.LONGEST_RUN)


def _leaves(places: Floats, groups: Ints) -> list[Ints]:
    """Sets of nearby points of one group, with neighbours next to each other."""
    size = _leaf_size(len(places))
    leaves, pending = [], split_by_group(groups, int(groups.max()) + 1)
    while pending:
        if len(members := pending.pop()) > size:
            axis = np.ptp(places[members[:: 1 + len(members) // 64]], axis=0).argmax()
            half = size * -(-len(members) // (2 * size))
            members = members[np.argpartition(places[members, axis], half)]
            pending += [members[half:], members[:half]]
        elif len(members):
            leaves.append(members)
    return leaves
