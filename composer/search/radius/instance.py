"""The part of a problem that the compiled center search works on: some points and some sites."""

import math

import numpy as np
from attrs import frozen

from composer import work
from composer.arrays import Array, Bools, Floats, Ints
from composer.model.cluster_count import cluster_range
from composer.model.problem import Problem
from composer.search.center_quota import CenterQuota
from composer.search.radius.bit_flow import EXCESS, HIGH, BitFlow
from composer.search.radius.center_moves import Requirements, SearchState, search_centers
from composer.search.radius.coverage import CLOSED, Balls, Coverage
from composer.search.radius.point_selection import MOST_ROWS
from composer.search.sites import DistinctSites
from composer.space.grouping import members_by_group
from composer.space.passes import cover_radius

_NO_LIMIT = 1 << 40
_FIRST_CUT, _LEAST_CUT = 0.12, 0.002


@frozen(eq=False)
class SearchResult:
    """Where one stream of the search has come to."""

    centers: Ints
    """Sites of the problem, in label order."""
    radius: float
    """On the instance's points."""


class SearchInstance:
    """Distances (candidates, points) in single precision, and the laminar rows of the rules."""

    def __init__(
        self, problem: Problem, points: Ints, distinct: DistinctSites, candidates: Ints
    ) -> None:
        """`candidates` are positions in `distinct.sites`, sorted."""
        book, self._distinct, self._candidates = problem.rulebook, distinct, candidates
        tree, sites = book.laminar, distinct.sites[candidates]
        rows = tree.rows if len(tree.rows) <= MOST_ROWS else tree.rows[:1]
        self._parents = tree.parents[: len(rows)]
        leaves = tree.leaves[book.classes[points]] * (len(rows) > 1)
        order, firsts = members_by_group(leaves, len(rows))
        self._sizes = np.diff(firsts)
        self._starts = np.append(0, np.cumsum(-(-self._sizes // 64)))
        columns = np.arange(len(points)) + np.repeat(
            64 * self._starts[:-1] - firsts[:-1], self._sizes
        )
        self._is_point = np.isin(np.arange(64 * self._starts[-1]), columns)
        padded = np.full(len(self._is_point), points[0])
        padded[columns] = points[order]

        table = np.empty((len(sites), len(padded)), np.float32)
        self._unit = 0.0

        def fill(at: slice, block: Floats) -> None:
            with np.errstate(over="ignore"):
                table[:, at] = block.T / self._unit

        probe = problem.space.table(sites[:64], padded[:: len(padded) // 64 | 1])
        self._unit = 2.0 ** math.frexp(probe[probe < np.inf].max(initial=0.0))[1]
        problem.space.each_block(sites, fill, padded)
        table[:, ~self._is_point] = np.inf

        least, most = cluster_range(problem)
        slot_bounds, site_bounds = (
            np.array(bounds)[:, :, rows].clip(0, _NO_LIMIT).astype(np.int64, order="C")
            for bounds in (
                book.bounds(np.arange(most), per="cluster"),
                book.bounds(sites, per="site"),
            )
        )
        has_bounds = bool(site_bounds[0].any() or slot_bounds[0].any())
        has_bounds |= bool(min(site_bounds[1].min(), slot_bounds[1].min()) < len(points))
        self._table, self._quota = table, CenterQuota.of(problem, least, most).take(sites)
        self._requirements = Requirements(
            distinct.copies[candidates],
            self._quota.arrays,
            slot_bounds,
            site_bounds,
            book.unserved,
            has_bounds,
        )
        self.seconds = work.stored_table(problem.space, table.size) / 2

    def run(
        self, start: Ints, radius: float, floor: float, seconds: float, seed: int
    ) -> SearchResult | None:
        """From the sites `start` (k,), the least radius under `radius` that the search reaches.

        None if it reaches none in the estimated `seconds`. No radius under `floor` can work.
        """
        n_slots = self._requirements.slot_bounds.shape[1]
        centers = np.full(n_slots, CLOSED)
        centers[: len(start)] = np.searchsorted(
            self._candidates, self._distinct.candidate_of[start]
        )
        weights, state = np.zeros(len(self._is_point)), np.array([seed])
        best, radius, floor = None, float(np.float32(radius / self._unit)), floor / self._unit
        left, cut = seconds, _FIRST_CUT
        while left > 0 and radius > floor * (1 + 1e-6):
            # The bold tries get little time, and the last, just under the best so far, all the rest.
            target = min(max(radius * (1 - cut), floor * (1 + 1e-6)), radius)
            allowed = min(left, seconds * (0.06 if cut else 1.0))
            trying = centers.copy()
            reached, spent = self._search(trying, target, weights, state, allowed)
            left -= spent
            if reached is not None:
                best, radius, centers = trying, reached, trying
                cut = (
                    max(cut * 1.3, _LEAST_CUT) if spent < allowed / 20 and cut < _FIRST_CUT else cut
                )
            else:
                cut = cut / 3 if cut > _LEAST_CUT else 0.0
        if best is None:
            return None
        sites = self._distinct.realised(self._candidates[best[best != CLOSED]])
        return SearchResult(sites, radius * self._unit)

    def _search(
        self, centers: Ints, radius: float, weights: Floats, state: Ints, seconds: float
    ) -> tuple[float | None, float]:
        """The radius that was reached, if it is under `radius`, and the estimated time."""
        requirements, table = self._requirements, self._table
        (n_sites, n_points), n_slots = table.shape, len(centers)
        flow, n_words = self._empty_flow(n_slots), n_points // 64
        usable = _packed(np.arange(n_sites + -n_sites % 64) < n_sites)
        balls = Balls(
            table,
            radius,
            np.zeros((n_sites + 1, n_words), np.uint64),
            np.zeros((n_points, len(usable)), np.uint64),
            np.zeros(n_sites + n_points, bool),
            np.zeros(1, np.int64),
        )
        missed, once, sole, wanted = np.zeros((4, n_words), np.uint64)
        cells, totals = np.empty((n_slots * n_words, 2), np.int64), np.zeros(2, np.int64)
        coverage = Coverage(
            missed, once, _packed(weights > 0), weights, np.zeros(n_slots), cells, totals
        )
        search = SearchState(
            centers,
            state,
            self._quota.held(centers[centers != CLOSED]),
            np.bincount(centers % (n_sites + 1), minlength=n_sites + 1),
            np.zeros(n_sites + 1, np.int64),
            usable,
            usable.copy(),
            sole,
            wanted,
            np.zeros(n_slots),
            np.zeros((2, len(self._parents)), np.int64),
            flow.members.copy(),
            flow.nodes.copy(),
        )
        works = search_centers(requirements, flow, balls, coverage, search, int(seconds * 1e9))
        spent = work.SEARCH_START(n_slots * n_points) + 1e-9 * float(balls.work[0])
        if not works:
            return None, spent
        is_open = centers != CLOSED
        distances = table[centers[is_open]]
        if not requirements.has_bounds:
            return cover_radius(distances.min(axis=0)[self._is_point], requirements.unserved), spent
        is_member = np.unpackbits(
            flow.members[:-1][is_open].view(np.uint8), axis=1, bitorder="little"
        )
        return float(distances.max(where=is_member > 0, initial=0.0)), spent

    def _empty_flow(self, n_slots: int) -> BitFlow:
        n_rows = len(self._parents)
        reach, members = np.zeros((2, n_slots + 1, len(self._is_point) // 64), np.uint64)
        reach[-1] = members[-1] = _packed(self._is_point)
        nodes = np.zeros(((n_slots + 1) * n_rows, 5), np.int64)
        nodes[-n_rows:, EXCESS], nodes[-n_rows:, HIGH] = self._sizes, _NO_LIMIT
        nodes[-n_rows, HIGH] = self._requirements.unserved
        queue, previous = np.full((2, len(nodes) + 1), -1)
        return BitFlow(self._parents, self._starts, reach, members, nodes, queue, previous)


def _packed(flags: Bools) -> Array:
    return np.packbits(flags, bitorder="little").view(np.uint64)
