"""The choices that are left once the points have multipliers: which centers open, who stays out.

Each is made exactly, for the proof, and smoothed by an entropy term at a temperature, for the ascent.
"""

import math

import numpy as np

from composer.arrays import Floats, Ints
from composer.assignment.choices import copies_per_site
from composer.compiled import lean_kernel
from composer.model.cluster_count import cluster_range
from composer.model.problem import Problem
from composer.space.grouping import ranks_in_groups, split_by_group

# So many temperatures from the threshold, an item is chosen wholly or not at all.
_DECIDED = 30.0


class Opening:
    """The bounds on the number of centers, and the first rule on groups of sites."""

    def __init__(self, problem: Problem, is_free: bool) -> None:
        self.least, self.most = cluster_range(problem)
        self.is_reused = is_free or (problem.reuse_sites and copies_per_site(problem) > 1)
        self.costs = None if is_free else problem.opening_costs
        self._groups = None if self.is_reused else next(problem.rulebook.center_groups(), None)
        self.threshold = math.inf
        """The value below which most centers opened in the last smoothed choice."""

    def with_costs(self, values: Floats, sites: Ints) -> Floats:
        return values if self.costs is None else values + self.costs[sites]

    def least_total(self, values: Floats, sites: Ints) -> float:
        """The least sum of the values of centers that may open together."""
        if self.is_reused:
            return float(values.min() * (self.most if values.min() < 0 else self.least))
        forced = np.zeros(0)
        if self._groups is not None:
            order, (codes, low, high) = np.argsort(values, kind="stable"), self._groups
            values, groups = values[order], codes[sites[order]]
            ranks = ranks_in_groups(groups)
            is_forced = (groups >= 0) & (ranks < low[groups])
            forced, values = (
                values[is_forced],
                values[~is_forced & ((groups < 0) | (ranks < high[groups]))],
            )
        count = min(max(len(forced) + int((values < 0).sum()), self.least), self.most) - len(forced)
        chosen = np.partition(values, count)[:count] if 0 <= count < len(values) else values
        return float(forced.sum() + chosen.sum() - 1e-14 * (abs(forced).sum() + abs(chosen).sum()))

    def smoothed(self, values: Floats, sites: Ints, temperature: float) -> tuple[float, Floats]:
        """The smoothed `least_total`, and how much of each center opens."""
        scaled = values / temperature
        if self.is_reused:
            amounts = np.exp(scaled.min() - scaled)
            wanted = math.log(amounts.sum()) - scaled.min()
            count = min(max(math.exp(min(wanted, 50)), self.least, 1e-9), self.most)
            self.threshold = temperature * (math.log(count) - wanted)
            return count * (self.threshold - temperature), amounts * (count / amounts.sum())
        floors, ceilings = np.full(len(values), -np.inf), np.full(len(values), np.inf)
        if self._groups is not None:
            codes, low, high = self._groups
            for group, members in enumerate(split_by_group(codes[sites], len(low))):
                limits = scaled[members], floors[members], ceilings[members]
                floors[members] = (
                    _level(*limits, float(low[group]), 0.0) if low[group] > 0 else -np.inf
                )
                ceilings[members] = _level(*limits, float(min(high[group], len(members))), 0.0)
        start = self.threshold / temperature if self.threshold < 0 else 0.0
        level = _level(scaled, floors, ceilings, float(self.most), start)
        if level > 0:
            level = max(_level(scaled, floors, ceilings, float(self.least), level), 0.0)
        self.threshold, amounts = level * temperature, np.empty(len(values))
        return temperature * _choose(scaled, floors, ceilings, level, amounts), amounts


class Serving:
    """What the points pay. Those with the highest multipliers stay out, and pay nothing."""

    def __init__(self, problem: Problem, order: Ints) -> None:
        book = problem.rulebook
        self._uses = book.least_uses[book.classes[order]].astype(np.float64)
        self._unserved = min(book.unserved, problem.n_points)
        self.least_multiplier = 0.0 if (book.most_uses > book.least_uses).any() else -math.inf

    def total(self, multipliers: Floats) -> float:
        paid = self._uses * multipliers
        saved = (
            np.partition(-paid, self._unserved - 1)[: self._unserved]
            if self._unserved
            else paid[:0]
        )
        return float(paid.sum() + np.minimum(saved, 0).sum() - 2e-14 * abs(paid).sum())

    def highest(self, multipliers: Floats) -> float:
        """Past this multiplier, a point stays out."""
        if not self._unserved:
            return math.inf
        return float(-np.partition(-multipliers, self._unserved - 1)[self._unserved - 1])

    def smoothed(self, multipliers: Floats, temperature: float) -> tuple[float, Floats]:
        """The smoothed `total`, and its gradient."""
        paid = self._uses * multipliers
        if not self._unserved:
            return float(paid.sum()), self._uses
        scaled, out = -paid / temperature, np.empty(len(paid))
        limits = np.full(len(paid), -np.inf), np.full(len(paid), np.inf)
        level = _level(scaled, *limits, float(self._unserved), -self.highest(paid) / temperature)
        saved = temperature * _choose(scaled, *limits, min(level, 0.0), out)
        return float(paid.sum() + saved), self._uses * (1 - out)


@lean_kernel
def _level(values: Floats, floors: Floats, ceilings: Floats, count: float, level: float) -> float:
    """The level at which `_choose` takes `count` items, by Newton's method from `level`."""
    low, high = math.inf, -math.inf
    for value in values:
        low, high = min(low, value - _DECIDED), max(high, value + _DECIDED)
    level = min(max(level, low), high)
    for _ in range(100):
        taken = slope = 0.0
        for at in range(len(values)):
            own = min(max(level, floors[at]), ceilings[at])
            if values[at] - own < _DECIDED:
                amount = 1 / (1 + math.exp(values[at] - own))
                taken, slope = (
                    taken + amount,
                    slope + (amount * (1 - amount) if own == level else 0),
                )
        if abs(taken - count) < 1e-9 or high - low < 1e-9:
            break
        low, high = (level, high) if taken < count else (low, level)
        level += math.log(count / taken) * taken / slope
        level = level if low < level < high else (low + high) / 2
    return level


@lean_kernel
def _choose(
    values: Floats, floors: Floats, ceilings: Floats, level: float, amounts: Floats
) -> float:
    """Take a logistic part of each item; the sum of their values, less the entropy."""
    total = 0.0
    for at in range(len(values)):
        own = min(max(level, floors[at]), ceilings[at])
        above, amounts[at] = values[at] - own, 0.0
        if above < -_DECIDED:
            amounts[at], total = 1.0, total + values[at]
        elif above < _DECIDED:
            amounts[at] = 1 / (1 + math.exp(above))
            total += amounts[at] * own + math.log(amounts[at]) + above
    return total
