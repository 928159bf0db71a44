import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from attrs import frozen

from composer.plugin import (
    BalanceRule,
    CenterRule,
    Clusters,
    Constraint,
    Data,
    InputError,
    Rule,
    SizeRule,
    figure,
    key,
    keys,
)
from composer_plugins import _tolerances
from composer_plugins._sizes import LOAD_HELP


@frozen
class Balance(Constraint):
    """All k clusters open, with sizes that differ by at most 1, or totals near the mean."""

    name = "balance"
    load: str | None = key(keys.column, LOAD_HELP, None)
    tolerance: float | None = key(
        keys.number(), "by what part of total / k a cluster may miss it, such as 0.05", None
    )

    def __attrs_post_init__(self) -> None:
        if self.load is not None and self.tolerance is None:
            raise InputError("balance with a load needs a tolerance, such as tolerance=0.05.")

    def check(self, clusters: Clusters) -> Iterable[str]:
        data, names = clusters.data, clusters.names
        if len(clusters) < (k := data.k or len(clusters)):
            yield f"there are {len(clusters)} clusters, and k is {k}"
        if not len(clusters):
            return
        if self.tolerance is None:
            least, most = int(clusters.sizes.argmin()), int(clusters.sizes.argmax())
            if clusters.sizes[most] - clusters.sizes[least] > 1 + _tolerances.MEMBERSHIP:
                yield (
                    f"cluster {names[most]} has {figure(clusters.sizes[most])} points, and cluster "
                    f"{names[least]} has {figure(clusters.sizes[least])}"
                )
            return
        rule = self._range(data, k)
        held = clusters.sizes if rule.load is None else clusters.totals(rule.load)
        unit = 1 if rule.load is None else min(rule.load.max(), 1)
        missed = np.maximum(rule.low - held, held - rule.high)
        for at in np.flatnonzero(missed > _tolerances.MEMBERSHIP * unit + 1e-13 * rule.high):
            yield (
                f"cluster {names[at]} has {figure(held[at])} {self.load or 'points'}, outside "
                f"{figure(float(rule.low))} to {figure(float(rule.high))}"
            )

    def rules(self, data: Data) -> Iterable[Rule]:
        if self.tolerance is None or data.k is None:  # Without k only an audit gets further.
            yield BalanceRule()
        else:
            yield self._range(data, data.k)
            yield CenterRule(low=data.k)

    def _range(self, data: Data, k: int) -> SizeRule:
        loads = None if self.load is None else data.points.amounts(self.load)
        mean = Fraction(data.n_points if loads is None else float(loads.sum())) / k
        low, high = (mean * (1 + sign * Fraction(str(self.tolerance))) for sign in (-1, 1))
        if loads is None:
            return SizeRule(max(math.ceil(low), 0), math.floor(high))
        return SizeRule(max(float(low), 0), float(high), loads)
