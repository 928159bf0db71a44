"""A first clustering, by halving the points again and again.

Each part carries the number of clusters that it is to become, and holds that many times what one
cluster may hold. A part is cut across its principal axis; then the points nearest to the cut change
sides until both halves are within their bounds. So a group that is scarce in one region is brought
in from the start, which no local repair could do. O(n log² n) for a fixed number of rows.
"""

import numpy as np

from composer.arrays import Floats, Ints
from composer.compiled import kernel
from composer.search.neighbours.rows import Rows

_SAMPLE = 96
_PASSES = 24
# Shares and loads do not divide evenly, so each cluster is left this much of a point to spare.
_MARGIN = 0.25


@kernel
def divide(
    points: Floats, classes: Ints, rules: Rows, order: Ints, counts: Ints, small_enough: int
) -> None:
    """Reorder `order` into parts. `counts` has each part's number of clusters where it starts.

    It begins as one part, and ends when each is one cluster or has `small_enough` points.
    """
    n_rows = len(rules.low)
    held, bounds = np.zeros((2, n_rows)), np.zeros((2, 2, n_rows))
    totals, touched = np.zeros(n_rows), np.zeros(n_rows, np.int64)
    seen_in, by_class = np.zeros(n_rows, np.int64), np.zeros(len(rules.starts), np.int64)
    start, visit = 0, 0
    ends = np.full(len(order), len(order))
    while start < len(order):
        part, count = order[start : ends[start]], min(counts[start], ends[start] - start)
        if count < 2 or len(part) <= small_enough:
            counts[start], start = count, ends[start]
            continue
        visit, n_touched = visit + 1, 0
        for point in part:
            for entry in range(rules.starts[classes[point]], rules.starts[classes[point] + 1]):
                row = rules.rows[entry]
                if seen_in[row] != visit:
                    seen_in[row], totals[row], touched[n_touched] = visit, 0.0, row
                    n_touched += 1
                totals[row] += rules.amounts[entry]
        rows, least = touched[:n_touched], 1
        for row in rows:
            if rules.high[row] > 0:
                least = max(least, int(np.ceil(totals[row] / rules.high[row])))

        # First with room to spare, then without, then with ever fewer clusters.
        sides, margin, step = np.zeros(len(part), np.int64), _MARGIN, 1
        while count > 1:
            _share_out(rules, rows, totals, count, margin, bounds)
            if _halve(points, classes, rules, part, count, rows, bounds, held, by_class, sides):
                break
            if margin > 0:
                margin = 0.0
            elif count <= least:
                break
            else:
                count, step = max(least, count - step), max(2 * step, count // 8)
        counts[start] = count
        if count > 1:
            n_left = _left_first(part, sides)
            middle = start + min(max(n_left, 1), len(part) - 1)
            counts[start], counts[middle] = count // 2, count - count // 2
            ends[middle] = ends[start]
            ends[start] = middle


@kernel
def _share_out(
    rules: Rows, rows: Ints, totals: Floats, count: int, margin: float, bounds: Floats
) -> None:
    """Fill in side × (low, high) × row: what each half may hold."""
    for side in range(2):
        own = (count + side) // 2
        for row in rows:
            low, high, unit = own * rules.low[row], own * rules.high[row], rules.units[row]
            if not rules.is_counting[row]:
                even, spare = totals[row] * own / count, margin * unit * (own - 1)
                low = max(low, min(low + spare, even - unit))
                high = min(high, max(high - spare, even + unit))
            bounds[side, 0, row], bounds[side, 1, row] = low, high


@kernel
def _halve(
    points: Floats,
    classes: Ints,
    rules: Rows,
    part: Ints,
    count: int,
    rows: Ints,
    bounds: Floats,
    held: Floats,
    by_class: Ints,
    sides: Ints,
) -> bool:
    """Choose each point's side. Returns whether both halves are within their bounds."""
    cut, best, is_valid = len(part) * (count // 2) // count, -1.0, False
    trial = np.zeros(len(part), np.int64)
    # Where classes lie apart and must be mixed, the axis that separates them is of no use.
    for within_classes in range(2):
        places = _along_axis(points, classes, part, within_classes)
        flips = balance(places, cut, part, classes, rules, rows, bounds, held, by_class, trial)
        if within_classes == 0 or flips >= 0:
            is_plain = within_classes == 0 and 0 <= 16 * flips <= len(part)
            apart = 0.0 if is_plain or flips < 0 else _separation(points, part, trial)
            if apart > best or not is_valid:
                best, is_valid = apart, flips >= 0
                for at in range(len(part)):
                    sides[at] = trial[at]
            if is_plain:
                break
    return is_valid


@kernel
def _along_axis(points: Floats, classes: Ints, part: Ints, within_classes: int) -> Floats:
    """Each point's place on the principal axis of a sample, found by power iteration."""
    n_axes, n_sample = points.shape[1], min(len(part), _SAMPLE)
    offsets, axis, longest = np.zeros((n_sample, n_axes)), np.zeros(n_axes), 0.0
    for i in range(n_sample):
        point, mates = part[i * len(part) // n_sample], 0
        for j in range(n_sample if i == 0 or within_classes else 0):
            mate = part[j * len(part) // n_sample]
            if not within_classes or classes[mate] == classes[point]:
                mates += 1
                for a in range(n_axes):
                    offsets[i, a] += points[point, a] - points[mate, a]
        length = 0.0
        for a in range(n_axes):
            if mates:
                offsets[i, a] /= mates
            else:
                offsets[i, a] = offsets[0, a] + points[point, a] - points[part[0], a]
            length += offsets[i, a] ** 2
        if length > longest:
            longest = length
            for a in range(n_axes):
                axis[a] = offsets[i, a]
    if longest == 0:  # The sample is one location, but the other points need not be.
        for a in range(n_axes):
            axis[a] = np.sqrt(a + 2.0)
    places = np.zeros(len(part))
    for _ in range(4 if longest > 0 else 0):
        for i in range(n_sample):
            places[i] = 0.0
            for a in range(n_axes):
                places[i] += offsets[i, a] * axis[a]
        largest = 1e-300
        for a in range(n_axes):
            axis[a] = 0.0
            for i in range(n_sample):
                axis[a] += offsets[i, a] * places[i]
            largest = max(largest, abs(axis[a]))
        for a in range(n_axes):
            axis[a] /= largest
    for i in range(len(part)):
        places[i] = 0.0
        for a in range(n_axes):
            places[i] += points[part[i], a] * axis[a]
    return places


@kernel
def balance(
    places: Floats,
    cut: int,
    part: Ints,
    classes: Ints,
    rules: Rows,
    rows: Ints,
    bounds: Floats,
    held: Floats,
    by_class: Ints,
    sides: Ints,
) -> int:
    """Put the first `cut` places on side 0, then move points across until `bounds` hold.

    Returns how many moves that took, or -1 if it failed. `by_class` is zero before and after.
    """
    ranked = np.argsort(places, kind="mergesort")
    for row in rows:
        held[0, row] = held[1, row] = 0.0
    for rank, at in enumerate(ranked):
        sides[at], point_class = rank >= cut, classes[part[at]]
        for entry in range(rules.starts[point_class], rules.starts[point_class + 1]):
            held[sides[at], rules.rows[entry]] += rules.amounts[entry]
    flips, is_valid = 0, False
    urgency = np.empty(len(rules.low))
    for row in rows:
        urgency[row] = 1 / rules.units[row] ** 2
    for attempt in range(_PASSES + 1):
        is_valid = True
        for row in rows:
            if _miss(bounds, row, held[0, row], held[1, row]) > 0:
                is_valid = False
                urgency[row] *= 1.7  # A row that stays broken comes to outweigh the others.
        if is_valid or attempt == _PASSES:
            break
        for step in range(2 * max(cut, len(part) - cut)):
            rank = cut + step // 2 if step % 2 else cut - 1 - step // 2
            if not 0 <= rank < len(part):
                continue
            at = ranked[rank]
            point_class, sign, change = classes[part[at]], 2 * sides[at] - 1, 0.0
            for entry in range(rules.starts[point_class], rules.starts[point_class + 1]):
                row, amount = rules.rows[entry], sign * rules.amounts[entry]
                after = _miss(bounds, row, held[0, row] + amount, held[1, row] - amount)
                change += urgency[row] * (after - _miss(bounds, row, held[0, row], held[1, row]))
            if change < 0:
                sides[at], flips = 1 - sides[at], flips + 1
                for entry in range(rules.starts[point_class], rules.starts[point_class + 1]):
                    held[0, rules.rows[entry]] += sign * rules.amounts[entry]
                    held[1, rules.rows[entry]] -= sign * rules.amounts[entry]
    if flips:  # Only the number from each class matters, so side 0 takes its first ones.
        for at in ranked:
            by_class[classes[part[at]]] += 1 - sides[at]
        for at in ranked:
            sides[at] = by_class[classes[part[at]]] == 0
            by_class[classes[part[at]]] -= 1 - sides[at]
    return flips if is_valid else -1


@kernel
def _miss(bounds: Floats, row: int, left: float, right: float) -> float:
    first = max(0.0, bounds[0, 0, row] - left, left - bounds[0, 1, row])
    second = max(0.0, bounds[1, 0, row] - right, right - bounds[1, 1, row])
    return first * first + second * second


@kernel
def _separation(points: Floats, part: Ints, sides: Ints) -> float:
    """By how much the two sides lower the sum of squares."""
    sums, sizes = np.zeros((2, points.shape[1])), np.full(2, 1e-9)
    for at, point in enumerate(part):
        sizes[sides[at]] += 1
        for a in range(points.shape[1]):
            sums[sides[at], a] += points[point, a] - points[part[0], a]
    total = 0.0
    for a in range(points.shape[1]):
        total += (sums[0, a] / sizes[0] - sums[1, a] / sizes[1]) ** 2
    return total * sizes[0] * sizes[1] / len(part)


@kernel
def _left_first(part: Ints, sides: Ints) -> int:
    """Reorder `part` by side, and count side 0."""
    n_left = 0
    for at in range(len(part)):
        if sides[at] == 0:
            part[n_left], part[at] = part[at], part[n_left]
            n_left += 1
    return n_left
