"""Lower bounds for the objectives count and cover, from a program on which sites open.

It has a variable for each site and for each point that may stay out. Of the rules on what clusters
hold it keeps only the total room, so without such rules it is the problem itself.
"""

import math

import numpy as np
from scipy import sparse

from composer import tolerances
from composer.arrays import Floats, Ints
from composer.assignment.solvers.highs import Program
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.cover.reach import Reach

_MOST_ROOM_ROWS = 16
_QUANTILES = np.linspace(0, 1, 11)
_STEPS_PER_ROUND, _MOST_ROUNDS = 40, 150
_CORE_PER_CENTER, _LEAST_CORE = 6, 600
_SECONDS_PER_ENTRY, _SECONDS_PER_STEP = 1.6e-9, 2e-4
# It stops once so many rounds have raised the bound by less than this part.
_PATIENCE, _LEAST_GAIN = 15, 3e-4


class CoverageProgram:
    """Minimise `costs @ x` with `matrix @ x >= needs` and 0 ≤ x ≤ `highs`. Sites come first."""

    def __init__(self, problem: Problem, reach: Reach) -> None:
        book, n_points, n_sites = problem.rulebook, problem.n_points, problem.space.n_sites
        self._n_sites, self._n_listed = n_sites, len(reach.points)
        least, most = cluster_range(problem)
        uses = book.least_uses[book.classes].astype(np.float64)
        out = sparse.diags_array(uses, format="csr")[reach.points]
        blocks, needs = [[reach.by_point, out]], [uses[reach.points]]

        def add(on_sites: Floats | sparse.sparray, on_points: Floats | None, need: Floats) -> None:
            left = sparse.csr_array(on_sites)
            right = (left.shape[0], n_points) if on_points is None else on_points[None]
            blocks.append([left, sparse.csr_array(right)])
            needs.append(np.asarray(need, np.float64))

        add(-np.ones((1, n_sites)), None, np.array([-most]))
        add(np.zeros((1, n_sites)), -np.ones(n_points), np.array([-book.unserved]))
        if least > 1:
            add(np.ones((1, n_sites)), None, np.array([least]))
        rows, low, high = book.center_rows(np.arange(n_sites))
        add(rows[np.flatnonzero(low > 0)], None, low[low > 0])
        add(-rows[np.flatnonzero(high < np.inf)], None, -high[high < np.inf])
        rooms, self._first_room = book.loosest_bounds[1], sum(map(len, needs))
        for row in np.flatnonzero((rooms > 0) & (rooms < np.inf))[:_MOST_ROOM_ROWS]:
            if (loads := book.rows[[row]].toarray()[0][book.classes] * uses).min() >= 0:
                room = np.full(n_sites, rooms[row])
                if row in book.rows_by_site:
                    room = book.site_bounds[1][:, book.rows_by_site.index(row)].clip(0)
                room = room * (1 + tolerances.ROUNDING) + tolerances.ROW * book.scales[row]
                add(room[None] / rooms[row], loads / rooms[row], loads.sum()[None] / rooms[row])
        self.matrix, self.needs = sparse.block_array(blocks, format="csc"), np.concatenate(needs)
        is_cover = problem.objective == "cover"
        self.costs = np.append(
            np.zeros(n_sites) if problem.opening_costs is None else problem.opening_costs,
            problem.forfeits if is_cover else np.zeros(n_points),
        )
        self.highs = np.append(
            np.full(n_sites, most if problem.reuse_sites else 1.0),
            np.full(n_points, float(book.unserved > 0)),
        )
        self._is_whole = bool((self.costs % 1 == 0).all())
        self._duals, self._amounts = np.zeros(len(self.needs)), np.zeros(len(self.costs))
        self._bound = 0.0

    def rounded(self, bound: float) -> float:
        """Up to the next cost that a solution can have."""
        bound *= 1 - tolerances.SOLVER_COST
        return math.ceil(bound) if self._is_whole and bound < math.inf else bound

    def solve(self, context: Context, nodes: int | None) -> tuple[Ints | None, float]:
        """The best sites that HiGHS finds, and a bound, which is infinite if there are none."""
        program = Program()
        is_integer = np.arange(len(self.costs)) < self._n_sites
        is_integer |= self.needs[: self._n_listed].max(initial=0) > 1
        chosen = program.variables(
            len(self.costs), high=self.highs, cost=self.costs, integer=is_integer
        )
        program.put_matrix(program.rows(len(self.needs), low=self.needs), chosen, self.matrix)
        solved = program.solve(context, nodes=nodes)
        if solved.values is None:
            return None, math.inf if solved.proved else self.rounded(max(solved.bound, 0.0))
        counts = np.round(solved.values[: self._n_sites]).astype(np.int64)
        sites = np.repeat(np.arange(self._n_sites), counts)
        if solved.proved and not self._is_whole:
            return sites, max(solved.objective, 0.0) * (1 - tolerances.ROUNDING / 10)
        return sites, self.rounded(max(solved.objective if solved.proved else solved.bound, 0.0))

    def raise_bound(self, context: Context, seconds: float, n_centers: int) -> None:
        """Approach the linear relaxation by primal-dual steps on the sites that look best.

        Chambolle and Pock's method with diagonal steps. Any multipliers give a true bound.
        """
        matrix, unit = (
            self.matrix,
            float(self.costs.mean(where=self.costs > 0)) if self.costs.any() else 0.0,
        )
        n_core, rng = max(_CORE_PER_CENTER * n_centers, _LEAST_CORE), np.random.default_rng(0)
        may_be_out = self._n_sites + np.flatnonzero(self.highs[self._n_sites :])
        by_point = sparse.csr_array(matrix[: self._n_listed, : self._n_sites])
        self._bound = max(self._bound, self._room_bound())
        bounds = [-math.inf] * _PATIENCE
        for _ in range(_MOST_ROUNDS if unit else 0):
            is_stalled = 0 < self._bound <= bounds[-_PATIENCE] * (1 + _LEAST_GAIN)
            bounds.append(self._bound)
            if seconds <= 0 or is_stalled or context.is_late() or context.is_optimal:
                return
            gains = (matrix.T @ self._duals - self.costs)[: self._n_sites]
            gains += 1e-9 * unit * rng.random(len(gains))
            best = _best_in_rows(by_point, gains)
            core = np.flatnonzero(self._amounts[: self._n_sites] > 0)
            joining = np.setdiff1d(best, core) if self._n_sites > n_core else np.arange(len(gains))
            joining = np.append(joining, np.argsort(-gains)[: n_core // 8])
            core = np.append(np.union1d(core, joining), may_be_out)
            part = matrix[:, core]
            mean = self._take_steps(part, core, unit)
            for duals in (mean, self._repaired(mean, by_point)):
                self._bound = max(self._bound, self._value(duals))
            context.prove(context.problem, min(self.rounded(self._bound), context.cost))
            seconds -= _SECONDS_PER_ENTRY * (2 * _STEPS_PER_ROUND * part.nnz + 12 * matrix.nnz)
            seconds -= _SECONDS_PER_STEP * _STEPS_PER_ROUND

    def promising_sites(self, count: int) -> Ints:
        """The sites that the relaxation opens in part, and the `count` of least reduced cost."""
        reduced = (self.costs - self.matrix.T @ self._duals)[: self._n_sites]
        opened = np.flatnonzero(self._amounts[: self._n_sites])
        return np.union1d(opened, np.argsort(reduced, kind="stable")[:count])

    def _room_bound(self) -> float:
        """From each total of room alone. The steps are slow to find its multiplier."""
        bound, forfeits = 0.0, self.costs[self._n_sites :]
        for row in range(self._first_room, len(self.needs) if forfeits.any() else 0):
            loads = self.matrix[[row], self._n_sites :].toarray()[0]
            rates = forfeits[loads > 0] / loads[loads > 0]
            for rate in (
                np.unique(np.quantile(rates, _QUANTILES, method="lower")) if len(rates) else ()
            ):
                bound = max(bound, self._value(rate * (np.arange(len(self.needs)) == row)))
        return bound

    def _take_steps(self, part: sparse.csc_array, core: Ints, unit: float) -> Floats:
        """Returns the mean of the multipliers."""
        sizes, duals, amounts = abs(part), self._duals, self._amounts[core]
        costs, highs, transposed = self.costs[core], self.highs[core], part.T
        ratio = unit
        if duals.any() and amounts.any():
            ratio = math.sqrt((duals**2 @ sizes.sum(axis=1)) / (amounts**2 @ sizes.sum(axis=0)))
            ratio = min(max(ratio, 1e-4 * unit), 1e4 * unit)
        primal_steps = 1 / (ratio * np.maximum(sizes.sum(axis=0), 1e-9))
        dual_steps, total = ratio / np.maximum(sizes.sum(axis=1), 1), np.zeros(len(duals))
        for _ in range(_STEPS_PER_ROUND):
            moved = (amounts + primal_steps * (transposed @ duals - costs)).clip(0, highs)
            duals = (duals + dual_steps * (self.needs - part @ (2 * moved - amounts))).clip(0)
            amounts, total = moved, total + duals
        self._duals, self._amounts[core] = duals, amounts
        return total / _STEPS_PER_ROUND

    def _repaired(self, duals: Floats, by_point: sparse.csr_array) -> Floats:
        """Each point's multiplier, scaled so that the dearest site in its reach just breaks even."""
        collected = by_point.T @ duals[: self._n_listed]
        prices = (self.costs - self.matrix.T @ duals)[: self._n_sites] + collected
        ratios = np.where(prices > 0, collected / np.maximum(prices, 1e-300), 1.0).clip(0.5, 1e6)
        scaled, is_reached = duals.copy(), np.diff(by_point.indptr) > 0
        scaled[: self._n_listed][is_reached] /= ratios[_best_in_rows(by_point, ratios)]
        return scaled

    def _value(self, duals: Floats) -> float:
        """The Lagrangian bound, with the best multiplier for the number of centers."""
        at, duals = self._n_listed, duals.copy()
        duals[at] = 0.0
        reduced = self.costs - self.matrix.T @ duals
        count = int(-self.needs[at] // max(self.highs[0], 1))
        if count < self._n_sites:
            duals[at] = max(-np.partition(reduced[: self._n_sites], count)[count], 0.0)
            reduced[: self._n_sites] += duals[at]
        terms = np.append(self.needs * duals, np.minimum(reduced, 0) * self.highs)
        return float(terms.sum() - tolerances.DISTANCE * abs(terms).sum())


def _best_in_rows(matrix: sparse.csr_array, scores: Floats) -> Ints:
    """For each row that has entries, its column with the highest score."""
    order, ranks = np.argsort(scores), np.empty(len(scores), np.int32)
    ranks[order] = np.arange(len(order))
    starts = matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    return order[np.maximum.reduceat(ranks[matrix.indices], starts)] if len(starts) else order[:0]
