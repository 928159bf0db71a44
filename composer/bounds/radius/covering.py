"""The covering relaxation of a radius, on a subset of the points that grows where it is needed.

Within a radius that works, the centers that the rules allow reach all but the unserved points, from
sites that can fill a cluster. If that is impossible for a subset, the radius is refuted. Linear
programs bring sites in by their reduced cost; integer programs drop those that others dominate.
"""

import numpy as np
from attrs import frozen

from composer import tolerances, work
from composer.arrays import Array, Bools, Floats, Ints
from composer.assignment.solvers.highs import Program, Solved
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.search.center_quota import CenterQuota
from composer.search.sites import DistinctSites, site_groups
from composer.space.grouping import equal_rows, ranks_in_groups
from composer.space.traversal import farthest_first

_FIRST_SITES = 300
_MOST_COMPARED = 6_000
_SHORTFALL = 1e-5


@frozen(eq=False)
class Cover:
    """The result of `Covering.solve`."""

    is_refuted: bool
    sites: Ints | None = None
    """Whole centers that reach all the points that they must, if any were found."""


class Covering:
    """The relaxation on the candidates of `distinct`. A refuted radius is below the optimum.

    `size_radii` (candidates,) come from `size_bound_radii`. The table of the subset's distances to
    the candidates holds at most `most_distances`.
    """

    def __init__(
        self, context: Context, distinct: DistinctSites, size_radii: Floats, most_distances: float
    ) -> None:
        self._context, self._problem, self._distinct = context, context.problem, distinct
        self._size_radii, self._most_points = size_radii, int(most_distances // len(distinct.sites))
        self._quota = CenterQuota.of(self._problem, *cluster_range(self._problem)).take(
            distinct.sites
        )
        self._groups = site_groups(self._problem)[0][distinct.sites]
        book = self._problem.rulebook
        self._uses, self._is_shared = book.least_uses[book.classes], book.least_uses.max() > 1
        self._points, self._table = np.zeros(0, np.int64), np.zeros((0, len(distinct.sites)))
        self._promising = np.zeros(0, np.int64)
        self.seconds = 0.0
        """An estimate of the work so far, from sizes alone."""

    def grow(self, offered: Ints, count: int) -> bool:
        """Add up to `count` of these points, spread out. Returns whether there was room for any."""
        offered = offered[~np.isin(offered, self._points)][:4096]
        count = min(count, self._most_points - len(self._points))
        if count <= 0 or not len(offered):
            return False
        space = self._problem.space
        if count < len(offered):
            spread = farthest_first(space.among_points().take(offered), count).points
            others = np.delete(offered, spread)[: count - len(spread)]
            offered = np.append(offered[spread], others)
        added = space.take(offered).table(self._distinct.sites)
        self._points = np.append(self._points, offered)
        self._table = np.vstack([self._table, np.maximum(added, self._size_radii, out=added)])
        self.seconds += work.COVERING_POINT(count) + added.size * space.seconds_per_distance
        self.seconds += work.SCAN(self._table.size)
        return True

    def next_radius(self, radius: float) -> float:
        """The relaxation stays as it is from `radius` up to this one."""
        return float(
            min(
                side.min(where=side > radius, initial=np.inf)
                for side in (self._table, self._size_radii)
            )
        )

    def refutes(self, radius: float, pool: Ints, seconds: float) -> bool:
        """Whether fractional centers are proved not to cover the pool."""
        while self.seconds < seconds:
            reaches, is_usable = self._table <= radius, self._size_radii <= radius
            self.seconds += work.SCAN(reaches.size)
            found = self._fractional(reaches, is_usable, seconds)
            if isinstance(found, bool):
                return found
            candidates, amounts, left_out = found
            if not self._grow_by_missed(radius, pool, candidates, amounts, left_out):
                break
        return False

    def solve(self, radius: float, nodes: int | None, seconds: float) -> Cover:
        """Whole centers for all the points, or a proof that there are none, within the limits."""
        everyone = np.arange(self._problem.n_points)
        while self.seconds < seconds:
            reaches = self._table <= radius
            candidates, limits = self._undominated(reaches, self._size_radii <= radius)
            program, opened, left_out, _, _ = self._program(
                reaches[:, candidates], candidates, limits, True
            )
            self.seconds += work.COVERING_PROGRAM(reaches[:, candidates].sum())
            solved = program.solve(self._context, nodes=nodes)
            if solved.values is None:
                return Cover(solved.proved)
            amounts, n_out = solved.values[opened], solved.values[left_out].sum()
            candidates, amounts = candidates[amounts > 0], amounts[amounts > 0]
            if not self._grow_by_missed(radius, everyone, candidates, amounts, n_out):
                return Cover(
                    False, self._realised(np.repeat(candidates, amounts.astype(int)), radius)
                )
        return Cover(False)

    def _grow_by_missed(
        self, radius: float, pool: Ints, candidates: Ints, amounts: Floats, left_out: float
    ) -> bool:
        space, pool = self._problem.space, pool[~np.isin(pool, self._points)]
        missing, gaps = np.zeros(len(pool)), np.zeros(len(pool))

        def measure(at: slice, table: Floats) -> None:
            missing[at] = 1 - ((table <= radius) * amounts).sum(axis=1) / self._uses[pool[at]]
            gaps[at] = table.min(axis=1)

        space.each_block(self._distinct.sites[candidates], measure, pool)
        self.seconds += work.searched_table(space, len(pool) * len(candidates))
        missed = np.flatnonzero(missing > tolerances.RELAXED_AMOUNT)
        most = self._problem.rulebook.unserved + tolerances.RELAXED_AMOUNT
        if left_out + missing[missed].sum() <= most:
            return False
        count = max(12, len(self._points) // 5)
        missed = missed[np.lexsort((-gaps[missed], -missing[missed].round(6)))]
        return self.grow(pool[missed[: max(4 * count, len(missed) // 4)]], count)

    def _fractional(
        self, reaches: Bools, is_usable: Bools, seconds: float
    ) -> tuple[Ints, Floats, float] | bool:
        """Fractional centers that cover the subset, or else whether it is proved that none do."""
        usable = np.flatnonzero(is_usable)
        # Enough of each group to meet the rules on centers.
        per_group = self._quota.most if self._is_shared else 1
        enough = usable[ranks_in_groups(self._groups[usable]) < per_group]
        candidates = np.union1d(self._promising[is_usable[self._promising]], enough)
        candidates = usable if len(usable) <= _FIRST_SITES else candidates
        while self.seconds < seconds:
            limits = (
                self._distinct.copies[candidates]
                if self._is_shared
                else np.full(len(candidates), np.inf)
            )
            program, opened, left_out, rows, quota_rows = self._program(
                reaches[:, candidates], candidates, limits, False
            )
            solved = program.solve(self._context)
            n_pairs = reaches[:, candidates].sum()
            self.seconds += work.COVERING_RELAXATION(n_pairs * (100 + len(reaches)))
            if solved.values is None or solved.duals is None:
                return solved.proved
            is_open = solved.values[opened] > tolerances.ZERO
            self._promising = np.union1d(candidates[is_open], self._promising[-_FIRST_SITES:])
            if solved.objective <= _SHORTFALL:
                return (
                    candidates[is_open],
                    solved.values[opened][is_open],
                    solved.values[left_out].sum(),
                )
            gains = np.where(is_usable, self._gains(reaches, solved, rows, quota_rows), 0.0)
            gains[candidates] = 0.0
            if solved.objective - self._quota.most * max(gains.max(), 0.0) > _SHORTFALL:
                return True
            if gains.max() <= tolerances.ZERO:
                break
            # The best site for each point that counts gives more variety than the best overall.
            needy = np.flatnonzero(solved.duals[rows] > tolerances.ZERO)
            helpful = np.flatnonzero(gains > tolerances.ZERO)
            helpful = helpful[np.argsort(-gains[helpful])]
            candidates = np.union1d(
                candidates,
                np.append(helpful[:8], helpful[reaches[needy][:, helpful].argmax(axis=1)]),
            )
        return False

    def _gains(self, reaches: Bools, solved: Solved, rows: Ints, quota_rows: Ints) -> Floats:
        assert solved.duals is not None
        gains = np.append(solved.duals[quota_rows], 0.0)[self._quota.groups].sum(axis=1)
        for point in np.flatnonzero(solved.duals[rows]):
            gains += reaches[point] * solved.duals[rows[point]]
            self.seconds += work.COVERING_PRICES(len(gains))
        return gains

    def _program(
        self, reaches: Bools, candidates: Ints, limits: Array, is_whole: bool
    ) -> tuple[Program, Ints, Ints, Ints, Ints]:
        """A linear program minimises what is not covered; an integer one must cover it all."""
        program, quota, uses = Program(), self._quota, self._uses[self._points]
        unserved = self._problem.rulebook.unserved
        opened = program.variables(
            len(candidates), high=np.minimum(limits, quota.most + 1), integer=is_whole
        )
        left_out = program.variables(
            len(uses) if unserved else 0, integer=is_whole and self._is_shared
        )
        rows = program.rows(len(uses), low=uses)
        program.put_matrix(rows, opened, reaches)
        if unserved:
            program.put(rows, left_out, uses)
            program.put(program.rows(1, high=unserved), left_out)
        if not is_whole:
            program.put(rows, program.variables(len(uses), high=uses, cost=1))
        quota_rows = program.rows(len(quota.low), low=quota.low, high=quota.high)
        at, rule = np.nonzero(quota.groups[candidates] >= 0)
        program.put(quota_rows[quota.groups[candidates][at, rule]], opened[at])
        return program, opened, left_out, rows, quota_rows

    def _undominated(self, reaches: Bools, is_usable: Bools) -> tuple[Ints, Array]:
        """Sites that stand for all, and how many centers each may hold."""
        usable = np.flatnonzero(is_usable)
        bits = np.packbits(reaches[:, usable], axis=0)
        words = np.pad(bits, ((0, -len(bits) % 8), (0, 0))).T.copy().view(np.int64)
        numbers, firsts = equal_rows(np.column_stack([words, self._groups[usable]]))
        candidates = usable[firsts]
        if self._is_shared:
            return candidates, np.bincount(numbers, self._distinct.copies[usable])
        if len(candidates) <= _MOST_COMPARED:
            flags = reaches[:, candidates].astype(np.float32)
            is_within = flags.T @ flags == flags.sum(axis=0)[:, None]
            is_within &= self._groups[candidates][:, None] == self._groups[candidates]
            candidates = candidates[is_within.sum(axis=1) == 1]
        is_needed_often = (self._quota.low[self._quota.groups[candidates]] > 1).any(axis=1)
        return candidates, np.where(is_needed_often, np.inf, 1.0)

    def _realised(self, candidates: Ints, radius: float) -> Ints | None:
        """Sites for these centers; those too many for their site move to others of its group."""
        used = np.zeros(len(self._groups), np.int64)
        for at in np.argsort(np.bincount(candidates)[candidates], kind="stable"):
            if used[candidates[at]] >= self._distinct.copies[candidates[at]]:
                is_free = (used < self._distinct.copies) & (self._size_radii <= radius)
                is_free &= (self._groups == self._groups[candidates[at]]) & ~np.isin(
                    np.arange(len(used)), candidates
                )
                if not is_free.any():
                    return None
                candidates[at] = is_free.argmax()
            used[candidates[at]] += 1
        return self._distinct.realised(candidates)
