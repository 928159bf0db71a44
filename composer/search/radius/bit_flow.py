"""A flow of points to clusters that is repaired, not recomputed, after a center moves.

Each cluster's members and reach are sets of bits, so an arc between two clusters is an AND of
words, and many points cross it at once. The last cluster holds the points that are left out.
Points are sorted so that each row of the tree of counts owns a range of words.
"""

from typing import NamedTuple

from composer.arrays import Array, Ints
from composer.compiled import lean_kernel
from composer.search.radius.bits import ONE, count_bits, count_common

LOW, HIGH, FLOW, EXCESS, STATE = range(5)
FREE, OVERFULL, STARVED = range(3)


class BitFlow(NamedTuple):
    parents: Ints
    starts: Ints
    """The first word of each row, and the end of the last."""
    reach: Array
    members: Array
    nodes: Ints
    """For each cluster × row, the columns LOW to STATE."""
    queue: Ints
    previous: Ints
    """All -1 between searches. Like `queue`, it has one more entry for the sink."""


@lean_kernel
def reshape(flow: BitFlow, cluster: int, reach: Array, bounds: Ints) -> None:
    """Give a cluster another reach, and other low and high × rows. Lost members are left out."""
    members, nodes = flow.members, flow.nodes
    n_rows, outside = len(flow.parents), len(members) - 1
    for row in range(n_rows):
        lost, node = 0, cluster * n_rows + row
        for word in range(flow.starts[row], flow.starts[row + 1]):
            gone = members[cluster, word] & ~reach[word]
            members[cluster, word] ^= gone
            members[outside, word] |= gone
            flow.reach[cluster, word] = reach[word]
            lost += count_bits(gone)
        nodes[node, LOW], nodes[node, HIGH] = bounds[0, row], bounds[1, row]
        change = min(max(nodes[node, FLOW], bounds[0, row]), bounds[1, row]) - nodes[node, FLOW]
        nodes[node, FLOW] += change
        nodes[node, EXCESS] -= lost + change
        nodes[outside * n_rows + row, EXCESS] += lost
        if row:
            nodes[cluster * n_rows + flow.parents[row], EXCESS] += change


@lean_kernel
def repair_flow(flow: BitFlow) -> tuple[int, int]:
    """Move points until no path is left. Returns the shortfall, and the work in nanoseconds.

    Afterwards each node's state says whether it is in an overfull or a starved part.
    """
    nodes, previous, sink = flow.nodes, flow.previous, len(flow.nodes)
    shortfall = work = 0
    for node in range(sink):
        nodes[node, STATE] = FREE
    # Surpluses search forwards for a place; then deficits search backwards for a point.
    for sign in range(1, -2, -2):
        stuck = OVERFULL if sign > 0 else STARVED
        for source in range(sink):
            while sign * nodes[source, EXCESS] > 0 and nodes[source, STATE] != stuck:
                target, n_queued, n_arcs = _find_path(flow, source, sign, stuck)
                work += n_arcs * (30 + flow.members.shape[1] // (3 * len(flow.parents)))
                if target >= 0:
                    _augment(flow, source, target, sign)
                    work += 100 + 3 * flow.members.shape[1] // len(flow.parents)
                for at in range(n_queued):
                    previous[flow.queue[at]] = -1
                    if target < 0:
                        nodes[flow.queue[at], STATE] = stuck
    for node in range(sink):
        shortfall += abs(nodes[node, EXCESS])
    return shortfall, work


@lean_kernel
def _find_path(flow: BitFlow, source: int, sign: int, stuck: int) -> tuple[int, int, int]:
    """The end of a shortest path or -1, how many nodes were queued and how many arcs tried."""
    parents, nodes, queue, previous = flow.parents, flow.nodes, flow.queue, flow.previous
    n_rows, sink = len(parents), len(nodes)
    queue[0], previous[source], done, n_queued, n_arcs = source, source, 0, 1, 0
    while done < n_queued:
        node = queue[done]
        done += 1
        row = node % n_rows
        for way in range(n_rows + len(flow.members)):
            other = node - row + way if way < n_rows else (way - n_rows) * n_rows + row
            if way == row:  # In place of the node itself, its parent.
                other = node - row + parents[row] if row else sink
            elif way < n_rows and parents[way] != row:
                continue
            if previous[other] >= 0 or (other < sink and nodes[other, STATE] == stuck):
                continue
            n_arcs += 1
            tail, head = (node, other) if sign > 0 else (other, node)
            if _room(flow, tail, head, abs(sign)) > 0:
                queue[n_queued], previous[other] = other, node
                n_queued += 1
                if other == sink or sign * nodes[other, EXCESS] < 0:
                    return other, n_queued, n_arcs
    return -1, n_queued, n_arcs


@lean_kernel
def _augment(flow: BitFlow, source: int, target: int, sign: int) -> None:
    nodes, previous = flow.nodes, flow.previous
    amount = sign * nodes[source, EXCESS]
    if target < len(nodes):
        amount = min(amount, -sign * nodes[target, EXCESS])
    for is_sending in range(2):
        node = target
        while node != source:
            tail, head = (previous[node], node) if sign > 0 else (node, previous[node])
            if is_sending:
                _send(flow, tail, head, amount)
            else:
                amount = min(amount, _room(flow, tail, head, amount))
            node = previous[node]
    nodes[source, EXCESS] -= sign * amount
    if target < len(nodes):
        nodes[target, EXCESS] += sign * amount


@lean_kernel
def _room(flow: BitFlow, tail: int, head: int, enough: int) -> int:
    """How much an arc can take; counting may stop at `enough`. Parents have the lower numbers."""
    nodes, n_rows = flow.nodes, len(flow.parents)
    old, new, row = tail // n_rows, head // n_rows, tail % n_rows
    if head == len(nodes) or (old == new and head < tail):
        return nodes[tail, HIGH] - nodes[tail, FLOW]
    if tail == len(nodes) or old == new:
        return nodes[head, FLOW] - nodes[head, LOW]
    words = slice(flow.starts[row], flow.starts[row + 1])
    return count_common(flow.members[old, words], flow.reach[new, words], enough)


@lean_kernel
def _send(flow: BitFlow, tail: int, head: int, amount: int) -> None:
    nodes, members, n_rows = flow.nodes, flow.members, len(flow.parents)
    old, new, word = tail // n_rows, head // n_rows, flow.starts[tail % n_rows]
    if head == len(nodes) or (old == new and head < tail):
        nodes[tail, FLOW] += amount
    elif tail == len(nodes) or old == new:
        nodes[head, FLOW] -= amount
    else:
        while amount > 0:
            moving = members[old, word] & flow.reach[new, word]
            if moving:
                for _ in range(count_bits(moving) - amount):
                    moving &= moving - ONE
                members[old, word] ^= moving
                members[new, word] |= moving
                amount -= count_bits(moving)
            word += 1
