"""What one center would gain at the points' multipliers, compiled.

A point's *margin* at a center is its cost there, less its multiplier, plus the center's prices for
the rows that count it. A center's *value* is the sum of its negative margins, less the worth of the
rows' bounds. At any prices, no valid cluster there has a lower sum of costs less multipliers.

The *smoothed* value takes a part of each point whose margin is within its band around 0.
"""

import math
from typing import Any, NamedTuple

from composer.arrays import Floats, Ints
from composer.compiled import lean_kernel
from composer.search.local.kernels import inner_kernel, summing_kernel, views_of
from composer.space.kernels import CHEBYSHEV, EARTH_RADIUS_KM, GREAT_CIRCLE, MANHATTAN, SQUARED

TABLE = -1  # In place of a metric.
LONGEST_RUN = 256

MULTIPLIER, BAND, SLOPE, WEIGHT, LOAD = range(5)
REACH, LIGHTEST, HEAVIEST, LEAST_LOAD, MOST_LOAD, SCALE = range(6)
METRIC, POWER, ROUNDING, ENOUGH, TOLERANCE, STEPS = range(6)
TESTED_LEAVES, VISITED_POINTS, VISITED_RUNS, NEWTON_STEPS = range(4)
# What a center holds of a group, and how fast that changes with the prices.
_COUNT, _LOAD, _BY_SHIFT, _BY_BOTH, _BY_LOAD = range(5)
_DESCENTS = 6


class Arrays(NamedTuple):
    """For n points in l leaves and g groups, r rows, and m centers."""

    axes: Floats  # (d, n)
    points: Floats  # (MULTIPLIER…LOAD, n)
    corners: Floats  # (2d, l): the least and the greatest coordinate, axis by axis
    leaves: Floats  # (REACH…SCALE, l)
    starts: Ints  # (l + 1,)
    groups: Ints  # (l,)
    rows: Floats  # (r, g + 2): for each group, for the load, and the sum of all terms' sizes
    settings: Floats  # (METRIC…STEPS,)
    places: Floats  # (m, d); for a TABLE (m, n + l), the costs and each leaf's least
    limits: Floats  # (m or 1, 2r): the low bounds, then the high ones
    radii: Floats  # (m,): of the box that a center stands for
    prices: Floats  # (m, r)
    results: Floats  # (m, any)
    # Each stream has its own of these.
    totals: Floats  # (n,)
    work: Floats  # (TESTED_LEAVES…NEWTON_STEPS,)
    costs: Floats  # (max(l, LONGEST_RUN),)
    parts: Floats  # (LONGEST_RUN,)
    runs: Ints  # (l, 3): start, stop and group
    shifts: Floats  # (2, g + 1): what the prices add for each group and a unit of load; a change
    sums: Floats  # (10, g): _COUNT…_BY_LOAD of the last sweep, then of the best
    trial: Floats  # (r,)


@lean_kernel
def evaluate(arrays: Arrays, centers: Ints) -> None:
    """Improve the prices of `centers`. The results are their values and smoothed values.

    It takes Newton steps in a trust region, and stops at a value that is ENOUGH.
    """
    a = views_of(arrays)
    for center in centers:
        prices, value, smoothed, radius = a.prices[center], -math.inf, -math.inf, 0.0
        gain, length, has_overshot = math.inf, 0.0, False
        for row in range(len(a.rows)):
            a.trial[row] = prices[row]
        for step in range(int(a.settings[STEPS]) + 1):
            new_value, new_smoothed, scale = _sweep(a, center)
            value, rise = _most(new_value, value), new_smoothed - smoothed
            if rise > 0:
                smoothed = new_smoothed
                radius = scale if step == 0 else max(radius, 3 * length if rise > 0.6 * gain else 0)
                for row in range(len(a.rows)):
                    prices[row] = a.trial[row]
                for at in range(5):
                    for group in range(a.sums.width):
                        a.sums[5 + at, group] = a.sums[at, group]
            else:
                radius, has_overshot = 0.35 * length, True
            if not len(a.rows) or value >= a.settings[ENOUGH]:
                break
            gain, length = _newton_step(a, center, max(scale, radius), radius)
            if not gain > a.settings[TOLERANCE] and (has_overshot or length < radius):
                break
        a.results[center, 0], a.results[center, 1] = value, smoothed


