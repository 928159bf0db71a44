"""Every cluster in one piece."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from attrs import frozen
from scipy import sparse

from composer.plugin import (
    Clusters,
    ConnectedRule,
    Constraint,
    Data,
    InputError,
    Ints,
    Rule,
    hookimpl,
    key,
    keys,
)

_MOST_EDGES_SHOWN = 12


def _edges(value: Any) -> keys.Pairs:
    """Pairs, or a networkx graph. Nodes that are no row numbers or ids count in their order."""
    if not (hasattr(value, "nodes") and hasattr(value, "edges")):
        return keys.pairs(value)
    if all(isinstance(node, Integral | str) for node in value):
        return keys.pairs(value.edges())
    rows = {node: row for row, node in enumerate(value)}
    return keys.pairs([(rows[first], rows[second]) for first, second in value.edges()])


_edges.separators = keys.pairs.separators  # type: ignore[attr-defined]


@frozen
class Contiguous(Constraint):
    """Each cluster is connected: in the data's graph, among polygons, or between near points."""

    name = "contiguous"
    edges: keys.Pairs | None = key(
        _edges, "a file with the row numbers or ids of two neighbours a line; or 0-1/1-2", None
    )
    on: tuple[str, ...] | None = key(
        keys.several(keys.column, "+"), "two columns that say where the rows are: lon+lat", None
    )

    def __attrs_post_init__(self) -> None:
        if self.edges is not None and self.on is not None:
            raise InputError("contiguous takes edges or on, not both. Leave one out.")
        if self.on is not None and len(set(self.on)) != 2:
            raise InputError("In contiguous, on must name two columns, as in on=lon+lat.")

    def __str__(self) -> str:
        if isinstance(self.edges, tuple) and not 0 < len(self.edges) <= _MOST_EDGES_SHOWN:
            return f"{self.name}:edges=({len(self.edges)} pairs)"
        return super().__str__()

    def check(self, clusters: Clusters) -> Iterable[str]:
        from scipy.sparse.csgraph import connected_components

        n_points, pairs = clusters.data.n_points, self._pairs(clusters.data)
        graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (n_points, n_points))
        rows, held = clusters.memberships.nonzero()
        first, second = graph[rows][:, rows].nonzero()
        inside = held[first] == held[second]
        ends = first[inside], second[inside]
        links = sparse.csr_array((np.ones(inside.sum()), ends), (len(rows), len(rows)))
        pieces = connected_components(links, directed=False)[1]
        _, examples, sizes = np.unique(pieces, return_index=True, return_counts=True)
        counts = np.bincount(held[examples])
        for cluster in np.flatnonzero(counts > 1):
            smallest = np.where(held[examples] == cluster, sizes, len(rows)).argmin()
            yield (
                f"cluster {clusters.names[cluster]} is in {counts[cluster]} pieces; the smallest "
                f"is {clusters.data.points.where(rows[pieces == smallest])}"
            )

    def rules(self, data: Data) -> Iterable[Rule]:
        yield ConnectedRule(self._pairs(data))

    def _pairs(self, data: Data) -> Ints:
        if self.edges is not None:
            return data.pair_rows(self.edges)
        try:
            return data.neighbours(self.on)
        except InputError as error:
            if self.on is not None or type(error) is not InputError:
                raise
            raise InputError(
                f"{error} List the neighbours with edges=FILE, or name two columns: on=lon+lat."
            ) from None


@hookimpl
def kcomposer_constraints() -> list[type[Constraint]]:
    return [Contiguous]
