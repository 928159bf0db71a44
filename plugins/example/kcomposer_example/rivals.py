from collections.abc import Iterable

import numpy as np
from attrs import frozen

from composer.plugin import (
    Bools,
    Clusters,
    Constraint,
    Data,
    ExclusionRule,
    InputError,
    Rule,
    key,
    keys,
)


@frozen
class Rivals(Constraint):
    """Of two groups of sites, only one has any that are open."""

    name = "rivals"
    by: str = key(keys.column, "the site column that holds the groups")
    groups: tuple[str, ...] = key(keys.several(keys.column), "the two groups, as North/South")

    def __attrs_post_init__(self) -> None:
        if len(self.groups) != 2 or self.groups[0] == self.groups[1]:
            raise InputError("rivals needs two different groups, such as groups=North/South.")

    def check(self, clusters: Clusters) -> Iterable[str]:
        # Not `center_indices`: a site that is kept is open even if it serves nobody.
        if all(side[clusters.open_sites].any() for side in self._sides(clusters.data)):
            yield f"sites of both {self.groups[0]} and {self.groups[1]} are open"

    def rules(self, data: Data) -> Iterable[Rule]:
        first, second = self._sides(data)
        yield ExclusionRule(np.argwhere(first[:, None] & second))

    def _sides(self, data: Data) -> list[Bools]:
        groups = data.sites.groups(self.by)
        return [groups.spread({name: 1}, 0)[groups.codes] > 0 for name in self.groups]