@lean_kernel
def cover(amounts: Floats, arrays: Arrays, centers: Ints) -> None:
    """Open `amounts` of `centers`, and add to `totals` how much of each point they serve.

    The results are how much each center holds and how much of that was served before; and, if there
    is room, its weight and the weighted sum of its coordinates. If ENOUGH is above 0, a center
    opens only where no greater share than that was served before.
    """
    a = views_of(arrays)
    for center in centers:
        for row in range(len(a.rows)):
            a.trial[row] = a.prices[center, row]
        n_runs, results, limit = _find_runs(a, center)[0], a.results[center], a.settings[ENOUGH]
        for is_test in range(int(limit > 0), -1, -1):
            results[0] = results[1] = 0.0
            for run in range(n_runs):
                _fill_costs(a, center, run)
                _serve(a, center, run, 0.0 if is_test else amounts[center])
            if results[1] > limit * results[0]:
                break


@summing_kernel
def _serve(a: Any, center: int, run: int, amount: float) -> None:
    start, size, parts, totals = a.runs[run, 0], a.runs[run, 1] - a.runs[run, 0], a.parts, a.totals
    shift, price = a.shifts[0, a.runs[run, 2]], a.shifts[0, a.sums.width]
    multipliers, bands, slopes = a.points[MULTIPLIER], a.points[BAND], a.points[SLOPE]
    weights, loads, costs, results = a.points[WEIGHT], a.points[LOAD], a.costs, a.results[center]
    held = served = weight = 0.0
    for at in range(size):
        i = start + at
        margin = weights[i] * costs[at] - multipliers[i] + shift + price * loads[i]
        part = _least(_most(0.5 - margin * slopes[i], 0.0), 1.0)
        held, served = held + part, served + part * _least(totals[i], 1.0)
        totals[i] += amount * part
        parts[at] = part
    results[0], results[1] = results[0] + held, results[1] + served
    if len(results) == 2:
        return
    is_squared = a.settings[METRIC] == SQUARED
    for at in range(size):
        parts[at] *= weights[start + at]
        if not is_squared:  # Weiszfeld's step, which leads to the geometric median.
            parts[at] /= costs[at] + bands[start + at] / weights[start + at]
        weight += parts[at]
    results[2] += weight
    for axis in range(len(a.axes)):
        total, along = 0.0, a.axes[axis]
        for at in range(size):
            total += parts[at] * along[start + at]
        results[3 + axis] += total


@summing_kernel
def _sweep(a: Any, center: int) -> tuple[float, float, float]:
    """At the trial prices: the value, the smoothed value, and the usual size of a margin."""
    n_runs, scale = _find_runs(a, center)
    multipliers, bands, slopes = a.points[MULTIPLIER], a.points[BAND], a.points[SLOPE]
    weights, loads, costs, n_rows = a.points[WEIGHT], a.points[LOAD], a.costs, len(a.rows)
    for at in range(5):
        for group in range(a.sums.width):
            a.sums[at, group] = 0.0
    value = smoothed = 0.0
    for run in range(n_runs):
        _fill_costs(a, center, run)
        start, size, group = a.runs[run, 0], a.runs[run, 1] - a.runs[run, 0], a.runs[run, 2]
        gained = softly = count = load = by_shift = by_both = by_load = 0.0
        if n_rows:
            shift, price = a.shifts[0, group], a.shifts[0, a.sums.width]
            for at in range(size):
                i = start + at
                margin = weights[i] * costs[at] - multipliers[i] + shift + price * loads[i]
                part = _least(_most(0.5 - margin * slopes[i], 0.0), 1.0)
                gained += _least(margin, 0.0)
                softly += part * (_least(margin, bands[i]) + bands[i] * (part - 1))
                slope = slopes[i] if abs(margin) < bands[i] else 0.0
                count, load, by_shift = count + part, load + part * loads[i], by_shift + slope
                by_both, by_load = by_both + slope * loads[i], by_load + slope * loads[i] * loads[i]
            for at, total in enumerate((count, load, by_shift, by_both, by_load)):
                a.sums[at, group] += total
        else:
            for at in range(size):
                i = start + at
                margin = weights[i] * costs[at] - multipliers[i]
                part = _least(_most(0.5 - margin * slopes[i], 0.0), 1.0)
                gained += _least(margin, 0.0)
                softly += part * (_least(margin, bands[i]) + bands[i] * (part - 1))
        value, smoothed = value + gained, smoothed + softly
    for row in range(n_rows):
        price = a.trial[row]
        worth = _worth(a, center, row, price)
        sizes = abs(worth) + abs(price) * a.rows[row, a.sums.width + 1]
        value, smoothed = value - worth - a.settings[ROUNDING] * sizes, smoothed - worth
    return value, smoothed, scale


