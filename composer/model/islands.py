"""What the islands of a graph, its connected components, mean for connected clusters."""

import math
from collections.abc import Callable

import numpy as np

from composer.arrays import Floats, Ints
from composer.errors import figure, some
from composer.model.graphs import adjacency, components
from composer.model.problem import Demand, Problem
from composer.model.rules import ConnectedRule, GroupRule, SizeRule, TogetherRule
from composer.tolerances import ROUNDING

_MOST_CELLS = 1_000_000


def island_clash(
    problem: Problem, where: Callable[[Ints], str] = lambda rows: f"the points {some(rows)}"
) -> str | None:
    """Why no clustering exists, if counting on each island proves that. `where` names rows."""
    for demand in problem.demands:
        for rule in (rule for rule in demand.rules if isinstance(rule, ConnectedRule)):
            islands = components(adjacency(rule.pairs, problem.n_points))
            if islands.max() and (reason := _Islands(problem, demand, islands, where).clash()):
                return f"No clustering exists: {reason}"
    return None


class _Islands:
    def __init__(
        self, problem: Problem, demand: Demand, islands: Ints, where: Callable[[Ints], str]
    ) -> None:
        self._problem, self._demand, self._islands, self._where = problem, demand, islands, where
        self._sizes = np.bincount(islands)

    def clash(self) -> str | None:
        problem, sizes = self._problem, self._sizes
        spare, needs = problem.rulebook.unserved, np.ones(len(sizes))
        is_lost, first_reason, crowding = np.zeros(len(sizes), bool), "", ""
        for demand, unit, totals, low, high in self._totals():
            with np.errstate(divide="ignore", invalid="ignore"):
                fewest = np.ceil(np.nan_to_num(totals / high) * (1 - ROUNDING)).clip(1, None)
            is_short = totals * (1 + ROUNDING) < low
            if not spare and problem.rulebook.is_single_use:
                is_short |= totals * (1 + ROUNDING) < low * fewest
                crowding = f", with {demand}," if (fewest > needs).any() else crowding
                needs = np.maximum(needs, fewest)
            if is_short.any() and not first_reason:
                at = int(is_short.argmax())
                held = "1 point" if (totals[at], unit) == (1, "points") else None
                first_reason = (
                    f"{self._name(at)} has {held or f'{figure(totals[at])} {unit}'} and no "
                    f"neighbour under {self._demand}, but {demand} needs "
                )
                if totals[at] >= low:
                    span = " to ".join(dict.fromkeys(map(figure, (low, high))))
                    return (
                        f"{first_reason}{span} in a cluster, and no number of clusters comes to "
                        "that. Join it to another island with an edge, or widen the range."
                    )
                first_reason += f"at least {figure(low)} in a cluster."
            is_lost |= is_short
        if (n_lost := int(sizes[is_lost].sum())) > spare:
            return (
                f"{first_reason} Give it a neighbour with an edge, remove it, or allow "
                f"{n_lost:,} of the points to be outliers."
            )
        left_out = np.searchsorted(np.cumsum(np.sort(sizes)), spare, "right")
        if problem.k is not None and (count := int(needs.sum() - left_out)) > problem.k:
            return (
                f"the neighbours of {self._demand} form {len(sizes):,} islands, which{crowding} "
                f"need {count:,} clusters, but k is {problem.k}. The smallest is "
                f"{self._name(int(sizes.argmin()))}. Raise k, or join islands with edges."
            )
        return self._divided_pair()

    def _totals(self) -> list[tuple[Demand, str, Floats, float, float]]:
        """What rules bound in every cluster: each island's total of it, and the two bounds."""
        found, islands, count = [], self._islands, len(self._sizes)
        for demand in self._problem.demands:
            for rule in demand.rules:
                if isinstance(rule, SizeRule) and (rule.load is None or (rule.load >= 0).all()):
                    unit = "points" if rule.load is None else "of load"
                    totals = np.bincount(islands, rule.load).astype(np.float64)
                    high = rule.high.max() if rule.high.max() > 0 else math.inf
                    found.append((demand, unit, totals, rule.low.min(), high))
                elif isinstance(rule, GroupRule) and count * len(rule.groups.names) < _MOST_CELLS:
                    groups = rule.groups
                    for at, low in enumerate(np.broadcast_to(rule.low, len(groups.names))):
                        if low > 0:
                            unit = f"points with {groups.column} = {groups.names[at]}"
                            totals = np.bincount(islands, groups.codes == at).astype(np.float64)
                            found.append((demand, unit, totals, low, math.inf))
        return found

    def _divided_pair(self) -> str | None:
        for demand in self._problem.demands:
            for rule in (rule for rule in demand.rules if isinstance(rule, TogetherRule)):
                divided = rule.pairs[np.ptp(self._islands[rule.pairs], axis=1) > 0]
                if len(np.unique(divided)) > self._problem.rulebook.unserved:
                    return (
                        f"{demand} puts {self._where(divided[0])} into one cluster, but no path "
                        f"joins them under {self._demand}. Add an edge, or drop that link."
                    )
        return None

    def _name(self, island: int) -> str:
        return f"the island of {self._where(np.flatnonzero(self._islands == island))}"
