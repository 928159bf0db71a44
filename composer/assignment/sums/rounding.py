"""From a fractional assignment and its prices to a whole one, by changing only what is in doubt.

An edge's *regret* is what taking it adds to the relaxation's bound. The repair search gets the edges
of least regret, and more of them until it succeeds. A small integer program then improves on that.
If it held every edge whose regret is within the remaining gap, its answer is optimal.
"""

import math

import numpy as np
from attrs import evolve, frozen

from composer import tolerances, work
from composer.arrays import Array, Bools, Floats, Ints
from composer.assignment.choices import Assignment, Choices, Slots, Verdict
from composer.assignment.feasibility import quickly
from composer.assignment.solvers.rules_program import RulesProgram
from composer.model.context import Context
from composer.tolerances import ROUNDING

NODES = 200
_FIRST_EDGES, _GROWTH = 24, 3
_PROGRAM_EDGES = 250
# A gap this small, relatively, is not worth an integer program, unless that would prove it away.
_NEGLIGIBLE = 2e-4
# One this wide is worth a larger program, except within a search.
_WIDE_GAP = 0.01


@frozen(eq=False)
class ReducedCosts:
    """What each point would do at some prices."""

    reduced: Floats
    """Points × clusters: cost plus price."""
    picks: Ints
    """A number for the set of clusters that it would join."""
    values: Floats
    """What it would pay, prices included."""
    margins: Floats
    """How much more its next best option costs."""
    out_price: float


@frozen(eq=False)
class Relaxed:
    shares: Floats
    """Points × clusters."""
    out: Floats
    """How much of each point is left out."""
    cost: float
    regret: float
    """What the points would save by joining their cheapest clusters."""
    bound: float
    reduced_costs: ReducedCosts


class Rounding:
    def __init__(self, choices: Choices, slots: Slots, relaxed: Relaxed, context: Context) -> None:
        self.slots, self._relaxed, self._context = slots, relaxed, context
        self.choices = evolve(choices, homes=relaxed.shares.argmax(axis=1))
        reduced_costs, edges = relaxed.reduced_costs, (choices.units, choices.clusters)
        self.amounts = relaxed.shares[edges] * choices.counts[choices.units]
        self.left_out = relaxed.out * choices.counts
        paying = reduced_costs.values
        if not slots.book.is_single_use:  # Against the dearest cluster that the point is in.
            paying = reduced_costs.reduced.max(axis=1, where=relaxed.shares > 0, initial=-np.inf)
            is_out = np.isinf(paying)
            cheapest = reduced_costs.reduced[is_out].min(axis=1)
            paying[is_out] = np.where(cheapest < np.inf, cheapest, 0.0) - reduced_costs.margins[
                is_out
            ].clip(0, 1e300)
        self.regrets = np.where(
            self.amounts > 0, -np.inf, reduced_costs.reduced[edges] - paying[choices.units]
        )
        self.out_regrets = np.where(
            relaxed.out > 0, -np.inf, reduced_costs.out_price - reduced_costs.values
        )
        options = np.append(self.regrets, self.out_regrets)
        self._ranked = np.sort(options[np.isfinite(options)])
        self.seconds = work.REGRETS(len(options))
        """An estimate of the work, from sizes alone."""

    def solve(self, below: float) -> Verdict:
        """The best assignment found, which may not be `below`; if proved, none cheaper is."""
        verdict = self._improved(self._repaired(), below, _PROGRAM_EDGES)
        found, bound = verdict.assignment, self._relaxed.bound
        is_far = found is None or self._cost(found) > bound * (1 + _WIDE_GAP)
        if verdict.proved or below < math.inf or not is_far:
            return verdict
        return self._improved(found, below, 5 * _PROGRAM_EDGES)

    def _improved(self, found: Assignment | None, below: float, n_edges: int) -> Verdict:
        bound = self._relaxed.bound
        ceiling = min(below, math.inf if found is None else self._cost(found))
        gap = (ceiling - bound) * (1 + 1e-6)
        if gap <= ROUNDING * bound or ceiling <= 0:
            return Verdict(found, True)
        if self._context.should_hurry():
            return Verdict(found, False)
        n_within = np.searchsorted(self._ranked, gap, "right")
        is_decisive = bool(n_within <= n_edges) and self.slots.book.is_single_use
        if gap <= _NEGLIGIBLE * bound and not (is_decisive and n_within <= n_edges // 4):
            return Verdict(found, False)
        part = _Part(self, gap if is_decisive else self._regret_of(n_edges))
        self.seconds += work.ROUNDING_PROGRAM(len(part.choices.units))
        slack = 0.0 if is_decisive else _NEGLIGIBLE * bound
        cutoff = ceiling * (1 + tolerances.SOLVER_COST) - self._cost(part.fixed)
        verdict = RulesProgram(part.choices, part.slots).solve(self._context, NODES, slack, cutoff)
        if verdict.assignment is not None:
            better = part.completed(verdict.assignment)
            found = better if found is None else min(better, found, key=self._cost)
        return Verdict(found, verdict.proved and is_decisive)

    def _repaired(self) -> Assignment | None:
        if self.slots.book.is_fractional and (self.left_out == np.round(self.left_out)).all():
            as_it_is = Assignment(self.amounts, np.round(self.left_out).astype(np.int64))
            if not self.slots.excess(self.choices, as_it_is).any():
                return as_it_is
        count = 0
        while True:
            part = _Part(self, self._regret_of(count))
            self.seconds += work.ROUNDING_REPAIR(len(part.choices.units))
            if (found := quickly(part.choices, part.slots)) is not None:
                return part.completed(found)
            if (
                count >= len(self._ranked)
                or count > 100 * _PROGRAM_EDGES
                or self._context.should_hurry()
            ):
                return None
            count = max(_FIRST_EDGES, _GROWTH * count)

    def _regret_of(self, count: int) -> float:
        """The regret up to which there are `count` options beyond the relaxation's own."""
        ranked = self._ranked
        return float(ranked[min(count, len(ranked)) - 1]) if count and len(ranked) else -math.inf

    def _cost(self, assignment: Assignment) -> float:
        assert self.choices.costs is not None
        return float(self.choices.costs @ assignment.amounts)


class _Part:
    """The units that have a choice within some regret; the others stay as the relaxation has them."""

    def __init__(self, rounding: Rounding, regret: float) -> None:
        choices, amounts, left_out = rounding.choices, rounding.amounts, rounding.left_out
        is_near = rounding.regrets <= regret
        n_units = len(choices.counts)
        is_partial = is_near & (
            abs(amounts - choices.counts[choices.units]) > tolerances.MEMBERSHIP
        )
        self._is_free: Bools = np.bincount(choices.units, is_partial, n_units) > 0
        self._is_free |= (rounding.out_regrets <= regret) & (
            abs(left_out - choices.counts) > tolerances.MEMBERSHIP
        )
        self._is_listed = is_near & self._is_free[choices.units]
        self.fixed = Assignment(
            np.where(self._is_free[choices.units], 0, np.round(amounts)).astype(np.int64),
            np.where(self._is_free, 0, np.round(left_out)).astype(np.int64),
        )
        self.choices = choices.keeping_edges(self._is_listed).keeping_units(self._is_free)
        self.slots = rounding.slots.after(choices, self.fixed)

    def completed(self, found: Assignment) -> Assignment:
        amounts: Array = self.fixed.amounts.astype(found.amounts.dtype)
        left_out: Ints = self.fixed.left_out.copy()
        amounts[self._is_listed], left_out[self._is_free] = found.amounts, found.left_out
        return Assignment(amounts, left_out)
