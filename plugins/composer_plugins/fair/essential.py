"""Essential fairness (Bercea et al., Definition 2): which counts are a rounding of a fair cluster.

Counts c of size s are one if some fractional cluster m of size M has every share in its range, with
|m − c| < 1 in each group and |M − s| < 1. With l and u for the least and largest shares, that is so
just if, for each nonempty set A of groups,

    c(A) − |A| < U(A)·M,  where U(A) = min(u(A), 1 − l(the others)),  and
    c(A) + |A| > L(A)·M,  where L(A) = max(l(A), 1 − u(the others)).

For a given M each mₕ has an interval, and these say that none is empty and that they can add up to M.
They bound M from below and from above, so `are_roundings` only compares the bounds.

Eliminating M leaves linear rows on c, for the roundings are the inside of a polyhedron: the cone of
fair clusters plus the polytope of the errors m − c. On a facet, the groups whose share may vary and
those whose error may vary are all the groups but at most one, or else all errors but two vary. So a
row compares one set with the size, or with one other group. There can be exponentially many.

Past a limit on their number, the rules ask for more, by taking M = s:

- Under exact shares, each count is off by less than 1.
- Else each of g counts is out of its range by less than 1 / (g − 1). The counts that are too low then
  lack less than 1 in all, as do those that are too high, so the others can make up for it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from composer.plugin import Bools, Floats, Groups, LinearRule, Rule, ShareRule
from composer_plugins import _limits, _tolerances

Shares = tuple[Fraction, ...]


class Essential(NamedTuple):
    """The rows for given ranges of shares."""

    low: Shares
    high: Shares
    below: list[float]
    above: list[float]
    """As in a `ShareRule`."""
    rows: Floats
    """Further ones: a coefficient for each group, and then the upper bound."""
    is_exact: bool
    """Whether they allow every rounding. They never allow more."""

    def allow(self, counts: Floats) -> Bools:
        """For each line of clusters × groups."""
        sizes = counts.sum(axis=1, keepdims=True)
        misses = [
            np.array(self.low, float) * sizes - self.below - counts,
            counts - np.array(self.high, float) * sizes - self.above,
            counts @ self.rows[:, :-1].T - self.rows[:, -1],
        ]
        return (np.hstack(misses) <= _tolerances.SHARE + 1e-14 * sizes).all(axis=1)

    def rules(self, groups: Groups) -> Iterator[Rule]:
        yield ShareRule(groups, self.low, self.high, self.below, self.above)
        if len(self.rows):
            yield LinearRule(groups, self.rows[:, :-1], self.rows[:, -1])


class _Side(NamedTuple):
    """A set of groups, and its largest or its least share."""

    members: frozenset[int]
    share: Fraction


@lru_cache(maxsize=64)
def essential_rows(low: Shares, high: Shares) -> Essential:
    count = len(low)
    none = np.zeros((0, count + 1))
    if count == 1 or not _has_fair_cluster(low, high):
        return Essential(low, high, [0.0] * count, [0.0] * count, none, True)
    rows = [] if count == 2 else _further_rows(low, high)
    if rows is not None:
        below, above = ([_under(1 + (count > 2) * s, s) for s in side] for side in (low, high))
        return Essential(low, high, below, above, np.array(rows, float) if rows else none, True)
    most = Fraction(1, 1 if low == high else count - 1)
    below, above = ([_under(most, share) for share in side] for side in (low, high))
    return Essential(low, high, below, above, none, False)


def are_roundings(counts: Floats, low: Shares, high: Shares) -> Bools:
    """For each line of clusters × groups. Time g log g for each."""
    if not _has_fair_cluster(low, high):
        return np.zeros(len(counts), bool)
    high = tuple(_single_shares(low, high, 1))  # So that no sum of floats has to be exactly 1.
    gaps = _gaps(counts, np.array(low, float), np.array(high, float))
    is_close = abs(gaps) < _tolerances.ROUNDING * counts.sum(axis=1)
    if is_close.any():  # The bounds are strict, and small shares often meet them exactly.
        distinct, positions = np.unique(counts[is_close], axis=0, return_inverse=True)
        exact = np.array([list(map(Fraction, line)) for line in distinct.tolist()])
        gaps[is_close] = _gaps(exact, np.array(low), np.array(high))[positions.ravel()]
    return gaps > 0


def _gaps(counts: NDArray[Any], low: NDArray[Any], high: NDArray[Any]) -> Floats:
    """How far the least upper bound on M is above the largest lower one. Floats or fractions."""
    sizes = counts.sum(axis=1)
    least = np.maximum(sizes - 1, _least_size(counts - 1, low, high))
    most = np.minimum(sizes + 1, -_least_size(-counts - 1, high, low))
    return (most - least).astype(float)


def _least_size(floors: NDArray[Any], own: NDArray[Any], other: NDArray[Any]) -> Any:
    """The largest lower bound on x from `floors` < `other` × x and Σ max(floors, `own` × x) ≤ x.

    The sum's terms change at x = floors / `own`, so the sets that matter are the beginnings of that
    order. The upper bounds on M are the lower ones on x = −M.
    """
    singles = _ratios(floors, other, floors >= 0)
    order = np.argsort(-_ratios(floors, own, floors >= 0), axis=1, kind="stable")
    totals = np.take_along_axis(floors, order, axis=1).cumsum(axis=1)
    room = 1 - own.sum() + own[order].cumsum(axis=1)
    return np.maximum(singles, _ratios(totals, room, totals > 0)).max(axis=1)


def _ratios(amounts: NDArray[Any], shares: NDArray[Any], is_impossible: Bools) -> NDArray[Any]:
    """Infinite where a share is not positive: above all if `is_impossible`, and else below."""
    ratios = amounts / np.where(shares > 0, shares, 1)
    return np.where(shares > 0, ratios, np.where(is_impossible, np.inf, -np.inf))


def _has_fair_cluster(low: Shares, high: Shares) -> bool:
    return sum(low) <= 1 <= sum(high) and all(a <= b for a, b in zip(low, high, strict=True))


def _further_rows(low: Shares, high: Shares) -> list[list[Fraction]] | None:
    """Those beside the shares of single groups; None if they are too many."""
    if len(low) > _limits.ESSENTIAL_GROUPS:
        return None
    rows = list(itertools.islice(_facets(low, high), _limits.ESSENTIAL_ROWS + 1))
    return rows if len(rows) <= _limits.ESSENTIAL_ROWS else None


def _facets(low: Shares, high: Shares) -> Iterator[list[Fraction]]:
    """A row is left out where the errors cannot vary on it, for the others then imply it."""
    count = len(low)
    tops, bottoms = _sides(low, high, 1), _sides(high, low, -1)
    for sides, given, sign in ((tops, high, 1), (bottoms, low, -1)):
        for members, share in sides:
            is_new = len(members) > 1 or share != given[min(members)]
            if is_new and (len(members) == 1 or 2 * len(members) + 1 < count):
                row = [sign * ((group in members) - share) for group in range(count)]
                yield _strictly(row, len(members) + share)
    for top, bottom in itertools.product(tops, bottoms):
        few, many = sorted([len(top.members), len(bottom.members)])
        is_facet = few == 1 and 2 * many <= count and top.members.isdisjoint(bottom.members)
        if is_facet and top.share and bottom.share:
            row = [
                bottom.share * (group in top.members) - top.share * (group in bottom.members)
                for group in range(count)
            ]
            yield _strictly(row, sum(map(abs, row), Fraction(0)))


def _single_shares(own: Shares, other: Shares, sign: int) -> list[Fraction]:
    """U of each group from the least and the largest shares; with sign -1, L from the reverse."""
    spare = 1 - sum(own)
    return [sign * min(sign * b, sign * (a + spare)) for a, b in zip(own, other, strict=True)]


def _sides(own: Shares, other: Shares, sign: int) -> list[_Side]:
    """With sign 1, U for each single group, and for the sets whose U is not the sum of those."""
    spare, singles = 1 - sum(own), _single_shares(own, other, sign)
    sides = [_Side(frozenset([group]), share) for group, share in enumerate(singles)]
    for size in range(2, len(own) // 2 + 1):
        for members in itertools.combinations(range(len(own)), size):
            share = sum((own[group] for group in members), Fraction(spare))
            if sign * share < sign * sum(singles[group] for group in members):
                sides.append(_Side(frozenset(members), share))
    return [side for side in sides if (side.share < 1 if sign > 0 else side.share > 0)]


def _strictly(row: Sequence[Fraction], bound: Fraction) -> list[Fraction]:
    """Row × counts < bound, with ≤ in its place for whole counts, and 1 as the largest coefficient."""
    unit = math.lcm(*(value.denominator for value in row))
    step = Fraction(math.gcd(*(int(value * unit) for value in row)), unit)
    scale = max(map(abs, row))
    return [value / scale for value in (*row, (math.ceil(bound / step) - 1) * step)]


def _under(bound: Fraction, share: Fraction) -> float:
    """The largest value below `bound` that count − share × size can take."""
    return (math.ceil(bound * share.denominator) - 1) / share.denominator
