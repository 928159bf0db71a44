"""The proof: what centers can collect, at most, of any weights on the points.

A center collects the weight of its cluster, and so no more than the best fractional knapsack of
the points in its reach, for each row of the rules. If the best centers that the rules allow cannot
collect all the weight but that of the outliers, no solution has this radius.
"""

import math
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from composer import tolerances, work
from composer.arrays import Array, Floats, Ints
from composer.bounds.radius.kernels import fill_highest, fill_knapsacks
from composer.search.center_quota import CenterQuota
from composer.space.grouping import members_by_group

# Smaller loads and weights, beside a largest of 1, could underflow in single precision.
NEGLIGIBLE = 1e-12


@frozen(eq=False)
class Cells:
    """Sets of points. The points of a cell divide its weight in fixed parts."""

    uses: Floats
    """How many times a cell's weight is collected if all its points are served."""
    sizes: Floats
    """One outlier takes away at most the part 1 / size of that."""
    loads: Floats
    """Rows × cells: taking a part of a cell's weight adds at least that part of this to the row."""
    unserved: int


@frozen(eq=False)
class Sites:
    """Sites, or sets of them that are in the same groups."""

    copies: Ints
    """How many centers each can hold."""
    limits: Floats
    """Rows × sites: the most that a cluster may have in the row."""
    quota: CenterQuota


@frozen(eq=False)
class Weighing:
    """The result of `Reach.weigh`. Each number errs on the side that proves less."""

    needed: float
    """The weight that the centers collect in any solution."""
    collectable: float
    """The most that the allowed centers collect."""
    values: Floats
    """The most that one center at each site collects."""
    rows: Ints
    """For each site, the row that gives its value; -1 if none binds."""

    @property
    def left_out(self) -> float:
        """The weight that any centers leave out, beyond the outliers'. If any, that refutes."""
        return max(self.needed - self.collectable, 0.0)

    @property
    def ratio(self) -> float:
        """Above 1, it refutes."""
        return self.needed / (self.collectable or NEGLIGIBLE)

    def least_centers(self, copies: Ints) -> float:
        """How many centers the radius needs, whatever the quota; inf if no number is enough."""
        order = np.argsort(-self.values)
        totals = np.append(0, np.cumsum((self.values * copies)[order]))
        if (n_full := int(np.searchsorted(totals, self.needed)) - 1) == len(order):
            return math.inf
        if n_full < 0:
            return 0
        rest = (self.needed - totals[n_full]) / self.values[order[n_full]]
        return int(copies[order[:n_full]].sum()) + math.ceil(rest)


