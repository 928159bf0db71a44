import math
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Self

import numpy as np
from attrs import evolve, frozen

from composer.plugin import (
    Clusters,
    Constraint,
    Data,
    Floats,
    Groups,
    InputError,
    Rule,
    ShareRule,
    figure,
    key,
    keys,
)
from composer_plugins import _tolerances
from composer_plugins.fair.essential import Shares, are_roundings, essential_rows

_BY_HELP = "the column that holds the groups; a+b for several, each on its own"
_SHARE = keys.per_group(keys.number(0, 1))
_CELLS_AT_ONCE = 1_000_000


@frozen
class Fair(Constraint):
    """Every cluster has each group's share of the whole input, or a share in a range."""

    name = "fair"
    by: tuple[str, ...] = key(keys.several(keys.column, "+"), _BY_HELP)
    tolerance: float | None = key(
        keys.number(0, 1), "t: a share r may range from (1 − t) r to r / (1 − t)", None
    )
    min: keys.PerGroup | None = key(_SHARE, "the least share; min.GROUP sets one group's", None)
    max: keys.PerGroup | None = key(_SHARE, "the largest share; max.GROUP sets one group's", None)
    essential: bool = key(keys.flag, "allow counts that are off by rounding", False)

    def __attrs_post_init__(self) -> None:
        if self.tolerance == 1:
            raise InputError("In fair, tolerance must be below 1: at 1 it would allow any share.")
        if self.essential and len(self.by) > 1:
            raise InputError("In fair, essential=true takes one by column. Use one, or drop it.")

    def check(self, clusters: Clusters) -> Iterable[str]:
        violations = _rounding_violations if self.essential else _share_violations
        for groups, low, high in self._ranges(clusters.data):
            yield from violations(clusters, groups, low, high)

    def rules(self, data: Data) -> Iterable[Rule]:
        for groups, low, high in self._ranges(data):
            if self.essential:
                yield from essential_rows(low, high).rules(groups)
            else:
                yield ShareRule(groups, low, high)

    def rules_are_exact(self, data: Data) -> bool:
        return not self.essential or all(
            essential_rows(low, high).is_exact for _, low, high in self._ranges(data)
        )

    def strict(self) -> Self:
        return evolve(self, essential=False) if self.essential else self

    def remarks(self, data: Data) -> Iterable[str]:
        is_exact = not (self.tolerance or self.essential) and self.min is None and self.max is None
        sizes = [int(size) for name in self.by for size in data.points.groups(name).sizes]
        if is_exact and data.k != 1 and data.n_points > 1 and math.gcd(*sizes) == 1:
            yield (
                f"Exact shares of {'+'.join(self.by)} allow only one cluster, since the sizes of "
                "the groups have no common divisor. Add a tolerance, such as tolerance=0.2."
            )

    def _ranges(self, data: Data) -> Iterator[tuple[Groups, Shares, Shares]]:
        """Shares that are given outright stand; without a tolerance, the others are then free."""
        columns = [data.points.groups(name) for name in self.by]
        names = tuple(dict.fromkeys(name for groups in columns for name in groups.names))
        everyone = Groups(np.zeros(0, np.int64), names, "+".join(self.by))
        least, most = (_given(everyone, side) for side in (self.min, self.max))
        is_free = self.tolerance is None and not (self.min is None and self.max is None)
        kept = 1 - Fraction(str(self.tolerance or 0))
        for groups in columns:
            low, high = [], []
            for name, size in zip(groups.names, groups.sizes.tolist(), strict=True):
                share = Fraction(size, data.n_points)
                low.append(least.get(name, Fraction(0) if is_free else share * kept))
                high.append(
                    most.get(name, Fraction(1) if is_free else min(share / kept, Fraction(1)))
                )
            yield groups, tuple(low), tuple(high)


@frozen
class Diversity(Constraint):
    """No group is more than one l-th of a cluster."""

    name = "diversity"
    by: tuple[str, ...] = key(keys.several(keys.column, "+"), _BY_HELP)
    l: float = key(keys.number(1), "the largest share is 1 / l")  # noqa: E741

    def check(self, clusters: Clusters) -> Iterable[str]:
        for groups, low, high in self._ranges(clusters.data):
            yield from _share_violations(clusters, groups, low, high)

    def rules(self, data: Data) -> Iterable[Rule]:
        return [ShareRule(*ranges) for ranges in self._ranges(data)]

    def _ranges(self, data: Data) -> Iterator[tuple[Groups, Shares, Shares]]:
        for groups in map(data.points.groups, self.by):
            count = len(groups.names)
            yield groups, (Fraction(0),) * count, (1 / Fraction(str(self.l)),) * count


def _given(groups: Groups, value: float | Mapping[str | None, float] | None) -> dict[str, Fraction]:
    """The shares that the user set. One such as 0.3333333333333333 means the simple fraction."""
    shares = {}
    for name, share in zip(groups.names, groups.spread(value, math.nan).tolist(), strict=True):
        if not math.isnan(share):
            simple = Fraction(share).limit_denominator(10**6)
            shares[name] = simple if float(simple) == share else Fraction(share)
    return shares


def _share_violations(
    clusters: Clusters, groups: Groups, low: Shares, high: Shares
) -> Iterator[str]:
    for start, counts, sizes in _in_blocks(clusters, groups):
        is_outside = _misses(counts, sizes, low, high) > _tolerances.SHARE + 1e-14 * sizes
        for at, group in np.argwhere(is_outside):
            held = counts[at, group], sizes[at, 0], low[group], high[group]
            yield _outside(clusters.names[start + at], groups, group, *held)


def _rounding_violations(
    clusters: Clusters, groups: Groups, low: Shares, high: Shares
) -> Iterator[str]:
    for start, counts, sizes in _in_blocks(clusters, groups):
        is_valid = are_roundings(counts, low, high)
        # Fractions of points may be no farther out than whole ones, which is what the rules say.
        if (is_fractional := (counts % 1).any(axis=1)).any():
            is_valid[is_fractional] = essential_rows(low, high).allow(counts[is_fractional])
        farthest = _misses(counts, sizes, low, high).argmax(axis=1)
        for at, group in zip(np.flatnonzero(~is_valid), farthest[~is_valid], strict=True):
            held = counts[at, group], sizes[at, 0], low[group], high[group]
            outside = _outside(clusters.names[start + at], groups, group, *held)
            yield f"{outside}, and is no rounding of a fair cluster"


def _in_blocks(clusters: Clusters, groups: Groups) -> Iterator[tuple[int, Floats, Floats]]:
    """The first cluster of each block, its counts (clusters, groups), and its sizes (clusters, 1)."""
    counts, step = clusters.counts(groups), max(1, _CELLS_AT_ONCE // len(groups.names))
    for start in range(0, len(clusters), step):
        yield start, counts[start : start + step], clusters.sizes[start : start + step, None]


def _misses(counts: Floats, sizes: Floats, low: Shares, high: Shares) -> Floats:
    return np.maximum(np.array(low, float) * sizes - counts, counts - np.array(high, float) * sizes)


def _outside(
    name: str, groups: Groups, group: int, count: float, size: float, low: Fraction, high: Fraction
) -> str:
    return (
        f"cluster {name} has {figure(count)} of {figure(size)} points "
        f"with {groups.column} = {groups.names[group]}, a share of {count / size:.4g}, "
        f"outside {float(low):.4g} to {float(high):.4g}"
    )
