"""Flows with lower and upper bounds, by Dinic's algorithm.

SciPy's maximum flow has no warm start, no cut and only 32-bit capacities, and spends milliseconds
on setting up networks that are solved here in microseconds.

Time O(nodes² · edges) at worst, and far less from a start that is nearly valid.
"""

import numpy as np
from attrs import define, field, frozen
from numpy.typing import ArrayLike

from composer.arrays import Bools, Ints
from composer.compiled import kernel

_UNLIMITED = 1 << 50


@frozen(eq=False)
class Flow:
    amounts: Ints
    """On each edge, within its bounds."""
    stuck: int
    """How much supply found no way to a demand."""
    reached: Bools
    """The nodes that the stuck supply can reach: the source side of a minimum cut."""


@define(eq=False)
class Network:
    """Nodes 0 to `n_nodes` − 1, and edges with whole bounds. `add` the edges, then `route`."""

    n_nodes: int
    _edges: list[list[Ints]] = field(factory=list, init=False)
    _n_edges: int = field(default=0, init=False)

    def add(
        self,
        tails: ArrayLike,
        heads: ArrayLike,
        high: ArrayLike = _UNLIMITED,
        low: ArrayLike = 0,
        start: ArrayLike = 0,
    ) -> slice:
        """Add edges with low ≤ high, and return their place in `Flow.amounts`.

        The search begins at `start` and changes it little.
        """
        bounds = np.clip(low, 0, _UNLIMITED), np.clip(high, 0, _UNLIMITED)
        columns = np.broadcast_arrays(tails, heads, *bounds, start)
        self._edges.append([column.astype(np.int64, copy=False).ravel() for column in columns])
        self._n_edges += columns[0].size
        return slice(self._n_edges - columns[0].size, self._n_edges)

    def route(self, supplies: ArrayLike = 0) -> Flow:
        """Send all that can be sent from positive supplies, and lower bounds, to negative ones."""
        tails, heads, low, high, start = map(np.concatenate, zip(*self._edges, strict=True))
        start = np.clip(start, low, high)
        excess = np.zeros(self.n_nodes, np.int64) + np.asarray(supplies, np.int64)
        np.add.at(excess, heads, start)
        np.subtract.at(excess, tails, start)
        ends, room = np.empty((2, 2 * len(tails)), np.int64)
        ends[0::2], ends[1::2], room[0::2], room[1::2] = heads, tails, high - start, start - low
        levels = push(ends, room, excess)
        return Flow(low + room[1::2], int(excess[excess > 0].sum()), levels >= 0)


@kernel
def push(ends: Ints, room: Ints, excess: Ints) -> Ints:
    """Move excess to deficits, in place. Arcs 2e and 2e + 1 are opposite and end at `ends`.

    Returns each node's distance from the excess that is left, or -1 where it cannot be reached.
    """
    n_nodes = len(excess)
    first, cursor = np.zeros(n_nodes + 1, np.int64), np.zeros(n_nodes + 1, np.int64)
    level, queue = np.zeros(n_nodes, np.int64), np.zeros(n_nodes, np.int64)
    path, arcs = np.zeros(n_nodes, np.int64), np.zeros(len(ends), np.int64)
    for arc in range(len(ends)):
        first[ends[arc ^ 1] + 1] += 1
    for node in range(n_nodes):
        first[node + 1] += first[node]
        cursor[node] = first[node]
    for arc in range(len(ends)):
        arcs[cursor[ends[arc ^ 1]]] = arc
        cursor[ends[arc ^ 1]] += 1

    while True:
        n_sources = 0
        for node in range(n_nodes):
            level[node], cursor[node] = -1, first[node]
            if excess[node] > 0:
                level[node], queue[n_sources] = 0, node
                n_sources += 1
        done, n_queued, sees_deficit = 0, n_sources, False
        while done < n_queued:
            node = queue[done]
            done += 1
            sees_deficit |= excess[node] < 0
            for at in range(first[node], first[node + 1]):
                if room[arcs[at]] > 0 and level[ends[arcs[at]]] < 0:
                    level[ends[arcs[at]]], queue[n_queued] = level[node] + 1, ends[arcs[at]]
                    n_queued += 1
        if not sees_deficit:
            return level

        for position in range(n_sources):
            source = queue[position]
            node, depth = source, 0
            while excess[source] > 0:
                if excess[node] < 0:
                    amount = min(excess[source], -excess[node])
                    for step in range(depth):
                        amount = min(amount, room[path[step]])
                    for step in range(depth):
                        room[path[step]] -= amount
                        room[path[step] ^ 1] += amount
                    excess[source] -= amount
                    excess[node] += amount
                    node, depth = source, 0
                elif cursor[node] < first[node + 1]:
                    arc = arcs[cursor[node]]
                    if room[arc] > 0 and level[ends[arc]] == level[node] + 1:
                        path[depth], node = arc, ends[arc]
                        depth += 1
                    else:
                        cursor[node] += 1
                elif depth == 0:
                    break
                else:
                    level[node] = -1
                    depth -= 1
                    node = ends[path[depth] ^ 1]
