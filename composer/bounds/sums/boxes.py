"""The least value of a center anywhere in Euclidean space, by branch and bound on boxes.

A cluster's sum of squares about any point v is that about its centroid c, plus its weight times
|v − c|². So if c is in a box with middle v and half diagonal ρ, the cluster's value is at least that
of a center at v for which every squared distance is ρ² less. This holds under any rules, and the
error falls with the square of the box. For sums of distances, the first-order terms cancel at the
geometric median in the same way, and a distance d counts as √(d² − ρ²), or as −ρ if d ≤ ρ.
"""

import math
from functools import reduce

import numpy as np
from attrs import frozen

from composer import work
from composer.arrays import Floats
from composer.bounds.sums.pricing import Candidates, Pricing
from composer.model.context import Context

_MOST_BOXES = 1_000_000
_MOST_DEPTH = 400
_WAVE_SECONDS = 0.15
_PROBES = 16


@frozen(eq=False)
class Minimum:
    floor: float
    """No center has a lower value."""
    is_settled: bool
    lowest: Candidates
    """The middles of some boxes that had the lowest bounds."""


def least_value(
    pricing: Pricing,
    known: float,
    tolerance: float,
    seconds: float,
    n_lowest: int,
    context: Context,
) -> Minimum:
    """Split the lowest boxes until all are within `tolerance` of a `known` value, or time is up."""
    middle, steps, radii = _halvings(pricing.axes)
    boxes, depths = pricing.at_places(middle[None]), np.zeros(1, np.int64)
    floors = pricing.values(boxes, known, tolerance, radii[depths])[0]
    end, settled, each, lowest = pricing.seconds + seconds, math.inf, 0.0, []
    while len(floors) and pricing.seconds < end and not context.is_late():
        started = pricing.seconds
        affordable = min(end - started, _WAVE_SECONDS) / each if each else math.inf
        count = int(min(max(len(floors) // 2, 128), affordable + 1, len(floors)))
        order = np.argpartition(floors, count - 1)
        split, rest = order[:count], order[count:]
        parents = np.sort(split).repeat(2)
        halves = boxes.take(parents)
        halves.places[:] += steps[depths[parents]] * np.tile([[-1.0], [1.0]], (count, 1))
        deeper = depths[parents] + 1
        accuracy = max(tolerance, known - floors[split].max()) / 10
        found = pricing.values(halves, known - tolerance, accuracy, radii[deeper])[0]
        found = np.maximum(found, floors[parents])
        # The finest boxes that are still low are the likeliest to hold a better center.
        probes = halves.take(np.argsort((found - known) / (radii[deeper] ** 2 + 1e-300))[:_PROBES])
        values = _point_values(pricing, probes, known, tolerance)
        lowest.append(probes.take(values < known + tolerance))
        known = min(known, values.min())
        boxes = boxes.take(rest).plus(halves)
        depths, floors = np.append(depths[rest], deeper), np.append(floors[rest], found)
        is_open = (floors < known - tolerance) & (depths < _MOST_DEPTH)
        if is_open.sum() > _MOST_BOXES:
            is_open &= floors < np.quantile(floors[is_open], 0.7)
        settled = min(settled, floors[~is_open].min(initial=math.inf))
        is_open &= floors < settled
        boxes, depths, floors = boxes.take(is_open), depths[is_open], floors[is_open]
        pricing.seconds += work.BOUND_BOXES(len(is_open) * (len(middle) + pricing.n_rows + 4))
        each = (pricing.seconds - started) / count
        if count > 128:
            lowest.append(halves.take(np.arange(0, 2 * count, 1 + 4 * count // n_lowest)))
    near = reduce(Candidates.plus, lowest, pricing.at_places(middle[None]))
    near = near.take(np.arange(len(near))[-n_lowest:])
    return Minimum(float(min(settled, floors.min(initial=math.inf))), not len(floors), near)


def _point_values(pricing: Pricing, probes: Candidates, known: float, tolerance: float) -> Floats:
    """A value under `known` lets the search stop lower, so it must not be due to poor prices."""
    values = pricing.values(probes, known + tolerance, tolerance / 10)[0]
    low = np.flatnonzero((values < known) & probes.prices.any(axis=1))
    if len(low):  # A wide box's prices can be further from a point's than none are.
        fresh = pricing.at_places(probes.places[low])
        again = pricing.values(fresh, known + tolerance, tolerance / 10)[0]
        is_higher = again > values[low]
        values[low[is_higher]] = again[is_higher]
        probes.prices[low[is_higher]] = fresh.prices[is_higher]
    return values


def _halvings(axes: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle of the points' box; for each depth, the step to a half's middle, and the radius."""
    low, high = axes.min(axis=1), axes.max(axis=1)
    half, n_depths = (high - low) / 2, _MOST_DEPTH + 1
    drift = np.where(high > low, np.spacing(np.maximum(-low, high)), 0.0)  # Each halving rounds.
    with np.errstate(divide="ignore"):
        sizes = np.log2(half)[:, None] - np.arange(n_depths)
    longest = np.argsort(-sizes.ravel(), kind="stable")[:n_depths] // n_depths
    counts = np.cumsum(longest[:, None] == np.arange(len(axes)), axis=0)
    before = counts - (longest[:, None] == np.arange(len(axes)))
    steps = half * 0.5**counts * (counts - before)
    radii = np.sqrt(((half * 0.5**before + drift * (before + 3)) ** 2).sum(axis=1)) * (1 + 1e-12)
    return low + half, steps, radii
