"""Rows that share a cluster, and rows that do not."""

from collections.abc import Iterable

import numpy as np
from attrs import frozen
from scipy import sparse

from composer.plugin import (
    ApartRule,
    Clusters,
    Constraint,
    Data,
    GroupRule,
    Groups,
    InputError,
    Ints,
    Rule,
    StrataRule,
    TogetherRule,
    hookimpl,
    key,
    keys,
)
from composer_plugins import _tolerances

_MOST_PAIRS_SHOWN = 12


@frozen
class _Link(Constraint):
    by: str | None = key(keys.column, "a column; rows with the same value are linked", None)
    pairs: keys.Pairs | None = key(
        keys.pairs, "a file with two row numbers or ids a line; or 0-1/2-3", None
    )

    def __attrs_post_init__(self) -> None:
        if (self.by is None) == (self.pairs is None):
            raise InputError(f"{self.name} needs either by=COLUMN or pairs=FILE, not both.")

    def __str__(self) -> str:
        if isinstance(self.pairs, tuple) and not 0 < len(self.pairs) <= _MOST_PAIRS_SHOWN:
            return f"{self.name}:pairs=({len(self.pairs)} pairs)"
        return super().__str__()

    def _pairs(self, data: Data) -> Ints:
        """Those that are given, or each row of a group with the next."""
        if self.by is None:
            return data.pair_rows(self.pairs or ())
        codes = data.points.partial_groups(self.by).codes
        rows = np.argsort(codes, kind="stable")
        is_linked = (np.diff(codes[rows]) == 0) & (codes[rows[1:]] >= 0)
        return np.column_stack([rows[:-1], rows[1:]])[is_linked]


@frozen
class MustLink(_Link):
    """Linked rows share a cluster, or all stay out."""

    name = "must-link"

    def check(self, clusters: Clusters) -> Iterable[str]:
        pairs, held = self._pairs(clusters.data), clusters.memberships
        gaps = abs(held[pairs[:, 0]] - held[pairs[:, 1]]).sum(axis=1)
        for pair in pairs[gaps > _tolerances.MEMBERSHIP]:
            yield f"{clusters.data.points.where(pair)} do not share a cluster"

    def rules(self, data: Data) -> Iterable[Rule]:
        pairs = self._pairs(data)
        yield TogetherRule(pairs[pairs[:, 0] != pairs[:, 1]])


@frozen
class CannotLink(_Link):
    """Linked rows are in different clusters."""

    name = "cannot-link"

    def check(self, clusters: Clusters) -> Iterable[str]:
        points, held = clusters.data.points, clusters.memberships
        if self.by is None:
            pairs = self._pairs(clusters.data)
            both = (held[pairs[:, 0]] + held[pairs[:, 1]]).tocoo()
            for at in np.flatnonzero(both.data > 1 + _tolerances.MEMBERSHIP):
                rows = points.where(pairs[both.row[at]])
                yield f"{rows} share cluster {clusters.names[both.col[at]]}"
            return
        groups = points.partial_groups(self.by)
        counts = _counts(clusters, groups).tocoo()
        for at in np.flatnonzero(counts.data > 1 + _tolerances.MEMBERSHIP):
            yield (
                f"cluster {clusters.names[counts.row[at]]} has several rows with {self.by} = "
                f"{groups.names[counts.col[at]]}"
            )

    def rules(self, data: Data) -> Iterable[Rule]:
        if self.by is not None:
            groups = data.points.partial_groups(self.by)
            shared = np.flatnonzero(groups.sizes > 1)  # A row for each of the others would be idle.
            codes = np.full(len(groups.names) + 1, -1)
            codes[shared] = np.arange(len(shared))
            names = tuple(groups.names[at] for at in shared)
            if names:
                yield GroupRule(Groups(codes[groups.codes], names, groups.column), high=1)
            return
        pairs = self._pairs(data)
        for row, _ in pairs[pairs[:, 0] == pairs[:, 1]]:
            raise InputError(f"a pair names {data.points.where([row])} twice. Remove that pair.")
        yield ApartRule(pairs)


@frozen
class Strata(Constraint):
    """All rows of a cluster agree on some columns."""

    name = "strata"
    by: tuple[str, ...] = key(keys.several(keys.column, "+"), "the columns, as region+sex")

    def check(self, clusters: Clusters) -> Iterable[str]:
        for column in self.by:
            groups = clusters.data.points.groups(column)
            counts = _counts(clusters, groups)
            for at in np.flatnonzero(np.diff(counts.indptr) > 1):
                first, second = (groups.names[code] for code in counts[[at]].indices[:2])
                yield f"cluster {clusters.names[at]} has both {column} = {first} and {second}"

    def rules(self, data: Data) -> Iterable[Rule]:
        each = [data.points.groups(column) for column in self.by]
        kinds, codes = np.unique([groups.codes for groups in each], axis=1, return_inverse=True)
        names = tuple(
            "+".join(groups.names[code] for groups, code in zip(each, kind, strict=True))
            for kind in kinds.T
        )
        yield StrataRule(Groups(codes.ravel(), names, "+".join(self.by)))


def _counts(clusters: Clusters, groups: Groups) -> sparse.csr_array:
    """Clusters × groups. Sparse, for there may be thousands of each."""
    held = clusters.memberships.tocoo()
    codes = groups.codes[held.row]
    cells = held.col[codes >= 0], codes[codes >= 0]
    return sparse.csr_array((held.data[codes >= 0], cells), (len(clusters), len(groups.names)))


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [MustLink, CannotLink, Strata]
