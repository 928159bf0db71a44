"""The vocabulary in which constraints tell the engines what they demand."""

import enum
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Literal, Self

import numpy as np
from attrs import converters, evolve, field, frozen
from scipy import sparse

from composer.arrays import Floats, Ints
from composer.model.table import Groups


class Trait(enum.Flag):
    """Properties of a constraint that earn a factor."""

    NONE = 0
    MERGEABLE = enum.auto()
    """The union of two valid clusters is valid, at any site, and all points are served once."""
    GROWABLE = enum.auto()
    """A valid cluster stays valid when points are added."""
    SITE_INDEPENDENT = enum.auto()
    """Whether a clustering is valid does not depend on where its centers are."""


_ALL_TRAITS = Trait.MERGEABLE | Trait.GROWABLE | Trait.SITE_INDEPENDENT


def _floats(values: Any) -> Floats:
    return np.asarray(values, np.float64)


def _ints(values: Any) -> Ints:
    return np.asarray(values, np.int64)


def _pairs(values: Any) -> Ints:
    return np.asarray(values, np.int64).reshape(-1, 2)


def _fractions(values: Any) -> tuple[Fraction, ...]:
    """Floats count as the decimals that they print as."""
    values = values if np.ndim(values) else [values]
    return tuple(v if isinstance(v, Fraction) else Fraction(str(v)) for v in values)


class Rule:
    """One demand, as data."""

    @property
    def traits(self) -> Trait:
        """The traits that follow from the rule itself."""
        return Trait.SITE_INDEPENDENT

    def take(self, points: Ints) -> Self:
        """The rule for some of the points."""
        return self

    def take_sites(self, sites: Ints) -> Self:
        """The rule for some of the sites."""
        return self

    def scaled(self, fraction: float, margin: float) -> Self:
        """The rule for a sample of this fraction of the points.

        Bounds on counts move inwards by a relative `margin`, and are then rounded outwards.
        """
        return self


@frozen(eq=False)
class SizeRule(Rule):
    """Every cluster holds between `low` and `high` points, or so much `load`.

    With `per="site"` the bounds have one value for each site. With `per="cluster"` they have one
    for each cluster, in label order, and all these clusters open. Loads may be negative.
    """

    low: Floats = field(default=-math.inf, converter=_floats)
    high: Floats = field(default=math.inf, converter=_floats)
    load: Floats | None = field(default=None, converter=converters.optional(_floats))
    per: Literal["all", "site", "cluster"] = "all"

    @property
    def traits(self) -> Trait:
        if self.per != "all":
            return Trait.NONE if self.per == "site" else Trait.SITE_INDEPENDENT
        if self.high == math.inf and (self.load is None or (self.load >= 0).all()):
            return _ALL_TRAITS
        adds_up = not -math.inf < self.low < 0 and not 0 < self.high < math.inf
        return Trait.SITE_INDEPENDENT | (Trait.MERGEABLE if adds_up else Trait.NONE)

    def take(self, points: Ints) -> Self:
        return self if self.load is None else evolve(self, load=self.load[points])

    def take_sites(self, sites: Ints) -> Self:
        if self.per != "site":
            return self
        low, high = np.broadcast_arrays(self.low, self.high)
        return evolve(self, low=low[sites], high=high[sites])

    def scaled(self, fraction: float, margin: float) -> Self:
        return evolve(self, **_scaled_bounds(self.low, self.high, fraction, margin))


@frozen(eq=False)
class GroupRule(Rule):
    """Every cluster holds between `low` and `high` points of each group: one value, or one each."""

    groups: Groups
    low: Floats = field(default=0, converter=_floats)
    high: Floats = field(default=math.inf, converter=_floats)

    @property
    def traits(self) -> Trait:
        return _ALL_TRAITS if np.isinf(self.high).all() else Trait.SITE_INDEPENDENT

    def take(self, points: Ints) -> Self:
        return evolve(self, groups=self.groups.take(points))

    def scaled(self, fraction: float, margin: float) -> Self:
        return evolve(self, **_scaled_bounds(self.low, self.high, fraction, margin))


