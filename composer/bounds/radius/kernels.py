"""The compiled loops of the refutation by weights. Each runs along the sites, in vector units.

`table` (cells, sites) holds levels: a site reaches a cell if their entry is at most `level`.
`spans` (cells, 2) has the range of sites outside which a cell is out of reach at every level.
"""

import numpy as np

from composer.arrays import Array, Floats, Ints
from composer.compiled import lean_kernel, summing_kernel

OUT_OF_REACH = 255


@lean_kernel
def fill_gaps(boxes: Floats, by_axis: Floats, power: int, out: Floats) -> None:
    """From `boxes` (m, 2, d) to those `by_axis` (2, d, s): the sum of the gaps to this power.

    A power of 0 gives the largest gap.
    """
    for i in range(len(boxes)):
        row = out[i]
        for axis in range(boxes.shape[2]):
            low, high = boxes[i, 0, axis], boxes[i, 1, axis]
            lows, highs = by_axis[0, axis], by_axis[1, axis]
            for j in range(len(row)):
                gap = max(lows[j] - high, low - highs[j], 0.0)
                row[j] = row[j] + (gap * gap if power == 2 else gap) if power else max(row[j], gap)


@lean_kernel
def fill_levels(
    distances: Floats, floors: Floats, low: float, high: float, table: Array, spans: Ints
) -> None:
    """Equal steps from `low` to `high`, rounded down. `floors` (sites,) raise the distances."""
    for i in range(len(table)):
        given, row, width = distances[i], table[i], high - low
        for j in range(len(row)):
            distance = max(given[j], floors[j], low)
            level = min((distance - low) / width * OUT_OF_REACH, OUT_OF_REACH - 1.0)
            row[j] = np.int32(level if distance < high else OUT_OF_REACH)
        first, end = 0, len(row)
        while first < end and row[first] == OUT_OF_REACH:
            first += 1
        while first < end and row[end - 1] == OUT_OF_REACH:
            end -= 1
        spans[i, 0], spans[i, 1] = first, end


@summing_kernel
def _offer(
    row: Array,
    level: int,
    weight: np.float32,
    load: np.float32,
    rooms: Array,
    amounts: Array,
    values: Array,
) -> np.float32:
    zero = taken = np.float32(0)
    limit = np.uint8(level)
    if load <= 0:
        for j in range(len(row)):
            part = np.float32(row[j] <= limit)
            values[j] += part * weight
            taken += part * amounts[j]
        return taken
    ratio = weight / load
    for j in range(len(row)):
        room = rooms[j]
        part = min(load if row[j] <= limit else zero, room)
        rooms[j] = room - part
        values[j] += part * ratio
        taken += part * amounts[j]
    return taken / load


@lean_kernel
def fill_knapsacks(
    table: Array,
    spans: Ints,
    level: int,
    order: Ints,
    weights: Array,
    loads: Array,
    rooms: Array,
    amounts: Array,
    values: Array,
    served: Array,
) -> None:
    """Each site takes the cells that it reaches, in `order`, until their `loads` fill its room.

    It adds their `weights` to its entry in `values`, and its entry in `amounts` to theirs in
    `served`, in proportion where it takes only a part. All these are float32; `rooms` is used up.
    """
    for i in order:
        a, b = spans[i, 0], spans[i, 1]
        served[i] += _offer(
            table[i][a:b],
            level,
            weights[i],
            loads[i],
            rooms[a:b],
            amounts[a:b],
            values[a:b],
        )


@lean_kernel
def fill_highest(table: Array, spans: Ints, level: int, ranks: Array, out: Array) -> None:
    """For each cell, the highest of the int32 `ranks` of the sites that reach it, or else 0."""
    limit = np.uint8(level)
    for i in range(len(table)):
        row, own = table[i][spans[i, 0] : spans[i, 1]], ranks[spans[i, 0] : spans[i, 1]]
        highest = np.int32(0)
        for j in range(len(row)):
            highest = max(highest, np.int32(own[j] * (row[j] <= limit)))
        out[i] = highest