@frozen(eq=False, slots=False)
class Reach:
    """Which sites reach which cells within one radius; see `kernels` for the last three."""

    cells: Cells
    sites: Sites
    table: Array
    spans: Ints
    level: int

    @cached_property
    def seconds(self) -> float:
        """Of one pass, by estimate."""
        lengths = self.spans[:, 1] - self.spans[:, 0]
        return work.knapsack_pass(int(lengths.sum()), len(lengths), len(self.cells.loads) > 0)

    def take(self, sites: Ints) -> "Reach":
        """With only these sites, which ascend."""
        kept = Sites(
            self.sites.copies[sites], self.sites.limits[:, sites], self.sites.quota.take(sites)
        )
        table, spans = self.table.take(sites, axis=1), np.searchsorted(sites, self.spans)
        return evolve(self, sites=kept, table=table, spans=spans)

    @cached_property
    def rooms(self) -> dict[int, Array]:
        """For each row that can bind: each site's limit, with all the negative loads in reach."""
        rooms = {}
        for row, loads in enumerate(self.cells.loads):
            gained = self._totals(-loads) if (loads < 0).any() else 0.0
            room = np.maximum(
                self.sites.limits[row] + gained * (1 + self._error) + tolerances.MEMBERSHIP, 0
            )
            if (room < self._totals(loads)).any():
                rooms[row] = np.minimum(room, 2 * loads.clip(0).sum()).astype(np.float32)
        return rooms

    def weigh(self, weights: Floats) -> Weighing:
        """For any `weights` (cells,) from 0 to 1. Time: the table's size, for each row."""
        weights = np.where(weights < NEGLIGIBLE, 0.0, weights)
        packed = [
            knapsacks(self, weights, self.cells.loads[row], rooms)[0]
            for row, rooms in self.rooms.items()
        ] or [self._totals(weights)]
        values, rows = (
            np.min(packed, axis=0),
            np.array([*self.rooms, -1])[np.argmin(packed, axis=0)],
        )
        values *= 1 + self._error
        wanted = weights * self.cells.uses
        needed = wanted.sum() * (1 - self._error) - _spared(wanted, self.cells)
        return Weighing(float(needed), _collectable(values, self.sites), values, rows)

    def best_sites(self, scores: Floats) -> Ints:
        """For each cell, the site with the highest score of those that reach it, or else any."""
        order, ranks = np.argsort(scores), np.empty(len(scores), np.int32)
        ranks[order] = np.arange(len(order))
        highest = np.empty(len(self.table), np.int32)
        fill_highest(self.table, self.spans, self.level, ranks, highest)
        return order[highest]

    @property
    def _error(self) -> float:
        """Relative, of a knapsack in single precision: each cell rounds its room and its value."""
        return 2 * (len(self.table) + 8) * float(np.finfo(np.float32).eps)

    def _totals(self, weights: Floats) -> Floats:
        return knapsacks(self, weights)[0]


def knapsacks(
    reach: Reach,
    weights: Floats,
    loads: Floats | None = None,
    rooms: Array | None = None,
    amounts: Floats | None = None,
) -> tuple[Floats, Array]:
    """Each site's best knapsack, and how often sites that open by `amounts` then take each cell."""
    n_cells, n_sites = reach.table.shape
    values, served = np.zeros(n_sites, np.float32), np.zeros(n_cells, np.float32)
    order = np.flatnonzero(weights > 0)
    if loads is not None:
        order = order[np.argsort(loads[order] / weights[order])]
    fill_knapsacks(
        reach.table,
        reach.spans,
        reach.level,
        order,
        weights.astype(np.float32),
        _single(loads, n_cells),
        _single(rooms, n_sites),
        _single(amounts, n_sites),
        values,
        served,
    )
    return values.astype(np.float64), served


def _single(values: Array | None, count: int) -> Array:
    return np.zeros(count, np.float32) if values is None else values.astype(np.float32)


def _spared(wanted: Floats, cells: Cells) -> float:
    """The most weight that outliers take away."""
    if not cells.unserved:
        return 0.0
    order = np.argsort(-wanted / cells.sizes)
    sizes = cells.sizes[order]
    parts = ((cells.unserved - np.cumsum(sizes) + sizes) / sizes).clip(0, 1)
    return float((wanted[order] * parts).sum())


def _collectable(values: Floats, sites: Sites) -> float:
    """The best centers under one rule on centers at a time, for which the greedy choice is exact."""
    quota, order = sites.quota, np.argsort(-values)
    values, copies, totals = values[order], sites.copies[order], []
    for groups in (quota.groups.T[1:] if len(quota.low) > 1 else quota.groups.T)[:, order]:
        before = _earlier_in_group(copies, groups)
        forced = (np.append(quota.low, 0)[groups] - before).clip(0, copies)
        free = (np.append(quota.high, quota.most)[groups] - before - forced).clip(
            0, copies - forced
        )
        extra = (quota.most - forced.sum() - np.cumsum(free) + free).clip(0, free)
        totals.append(float((values * (forced + extra)).sum()))
    return min(totals)


def _earlier_in_group(counts: Ints, groups: Ints) -> Ints:
    (order, starts), before = members_by_group(groups + 1, groups.max() + 2), np.empty_like(counts)
    running = np.cumsum(counts[order]) - counts[order]
    before[order] = running - running[starts[groups[order] + 1]]
    return before
