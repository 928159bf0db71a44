"""How many clusters the rules allow, by counting alone. An empty range proves infeasibility."""

import math
from collections.abc import Iterator

import numpy as np
from attrs import frozen

from composer.arrays import Array
from composer.errors import InfeasibleError, figure
from composer.model.islands import island_clash
from composer.model.problem import Demand, Problem
from composer.model.rules import CenterRule, GroupRule, OpeningRule, ShareRule, SizeRule, UsesRule
from composer.tolerances import ROUNDING


@frozen
class _Limit:
    """At least, or at most, `count` clusters."""

    is_least: bool
    count: float
    reason: str


def cluster_range(problem: Problem) -> tuple[int, int]:
    """The least and the most clusters. Raises InfeasibleError, with the numbers, if they cross."""
    limits = [*_plain_limits(problem)]
    for demand in problem.demands:
        limits += _limits_of(demand, problem)
    least = max((limit for limit in limits if limit.is_least), key=lambda limit: limit.count)
    most = min((limit for limit in limits if not limit.is_least), key=lambda limit: limit.count)
    if least.count > most.count == 0:
        raise InfeasibleError(f"No clustering exists: {most.reason}.")
    if least.count > most.count:
        raise InfeasibleError(f"No clustering exists: {least.reason}, but {most.reason}.")
    if problem.rulebook.graphs and (clash := island_clash(problem)):
        raise InfeasibleError(clash)
    return int(least.count), int(min(most.count, problem.max_clusters))


def counts_agree(problem: Problem) -> bool:
    """Whether `cluster_range` has a range. A sample without one proves nothing about the whole."""
    try:
        cluster_range(problem)
    except InfeasibleError:
        return False
    return True


def _plain_limits(problem: Problem) -> Iterator[_Limit]:
    served = problem.n_points - problem.rulebook.unserved
    yield _Limit(True, served > 0, f"{served} points need at least one cluster")
    yield _Limit(False, math.inf if problem.k is None else problem.k, f"k is {problem.k}")
    if not (problem.reuse_sites or problem.free_centers):
        n_sites = problem.space.n_sites
        yield _Limit(False, n_sites, f"there are only {n_sites} sites, and reuse_sites is off")


def _limits_of(demand: Demand, problem: Problem) -> Iterator[_Limit]:
    for rule in demand.rules:
        if isinstance(rule, SizeRule) and (rule.load is None or (rule.load >= 0).all()):
            yield from _size_limits(demand, rule, problem)
        elif isinstance(rule, GroupRule):
            yield from _group_limits(demand, rule, problem)
        elif isinstance(rule, ShareRule) and rule.is_strict:
            yield from _share_limits(demand, rule, problem)
        elif isinstance(rule, CenterRule):
            yield from _center_limits(demand, rule, problem)
        elif isinstance(rule, OpeningRule):
            yield from _opening_limits(demand, rule, problem)
        elif isinstance(rule, UsesRule) and problem.rulebook.unserved < problem.n_points:
            needs = np.sort(np.broadcast_to(rule.least, problem.n_points))
            need = int(needs[-1 - problem.rulebook.unserved])
            yield _Limit(True, need, f"{demand} needs {need} clusters for one point")
            if need > (most := problem.rulebook.most_uses.max()):
                capping = [str(d) for d in problem.demands if d is not demand and _caps_uses(d)]
                raise InfeasibleError(
                    f"{demand} and {', '.join(capping)} contradict each other: a point must be in "
                    f"{need} clusters, and may be in at most {figure(most)}."
                )


def _caps_uses(demand: Demand) -> bool:
    return any(isinstance(rule, UsesRule) and rule.most is not None for rule in demand.rules)


def _size_limits(demand: Demand, rule: SizeRule, problem: Problem) -> Iterator[_Limit]:
    book, unit = problem.rulebook, "points" if rule.load is None else "of load"
    total = needed = float(problem.n_points)
    if rule.load is None:
        needed = float(book.least_uses @ book.class_sizes - book.unserved * book.least_uses.max())
    else:
        total = float(rule.load.sum())
        kept = np.sort(rule.load)[: max(problem.n_points - book.unserved, 0)]
        needed = float(kept.sum())
        if len(kept) and kept[-1] > rule.high.max() * (1 + ROUNDING) + ROUNDING:
            reason = f"{demand} leaves no room for a point with load {figure(kept[-1])}"
            yield _Limit(False, 0, reason)
    low, high = np.broadcast_arrays(rule.low, rule.high)
    if rule.per == "cluster":
        yield _Limit(True, low.size, f"{demand} lists {low.size} clusters")
        yield _Limit(False, low.size, f"{demand} lists {low.size} clusters")
    if rule.per == "all" or (rule.per == "site" and problem.reuse_sites):
        yield from _even_limits(demand, problem, unit, total, needed, low.min(), high.max())
        return
    room = np.cumsum(np.sort(high)[::-1])
    if (count := int(np.searchsorted(room, needed * (1 - ROUNDING))) + 1) > len(room):
        reason = f"{demand} has room for only {figure(room[-1])} of the {figure(needed)} {unit}"
        yield _Limit(False, 0, reason)
    elif needed > 0:
        yield _Limit(True, count, f"{demand} needs {count} clusters for {figure(needed)} {unit}")
    if math.isfinite(supply := total * book.most_uses.max() if total else 0.0):
        asked = np.cumsum(np.sort(np.maximum(low, 0)))
        if (count := int(np.searchsorted(asked, supply * (1 + ROUNDING), "right"))) < len(asked):
            reason = f"{demand} asks {figure(asked[count])} {unit} for {count + 1} clusters"
            yield _Limit(False, count, f"{reason} and there are {figure(total)}")


