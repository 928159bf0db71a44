"""Which sites are open: those that are kept, within a budget, and far enough apart."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from attrs import frozen

from composer.plugin import (
    BudgetRule,
    Clusters,
    Constraint,
    Data,
    InputError,
    Ints,
    KeptRule,
    Rule,
    SpacingRule,
    figure,
    key,
    keys,
)
from composer_plugins import _tolerances

_TRUE, _FALSE = {"true", "yes", "y", "1", "1.0"}, {"false", "no", "n", "0", "0.0"}


def _value(value: Any) -> str:
    try:
        is_whole = isinstance(value, float) and value.is_integer()
        return keys.column(
            value if isinstance(value, str) else str(int(value) if is_whole else value)
        )
    except ValueError:
        raise ValueError("a value of the column") from None


@frozen
class Keep(Constraint):
    """Some sites are open whether or not they serve anyone, and count towards k."""

    name = "keep"
    column: str = key(keys.column, "a site column that is true or 1 at the sites to keep")
    value: str | None = key(_value, "keep the sites with this value in that column instead", None)

    def check(self, clusters: Clusters) -> Iterable[str]:
        k, kept = clusters.data.k, self._sites(clusters.data)
        n_idle = len(np.setdiff1d(kept, clusters.center_indices))
        if k is not None and n_idle and len(clusters.open_sites) > k:
            yield (
                f"{len(clusters.open_sites)} sites are open, with {n_idle} kept that no cluster "
                f"uses, and k is {k}"
            )

    def rules(self, data: Data) -> Iterable[Rule]:
        yield KeptRule(self._sites(data))

    def remarks(self, data: Data) -> Iterable[str]:
        if not len(self._sites(data)):
            yield f"{self} keeps no site: that column is true in no row."

    def _sites(self, data: Data) -> Ints:
        groups = data.sites.partial_groups(self.column)
        if self.value is not None:
            is_kept = groups.spread({self.value: 1}, 0) > 0
        else:
            words = [name.casefold() for name in groups.names]
            if odd := [n for n in groups.names if n.casefold() not in _TRUE | _FALSE]:
                raise InputError(
                    f"the column {self.column!r} has {odd[0]!r}, which is neither true nor false. "
                    "Name the value of the sites to keep with value=."
                )
            is_kept = np.array([word in _TRUE for word in words], bool)
        return np.flatnonzero(np.append(is_kept, False)[groups.codes])


@frozen
class Budget(Constraint):
    """A site column adds up to at most so much over the open sites."""

    name = "budget"
    column: str = key(keys.column, "the site column with each site's cost")
    max: float = key(keys.number(), "the most that the open sites may cost together")

    def check(self, clusters: Clusters) -> Iterable[str]:
        total = clusters.data.sites.amounts(self.column)[np.unique(clusters.open_sites)].sum()
        if total > self.max * (1 + _tolerances.ROUNDING):
            yield f"the open sites have {figure(total)} {self.column}, more than {figure(self.max)}"

    def rules(self, data: Data) -> Iterable[Rule]:
        yield BudgetRule(data.sites.amounts(self.column), self.max)


@frozen
class Spacing(Constraint):
    """Any two open sites are at least so far apart."""

    name = "spacing"
    min: float = key(keys.number(), "the least distance between two centers")

    def check(self, clusters: Clusters) -> Iterable[str]:
        gaps, nearest = clusters.site_gaps
        sites, where = clusters.open_sites, clusters.data.sites.where
        seen = set[frozenset[int]]()
        for at in np.flatnonzero(gaps < self.min * (1 - _tolerances.ROUNDING)):
            if (pair := frozenset((int(at), int(nearest[at])))) not in seen:
                seen.add(pair)
                yield (
                    f"the sites in {where(sites[[at, nearest[at]]])} are {figure(gaps[at])} apart, "
                    f"less than {figure(self.min)}"
                )

    def rules(self, data: Data) -> Iterable[Rule]:
        yield SpacingRule(self.min)
