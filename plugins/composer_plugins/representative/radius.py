"""A limit on the distance from each point to its center."""

from collections.abc import Iterable

import numpy as np
from attrs import frozen

from composer.plugin import (
    Clusters,
    Constraint,
    Data,
    Floats,
    InputError,
    ReachRule,
    Rule,
    figure,
    key,
    keys,
)
from composer_plugins import _tolerances


@frozen
class Radius(Constraint):
    """No point is farther from its center than a limit."""

    name = "radius"
    max: float | None = key(keys.number(), "the limit, in the units of distance", None)
    column: str | None = key(keys.column, "a column with a limit for each point", None)

    def __attrs_post_init__(self) -> None:
        if (self.max is None) == (self.column is None):
            raise InputError("radius needs either max=NUMBER or column=COLUMN, not both.")

    def check(self, clusters: Clusters) -> Iterable[str]:
        limits, reached = self._limits(clusters.data), clusters.distances
        limits = np.broadcast_to(limits, len(reached))
        for row in np.flatnonzero(reached > limits * (1 + _tolerances.ROUNDING)):
            yield (
                f"{clusters.data.points.where([int(row)])} is {figure(reached[row])} from its center, "
                f"more than {figure(limits[row])}"
            )

    def rules(self, data: Data) -> Iterable[Rule]:
        yield ReachRule(self._limits(data))

    def _limits(self, data: Data) -> Floats:
        return data.points.amounts(self.column) if self.column else np.array(self.max, float)