def _group_limits(demand: Demand, rule: GroupRule, problem: Problem) -> Iterator[_Limit]:
    sizes = rule.groups.sizes
    low, high = np.broadcast_to(rule.low, len(sizes)), np.broadcast_to(rule.high, len(sizes))
    needed = np.maximum(sizes - problem.rulebook.unserved, 0)
    for at in {_largest_ratio(low, sizes), _largest_ratio(needed, high)} if len(sizes) else ():
        unit = f"points with {rule.groups.column} = {rule.groups.names[at]}"
        yield from _even_limits(demand, problem, unit, sizes[at], needed[at], low[at], high[at])


def _largest_ratio(top: Array, bottom: Array) -> int:
    with np.errstate(divide="ignore", invalid="ignore"):
        return int(np.argmax(np.where(top > 0, top / bottom, 0.0)))


def _even_limits(
    demand: Demand,
    problem: Problem,
    unit: str,
    total: float,
    needed: float,
    low: float,
    high: float,
) -> Iterator[_Limit]:
    """Limits from one pair of bounds for all clusters; `needed` of the `total` must be served."""
    if low > total * (1 + ROUNDING):
        reason = f"{demand} needs {figure(low)} {unit} in a cluster and there are {figure(total)}"
        yield _Limit(False, 0, reason)
    elif low > 0 and math.isfinite(supply := total * problem.rulebook.most_uses.max()):
        count = math.floor(supply / low * (1 + ROUNDING))
        reason = f"{demand} allows at most {count} with {figure(total)} {unit}"
        yield _Limit(False, count, reason)
    if needed > 0 and high <= 0:
        yield _Limit(False, 0, f"{demand} leaves no room for {figure(needed)} {unit}")
    elif needed > 0 and math.isfinite(high):
        count = math.ceil(needed / high * (1 - ROUNDING))
        reason = f"{demand} needs at least {count} clusters for {figure(needed)} {unit}"
        yield _Limit(True, count, reason)


def _share_limits(demand: Demand, rule: ShareRule, problem: Problem) -> Iterator[_Limit]:
    """The union of all clusters has shares in range too."""
    book, n_points = problem.rulebook, problem.n_points
    if not book.is_single_use:
        return
    spare = min(book.unserved, n_points)
    for name, size, low, high in zip(
        rule.groups.names, rule.groups.sizes.tolist(), rule.low, rule.high, strict=True
    ):
        if size < low * (n_points - spare) - ROUNDING or size - spare > (
            high * (n_points - spare) + ROUNDING
        ):
            reason = (
                f"{demand} wants a share from {float(low):.4g} to {float(high):.4g} of "
                f"{rule.groups.column} = {name} in every cluster and the input has {size} of "
                f"{n_points} ({size / n_points:.4g})"
            )
            yield _Limit(False, 0, reason)
    if book.size_step > 1:
        count = n_points // book.size_step
        yield _Limit(False, count, f"{demand} allows at most {count} with {n_points} points")


def _opening_limits(demand: Demand, rule: OpeningRule, problem: Problem) -> Iterator[_Limit]:
    if (rule.high < 0).any():
        raise InfeasibleError(f"No clustering exists: the kept sites alone break {demand}.")
    if len(rule.high) == 1:
        costs = np.sort(rule.weights.toarray()[0])
        count = float(np.searchsorted(np.cumsum(costs), rule.high[0] * (1 + ROUNDING), "right"))
        if problem.reuse_sites:
            count = rule.high[0] * (1 + ROUNDING) // costs[0] if costs[0] else math.inf
        yield _Limit(False, count, f"{demand} allows at most {figure(count)} of the sites to open")


def _center_limits(demand: Demand, rule: CenterRule, problem: Problem) -> Iterator[_Limit]:
    low, high = np.broadcast_arrays(np.ceil(rule.low), np.floor(rule.high))
    if (groups := rule.groups) is not None:
        low, high = (np.broadcast_to(bound, len(groups.names)) for bound in (low, high))
        sites = np.where(groups.sizes > 0, np.inf, 0) if problem.reuse_sites else groups.sizes
        high = np.minimum(high, sites)
        for at in np.flatnonzero(low > high):
            raise InfeasibleError(
                f"No clustering exists: {demand} needs {figure(low[at])} centers with "
                f"{groups.column} = {groups.names[at]}, but at most {figure(high[at])} can open "
                f"at the {groups.sizes[at]} such sites."
            )
    least = float(low.sum())
    yield _Limit(True, least, f"{demand} needs at least {figure(least)} clusters")
    if groups is None or (groups.codes >= 0).all():
        yield _Limit(False, high.sum(), f"{demand} allows at most {figure(high.sum())}")
    supply = problem.n_points * problem.rulebook.most_uses.max()
    if least and math.isfinite(supply):
        yield _Limit(
            False, supply // 1, f"{problem.n_points} points fill at most {figure(supply // 1)}"
        )
