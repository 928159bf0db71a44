"""Sums under any linear rows, by a linear program on bundles of points, which is then rounded.

Points that agree on their best clusters at the current prices form one bundle, which moves as a
whole at its average cost; the points nearest to changing cluster stand alone. The program's duals
are the next prices. When no point disagrees with its bundle, the relaxation is solved for all points.
"""

import math

import numpy as np
from attrs import evolve
from scipy import sparse

from composer import tolerances, work
from composer.arrays import Centers, Floats, Ints
from composer.assignment.choices import Choices, Slots, Verdict
from composer.assignment.disaggregation import disaggregate
from composer.assignment.feasibility import Depth, decide
from composer.assignment.solvers.connectivity import is_too_large
from composer.assignment.solvers.rules_program import RulesProgram
from composer.assignment.sums.rounding import NODES, ReducedCosts, Relaxed, Rounding
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import Partition
from composer.model.problem import Problem
from composer.model.rulebook import Rulebook, indicator
from composer.space.grouping import equal_rows
from composer.tolerances import ROUNDING

# Up to this many pairs of a point and a cluster go into one program as they are.
_FEW_PAIRS = 3_000
_MOST_BUNDLE_PAIRS = 30_000
_ALONE = 600
_NEAR_CLUSTERS = 4
_MOST_ROUNDS = 25