@inner_kernel
def _worth(a: Any, center: int, row: int, price: float) -> float:
    limits = a.limits[min(center, len(a.limits) - 1)]
    return 0.0 if price == 0 else price * limits[row + len(a.rows) if price > 0 else row]


@inner_kernel
def _newton_step(a: Any, center: int, scale: float, radius: float) -> tuple[float, float]:
    """Set the trial prices by coordinate descent on a quadratic model; its gain, and the length."""
    a.work[NEWTON_STEPS] += 1
    n_rows, n_groups, prices, moved = len(a.rows), a.sums.width, a.prices[center], a.shifts[1]
    limits, sums = a.limits[min(center, len(a.limits) - 1)], a.sums
    for group in range(n_groups):
        # Where no point is within its band, the model still needs some curvature.
        least = (0.02 * sums[5 + _COUNT, group] + 0.3) / scale
        sums[_BY_SHIFT, group] = sums[5 + _BY_SHIFT, group] + least
        sums[_BY_LOAD, group], moved[group] = sums[5 + _BY_LOAD, group] + least, 0.0
    moved[n_groups] = 0.0
    for row in range(n_rows):
        a.trial[row] = prices[row]
    gain = 0.0
    for turn in range(n_rows * (_DESCENTS if n_rows > 1 else 1)):
        row = turn % n_rows
        terms, held, curvature = a.rows[row], 0.0, 0.0
        for group in range(n_groups):
            both = sums[5 + _BY_BOTH, group]
            by_shift = terms[group] * sums[_BY_SHIFT, group] + terms[n_groups] * both
            by_load = terms[group] * both + terms[n_groups] * sums[_BY_LOAD, group]
            held += terms[group] * sums[5 + _COUNT, group] - by_shift * moved[group]
            held += terms[n_groups] * sums[5 + _LOAD, group] - by_load * moved[n_groups]
            curvature += terms[group] * by_shift + terms[n_groups] * by_load
        old = a.trial[row]
        new = max(old + (held - limits[n_rows + row]) / curvature, 0.0)
        new += min(old + (held - limits[row]) / curvature, 0.0)
        if new != old and curvature > 0:
            gain += (new - old) * (held - 0.5 * curvature * (new - old))
            gain += _worth(a, center, row, old) - _worth(a, center, row, new)
            a.trial[row] = new
            for group in range(n_groups + 1):
                moved[group] += (new - old) * terms[group]
    length, quadratic, per_load = 0.0, 0.0, moved[n_groups]
    for group in range(n_groups):
        shift, both = moved[group], sums[5 + _BY_BOTH, group]
        length = max(length, abs(shift) + abs(per_load))
        quadratic += shift * (0.5 * shift * sums[_BY_SHIFT, group] + per_load * both)
        quadratic += 0.5 * per_load * per_load * sums[_BY_LOAD, group]
    if length > radius:
        part = radius / length
        for row in range(n_rows):
            a.trial[row] = (1 - part) * prices[row] + part * a.trial[row]
        # A step that ends at a price of 0 is short of the model's peak, and gains almost linearly.
        return part * (gain + (1 - part) * quadratic), radius
    return gain, length


