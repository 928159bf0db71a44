"""The integer program of covering, on a subset of the points that grows where it is needed.

Within a radius that works, the centers that the rules allow reach all but the unserved points, from
sites that can fill a cluster. If that is impossible for a subset, the radius is refuted. Sites
that others dominate are dropped.
"""

import numpy as np
from attrs import frozen

from composer import tolerances
from composer.arrays import Array, Bools, Floats, Ints
from composer.assignment.solvers.highs import Program
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.search.center_quota import CenterQuota
from composer.search.sites import DistinctSites, site_groups
from composer.space.grouping import equal_rows
from composer.space.traversal import farthest_first

_MOST_COMPARED = 6_000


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
        return True

    def solve(self, radius: float, nodes: int | None) -> Cover:
        """Whole centers for all the points, or a proof that there are none, within the limits."""
        while True:
            reaches = self._table <= radius
            candidates, limits = self._undominated(reaches, self._size_radii <= radius)
            program, opened, left_out = self._program(reaches[:, candidates], candidates, limits)
            solved = program.solve(self._context, nodes=nodes)
            if solved.values is None:
                return Cover(solved.proved)
            amounts, n_out = solved.values[opened], solved.values[left_out].sum()
            candidates, amounts = candidates[amounts > 0], amounts[amounts > 0]
            if not self._grow_by_missed(radius, candidates, amounts, n_out):
                return Cover(
                    False, self._realised(np.repeat(candidates, amounts.astype(int)), radius)
                )

    def _grow_by_missed(
        self, radius: float, candidates: Ints, amounts: Floats, left_out: float
    ) -> bool:
        space, pool = (
            self._problem.space,
            np.delete(np.arange(self._problem.n_points), self._points),
        )
        missing, gaps = np.zeros(len(pool)), np.zeros(len(pool))

        def measure(at: slice, table: Floats) -> None:
            missing[at] = 1 - ((table <= radius) * amounts).sum(axis=1) / self._uses[pool[at]]
            gaps[at] = table.min(axis=1)

        space.each_block(self._distinct.sites[candidates], measure, pool)
        missed = np.flatnonzero(missing > tolerances.RELAXED_AMOUNT)
        most = self._problem.rulebook.unserved + tolerances.RELAXED_AMOUNT
        if left_out + missing[missed].sum() <= most:
            return False
        count = max(12, len(self._points) // 5)
        missed = missed[np.lexsort((-gaps[missed], -missing[missed].round(6)))]
        return self.grow(pool[missed[: max(4 * count, len(missed) // 4)]], count)

    def _program(
        self, reaches: Bools, candidates: Ints, limits: Array
    ) -> tuple[Program, Ints, Ints]:
        program, quota, uses = Program(), self._quota, self._uses[self._points]
        unserved = self._problem.rulebook.unserved
        opened = program.variables(
            len(candidates), high=np.minimum(limits, quota.most + 1), integer=True
        )
        left_out = program.variables(len(uses) if unserved else 0, integer=self._is_shared)
        rows = program.rows(len(uses), low=uses)
        program.put_matrix(rows, opened, reaches)
        if unserved:
            program.put(rows, left_out, uses)
            program.put(program.rows(1, high=unserved), left_out)
        quota_rows = program.rows(len(quota.low), low=quota.low, high=quota.high)
        at, rule = np.nonzero(quota.groups[candidates] >= 0)
        program.put(quota_rows[quota.groups[candidates][at, rule]], opened[at])
        return program, opened, left_out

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
