"""A fast search for an assignment within any linear rows, for programs too large to solve.

It is coordinate descent on an augmented Lagrangian: points move along their edges while that lowers
the squared violation, and rows that stay violated gather a price that pushes harder. Finding
nothing proves nothing.
"""

import numpy as np

from composer.arrays import Floats, Ints
from composer.assignment.choices import Assignment, Choices, Slots
from composer.compiled import kernel, lean_kernel
from composer.model.rulebook import SIZE_ROW

_PRICE_STEP = 0.5


def repair(choices: Choices, slots: Slots, start: Assignment, iterations: int = 200) -> Assignment:
    """Move points until every row holds, or return where the search ended. Every slot is open."""
    book, n_slots, n_units = slots.book, len(slots), len(choices.counts)
    units, clusters, amounts = choices.units, choices.clusters, start.amounts.astype(np.int64)
    can_leave = slots.unserved > 0 and book.is_single_use
    order = np.arange(len(units))
    if can_leave:  # Being left out is one more cluster, bounded in size alone.
        units = np.concatenate([units, np.arange(n_units)])
        order = np.argsort(units, kind="stable")
        clusters = np.concatenate([clusters, np.full(n_units, n_slots)])[order]
        amounts = np.concatenate([amounts, start.left_out])[order]

    scales = book.scales
    columns = (book.rows / scales[:, None]).tocsc()
    low = np.vstack([(slots.low - slots.held) / scales, np.full(len(scales), -np.inf)])
    high = np.vstack([(slots.high - slots.held) / scales, np.full(len(scales), np.inf)])
    high[n_slots, SIZE_ROW] = slots.unserved
    _descend(
        choices.classes,
        choices.counts if can_leave else choices.counts - start.left_out,
        choices.starts + can_leave * np.arange(n_units + 1),
        clusters,
        amounts,
        (columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data),
        low,
        high,
        iterations,
    )
    if not can_leave:
        return Assignment(amounts, start.left_out)
    amounts[order] = amounts.copy()
    return Assignment(amounts[: len(choices.units)], amounts[len(choices.units) :])


@lean_kernel
def _overshoot(value: float, low: float, high: float) -> float:
    return value - min(max(value, low), high)


@lean_kernel
def _change(
    columns: tuple[Ints, Ints, Floats],
    point_class: int,
    shifted: Floats,
    low: Floats,
    high: Floats,
    cluster: int,
    amount: int,
) -> float:
    """The change in penalty if `cluster` gains `amount` points of a class."""
    starts, rows, coefficients = columns
    change = 0.0
    for at in range(starts[point_class], starts[point_class + 1]):
        row = rows[at]
        now, least, most = shifted[cluster, row], low[cluster, row], high[cluster, row]
        change += _overshoot(now + amount * coefficients[at], least, most) ** 2
        change -= _overshoot(now, least, most) ** 2
    return change


@kernel
def _descend(
    classes: Ints,
    counts: Ints,
    edge_starts: Ints,
    clusters: Ints,
    amounts: Ints,
    columns: tuple[Ints, Ints, Floats],
    low: Floats,
    high: Floats,
    iterations: int,
) -> None:
    starts, rows, coefficients = columns
    held, shifted = np.zeros(low.shape), np.zeros(low.shape)  # shifted = held + price
    for unit in range(len(counts)):
        for edge in range(edge_starts[unit], edge_starts[unit + 1]):
            if amounts[edge]:
                for at in range(starts[classes[unit]], starts[classes[unit] + 1]):
                    held[clusters[edge], rows[at]] += amounts[edge] * coefficients[at]
                    shifted[clusters[edge], rows[at]] = held[clusters[edge], rows[at]]

    for iteration in range(iterations):
        n_violated = 0
        for cluster in range(low.shape[0]):
            for row in range(low.shape[1]):
                now, least, most = held[cluster, row], low[cluster, row], high[cluster, row]
                n_violated += abs(_overshoot(now, least, most)) > 1e-9
                price = shifted[cluster, row] - now
                wanted = _overshoot(now + price, least, most)
                shifted[cluster, row] += _PRICE_STEP * (wanted - price)
        for turn in range(len(counts)):
            if n_violated == 0:
                return
            unit = (turn + iteration * 7919) % len(counts)
            point_class, first, last = classes[unit], edge_starts[unit], edge_starts[unit + 1]
            for source in range(first, last):
                if amounts[source] == 0 or last - first == 1:
                    continue
                here = clusters[source]
                leaving = _change(columns, point_class, shifted, low, high, here, -1)
                best, target = -1e-12, -1
                for edge in range(first, last):
                    if edge != source and amounts[edge] < counts[unit]:
                        joining = _change(
                            columns, point_class, shifted, low, high, clusters[edge], 1
                        )
                        if leaving + joining < best:
                            best, target = leaving + joining, edge
                if target < 0:
                    continue
                there, moved = clusters[target], 1
                room = min(amounts[source], counts[unit] - amounts[target])
                while moved < room:
                    more = min(2 * moved, room)
                    change = _change(columns, point_class, shifted, low, high, here, -more)
                    change += _change(columns, point_class, shifted, low, high, there, more)
                    if change >= best:
                        break
                    best, moved = change, more
                amounts[source] -= moved
                amounts[target] += moved
                for cluster, amount in ((here, -moved), (there, moved)):
                    for at in range(starts[point_class], starts[point_class + 1]):
                        row = rows[at]
                        least, most = low[cluster, row], high[cluster, row]
                        n_violated -= abs(_overshoot(held[cluster, row], least, most)) > 1e-9
                        held[cluster, row] += amount * coefficients[at]
                        shifted[cluster, row] += amount * coefficients[at]
                        n_violated += abs(_overshoot(held[cluster, row], least, most)) > 1e-9
