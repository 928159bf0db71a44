"""From the rules that constraints state to the fewer kinds that algorithms read.

These kinds depend on the distances or on each other, which a constraint cannot see.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from attrs import evolve
from scipy import sparse

from composer import limits, tolerances
from composer.arrays import Bools, Ints
from composer.errors import InputError, NeedsK
from composer.model.problem import Demand, Problem
from composer.model.rulebook import Rulebook, indicator
from composer.model.rules import (
    ApartRule,
    BalanceRule,
    BudgetRule,
    CenterRule,
    ExclusionRule,
    KeptRule,
    OpeningRule,
    ReachRule,
    Rule,
    SizeRule,
    SpacingRule,
    StrataRule,
    UnservedRule,
)
from composer.model.table import Groups
from composer.space.base import Space
from composer.space.limited import limited, unlimited
from composer.space.proximity import expected_pairs, pairs_within

LOWERED = (BalanceRule, BudgetRule, ExclusionRule, KeptRule, ReachRule, SpacingRule, StrataRule)


def lowered(problem: Problem) -> Problem:
    """It starts from the stated rules, so it may be repeated once k or a demand has changed."""
    space = unlimited(problem.space)
    stated = [rule for demand in problem.demands for rule in demand.stated]
    is_derived = any(demand.name for demand in problem.demands)  # Its stated rules are gone.
    if is_derived or (space is problem.space and not any(isinstance(r, LOWERED) for r in stated)):
        return problem
    for rule in stated:
        if isinstance(rule, ReachRule):
            space = limited(space, space.from_user_units(rule.limits))
    is_kept, costs = np.zeros(len(space.site_counts), bool), problem.opening_costs
    is_kept[kept_sites(problem.demands)] = True
    if is_kept.any() and costs is not None:  # They are paid whatever is chosen.
        costs = np.where(is_kept, 0.0, costs)
    problem = evolve(problem, space=space, opening_costs=costs)
    return evolve(problem, demands=tuple(_lowered(d, problem, is_kept) for d in problem.demands))


def kept_sites(demands: Sequence[Demand]) -> Ints:
    listed = [r.sites for demand in demands for r in demand.stated if isinstance(r, KeptRule)]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *listed]))


def idle_sites(demands: Sequence[Demand], centers: Ints) -> Ints:
    """The sites that are open and serve nobody."""
    return np.setdiff1d(kept_sites(demands), centers)


def _lowered(demand: Demand, problem: Problem, is_kept: Bools) -> Demand:
    if not any(isinstance(rule, LOWERED) for rule in demand.stated):
        return demand
    original, is_exact = demand.original or demand, True

    def lower(rule: Rule) -> Iterable[Rule]:
        nonlocal is_exact
        # Rows count centers, which is stricter than counting sites if one may hold several.
        is_exact &= not (problem.reuse_sites and isinstance(rule, BudgetRule | ExclusionRule))
        match rule:
            case BalanceRule():
                rules, is_one_range = _even_sizes(problem)
                is_exact &= is_one_range
                return rules
            case StrataRule():
                return [_as_pairs(rule)]
            case KeptRule():
                return _room_for_others(problem, is_kept)
            case BudgetRule():
                high = rule.high * (1 + tolerances.DISTANCE)
                return [_beside_kept(sparse.csr_array(rule.costs[None]), high, is_kept)]
            case ExclusionRule():
                return [_beside_kept(_pair_rows(rule.pairs, len(is_kept)), 1, is_kept)]
            case SpacingRule() if rule.least > 0:
                rows = _pair_rows(close_pairs(problem.space, rule.least), len(is_kept))
                if problem.reuse_sites:  # Two centers at one site are too close as well.
                    rows = sparse.vstack([rows, sparse.eye_array(len(is_kept))], format="csr")
                return [_beside_kept(rows, 1, is_kept)]
        return [] if isinstance(rule, SpacingRule) else [rule]

    try:
        rules = _each(original.rules, lower)
        strict = original.strict_rules and _each(original.strict_rules, lower)
    except InputError as error:
        raise type(error)(f"In the constraint {demand}: {error}") from None
    return Demand(demand.constraint, rules, strict, original.is_exact and is_exact, original)


def _each(rules: Sequence[Rule], lower: Callable[[Rule], Iterable[Rule]]) -> tuple[Rule, ...]:
    return tuple(result for rule in rules for result in lower(rule))


def _even_sizes(problem: Problem) -> tuple[list[Rule], bool]:
    """The range of sizes, and whether some best clustering is sure to lie in it."""
    if (k := problem.k) is None:
        raise NeedsK("it needs k, the number of clusters.")
    if problem.objective == "cover":
        raise InputError(
            "the objective cover chooses how many points are served, so the sizes are not known. "
            "Give a tolerance, or bounds on size."
        )
    others = [r for d in problem.demands for r in d.stated if not isinstance(r, BalanceRule)]
    book = Rulebook(
        others, problem.n_points if problem.space.is_in_memory else len(problem.space.site_counts)
    )
    if not problem.space.is_in_memory or book.is_single_use:
        most = fewest = problem.n_points
    else:
        most = fewest = int(book.least_uses @ book.class_sizes)
    fewest -= book.unserved * int(book.least_uses.max())
    # Leaving points out is free, so the smallest clusters that the other rules allow cost least.
    low = max(min(max(fewest // k, book.loosest_bounds[0][0]), most // k), 1)
    is_whole = not book.unserved and (book.most_uses == book.least_uses).all()
    high = low if is_whole and low * k == most else low + 1
    rules: list[Rule] = [SizeRule(low, high)]
    if (k - 1) * high >= fewest:
        rules.append(CenterRule(low=k))
    if (book.most_uses > book.least_uses).any():
        return rules, False
    may_shrink = all(isinstance(rule, UnservedRule | ReachRule) for rule in others)
    return rules, bool(high * k >= most or may_shrink)


def _as_pairs(rule: StrataRule) -> Rule:
    """Pairs are exact for every algorithm. With more of them, see `reductions.strata`."""
    codes, sizes = rule.groups.codes, rule.groups.sizes.astype(float)
    n_pairs = (sizes.sum() ** 2 - (sizes**2).sum()) / 2
    if n_pairs > limits.STRATA_PAIRS:
        return rule
    if not n_pairs:
        return ApartRule([])
    return ApartRule(np.argwhere(codes[:, None] < codes))


def _room_for_others(problem: Problem, is_kept: Bools) -> list[Rule]:
    """An idle site is no cluster to the algorithms: it only takes up one of the k places."""
    if problem.reuse_sites:
        raise InputError("it counts open sites towards k, so it needs reuse_sites off.")
    if problem.k is None or not is_kept.any():
        return []
    groups = Groups(is_kept.astype(np.int64), ("false", "true"), "kept")
    return [CenterRule(high=[problem.k - is_kept.sum(), math.inf], groups=groups)]


def _beside_kept(rows: sparse.csr_array, high: float, is_kept: Bools) -> OpeningRule:
    """What is left of each row for the other sites."""
    weights = sparse.csc_array(rows * ~is_kept)
    weights.eliminate_zeros()
    return OpeningRule(weights, high - rows @ is_kept.astype(np.float64))


def _pair_rows(pairs: Ints, n_sites: int) -> sparse.csr_array:
    return sparse.csr_array((indicator(pairs[:, 0], n_sites) + indicator(pairs[:, 1], n_sites)).T)


def close_pairs(space: Space, least: float) -> Ints:
    """The pairs of sites that are less than `least` apart, in either direction."""
    if (among := space.among_sites()) is None:
        raise InputError(
            "it needs the distances between sites, and a table of clients × sites has none. "
            "Give coordinates, a graph or a square table."
        )
    below = space.from_user_units(least) * (1 - tolerances.DISTANCE)
    if (count := expected_pairs(among, below) / 2) > limits.EXCLUDED_PAIRS:
        raise InputError(
            f"about {count:,.0f} pairs of sites are too close, and the limit is "
            f"{limits.EXCLUDED_PAIRS:,}. Pass fewer candidates as sites."
        )
    first, second, _ = pairs_within(among, below)
    codes = np.unique(np.minimum(first, second) * among.n_sites + np.maximum(first, second))
    pairs = np.column_stack(np.divmod(codes, among.n_sites))
    return pairs[pairs[:, 0] < pairs[:, 1]]
