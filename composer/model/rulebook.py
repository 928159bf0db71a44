"""All the rules of a problem in one normal form: linear rows over classes of points."""

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import sparse

from composer import limits, tolerances
from composer.arrays import ALL, Array, Bools, Floats, Ints, Rows
from composer.errors import InputError
from composer.model.graphs import adjacency
from composer.model.rules import (
    ApartRule,
    CenterRule,
    ConnectedRule,
    GroupRule,
    LinearRule,
    OpeningRule,
    Rule,
    ShareRule,
    SizeRule,
    TogetherRule,
    UnservedRule,
    UsesRule,
)
from composer.space.grouping import equal_rows

SIZE_ROW = 0


@frozen(eq=False)
class LaminarFamily:
    """A largest family of rows that count points and are nested or disjoint, as a tree."""

    rows: Ints
    """The rows in the tree; the size row is first, and parents come before their children."""
    parents: Ints
    """For each of them, its parent's position in `rows`; -1 for the size row."""
    leaves: Ints
    """For each class, the position of the smallest row that counts it."""


class Rulebook:
    """Points of one class are interchangeable for every rule.

    In each cluster, `rows @ counts` lies within `bounds`, where `counts` has the number of points
    of each class. The first row is the cluster's size.
    """

    def __init__(self, rules: Sequence[Rule], n_points: int) -> None:
        self.classes, examples = _classify(rules, n_points)
        self.n_classes = len(examples)

        uses = [rule for rule in rules if isinstance(rule, UsesRule)]
        self.least_uses = np.ones(self.n_classes, np.int64)
        for use in uses:
            self.least_uses = np.maximum(self.least_uses, use.take(examples).least)
        most = min((use.most for use in uses if use.most is not None), default=None)
        self.most_uses: Floats = (
            self.least_uses.astype(float) if most is None else np.full(self.n_classes, float(most))
        )
        self.is_fractional = most is not None and math.isfinite(most) and most % 1 != 0
        self.is_single_use = bool((self.most_uses == 1).all() and (self.least_uses == 1).all())
        self.unserved = min((r.most for r in rules if isinstance(r, UnservedRule)), default=0)
        steps = [rule.size_step for rule in rules if isinstance(rule, ShareRule)]
        self.size_step = 1 if self.is_fractional else math.lcm(*steps)
        self.graphs = [adjacency(r.pairs, n_points) for r in rules if isinstance(r, ConnectedRule)]
        """Those in which each cluster is connected. No row says so, and each point is a class."""
        if self.graphs and self.is_fractional:
            raise InputError(
                "A cluster that holds parts of points cannot be required to be connected. "
                "Allow whole memberships only, or leave out one of the two constraints."
            )

        self._read_center_rules(rules)
        self._read_rows(rules, examples)

    def _read_center_rules(self, rules: Sequence[Rule]) -> None:
        center_rules = [rule for rule in rules if isinstance(rule, CenterRule)]
        self.opening_rules = [rule for rule in rules if isinstance(rule, OpeningRule)]
        """Only `center_rows` has these; `center_groups` leaves them out."""
        self.center_rules: list[CenterRule | OpeningRule] = [
            *(rule for rule in center_rules if rule.groups is not None),
            *self.opening_rules,
        ]
        ranked = [r for r in rules if isinstance(r, SizeRule) and r.per == "cluster"]
        # Bounds given per cluster tie each cluster to its label.
        self.is_ranked = bool(ranked)
        exact = [np.broadcast(rule.low, rule.high).size for rule in ranked]
        totals = [rule for rule in center_rules if rule.groups is None]
        in_groups = [low.sum() for _, low, _ in self.center_groups()]
        self.least_clusters = math.ceil(max([0, *exact, *in_groups, *(r.low for r in totals)]))
        self.most_clusters = min([math.inf, *exact, *(float(rule.high) for rule in totals)])

    def _read_rows(self, rules: Sequence[Rule], examples: Ints) -> None:
        # A cluster that counts towards a least number of centers must not be empty.
        blocks = [sparse.csr_array(np.ones((1, self.n_classes)))]
        lows, highs = [np.array([1.0 if self.least_clusters else 0.0])], [np.array([math.inf])]
        self._varying: list[tuple[int, SizeRule]] = []
        for rule in rules:
            if isinstance(rule, SizeRule):
                at = 0
                if rule.load is not None:
                    at = len(blocks)
                    blocks.append(sparse.csr_array(self._loads(rule)[None, examples]))
                    lows.append(np.array([-math.inf]))
                    highs.append(np.array([math.inf]))
                if rule.per == "all":
                    lows[at] = np.maximum(lows[at], rule.low)
                    highs[at] = np.minimum(highs[at], rule.high)
                else:
                    self._varying.append((sum(map(len, lows[:at])), rule))
            for block, low, high in _rows_of(rule, examples, self.classes):
                blocks.append(block)
                lows.append(np.broadcast_to(low, block.shape[0]))
                highs.append(np.broadcast_to(high, block.shape[0]))
        self.rows = sparse.vstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]
        self.rows.eliminate_zeros()
        self.low, self.high = np.concatenate(lows), np.concatenate(highs)

    def _loads(self, rule: SizeRule) -> Floats:
        """Loads cut to the most that can matter, so that a huge one does not dwarf the others."""
        assert rule.load is not None
        if self.is_fractional or (rule.load < 0).any():
            return rule.load
        enough = 2 * (rule.low if np.isinf(rule.high).all() else rule.high).max()
        return (
            np.minimum(rule.load, enough)
            if enough > 1e-6 * min(rule.load.max(initial=0), 1)
            else rule.load
        )

    @cached_property
    def class_sizes(self) -> Ints:
        return np.bincount(self.classes, minlength=self.n_classes)

    @property
    def rows_by_site(self) -> list[int]:
        """The rows whose bounds depend on the site."""
        return sorted({row for row, rule in self._varying if rule.per == "site"})

    @property
    def varies_by_site(self) -> bool:
        return bool(self.rows_by_site)

    @property
    def site_bounds(self) -> tuple[Floats, Floats]:
        """`bounds` at every site and for any label, in the columns `rows_by_site`."""
        rule = next(rule for _, rule in self._varying if rule.per == "site")
        sites = np.arange(np.broadcast(rule.low, rule.high).size)
        return self.bounds(sites, per="site", rows=self.rows_by_site)

    @cached_property
    def is_unbounded(self) -> bool:
        """Whether any points at all make a valid cluster, even none."""
        is_plain = len(self.low) == 1 and not self._varying and not self.graphs
        return is_plain and self.low[SIZE_ROW] <= 0 and self.high[SIZE_ROW] == math.inf

    @cached_property
    def is_mergeable(self) -> bool:
        """Whether the union of two valid clusters at one site meets the bounds of every row."""
        low_adds_up = (self.low >= 0) | np.isinf(self.low)
        high_adds_up = (self.high <= 0) | np.isinf(self.high)
        return not (self._varying or self.graphs) and bool((low_adds_up & high_adds_up).all())

    def bounds(
        self,
        sites: Ints,
        ranks: Ints | None = None,
        *,
        per: str | None = None,
        rows: list[int] | None = None,
    ) -> tuple[Floats, Floats]:
        """The lower and upper bounds, clusters × rows, of clusters with these sites and labels.

        `per="site"` gives the bounds that hold whatever the label, and `per="cluster"` those that
        hold whatever the site. `rows` picks some rows, among them all that vary.
        """
        ranks = np.arange(len(sites)) if ranks is None else ranks
        columns = ALL if rows is None else np.array(rows)
        low, high = (np.tile(side[columns], (len(sites), 1)) for side in self.loosest_bounds)
        for row, rule in self._varying:
            if per in (None, rule.per):
                own_low, own_high = np.broadcast_arrays(rule.low, rule.high)
                at = sites if rule.per == "site" else ranks
                column = row if rows is None else rows.index(row)
                low[:, column] = np.maximum(low[:, column], own_low[at])
                high[:, column] = np.minimum(high[:, column], own_high[at])
        return self._rounded(low, high, columns)

    @cached_property
    def loosest_bounds(self) -> tuple[Floats, Floats]:
        """Bounds for each row that hold in every cluster, whatever its site and label."""
        low, high = self.low.copy(), self.high.copy()
        for row, rule in self._varying:
            low[row], high[row] = max(low[row], rule.low.min()), min(high[row], rule.high.max())
        return self._rounded(low, high)

    def _rounded(self, low: Floats, high: Floats, rows: Rows = ALL) -> tuple[Floats, Floats]:
        if not self.is_fractional:
            whole = self.counting[rows]
            low[..., whole], high[..., whole] = np.ceil(low[..., whole]), np.floor(high[..., whole])
        return low, high

    @cached_property
    def scales(self) -> Floats:
        """The size of each row's largest coefficient."""
        largest = abs(self.rows).max(axis=1).toarray().ravel()
        return np.where(largest > 0, largest, 1.0)

    @cached_property
    def counting(self) -> Bools:
        """Which rows count points: all their coefficients are 0 or 1."""
        others = np.concatenate([[0], np.cumsum(self.rows.data != 1)])
        return np.diff(others[self.rows.indptr]) == 0

    @cached_property
    def laminar(self) -> LaminarFamily:
        starts, members = self.rows.indptr, self.rows.indices
        rows, parents, leaves = [SIZE_ROW], [-1], np.zeros(self.n_classes, np.int64)
        for row in np.argsort(-np.diff(starts), kind="stable"):
            counted = members[starts[row] : starts[row + 1]]
            owners = leaves[counted]
            if row != SIZE_ROW and self.counting[row] and (owners == owners[:1]).all():
                parents.append(owners[0] if len(owners) else 0)
                leaves[counted] = len(rows)
                rows.append(row)
        return LaminarFamily(np.array(rows), np.array(parents), leaves)

    @property
    def is_flow(self) -> bool:
        """Whether a flow decides every rule on what clusters hold."""
        whole_points = not self.is_fractional and (self.is_single_use or not self.unserved)
        return whole_points and not self.graphs and len(self.laminar.rows) == len(self.low)

    def averaged(self, bundles: sparse.csr_array) -> "Rulebook":
        """With new classes that are mixtures: `bundles` is old × new, and its columns sum to 1."""
        mixed = copy.copy(self)
        mixed.rows, mixed.n_classes = sparse.csr_array(self.rows @ bundles), bundles.shape[1]
        mixed.least_uses = np.round(self.least_uses @ bundles).astype(np.int64)
        mixed.most_uses = np.maximum(self.most_uses.min(), mixed.least_uses)
        mixed.counting, mixed.scales, mixed.size_step = self.counting, self.scales, 1
        return mixed

    def center_groups(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each rule on groups of sites: every site's group, and each group's bounds."""
        for rule in self.center_rules:
            if isinstance(rule, OpeningRule) or rule.groups is None:
                continue
            n_groups = len(rule.groups.names)
            low, high = np.broadcast_to(rule.low, n_groups), np.broadcast_to(rule.high, n_groups)
            yield rule.groups.codes, np.ceil(low), np.floor(high)

    def center_rows(self, sites: Ints) -> tuple[sparse.csr_array, Floats, Floats]:
        """Rows × `sites`: what a center at each adds to a row. Then the bounds on the rows."""
        blocks, lows, highs = [sparse.csr_array((0, len(sites)))], [np.zeros(0)], [np.zeros(0)]
        for codes, low, high in self.center_groups():
            blocks.append(indicator(codes[sites], len(low)))
            lows.append(low)
            highs.append(high)
        for rule in self.opening_rules:
            blocks.append(sparse.csr_array(rule.weights[:, sites]))
            lows.append(np.full(len(rule.high), -math.inf))
            highs.append(rule.high)
        return sparse.vstack(blocks, format="csr"), np.concatenate(lows), np.concatenate(highs)

    def excess(self, counts: Array | sparse.sparray, low: Floats, high: Floats) -> Floats:
        """By how much clusters with these classes × clusters counts miss each of their bounds."""
        held = self.rows @ counts
        held = (held.toarray() if sparse.issparse(held) else held).T
        scale = abs(self.rows) @ counts
        rounding = (
            tolerances.ROW * np.minimum(self.scales, 1)
            + tolerances.SUM * (scale.toarray() if sparse.issparse(scale) else scale).T
        )
        missed = np.maximum(low - held, held - high)
        return np.where(missed > rounding, missed, 0.0)


def indicator(codes: Ints, n_groups: int) -> sparse.csr_array:
    """The groups × items matrix with a 1 where the item is in the group; -1 is in none."""
    items = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(items)), (codes[items], items)), (n_groups, len(codes)))


def _classify(rules: Sequence[Rule], n_points: int) -> tuple[Ints, Ints]:
    """Each point's class, and one point of each class."""
    if any(isinstance(rule, ConnectedRule) for rule in rules):
        return np.arange(n_points), np.arange(n_points)
    marks: list[Array] = []
    for rule in rules:
        if isinstance(rule, SizeRule) and rule.load is not None:
            marks.append(np.ascontiguousarray(rule.load).view(np.int64))
        elif isinstance(rule, GroupRule | ShareRule | LinearRule):
            marks.append(rule.groups.codes)
        elif isinstance(rule, UsesRule) and rule.least.ndim:
            marks.append(rule.least)
        elif isinstance(rule, ApartRule | TogetherRule):
            own = np.full(n_points, -1)
            own[rule.pairs] = rule.pairs
            marks.append(own)
    if not marks:
        return np.zeros(n_points, np.int64), np.zeros(1, np.int64)
    return equal_rows(np.column_stack(marks).astype(np.int64, copy=False))


def _rows_of(
    rule: Rule, examples: Ints, classes: Ints
) -> Iterator[tuple[sparse.csr_array, Floats | float, Floats | float]]:
    if isinstance(rule, GroupRule):
        yield indicator(rule.groups.codes[examples], len(rule.groups.names)), rule.low, rule.high
    elif isinstance(rule, ShareRule):
        yield from _share_rows(rule, examples)
    elif isinstance(rule, LinearRule):
        members = indicator(rule.groups.codes[examples], len(rule.groups.names))
        yield sparse.csr_array(rule.coefficients) @ members, -math.inf, rule.high
    elif isinstance(rule, ApartRule | TogetherRule) and len(rule.pairs):
        first, second = (indicator(side, len(examples)).T for side in classes[rule.pairs].T)
        if isinstance(rule, ApartRule):
            yield sparse.csr_array(first + second), 0.0, 1.0
        else:
            yield sparse.csr_array(first - second), 0.0, 0.0


def _share_rows(
    rule: ShareRule, examples: Ints
) -> Iterator[tuple[sparse.csr_array, Floats | float, Floats | float]]:
    n_groups = len(rule.groups.names)
    if n_groups * len(examples) > limits.SHARE_ENTRIES:
        raise InputError(
            f"Shares of the {n_groups:,} groups in {rule.groups.column!r} over {len(examples):,} "
            f"kinds of point are past the limit of {limits.SHARE_ENTRIES:,} for their product. "
            "Use a column with fewer groups."
        )
    member = rule.groups.codes[examples] == np.arange(n_groups)[:, None]
    low, high = np.array(rule.low, float), np.array(rule.high, float)
    below, above = np.broadcast_to(rule.below, n_groups), np.broadcast_to(rule.above, n_groups)
    if (binds := low > 0).any():
        yield sparse.csr_array(member[binds] - low[binds, None]), -below[binds], math.inf
    if (binds := high < 1).any():
        yield sparse.csr_array(member[binds] - high[binds, None]), -math.inf, above[binds]