class LinearSums:
    """Assignments for one problem. The prices of one call start the next."""

    def __init__(self, problem: Problem, context: Context) -> None:
        self._problem, self._context, book = problem, context, problem.rulebook
        merged = problem.duplicates
        self._rows = np.arange(problem.n_points) if merged is None else merged.rows
        self._counts = np.ones(problem.n_points, np.int64) if merged is None else merged.counts
        self._units = self._rows if merged is None else merged.positions
        self._classes = book.classes[self._rows]
        self._families = _families(book)[self._classes]
        self._prices: Floats = np.zeros((0, 0))
        self._out_price = math.inf
        self.seconds = 0.0
        """An estimate of the work so far, from sizes alone."""

    def has_few_bundles(self, n_clusters: int) -> bool:
        """Whether the bundles are few enough for the linear program to pay."""
        return bool((self._families.max() + 1) * n_clusters <= _MOST_BUNDLE_PAIRS)

    def near(self, slots: Slots, labels: Ints) -> Partition:
        """Any valid assignment that changes few of these labels."""
        choices = self._choices(self._costs(slots.centers))
        return self._disaggregated(
            choices, slots, self._any_valid(choices, slots, labels[self._rows])
        )

    def draft(self, slots: Slots) -> tuple[Clustering, float] | None:
        """A fractional assignment that is valid and nearly the cheapest, and its cost."""
        costs = self._costs(slots.centers)
        is_warm = self._prices.shape == slots.low.shape
        relaxed = self._relax(costs, slots, 1 if is_warm else 4)
        if relaxed is None:
            return None
        shares = sparse.csr_array(relaxed.shares)[self._units]
        return Clustering(
            slots.centers, relaxed.shares.argmax(axis=1)[self._units], shares
        ), relaxed.cost

    def partition(self, slots: Slots, is_complete: bool, below: float) -> Partition:
        """See `Assigner.partition`."""
        costs = self._costs(slots.centers)
        choices = self._choices(costs)
        verdict, relaxed = Verdict(None, False), None
        if not slots.needs_choosing and (relaxed := self._relax(costs, slots, _MOST_ROUNDS)):
            rounding = Rounding(choices, slots, relaxed, self._context)
            opening = 0.0 if slots.costs is None else float(slots.costs[slots.low[:, 0] > 0].sum())
            verdict = rounding.solve(below - opening)
            self.seconds += rounding.seconds
            if verdict.assignment is None and below < math.inf and not is_complete:
                return Partition(None, math.inf, verdict.proved)
        is_small = slots.needs_choosing or (verdict.assignment is None and costs.size <= _FEW_PAIRS)
        if not verdict.proved and (is_complete or is_small) and not self._context.should_hurry():
            self.seconds += work.WHOLE_PROGRAM(len(choices.units))
            whole = RulesProgram(choices, slots).solve(
                self._context, None if is_complete else NODES
            )
            verdict = whole if whole.proved or verdict.assignment is None else verdict
        if verdict.assignment is None and not verdict.proved:
            homes = (costs if relaxed is None else -relaxed.shares).argmin(axis=1)
            verdict = self._any_valid(choices, slots, homes)
        return self._disaggregated(choices, slots, verdict)

    def connected(self, slots: Slots, is_complete: bool) -> Partition:
        """By the whole program, since rounding and repair would break clusters into pieces."""
        if not (slots.needs_choosing or slots.allows(np.ones(len(slots), bool))):
            return Partition(None, math.inf, True)
        if is_too_large(slots.book, len(self._rows) * len(slots), is_complete, self._context):
            return Partition(None, math.inf, False)
        choices = self._choices(self._costs(slots.centers))
        self.seconds += work.WHOLE_PROGRAM(len(choices.units))
        verdict = RulesProgram(choices, slots).solve(self._context, None if is_complete else NODES)
        return self._disaggregated(choices, slots, verdict)

    def _choices(self, costs: Floats) -> Choices:
        units, clusters = np.nonzero(costs < np.inf)
        return Choices(self._classes, self._counts, units, clusters, None, costs[units, clusters])

    def _any_valid(self, choices: Choices, slots: Slots, homes: Ints) -> Verdict:
        self.seconds += work.ANY_ASSIGNMENT(len(choices.units))
        found = decide(
            evolve(choices, homes=homes, costs=None), slots, self._context, Depth.BOUNDED
        )
        return evolve(found, proved=found.proved and not found.assignment)

    def _disaggregated(self, choices: Choices, slots: Slots, verdict: Verdict) -> Partition:
        if verdict.assignment is None:
            return Partition(None, math.inf, verdict.proved)
        clustering = disaggregate(
            self._problem, slots.centers, choices, verdict.assignment, self._units
        )
        return Partition(clustering, self._problem.cost(clustering), verdict.proved)

    def _costs(self, centers: Centers) -> Floats:
        problem = self._problem
        weights = None if problem.weights is None else problem.weights[self._rows, None]
        self.seconds += work.COSTS(len(self._rows) * len(centers))
        return problem.point_costs(problem.space.table(centers, self._rows), weights)

    def _reduced_costs(self, costs: Floats, slots: Slots) -> ReducedCosts:
        book = slots.book
        reduced = costs + (book.rows.T @ self._prices.T)[self._classes]
        least = book.least_uses[self._classes]
        depth = int(min(max(book.most_uses.max(), least.max()) + 2, len(slots)))
        ranked = np.full((len(costs), depth + 1), np.inf)
        order = np.argsort(reduced, axis=1)[:, :depth]
        ranked[:, :depth] = np.take_along_axis(reduced, order, axis=1)
        places = np.arange(depth + 1)
        is_needed = places < least[:, None]
        spare = (book.most_uses[self._classes][:, None] - places).clip(0, 1)
        taken = np.where(is_needed, 1.0, np.where(ranked < 0, spare, 0.0))
        values = (np.where(taken > 0, ranked, 0.0) * taken).sum(axis=1)
        with np.errstate(invalid="ignore"):
            steps = np.where(taken[:, :-1] > taken[:, 1:], np.diff(ranked, axis=1), np.inf)
            margins = np.minimum(
                steps.min(axis=1),
                np.where(is_needed | (spare == 0), np.inf, abs(ranked)).min(axis=1),
            )
            margins = np.nan_to_num(np.minimum(margins, abs(values - self._out_price)), nan=np.inf)
        codes = np.random.default_rng(0).integers(1 << 40, size=len(slots))
        picks = (codes[order] * (taken[:, :depth] > 0)).sum(axis=1)
        is_out = values > self._out_price
        return ReducedCosts(
            reduced,
            np.where(is_out, -1, picks),
            np.minimum(values, self._out_price),
            margins,
            self._out_price,
        )

    def _relax(self, costs: Floats, slots: Slots, rounds: int) -> Relaxed | None:
        if self._prices.shape != slots.low.shape:
            self._prices, self._out_price = np.zeros(slots.low.shape), math.inf
        n_units, relaxed = len(costs), None
        reduced_costs, kept, n_alone = (
            self._reduced_costs(costs, slots),
            np.zeros(n_units, np.int64),
            _ALONE,
        )
        barred = kept if self._problem.space.is_finite else equal_rows((costs == np.inf) * 1)[0]
        n_solved, is_wide = 0, False
        while n_solved < rounds:
            alone = np.full(n_units, -1)
            doubtful = _smallest(
                reduced_costs.margins, n_units if costs.size <= _FEW_PAIRS else n_alone
            )
            alone[doubtful] = doubtful
            bundles, _ = equal_rows(
                np.column_stack([self._families, barred, kept, reduced_costs.picks, alone])
            )
            found = self._solve_bundles(costs, slots, bundles, reduced_costs, relaxed, is_wide)
            if found is None:
                if is_wide and (len(doubtful) == n_units or n_alone * len(slots) > 400_000):
                    return relaxed
                n_alone, is_wide = n_alone * (4 if is_wide else 1), True
                continue
            relaxed, reduced_costs, n_solved = found, found.reduced_costs, n_solved + 1
            if relaxed.regret <= ROUNDING * relaxed.cost or self._context.should_hurry():
                break
            # Bundles that do the same may merge; late on they stay apart, which rules out cycles.
            doing = np.column_stack(
                [relaxed.shares @ np.sqrt(np.arange(2.0, 2 + len(slots))), relaxed.out]
            )
            kept = equal_rows(doing)[0] if n_solved < 10 else bundles
        return relaxed

    def _solve_bundles(
        self,
        costs: Floats,
        slots: Slots,
        bundles: Ints,
        reduced_costs: ReducedCosts,
        last: Relaxed | None,
        is_wide: bool,
    ) -> Relaxed | None:
        book, counts = slots.book, np.bincount(bundles, self._counts).astype(np.int64)
        means = indicator(bundles, len(counts)) * (self._counts / counts[bundles])
        means = sparse.csr_array(means)
        bundle_costs, reduced = means @ costs, means @ reduced_costs.reduced
        allowed = bundle_costs < np.inf
        if not is_wide:
            width = (
                np.where(counts > 1, 3 * _NEAR_CLUSTERS, _NEAR_CLUSTERS) + book.least_uses.max() - 1
            )
            allowed &= reduced.argsort(axis=1).argsort(axis=1) < width[:, None]
        if last is not None:
            allowed |= means @ last.shares > 0
        units, clusters = np.nonzero(allowed)
        choices = Choices(
            np.arange(len(counts)), counts, units, clusters, None, bundle_costs[allowed]
        )
        mixed = book.averaged(indicator(self._classes, book.n_classes) @ means.T)
        program = RulesProgram(choices, evolve(slots, book=mixed))
        solved = program.relaxation(self._context)
        self.seconds += work.sum_relaxation(len(units), len(book.low))
        if solved.values is None or solved.duals is None:
            return None
        shares, out = np.zeros(allowed.shape), np.zeros(len(counts))
        shares[allowed] = solved.values[program.amounts] / counts[units]
        self._prices = program.prices(solved.duals)
        if program.left_out is not None:
            out = solved.values[program.left_out] / counts
            self._out_price = max(-float(solved.duals[program.unserved_row][0]), 0.0)
        shares = np.where(
            abs(shares - np.round(shares)) < tolerances.ZERO, np.round(shares), shares
        )[bundles]
        reduced_costs = self._reduced_costs(costs, slots)
        paying = (np.where(shares > 0, reduced_costs.reduced, 0.0) * shares).sum(axis=1)
        if program.left_out is not None:
            paying += out[bundles] * self._out_price
        regret = float((paying - reduced_costs.values) @ self._counts)
        bound = self._lagrangian_bound(slots, reduced_costs)
        return Relaxed(shares, out[bundles], solved.objective, regret, bound, reduced_costs)

    def _lagrangian_bound(self, slots: Slots, reduced_costs: ReducedCosts) -> float:
        """What the points would pay, less the worth of the bounds. It holds at any prices."""
        prices, is_priced = self._prices, self._prices != 0
        worth = (
            prices[is_priced]
            * (np.where(prices > 0, slots.high, slots.low) - slots.held)[is_priced]
        )
        if slots.unserved:
            worth = np.append(worth, self._out_price * slots.unserved)
        charged = abs(prices).max(axis=0) @ (abs(slots.book.rows) @ slots.book.class_sizes)
        rounding = 1e-14 * (abs(reduced_costs.values) @ self._counts + abs(worth).sum() + charged)
        return float(reduced_costs.values @ self._counts - worth.sum() - rounding)


def _smallest(values: Floats, count: int) -> Ints:
    return (
        np.arange(len(values)) if count >= len(values) else np.argpartition(values, count)[:count]
    )


def _families(book: Rulebook) -> Ints:
    """A number for each class, equal for classes that are alike enough to share a bundle."""
    rows = book.rows.copy()
    for row in np.flatnonzero(~book.counting) if book.n_classes > 100 else ():
        values = rows.data[rows.indptr[row] : rows.indptr[row + 1]]
        if len(distinct := np.unique(values)) > 8:
            values[:] = np.searchsorted(distinct, values) * 6 // len(distinct) + 1
    mixed = np.random.default_rng(0).random(rows.shape[0]) @ rows
    return equal_rows(np.column_stack([mixed, book.least_uses]))[0]