@frozen(eq=False)
class ShareRule(Rule):
    """In every cluster, low × size − below ≤ a group's count ≤ high × size + above.

    Each of the four has one value, or one for each group.
    """

    groups: Groups
    low: tuple[Fraction, ...] = field(converter=_fractions)
    high: tuple[Fraction, ...] = field(converter=_fractions)
    below: Floats = field(default=0, converter=_floats)
    above: Floats = field(default=0, converter=_floats)

    def __attrs_post_init__(self) -> None:
        for side in ("low", "high"):
            if len(shares := getattr(self, side)) == 1:
                object.__setattr__(self, side, shares * len(self.groups.names))

    @property
    def is_strict(self) -> bool:
        return not (self.below.any() or self.above.any())

    @property
    def size_step(self) -> int:
        """A number that divides the size of every valid cluster."""
        fixed = [low for low, high in zip(self.low, self.high, strict=True) if low == high]
        return math.lcm(*(share.denominator for share in fixed)) if self.is_strict else 1

    @property
    def traits(self) -> Trait:
        return Trait.SITE_INDEPENDENT | (Trait.MERGEABLE if self.is_strict else Trait.NONE)

    def take(self, points: Ints) -> Self:
        return evolve(self, groups=self.groups.take(points))

    def scaled(self, fraction: float, margin: float) -> Self:
        return evolve(self, below=self.below + 1, above=self.above + 1)


@frozen(eq=False)
class LinearRule(Rule):
    """In every cluster, `coefficients` (rows, groups) times the groups' counts is at most `high`."""

    groups: Groups
    coefficients: Floats = field(converter=_floats)
    high: Floats = field(converter=_floats)

    def take(self, points: Ints) -> Self:
        return evolve(self, groups=self.groups.take(points))

    def scaled(self, fraction: float, margin: float) -> Self:
        """A sample's noise could break any row, so none is kept."""
        return evolve(self, coefficients=self.coefficients[:0], high=np.zeros(0))


@frozen(eq=False)
class CenterRule(Rule):
    """Between `low` and `high` centers open: in all, or in each of some `groups` of sites."""

    low: Floats = field(default=0, converter=_floats)
    high: Floats = field(default=math.inf, converter=_floats)
    groups: Groups | None = None

    @property
    def traits(self) -> Trait:
        return Trait.SITE_INDEPENDENT if self.groups is None else Trait.NONE

    def take_sites(self, sites: Ints) -> Self:
        return self if self.groups is None else evolve(self, groups=self.groups.take(sites))


@frozen(eq=False)
class _PairRule(Rule):
    pairs: Ints = field(converter=_pairs)

    def take(self, points: Ints) -> Self:
        kept = _positions(self.pairs, points)
        return evolve(self, pairs=kept[(kept >= 0).all(axis=1)])


class ApartRule(_PairRule):
    """No cluster holds both points of a pair."""


class TogetherRule(_PairRule):
    """A cluster holds both points of a pair or neither."""

    @property
    def traits(self) -> Trait:
        return Trait.SITE_INDEPENDENT | Trait.MERGEABLE


class ConnectedRule(_PairRule):
    """Every cluster is connected, through its own points, in the graph with these edges."""

    def scaled(self, fraction: float, margin: float) -> Any:
        """A sample loses the paths between its points, so nothing is asked of it."""
        return SizeRule()


@frozen(eq=False)
class BarredRule(Rule):
    """For each pair of a point and a site, the point is not assigned to a center at that site."""

    pairs: Ints = field(converter=_pairs)

    @property
    def traits(self) -> Trait:
        return Trait.NONE

    def take(self, points: Ints) -> Self:
        return self._keeping(0, points)

    def take_sites(self, sites: Ints) -> Self:
        return self._keeping(1, sites)

    def _keeping(self, side: int, rows: Ints) -> Self:
        pairs = self.pairs.copy()
        pairs[:, side] = _positions(pairs[:, side], rows)
        return evolve(self, pairs=pairs[pairs[:, side] >= 0])


