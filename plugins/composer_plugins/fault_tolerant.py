"""Points that are served by several centers."""

from collections.abc import Iterable

import numpy as np
from attrs import frozen

from composer.plugin import (
    Clusters,
    Constraint,
    Data,
    InputError,
    Ints,
    Rule,
    UsesRule,
    figure,
    hookimpl,
    key,
    keys,
)
from composer_plugins import _tolerances

_MOST_COPIES = 2**31


@frozen
class FaultTolerant(Constraint):
    """Every point is served by several centers. It pays the farthest, or in a sum all of them."""

    name = "fault-tolerant"
    copies: int | None = key(keys.whole(1), "how many centers serve each point", None)
    column: str | None = key(keys.column, "a column with that number for each point", None)

    def __attrs_post_init__(self) -> None:
        if (self.copies is None) == (self.column is None):
            raise InputError(
                "fault-tolerant needs either copies=NUMBER or column=COLUMN, not both."
            )
        if self.copies is not None and self.copies > _MOST_COPIES:
            raise InputError(f"In fault-tolerant, copies must be at most {_MOST_COPIES:,}.")

    def check(self, clusters: Clusters) -> Iterable[str]:
        copies, uses = self._copies(clusters.data), clusters.uses
        if not clusters.has_memberships and (copies > 1).any():
            raise InputError("It needs all of a point's clusters. Pass memberships or a Solution.")
        for row in np.flatnonzero(
            (clusters.labels >= 0) & (uses < copies - _tolerances.MEMBERSHIP)
        ):
            yield f"row {row} is served by {figure(uses[row])} centers, less than {copies[row]}"

    def rules(self, data: Data) -> Iterable[Rule]:
        yield UsesRule(least=self.copies or self._copies(data))

    def _copies(self, data: Data) -> Ints:
        if self.column is None:
            return np.full(data.points.n_rows, self.copies)
        copies = data.points.numbers(self.column)
        if len(bad := np.flatnonzero((copies < 1) | (copies > _MOST_COPIES) | (copies % 1 != 0))):
            raise InputError(
                f"{self.column!r} needs whole numbers of at least 1; see {data.points.where(bad)}."
            )
        return copies.astype(np.int64)


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [FaultTolerant]
