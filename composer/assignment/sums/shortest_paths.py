"""The cheapest assignment under nested bounds on counts, by shortest paths between clusters.

Each cluster has a node for every row of a tree of counts, and each node has a price. A point sits
at the leaf where cost plus price is least. Where a node holds too much or too little, the cheapest
chain of moves takes one point across, and the prices rise to keep everyone else content. That is
the successive shortest path algorithm, on a graph of about k nodes. With the prices of a similar
problem, few points have to move. All arithmetic is in floats.

The result is optimal. Time n·k for the first choices, then one run of Dijkstra's algorithm on the
clusters' nodes for each point that has to move.
"""

import math
from typing import NamedTuple

import numpy as np
from attrs import frozen

from composer.arrays import Floats, Ints
from composer.assignment.sums.moves import Moves, list_moves, move_cheapest, new_moves, refresh
from composer.compiled import kernel, lean_kernel

SETTLED, INFEASIBLE, DRIFTED, _TOO_FAR = range(4)
_STRIDE = 7
_BLOCK = 512
_MOST_PRICE_PER_COST = 1e3
_UNSEEN, _DONE = -1, -2


@frozen(eq=False)
class CountTree:
    """Bounds on nested counts. Row 0 is the size, and parents come before their children."""

    parents: Ints
    low: Ints
    """Clusters × rows."""
    high: Ints


class _Graph(NamedTuple):
    """Node cluster × n_rows + row, and last the sink."""

    above: Ints
    n_below: Ints
    low: Ints
    high: Ints
    flows: Ints
    """From each node to the one above it."""
    excess: Ints
    prices: Floats


class _Paths(NamedTuple):
    """Dijkstra's state, with a binary heap."""

    distances: Floats
    previous: Ints
    heap: Ints
    places: Ints
    """Each node's place in the heap, or _UNSEEN or _DONE."""
    seen: Ints


