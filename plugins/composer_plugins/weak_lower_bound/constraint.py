import math
from collections.abc import Iterable

from attrs import frozen

from composer.plugin import Clusters, Constraint, Data, Rule, UsesRule, figure, key, keys
from composer_plugins import _tolerances
from composer_plugins._sizes import COLUMN_HELP, SizeBound


@frozen
class WeakLowerBound(Constraint):
    """Every cluster has at least so many points, but a point may serve several and pays each."""

    name = "weak-lower-bound"
    min: int | None = key(keys.whole(), "the least size", None)
    column: str | None = key(keys.column, COLUMN_HELP, None)
    uses: float | None = key(
        keys.number(1),
        "the most clusters for one point; a fraction allows partial memberships",
        None,
    )

    def __attrs_post_init__(self) -> None:
        self._bound.validate(self.name)

    @property
    def _bound(self) -> SizeBound:
        return SizeBound(True, self.min, self.column)

    def check(self, clusters: Clusters) -> Iterable[str]:
        hint = "" if clusters.has_memberships else " (by the labels alone; pass memberships too)"
        yield from (sentence + hint for sentence in self._bound.violations(clusters))
        if (
            self.uses is not None
            and (most := clusters.uses.max()) > self.uses + _tolerances.MEMBERSHIP
        ):
            yield f"row {clusters.uses.argmax()} is used {figure(most)} times, more than {self.uses}"

    def rules(self, data: Data) -> Iterable[Rule]:
        yield self._bound.rule(data)
        yield UsesRule(most=self.uses or math.inf)
