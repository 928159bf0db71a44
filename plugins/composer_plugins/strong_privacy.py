"""Lower bounds on each group in every cluster."""

from collections.abc import Iterable

import numpy as np
from attrs import frozen

from composer.plugin import (
    AddOn,
    Clusters,
    Constraint,
    Data,
    GroupRule,
    Problem,
    Rule,
    Threshold,
    figure,
    hookimpl,
    key,
    keys,
)
from composer_plugins import _tolerances
from composer_plugins._sizes import is_size_floor


@frozen
class StrongPrivacy(Constraint):
    """Every cluster has at least so many points of each group."""

    name = "strong-privacy"
    by: str = key(keys.column, "the column that holds the groups")
    min: keys.PerGroup = key(keys.per_group(keys.whole()), "the least count; min.GROUP sets one's")

    def check(self, clusters: Clusters) -> Iterable[str]:
        groups = clusters.data.points.groups(self.by)
        counts, least = clusters.counts(groups), groups.spread(self.min, 0)
        for cluster, group in np.argwhere(counts < least - _tolerances.MEMBERSHIP):
            yield (
                f"cluster {clusters.names[cluster]} has {figure(counts[cluster, group])} points "
                f"with {self.by} = {groups.names[group]}, less than {figure(least[group])}"
            )

    def rules(self, data: Data) -> Iterable[Rule]:
        groups = data.points.groups(self.by)
        yield GroupRule(groups, low=groups.spread(self.min, 0))


def _group_and_size_floors(problem: Problem) -> list[Rule]:
    floors = [rule for rule in problem.rules_of(GroupRule) if np.isinf(rule.high).all()]
    return [*floors, *filter(is_size_floor, problem.rules)] if floors else []


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [StrongPrivacy]


@hookimpl
def kcomposer_addons() -> list[AddOn]:
    return [Threshold("strong-privacy", _group_and_size_floors)]