def settle(
    costs: Floats,
    leaves: Ints,
    tree: CountTree,
    prices: Floats,
    held: Ints | None = None,
    most_drift: float = np.inf,
) -> tuple[int, Ints, float]:
    """How it ended, the labels and their cost, for costs of clusters × points.

    `prices`, of clusters × rows, are updated. `held` counts other points, which stay at their
    leaves; `most_drift` is how far prices may move apart before those would want to leave.
    """
    # Far from the right prices, a sample finds nearly right ones with a fraction of the moves.
    may_sample = held is None and len(leaves) >= 4 * _STRIDE * prices.size
    most_moves = math.sqrt(_STRIDE * len(leaves) * prices.size) if may_sample else math.inf
    found = _attempt(costs, leaves, tree, prices, held, most_drift, most_moves)
    if found[0] == _TOO_FAR:
        scaled = CountTree(tree.parents, tree.low // _STRIDE, -(-tree.high // _STRIDE))
        # Under tight bounds the sample may have no solution. Its prices are a good start even so.
        settle(costs[:, ::_STRIDE].copy(), leaves[::_STRIDE].copy(), scaled, prices)
        found = _attempt(costs, leaves, tree, prices, held, most_drift, math.inf)
    if held is None and found[0] == SETTLED and dwarf(prices, found[2]):
        prices[:] = 0.0  # From here they rise by no more than the cost does.
        found = _attempt(costs, leaves, tree, prices, held, most_drift, math.inf)
    return found


def dwarf(prices: Floats, cost: float) -> bool:
    """Whether prices are so large that adding them rounds away differences that matter to `cost`."""
    return bool(0 < _MOST_PRICE_PER_COST * cost < abs(prices).max(initial=0.0))


def _attempt(
    costs: Floats,
    leaves: Ints,
    tree: CountTree,
    prices: Floats,
    held: Ints | None,
    most_drift: float,
    most_moves: float,
) -> tuple[int, Ints, float]:
    values, excess = np.zeros(prices.size + 1), np.zeros(prices.size + 1, np.int64)
    values[:-1], labels = prices.ravel(), np.empty(len(leaves), np.int64)
    if held is not None:
        excess[:-1] = held.ravel()
    arrays = tree.parents, tree.low.ravel(), tree.high.ravel(), values, labels, excess
    status, cost = _settle(costs, leaves, *arrays, most_drift, most_moves)
    prices[:] = (values[:-1] - values[-1]).reshape(prices.shape)
    return status, labels, cost


@kernel
def _settle(
    costs: Floats,
    leaves: Ints,
    parents: Ints,
    low: Ints,
    high: Ints,
    prices: Floats,
    labels: Ints,
    excess: Ints,
    most_drift: float,
    most_moves: float,
) -> tuple[int, float]:
    n_rows, sink = len(parents), len(prices) - 1
    whole, real = np.zeros((7, sink + 1), np.int64), np.zeros((2, sink + 1))
    graph = _Graph(whole[0], whole[1], low, high, whole[2], excess, prices)
    paid = np.zeros((1, len(labels)))[0]
    for node in range(sink):
        row = node % n_rows
        above = graph.above[node] = node - row + parents[row] if row else sink
        graph.n_below[above] += 1
        if abs(prices[node] - prices[above]) <= 1e-13 * abs(prices[node]):
            prices[node] = prices[above]
    if not _choose(costs, leaves, prices, n_rows, labels, paid):
        return INFEASIBLE, np.inf
    status, n_moves = SETTLED, _fill_tree(graph, leaves, labels, n_rows)
    if n_moves > most_moves:
        return _TOO_FAR, np.inf
    if n_moves:
        moves = new_moves(costs, leaves, labels, paid, n_rows)
        list_moves(moves)
        paths = _Paths(real[0], whole[3], whole[4], whole[5], whole[6])
        status = _balance(graph, moves, paths, real[1], most_drift)
    total = 0.0
    for point in range(len(paid)):
        total += paid[point]
    return status, total


@lean_kernel
def _choose(
    costs: Floats, leaves: Ints, prices: Floats, n_rows: int, labels: Ints, paid: Floats
) -> bool:
    """Send each point to its cheapest cluster. False if a point has none."""
    for start in range(0, len(labels), _BLOCK):
        own, best = labels[start : start + _BLOCK], paid[start : start + _BLOCK]
        own_leaves = leaves[start : start + _BLOCK]
        for i in range(len(own)):
            own[i], best[i] = 0, np.inf
        for cluster in range(len(costs)):
            row, first = costs[cluster, start : start + _BLOCK], cluster * n_rows
            price = prices[first]
            for i in range(len(own)):
                value = row[i] + (price if n_rows == 1 else prices[first + own_leaves[i]])
                own[i] = cluster if value < best[i] else own[i]
                best[i] = value if value < best[i] else best[i]
        for i in range(len(own)):
            best[i] = costs[own[i], start + i]
            if best[i] == np.inf:
                return False
    return True


@lean_kernel
def _fill_tree(graph: _Graph, leaves: Ints, labels: Ints, n_rows: int) -> int:
    """Set the flows that the prices call for, and return the excess that this leaves."""
    above, _, low, high, flows, excess, prices = graph
    sink, total = len(prices) - 1, 0
    for point in range(len(labels)):
        excess[labels[point] * n_rows + leaves[point]] += 1
    for node in range(sink):
        excess[sink] -= excess[node]
    # A node that is dearer than its parent must be full, and one that is cheaper must be bare.
    for node in range(sink - 1, -1, -1):
        gap = prices[node] - prices[above[node]]
        flows[node] = low[node] if gap < 0 else high[node]
        if gap == 0:
            flows[node] = min(max(excess[node], low[node]), high[node])
        excess[node] -= flows[node]
        excess[above[node]] += flows[node]
        total += max(excess[node], 0)
    return total + max(excess[sink], 0)


@lean_kernel
def _balance(graph: _Graph, moves: Moves, paths: _Paths, drifts: Floats, most_drift: float) -> int:
    n_nodes, least_drift, top_drift = len(graph.prices), 0.0, 0.0
    for node in range(n_nodes):
        paths.distances[node], paths.places[node] = np.inf, _UNSEEN
    source = n_idle = 0
    while n_idle < n_nodes:
        source = source + 1 if source + 1 < n_nodes else 0
        n_idle = 0 if graph.excess[source] > 0 else n_idle + 1
        if n_idle:
            continue
        target, n_seen = _nearest_deficit(graph, moves, paths, source)
        length = paths.distances[target] if target >= 0 else np.inf
        if length == most_drift == np.inf:
            return INFEASIBLE
        if top_drift + length - least_drift > most_drift:
            least_drift = top_drift
            for node in range(n_nodes):
                least_drift = min(least_drift, drifts[node])
        rise = min(length, most_drift - (top_drift - least_drift))
        for at in range(n_seen):
            node = paths.seen[at]
            if paths.distances[node] < rise:
                graph.prices[node] += rise - paths.distances[node]
                drifts[node] += rise - paths.distances[node]
                top_drift = max(top_drift, drifts[node])
            paths.distances[node], paths.places[node] = np.inf, _UNSEEN
        if rise < length:
            return DRIFTED
        _send(graph, moves, paths.previous, source, target)
    return SETTLED


@lean_kernel
def _nearest_deficit(graph: _Graph, moves: Moves, paths: _Paths, source: int) -> tuple[int, int]:
    """The node, or -1, and how many nodes were seen on the way."""
    above, n_below, low, high, flows, excess, prices = graph
    distances, previous, heap, places, seen = paths
    n_clusters, n_rows, sink = len(moves.costs), moves.n_rows, len(prices) - 1
    distances[source], heap[0], seen[0] = 0.0, source, source
    n_heap, n_seen, target, known = 1, 1, -1, np.inf
    while n_heap and distances[heap[0]] < known:
        node, n_heap = heap[0], n_heap - 1
        _sink_last(heap, places, distances, n_heap)
        places[node], row = _DONE, node % n_rows
        # Its neighbours: the same row in other clusters, its parent, and its children.
        n_across = n_clusters if node < sink else 0
        n_down = n_clusters if node == sink else n_rows - 1 - row if n_below[node] else 0
        distance, base, keys = distances[node], distances[node] - prices[node], moves.keys[node]
        for way in range(n_across + 1 + n_down):
            if way < n_across:
                other, step = way * n_rows + row, keys[way]
            elif way == n_across:
                other, step = (
                    above[node],
                    0.0 if node < sink and flows[node] < high[node] else np.inf,
                )
            else:
                other = (way - 1) * n_rows if node == sink else node + way - n_across
                step = 0.0 if above[other] == node and flows[other] > low[other] else np.inf
            through = max(base + step + prices[other], distance)
            if through >= min(distances[other], known):
                continue
            if way < n_across and moves.points[node, way] < 0:
                through = max(base + refresh(moves, node, way) + prices[other], distance)
                if through >= min(distances[other], known):
                    continue
            if distances[other] == np.inf:
                seen[n_seen] = other
                n_seen += 1
            distances[other], previous[other] = through, node
            if excess[other] < 0:
                target, known = other, through
                continue
            if places[other] == _UNSEEN:
                places[other] = n_heap
                n_heap += 1
            place = places[other]
            while place and distances[heap[(place - 1) >> 1]] > through:
                heap[place] = heap[(place - 1) >> 1]
                places[heap[place]], place = place, (place - 1) >> 1
            heap[place], places[other] = other, place
    return target, n_seen


@lean_kernel
def _sink_last(heap: Ints, places: Ints, distances: Floats, size: int) -> None:
    """Put the entry that has fallen off the end of the heap in place of its top."""
    last, place = heap[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and distances[heap[child + 1]] < distances[heap[child]]:
            child += 1
        if distances[heap[child]] >= distances[last]:
            break
        heap[place] = heap[child]
        places[heap[place]], place = place, child
    heap[place], places[last] = last, place


@lean_kernel
def _send(graph: _Graph, moves: Moves, previous: Ints, source: int, target: int) -> None:
    above, _, low, high, flows, excess, _ = graph
    sink, amount = len(excess) - 1, min(excess[source], -excess[target])
    for is_sending in range(2):
        node = target
        while node != source:
            tail = previous[node]
            if tail < sink and above[tail] == node:
                amount = min(amount, high[tail] - flows[tail])
                flows[tail] += amount * is_sending
            elif node < sink and above[node] == tail:
                amount = min(amount, flows[node] - low[node])
                flows[node] -= amount * is_sending
            elif is_sending:
                move_cheapest(moves, tail, node // moves.n_rows)
            else:
                amount = 1
            node = tail
    excess[source] -= amount
    excess[target] += amount
