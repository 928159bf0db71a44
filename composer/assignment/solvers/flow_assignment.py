"""Laminar count bounds as a flow: from units, through each cluster's tree of rows, to the sink."""

import numpy as np

from composer.arrays import Bools, Ints
from composer.assignment.choices import Assignment, Choices, Slots
from composer.assignment.solvers.max_flow import Network

# Past this size, a flow starts with a few edges for each unit.
_MANY_EDGES, _FIRST_DEGREE = 150_000, 2


def flow_assignment(choices: Choices, slots: Slots) -> tuple[Assignment, int]:
    """An assignment within the rulebook's nested rows, and how many points it is short of one.

    Other rows are ignored, so a shortfall refutes the whole rulebook. Every slot is open.
    """
    n_edges, n_units = len(choices.units), len(choices.counts)
    if n_edges <= max(_MANY_EDGES, 4 * _FIRST_DEGREE * n_units):
        return _flow(choices, slots)[:2]
    # Further edges join only if they cross the minimum cut; when none does, the flow is maximal.
    rng, degrees = np.random.default_rng(0), np.diff(choices.starts)
    quota = _FIRST_DEGREE * n_units / len(slots)
    odds = quota / np.maximum(np.bincount(choices.clusters, minlength=len(slots)), 1)
    draws = rng.random(n_edges, np.float32)
    is_kept = draws < odds.astype(np.float32)[choices.clusters]
    is_kept[(choices.starts[:-1] + rng.integers(np.maximum(degrees, 1)))[degrees > 0]] = True
    if choices.homes is not None:
        is_kept |= choices.clusters == choices.homes[choices.units]
    leaves = slots.book.laminar.leaves[choices.classes]
    while True:
        found, shortfall, stuck_units, stuck_nodes = _flow(choices.keeping_edges(is_kept), slots)
        crossing = (
            np.flatnonzero(~is_kept & stuck_units[choices.units]) if shortfall else leaves[:0]
        )
        crossing = crossing[
            ~stuck_nodes[choices.clusters[crossing], leaves[choices.units[crossing]]]
        ]
        if not len(crossing):
            amounts = np.zeros(n_edges, np.int64)
            amounts[is_kept] = found.amounts
            return Assignment(amounts, found.left_out), shortfall
        is_kept[crossing[:: len(crossing) // (_FIRST_DEGREE * n_units) + 1]] = True


def _flow(choices: Choices, slots: Slots) -> tuple[Assignment, int, Bools, Bools]:
    """Also which units, and which slots × rows, are on the source side of a minimum cut."""
    book, tree = slots.book, slots.book.laminar
    n_units, n_slots, n_rows = len(choices.counts), len(slots), len(tree.rows)
    nodes = n_units + np.arange(n_slots * n_rows).reshape(n_slots, n_rows)
    outside, sink = n_units + nodes.size, n_units + nodes.size + 1
    network = Network(sink + 1)

    least = choices.counts * book.least_uses[choices.classes]
    most = np.ceil(choices.counts * np.minimum(book.most_uses[choices.classes], n_slots))
    network.add(sink, np.arange(n_units), np.maximum(most, least), least)

    room, leaves = choices.counts[choices.units], tree.leaves[choices.classes[choices.units]]
    start, inside = np.zeros_like(room), np.zeros((n_slots, n_rows), np.int64)
    if choices.homes is not None:
        start = np.where(choices.clusters == choices.homes[choices.units], room, 0)
        np.add.at(inside, (choices.clusters, leaves), start)
        for row in range(n_rows - 1, 0, -1):
            inside[:, tree.parents[row]] += inside[:, row]
    taken = network.add(choices.units, nodes[choices.clusters, leaves], room, start=start)

    low = np.maximum(np.floor(slots.low - slots.held)[:, tree.rows], 0)
    high = np.ceil(slots.high - slots.held)[:, tree.rows]
    parents = np.where(tree.parents < 0, sink, nodes[:, tree.parents])
    network.add(nodes, parents, np.maximum(high, low), low, inside)

    left_out = slice(0)
    if slots.unserved:
        left_out = network.add(np.arange(n_units), outside, least)
        network.add(outside, sink, slots.unserved * book.least_uses.max())

    flow = network.route()
    out = flow.amounts[left_out] if slots.unserved else np.zeros(n_units, np.int64)
    shortfall = flow.stuck + int(np.maximum(low - high, 0).sum())
    return (
        Assignment(flow.amounts[taken], out),
        shortfall,
        flow.reached[:n_units],
        flow.reached[nodes],
    )


def starved_slots(choices: Choices, slots: Slots) -> list[Bools]:
    """Sets of slots that together ask for more than the points within their reach can give.

    Only nested lower bounds count. The minimum cut gives one set for each row; the list is empty
    if every lower bound can be met.
    """
    tree = slots.book.laminar
    n_units, n_rows = len(choices.counts), len(tree.rows)
    nodes = n_units + np.arange(len(slots) * n_rows).reshape(len(slots), n_rows)
    # A row asks for what its lower bound adds to those of its children.
    asked, from_children = np.maximum(slots.low[:, tree.rows], 0), np.zeros(nodes.shape)
    for row in range(n_rows - 1, 0, -1):
        from_children[:, tree.parents[row]] += np.maximum(asked[:, row], from_children[:, row])
    asked = np.maximum(asked - from_children, 0)

    network = Network(n_units + nodes.size)
    network.add(nodes[:, tree.parents[1:]], nodes[:, 1:])
    network.add(nodes[choices.clusters, tree.leaves[choices.classes[choices.units]]], choices.units)
    flow = network.route(np.concatenate([-choices.counts, asked.ravel()]))
    reached = flow.reached[nodes].T
    return list(np.unique(reached[reached.any(axis=1)], axis=0))


def transport(choices: Choices, class_counts: Ints, left_out: Ints) -> Assignment | None:
    """Whole amounts that give each cluster these classes × clusters counts, near the homes.

    `left_out` has a count for each class. Every point is used once.
    """
    n_units, (n_classes, n_slots) = len(choices.counts), class_counts.shape
    nodes = n_units + np.arange(n_classes * (n_slots + 1)).reshape(n_classes, n_slots + 1)
    network = Network(n_units + nodes.size)
    room = choices.counts[choices.units]
    start = (
        0 if choices.homes is None else room * (choices.clusters == choices.homes[choices.units])
    )
    ends = nodes[choices.classes[choices.units], choices.clusters]
    taken = network.add(choices.units, ends, room, start=start)
    out = network.add(np.arange(n_units), nodes[choices.classes, -1], choices.counts)
    wanted = np.column_stack([class_counts, left_out])
    flow = network.route(np.concatenate([choices.counts, -wanted.ravel()]))
    return None if flow.stuck else Assignment(flow.amounts[taken], flow.amounts[out])