@inner_kernel
def _find_runs(a: Any, center: int) -> tuple[int, float]:
    """List the runs of leaves that may have a margin below its band, at the trial prices."""
    n_leaves, n_groups, shifts, costs = len(a.groups), a.sums.width, a.shifts[0], a.costs
    for group in range(n_groups + 1):
        shifts[group] = 0.0
        for row in range(len(a.rows)):
            shifts[group] += a.trial[row] * a.rows[row, group]
    place, metric, reaches = a.places[center], int(a.settings[METRIC]), a.leaves[REACH]
    if metric == TABLE:
        for leaf in range(n_leaves):
            costs[leaf] = place[a.points.width + leaf]
    else:
        for leaf in range(n_leaves):
            costs[leaf] = 0.0
        for axis in range(len(a.axes)):
            _add_gaps(a, a.corners[2 * axis], a.corners[2 * axis + 1], 0, n_leaves, place[axis])
        _finish(a, center, n_leaves)
    if len(a.rows):
        price, lightest, heaviest = shifts[n_groups], a.leaves[LIGHTEST], a.leaves[HEAVIEST]
        loads, groups = a.leaves[LEAST_LOAD if price > 0 else MOST_LOAD], a.groups
        for leaf in range(n_leaves):
            added = shifts[groups[leaf]] + price * loads[leaf]
            costs[leaf] += added / (heaviest[leaf] if added > 0 else lightest[leaf])
    n_runs, n_near, scale, runs, starts = 0, 0, 0.0, a.runs, a.starts
    for leaf in range(n_leaves):
        if costs[leaf] > reaches[leaf]:
            continue
        start, stop, group, last = starts[leaf], starts[leaf + 1], a.groups[leaf], n_runs - 1
        is_next = n_runs > 0 and runs[last, 1] == start and runs[last, 2] == group
        if is_next and stop - runs[last, 0] <= LONGEST_RUN:
            runs[last, 1] = stop
        else:
            runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 2] = start, stop, group
            n_runs += 1
        n_near, scale = n_near + 1, scale + a.leaves[SCALE, leaf]
    a.work[TESTED_LEAVES] += n_leaves
    scale = scale / n_near if n_near else a.leaves[SCALE, 0]
    return n_runs, scale + a.radii[center] ** a.settings[POWER] * a.leaves[HEAVIEST, 0]


@inner_kernel
def _fill_costs(a: Any, center: int, run: int) -> None:
    """The costs of a run's points, for each unit of weight."""
    start, size = a.runs[run, 0], a.runs[run, 1] - a.runs[run, 0]
    place, metric, costs = a.places[center], int(a.settings[METRIC]), a.costs
    a.work[VISITED_POINTS] += size
    a.work[VISITED_RUNS] += 1
    if metric == TABLE:
        for at in range(size):
            costs[at] = place[start + at]
        return
    for at in range(size):
        costs[at] = 0.0
    n_paired = 0 if metric in (MANHATTAN, CHEBYSHEV) else len(a.axes) // 2
    for pair in range(n_paired):
        first, second, x, y = (
            a.axes[2 * pair],
            a.axes[2 * pair + 1],
            place[2 * pair],
            place[2 * pair + 1],
        )
        for at in range(size):
            u, v = first[start + at] - x, second[start + at] - y
            costs[at] += u * u + v * v
    for axis in range(2 * n_paired, len(a.axes)):
        _add_gaps(a, a.axes[axis], a.axes[axis], start, size, place[axis])
    _finish(a, center, size)


@inner_kernel
def _add_gaps(a: Any, lows: Any, highs: Any, start: int, size: int, x: float) -> None:
    metric, costs = int(a.settings[METRIC]), a.costs
    for at in range(size):
        gap = _most(_most(lows[start + at] - x, x - highs[start + at]), 0.0)
        summed = costs[at] + (gap if metric == MANHATTAN else gap * gap)
        costs[at] = _most(costs[at], gap) if metric == CHEBYSHEV else summed


@inner_kernel
def _finish(a: Any, center: int, size: int) -> None:
    """From sums over the axes to costs, less what the best center in the box could save."""
    metric, power, radius, costs = (
        int(a.settings[METRIC]),
        a.settings[POWER],
        a.radii[center],
        a.costs,
    )
    if metric == SQUARED:
        for at in range(size if radius else 0):
            costs[at] -= radius * radius
        return
    for at in range(0 if metric in (MANHATTAN, CHEBYSHEV) else size):
        square = costs[at] - radius * radius
        costs[at] = math.sqrt(_most(square, 0.0)) - (0.0 if square > 0 else radius)
    for at in range(size if metric == GREAT_CIRCLE else 0):
        costs[at] = 2 * EARTH_RADIUS_KM * math.asin(min(1.0, costs[at] / 2))
    for at in range(size if power != 1 else 0):
        costs[at] **= power


@inner_kernel
def _least(x: float, y: float) -> float:
    return x if x < y else y


@inner_kernel
def _most(x: float, y: float) -> float:
    return x if x > y else y
