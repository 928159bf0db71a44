"""The Lagrangian lower bound for sums with centers at sites.

The rule that each point is served is relaxed, with one multiplier for each point. The problem then
falls apart: each site solves a fractional knapsack on the reduced costs, and the best sites open.
Any multipliers give a lower bound, with no need for a metric; subgradient steps raise it. Memory n
× sites, and that much time for each step.
"""

import math

import numpy as np
from attrs import frozen

from composer import tolerances, work
from composer.arrays import Bools, Floats, Ints
from composer.assignment.choices import copies_per_site
from composer.compiled import lean_kernel
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rulebook import SIZE_ROW
from composer.space.grouping import ranks_in_groups
from composer.tolerances import ROUNDING

_MOST_STEPS = 2000
_PATIENCE = 12


@frozen(eq=False)
class Dual:
    """A lower bound, and the `multipliers` (n,) that prove it."""

    bound: float
    multipliers: Floats
    values: Floats
    """For each site, a lower bound on what opening it adds."""
    choices: list[Ints]
    """Sets of sites that opened at good multipliers."""


class Lagrangian:
    def __init__(self, problem: Problem) -> None:
        book, self._problem = problem.rulebook, problem
        weights = None if problem.weights is None else problem.weights[:, None]
        self.costs = problem.point_costs(problem.space.table(), weights)
        n_sites = problem.space.n_sites
        self._opening = (
            np.zeros(n_sites) if problem.opening_costs is None else problem.opening_costs
        )
        self._uses = book.least_uses[book.classes]
        self._least_multiplier = 0.0 if (book.most_uses > book.least_uses).any() else -math.inf
        self._least, self._most = cluster_range(problem)
        self._is_reused = problem.reuse_sites and copies_per_site(problem) > 1
        self._loads, self._low, self._high = _knapsack(problem)
        self._is_bounded = bool((self._low > 0).any() or np.isfinite(self._high).any())
        finite = np.append(self.costs[self.costs < np.inf], self._opening)
        self._is_whole = not book.is_fractional and bool((finite == np.round(finite)).all())
        self._seconds = 0.0

    def maximise(
        self, multipliers: Floats, upper_bound: float, seconds: float, context: Context
    ) -> Dual:
        """The best bound of an ascent from `multipliers` (n,), in about so many estimated seconds.

        `upper_bound` is the cost of a known solution, and sets the length of the steps.
        """
        best, step, stalled = Dual(-math.inf, multipliers, self._opening, []), 0.5, 0
        direction, choices = np.zeros(len(multipliers)), list[Ints]()
        for _ in range(_MOST_STEPS):
            bound, slope, values, sites = self._evaluate(multipliers)
            if stalled := (0 if bound > best.bound + 1e-7 * upper_bound else stalled + 1):
                step *= 0.6 if stalled % _PATIENCE == 0 else 1.0
            if bound > best.bound:
                best = Dual(bound, multipliers, values, choices)
                choices.append(sites)
            direction = slope + 0.7 * direction
            is_closed = self._rounded(best.bound) >= upper_bound * (1 - ROUNDING) or not slope.any()
            if is_closed or step < 1e-3 or self._seconds > seconds or context.is_late():
                break
            length = step * (upper_bound - bound) / max(float(direction @ direction), 1e-9)
            multipliers = np.maximum(multipliers + length * direction, self._least_multiplier)
        return Dual(self._rounded(best.bound), best.multipliers, best.values, choices[::-2][:12])

    def possible_pairs(self, dual: Dual, upper_bound: float) -> Bools:
        """Points × sites: the pairs that a solution within `upper_bound` could use."""
        ranked = np.sort(dual.values)
        center_multiplier = max(
            0.0, -ranked[0 if self._is_reused else min(self._most, len(ranked)) - 1]
        )
        earned = np.minimum(dual.values + center_multiplier, 0)
        bound = (
            self._multiplier_total(dual.multipliers)[0]
            + earned.sum()
            - center_multiplier * self._most
        )
        with_point = dual.values
        if not self._problem.rulebook.is_fractional:  # A part of a point may cost next to nothing.
            excess_costs = np.maximum(self.costs - dual.multipliers[:, None], 0)
            with_point = np.maximum(
                self._unbounded_values(dual.multipliers) + excess_costs, with_point
            )
        forced = bound - earned + center_multiplier + with_point
        limit = upper_bound * (1 + ROUNDING) + tolerances.DISTANCE * (
            abs(dual.multipliers).sum() + center_multiplier * self._most
        )
        return (forced <= limit) & (self.costs < np.inf)

    def _rounded(self, bound: float) -> float:
        return max(
            float(np.ceil(bound * (1 - tolerances.DISTANCE) - ROUNDING))
            if self._is_whole
            else bound,
            0.0,
        )

    def _multiplier_total(self, multipliers: Floats) -> tuple[float, Floats]:
        """The points with the highest multipliers stay out, and pay none."""
        uses = self._uses.astype(np.float64)
        if unserved := self._problem.rulebook.unserved:
            dearest = np.argsort(-uses * multipliers)[:unserved]
            uses[dearest[multipliers[dearest] > 0]] = 0.0
        return float(uses @ multipliers - 1e-13 * (uses @ abs(multipliers))), uses

    def _unbounded_values(self, multipliers: Floats) -> Floats:
        self._seconds += work.LAGRANGIAN_STEP(self.costs.size)
        values = self._opening.copy()
        _subtract_profits(self.costs, multipliers, values)
        return values

    def _evaluate(self, multipliers: Floats) -> tuple[float, Floats, Floats, Ints]:
        values, is_exact = self._unbounded_values(multipliers), np.zeros(len(self._opening), bool)
        sites = self._best_sites(values)
        # Bounds on size only raise a site's value, so they matter only for those that look best.
        while self._is_bounded and not is_exact[sites].all():
            batch = np.argsort(np.where(is_exact, np.inf, values))[: 8 + int(is_exact.sum())]
            batch = np.union1d(batch, sites)
            values[batch], is_exact[batch] = self._fill(multipliers, batch)[0], True
            sites = self._best_sites(values)
        if self._is_bounded:
            served = self._fill(multipliers, sites)[1].sum(axis=0)
        else:
            served = (self.costs[:, sites] < multipliers[:, None]).sum(axis=1)
        total, uses = self._multiplier_total(multipliers)
        slope = np.round(uses - served, 8)
        slope[(multipliers <= self._least_multiplier) & (slope < 0)] = 0.0
        return total + float(values[sites].sum()), slope, values, sites

    def _fill(self, multipliers: Floats, sites: Ints) -> tuple[Floats, Floats]:
        """The fractional knapsack of each site: its value, and how much of each point it takes."""
        self._seconds += work.KNAPSACKS(len(sites) * len(multipliers))
        margins = self.costs[:, sites].T - multipliers
        with np.errstate(divide="ignore", invalid="ignore"):
            order = np.argsort(margins / self._loads, axis=1)
        margins, loads = np.take_along_axis(margins, order, axis=1), self._loads[order]
        # Points that pay join up to the upper bound, and others up to the lower one. The margin
        # covers the rounding of sums of loads.
        low, high = self._low[sites, None] * (1 - 1e-13), self._high[sites, None] * (1 + 1e-13)
        room = np.where(margins < 0, high, low)
        room[:, 1:] -= np.cumsum(loads[:, :-1], axis=1)
        amounts = np.where(
            loads > 0, (room / np.where(loads > 0, loads, 1)).clip(0, 1), margins < 0
        )
        amounts = np.where(margins < np.inf, amounts, 0.0)
        taken = np.empty_like(amounts)
        np.put_along_axis(taken, order, amounts, axis=1)
        return self._opening[sites] + (np.where(amounts > 0, margins, 0) * amounts).sum(
            axis=1
        ), taken

    def _best_sites(self, values: Floats) -> Ints:
        """Within the bounds on the number of centers, and the first rule on groups of sites."""
        order = np.argsort(values, kind="stable")
        if self._is_reused:
            return np.full(self._most if values[order[0]] < 0 else self._least, order[0])
        forced = np.zeros(0, np.int64)
        for codes, low, high in self._problem.rulebook.center_groups():
            groups = codes[order]
            ranks = ranks_in_groups(groups)
            is_forced = (groups >= 0) & (ranks < low[groups])
            forced, order = (
                order[is_forced],
                order[~is_forced & ((groups < 0) | (ranks < high[groups]))],
            )
            break
        count = min(max(len(forced) + (values[order] < 0).sum(), self._least), self._most)
        return np.append(forced, order[: max(count - len(forced), 0)])


def _knapsack(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """The loads, and each site's bounds, of the one row that the sites keep."""
    book, row = problem.rulebook, SIZE_ROW
    low, high = book.loosest_bounds
    for other in np.flatnonzero(~book.counting & ((low > 0) | np.isfinite(high)))[:8]:
        if book.rows[[other]].min() >= 0 and low[SIZE_ROW] <= 1 and np.isinf(high[SIZE_ROW]):
            row = int(other)
    bounds = [np.full(problem.space.n_sites, side[row]) for side in (low, high)]
    if row in book.rows_by_site:
        bounds = [side[:, book.rows_by_site.index(row)] for side in book.site_bounds]
    return book.rows[[row]].toarray()[0][book.classes], bounds[0].clip(0, None), bounds[1]


@lean_kernel
def _subtract_profits(costs: Floats, multipliers: Floats, values: Floats) -> None:
    for point in range(len(costs)):
        row, multiplier = costs[point], multipliers[point]
        for site in range(len(values)):
            margin = row[site] - multiplier
            values[site] += margin if margin < 0 else 0.0
