"""What the constraints on a cluster's size share: where the bound comes from, and what counts."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from attrs import frozen

from composer.plugin import Clusters, Data, Floats, InputError, Rule, SizeRule, figure
from composer_plugins import _tolerances

Bound = float | tuple[float, ...] | None

COLUMN_HELP = "a site column with one bound for each site"
LOAD_HELP = "a column by which each point counts, instead of 1"


@frozen
class SizeBound:
    """A bound for all clusters, for each cluster (a tuple), or for each site (a column)."""

    is_lower: bool
    value: Bound
    column: str | None
    load: str | None = None
    fraction: float = 1.0
    """The part of a lower bound that is enough."""

    def validate(self, name: str) -> None:
        key = "min" if self.is_lower else "max"
        if (self.value is None) == (self.column is None):
            raise InputError(f"{name} needs either {key}=NUMBER or column=SITE_COLUMN, not both.")
        if self.load is None and self.value is not None and (np.array(self.value, float) % 1).any():
            raise InputError(f"In {name}, {key} counts points and must be whole, not {self.value}.")

    def rule(self, data: Data) -> SizeRule:
        per: Literal["all", "site", "cluster"] = "site" if self.column else "all"
        per = "cluster" if isinstance(self.value, tuple) else per
        side = "low" if self.is_lower else "high"
        return SizeRule(**{side: self._bounds(data)}, load=self._loads(data), per=per)

    def violations(self, clusters: Clusters) -> Iterator[str]:
        bounds = self._bounds(clusters.data)
        if self.column:
            bounds = bounds[clusters.center_indices]
        elif bounds.ndim and len(bounds) != len(clusters):
            yield f"there are {len(clusters)} clusters for {len(bounds)} bounds"
            return
        loads = self._loads(clusters.data)
        held = clusters.sizes if loads is None else clusters.totals(loads)
        bounds = np.broadcast_to(bounds, len(clusters))
        missed = bounds - held if self.is_lower else held - bounds
        unit = "points" if loads is None else self.load
        rounding = _tolerances.MEMBERSHIP * (1 if loads is None else min(loads.max(), 1))
        for at in np.flatnonzero(missed > rounding + 1e-13 * bounds):
            yield (
                f"cluster {clusters.names[at]} has {figure(held[at])} {unit}, "
                f"{'less' if self.is_lower else 'more'} than {figure(bounds[at])}"
            )

    def _bounds(self, data: Data) -> Floats:
        bounds = data.sites.amounts(self.column) if self.column else np.array(self.value, float)
        return bounds if self.fraction == 1 else np.ceil(np.round(bounds * self.fraction, 9))

    def _loads(self, data: Data) -> Floats | None:
        return None if self.load is None else data.points.amounts(self.load)


def is_size_floor(rule: Rule) -> bool:
    """Whether a rule is one lower bound on the number of points, the same for all clusters."""
    if not isinstance(rule, SizeRule):
        return False
    return rule.per == "all" and rule.load is None and bool(np.isinf(rule.high))