@frozen(eq=False)
class StrataRule(Rule):
    """No cluster holds points of two groups. Every point is in a group."""

    groups: Groups

    def take(self, points: Ints) -> Self:
        return evolve(self, groups=self.groups.take(points))


@frozen(eq=False)
class BalanceRule(Rule):
    """All k clusters open, and their sizes differ by at most 1."""


class _SiteRule(Rule):
    @property
    def traits(self) -> Trait:
        return Trait.NONE


@frozen(eq=False)
class ReachRule(_SiteRule):
    """No point is farther from a center of its own than `limits`: one value, or one for each."""

    limits: Floats = field(converter=_floats)

    def take(self, points: Ints) -> Self:
        return evolve(self, limits=self.limits[points]) if self.limits.ndim else self


@frozen(eq=False)
class KeptRule(_SiteRule):
    """These sites are open, and count towards k. One that serves nobody is idle, and no cluster."""

    sites: Ints = field(converter=_ints)


@frozen(eq=False)
class BudgetRule(_SiteRule):
    """The `costs` of the open sites add up to at most `high`. None is negative."""

    costs: Floats = field(converter=_floats)
    high: float = field(converter=float)


@frozen(eq=False)
class ExclusionRule(_SiteRule):
    """Of each pair of sites, at most one is open."""

    pairs: Ints = field(converter=_pairs)


@frozen(eq=False)
class SpacingRule(_SiteRule):
    """Open sites that are less than `least` apart exclude each other."""

    least: float = field(converter=float)


@frozen(eq=False)
class OpeningRule(_SiteRule):
    """`weights` (rows, sites) times each site's number of centers is at most `high` (rows,).

    No weight is negative. Budgets and exclusions reach the algorithms in this form.
    """

    weights: sparse.csc_array
    high: Floats

    def take_sites(self, sites: Ints) -> Self:
        return evolve(self, weights=self.weights[:, sites])


@frozen(eq=False)
class UnservedRule(Rule):
    """Up to `most` points may be left out of every cluster. Without this rule, none may."""

    most: int

    def scaled(self, fraction: float, margin: float) -> Self:
        return evolve(self, most=math.ceil(self.most * fraction))


@frozen(eq=False)
class UsesRule(Rule):
    """A served point is in at least `least` clusters (one value, or one for each point).

    It is in no more, unless some rule gives `most`. A `most` that is not a whole number allows
    fractional memberships that add up to it.
    """

    least: Ints = field(default=1, converter=_ints)
    most: float | None = None

    def take(self, points: Ints) -> Self:
        return evolve(self, least=self.least[points]) if self.least.ndim else self


def obstacle_to_passes(rule: Rule) -> str | None:
    """Why counts of a few classes of points, and a sample of them, do not do justice to a rule."""
    match rule:
        case SizeRule() if rule.load is not None or rule.per == "site":
            return "it has a load or a bound for each row"
        case UsesRule():
            return "it puts a point into several clusters"
        case ApartRule() | TogetherRule() | BarredRule():
            return "it is about single rows"
        case ReachRule() | StrataRule():
            return "it keeps points from some of the clusters"
        case _SiteRule():
            return "it is about single sites"
        case ConnectedRule():
            return "it needs the neighbours of every row at once"
        case GroupRule() if np.isfinite(rule.high).any():
            return "it limits each group's count from above"
    return None


def shared_traits(traits: Sequence[Trait]) -> Trait:
    """The traits that all have."""
    shared = _ALL_TRAITS
    for trait in traits:
        shared &= trait
    return shared


def _positions(values: Ints, kept: Ints) -> Ints:
    """Where each value stands in `kept`, or -1."""
    lookup = np.full(max(values.max(initial=0), kept.max(initial=0)) + 1, -1)
    lookup[kept] = np.arange(len(kept))
    return lookup[values]


def _scaled_bounds(low: Floats, high: Floats, fraction: float, margin: float) -> dict[str, Any]:
    return {
        "low": np.floor(low * fraction * (1 + margin)),
        "high": np.ceil(high * fraction * (1 - margin)),
    }
