"""The cheapest move of a point from each leaf to each other cluster, kept current as points move.

One pass finds them all. When such a point has left, its key stays as a lower bound until a path
wants that arc. Then one scan of the leaf lists the next few cheapest, so that a run of moves along
one arc does not scan each time.
"""

from typing import NamedTuple

import numpy as np

from composer.arrays import Floats, Ints
from composer.compiled import kernel, lean_kernel

_LIST_LENGTH = 32
_STALE = -1


class Moves(NamedTuple):
    costs: Floats
    """Clusters × points."""
    leaves: Ints
    labels: Ints
    paid: Floats
    n_rows: int
    keys: Floats
    """Nodes × clusters: what the cheapest move adds to the cost."""
    points: Ints
    """Nodes × clusters: the point that makes it, or _STALE."""
    order: Ints
    """The points, by leaf and then by cluster."""
    places: Ints
    starts: Ints
    lists: Ints
    """A few arcs' cheapest points, dearest first; then the list's length and its arc."""
    list_keys: Floats


@kernel
def new_moves(costs: Floats, leaves: Ints, labels: Ints, paid: Floats, n_rows: int) -> Moves:
    n_clusters, n_nodes = len(costs), len(costs) * n_rows + 1
    n_lists = min(n_nodes * n_clusters, 8 * n_nodes) | 1
    by_point = np.zeros((2, len(labels)), np.int64)
    return Moves(
        costs,
        leaves,
        labels,
        paid,
        n_rows,
        np.zeros((n_nodes, n_clusters)),
        np.zeros((n_nodes, n_clusters), np.int64),
        by_point[0],
        by_point[1],
        np.zeros((1, n_nodes + 1), np.int64)[0],
        np.zeros((n_lists, _LIST_LENGTH + 2), np.int64),
        np.zeros((n_lists, _LIST_LENGTH)),
    )


@lean_kernel
def list_moves(moves: Moves) -> None:
    costs, leaves, labels, paid, n_rows, keys, points, order, places, starts, _, _ = moves
    n_clusters = len(costs)
    for point in range(len(labels)):
        starts[leaves[point] * n_clusters + labels[point] + 2] += 1
    for at in range(2, len(starts)):
        starts[at] += starts[at - 1]
    for point in range(len(labels)):
        cell = leaves[point] * n_clusters + labels[point] + 1
        order[starts[cell]], places[point] = point, starts[cell]
        starts[cell] += 1
    for cluster in range(n_clusters):
        row = costs[cluster]
        for cell in range(n_clusters * n_rows):
            least, cheapest = np.inf, _STALE
            if cell % n_clusters != cluster:
                for point in order[starts[cell] : starts[cell + 1]]:
                    key = row[np.uint64(point)] - paid[np.uint64(point)]
                    if key < least:
                        least, cheapest = key, point
            node = cell % n_clusters * n_rows + cell // n_clusters
            keys[node, cluster], points[node, cluster] = least, cheapest


@lean_kernel
def refresh(moves: Moves, node: int, cluster: int) -> float:
    """Find the cheapest move on a stale arc, and return its key."""
    n_clusters, home = len(moves.costs), node // moves.n_rows
    arc = node * n_clusters + cluster
    listed, keys = moves.lists[arc % len(moves.lists)], moves.list_keys[arc % len(moves.lists)]
    length = listed[-2] if listed[-1] == arc else 0
    while length and moves.labels[listed[length - 1]] != home:
        length -= 1
    if not length:
        cell, row = node % moves.n_rows * n_clusters + home, moves.costs[cluster]
        members = moves.order[moves.starts[cell] : moves.starts[cell + 1]]
        wanted = min(2 + len(members) // 32, _LIST_LENGTH)
        for at in range(wanted):
            keys[at] = np.inf
        for point in members:
            key = row[np.uint64(point)] - moves.paid[np.uint64(point)]
            if key < keys[0]:
                _insert(listed, keys, wanted, point, key)
        length = wanted
        if keys[0] == np.inf:  # There are fewer: close the gap.
            length = 0
            for at in range(wanted):
                keys[length], listed[length] = keys[at], listed[at]
                length += keys[at] < np.inf
    listed[-2], listed[-1] = length, arc
    moves.keys[node, cluster] = keys[length - 1] if length else np.inf
    moves.points[node, cluster] = listed[length - 1] if length else _STALE
    return moves.keys[node, cluster]


@lean_kernel
def _insert(listed: Ints, keys: Floats, length: int, point: int, key: float) -> None:
    """Put a point into a list in place of the dearest."""
    at = 0
    while at + 1 < length and keys[at + 1] > key:
        keys[at], listed[at] = keys[at + 1], listed[at + 1]
        at += 1
    keys[at], listed[at] = key, point


@lean_kernel
def move_cheapest(moves: Moves, node: int, cluster: int) -> None:
    costs, _, labels, paid, n_rows, keys, points, order, places, starts, lists, list_keys = moves
    point, old, n_clusters = points[node, cluster], node // n_rows, len(costs)
    labels[point], paid[point] = cluster, costs[cluster, point]
    # Hand the point from cell to cell, across the ends of those between.
    first_cell, step = node % n_rows * n_clusters, 1 if cluster > old else -1
    for passed in range(old, cluster, step):
        border = first_cell + passed + (step > 0)
        place, end = places[point], starts[border] - (step > 0)
        order[place], places[order[end]] = order[end], place
        order[end], places[point] = point, end
        starts[border] -= step

    new_node = cluster * n_rows + node % n_rows
    for other in range(n_clusters):
        if points[node, other] == point:
            points[node, other] = _STALE
        key, arc = costs[other, point] - paid[point], new_node * n_clusters + other
        if other != cluster and key < keys[new_node, other]:
            keys[new_node, other], points[new_node, other] = key, point
        at = arc % len(lists)
        if lists[at, -1] == arc and lists[at, -2] and key < list_keys[at, 0]:
            _insert(lists[at], list_keys[at], lists[at, -2], point, key)
