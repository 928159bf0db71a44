"""Repairing tight counts of small groups, each by an exact assignment of its points.

Where every cluster needs its one point of a group, the last surplus and the last gap are far apart,
and moves between neighbours find the way from one to the other only by chance.
"""

import math
from collections.abc import Iterator

import numpy as np
from attrs import evolve
from scipy import sparse

from composer import work
from composer.arrays import Bools, Floats, Ints
from composer.assignment.sums.laminar import count_tree
from composer.assignment.sums.shortest_paths import INFEASIBLE, settle
from composer.compiled import for_kernels
from composer.model.rulebook import SIZE_ROW
from composer.search.budget import STREAMS
from composer.search.local.search import LocalSearch
from composer.search.local.state import State

# A group is small if a mean cluster holds at most so many of its points.
_SMALL_GROUP = 4
_MOST_PAIRS = 20_000_000
_TURNS, _SWEEPS = 3, 3


def rematched(search: LocalSearch, state: State, seconds: float) -> State:
    """Exact assignments of the small groups, and firm descents for what they leave, by turns.

    The state has all the units. The cost of the result is infinite if it is not valid.
    """
    instance, count = search.instance, len(state.centers)
    supplies = instance.amounts[instance.unit_classes].sum(axis=0)
    is_small = instance.book.counting[instance.kept_rows] & (instance.kept_rows != SIZE_ROW)
    is_small &= (supplies <= _SMALL_GROUP * count) & (supplies * count <= _MOST_PAIRS)
    state = evolve(state, cost=math.inf)
    for turn in range(_TURNS if count and instance.links is None else 0):
        counts = _Counts(search, state)
        rows = np.flatnonzero(
            is_small & (counts.is_broken() | (search.needs_rematching and not turn))
        )
        if not len(rows):
            break
        for _ in range(_SWEEPS):
            for row in rows.tolist():
                if not search.context.is_late():
                    counts.rematch(row)
            rows = np.flatnonzero(is_small & counts.is_broken())
        states = [evolve(state, labels=counts.labels)] * STREAMS
        ends = search.descend(states, [0] * STREAMS, 0, seconds, is_firm=True)
        if (state := min(ends, key=lambda end: end.cost)).cost < math.inf:
            search.needs_rematching = True
            break
    return state


def rematching_rounds(search: LocalSearch, state: State, seconds: float) -> Iterator[State]:
    """Lloyd's rounds from a valid state, for up to `seconds` and while they lower its cost."""
    limit = search.seconds + seconds
    while search.seconds < limit and not search.context.is_late():
        cost, state = state.cost, rematched(search, state, seconds)
        if state.cost >= cost:
            return
        yield state


class _Counts:
    """What each cluster holds in each row, beside its bounds."""

    def __init__(self, search: LocalSearch, state: State) -> None:
        self._search, self._centers, instance = search, state.centers, search.instance
        self.labels, self.amounts = state.labels.copy(), instance.amounts[instance.unit_classes]
        self._by_row, self._is_single = self.amounts.tocsc(), np.diff(instance.copies.indptr) == 1
        sites = state.centers if state.centers.ndim == 1 else np.zeros_like(state.ranks)
        self.low, self.high = (side[:, instance.kept_rows] for side in instance.book.bounds(sites))
        self.totals = self._held(np.arange(len(self.labels)))

    def is_broken(self) -> Bools:
        """For each row."""
        return _outside(self.totals, self.low, self.high).sum(axis=0) > 0

    def rematch(self, row: int) -> None:
        """Points that are tied to others stay, since they count in other rows too."""
        units = self._by_row[:, [row]].indices
        units = units[self._is_single[units] & (self.labels[units] >= 0)]
        self.totals -= self._held(units)
        low, high = (
            (side[:, [row]] - self.totals[:, [row]]).clip(0) for side in (self.low, self.high)
        )
        tree = count_tree(np.array([-1]), np.ceil(low), np.floor(high), 0)
        if len(units):
            costs, leaves = self._costs(units, row), np.zeros(len(units), np.int64)
            status, labels, _ = settle(costs, leaves, tree, np.zeros(low.shape))
            self._search.seconds += work.rematching(costs.size)
            if status != INFEASIBLE:
                self.labels[units] = labels
        self.totals += self._held(units)

    def _costs(self, units: Ints, row: int) -> Floats:
        """Clusters × units. Each rule that a unit would break costs more than any distance."""
        instance, goal = self._search.instance, self._search.goal
        points = instance.heads[units]
        costs = goal.costs(points, instance.problem.space.table(self._centers, points))
        entries = self.amounts[units].tocoo()
        is_other = entries.col != row
        at, rows, amounts = (part[is_other] for part in (entries.row, entries.col, entries.data))
        totals, low, high = (table[:, rows].T for table in (self.totals, self.low, self.high))
        added = _outside(totals + amounts[:, None], low, high) - _outside(totals, low, high)
        broken = (instance.apart[units] @ self._members(np.arange(len(self.labels)))).toarray()
        shares = 1 / instance.rows["amount"][rows], (at, np.arange(len(at)))
        broken += sparse.csr_array(shares, (len(units), len(at))) @ added
        broken -= broken.min(axis=1, keepdims=True)
        dearest = costs.max(where=costs < np.inf, initial=0.0) or 1.0
        return for_kernels((costs + 2 * dearest * broken).T)

    def _members(self, units: Ints) -> sparse.csr_array:
        """All units × clusters, with only these in any."""
        served = units[self.labels[units] >= 0]
        entries = np.ones(len(served)), (served, self.labels[served])
        return sparse.csr_array(entries, (len(self.labels), len(self._centers)))

    def _held(self, units: Ints) -> Floats:
        return (self._members(units).T @ self.amounts).toarray()


def _outside(totals: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(np.maximum(low - totals, totals - high), 0.0)
