"""No two points of one group in a cluster."""

from collections.abc import Iterable

import numpy as np
from attrs import frozen
from scipy import sparse

from composer.plugin import Clusters, Constraint, Data, GroupRule, Rule, figure, hookimpl, key, keys
from composer_plugins import _tolerances


@frozen
class Chromatic(Constraint):
    """No two points of one group share a cluster."""

    name = "chromatic"
    by: str = key(keys.column, "the column that holds the groups")

    def check(self, clusters: Clusters) -> Iterable[str]:
        groups = clusters.data.points.groups(self.by)
        held = clusters.memberships.tocoo()  # Sparse, for there may be thousands of groups.
        counts = sparse.csr_array(
            (held.data, (held.col, groups.codes[held.row])), (len(clusters), len(groups.names))
        ).tocoo()
        for at in np.flatnonzero(counts.data > 1 + _tolerances.MEMBERSHIP):
            yield (
                f"cluster {clusters.names[counts.row[at]]} has {figure(counts.data[at])} points "
                f"with {self.by} = {groups.names[counts.col[at]]}"
            )

    def rules(self, data: Data) -> Iterable[Rule]:
        yield GroupRule(data.points.groups(self.by), high=1)


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [Chromatic]
