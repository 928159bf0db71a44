"""What units cost at a center, and what the rules charge for the totals of a cluster."""

import math

from composer.search.local.kernels import Record, View, inline_kernel, inner_kernel, summing_kernel
from composer.search.local.region import TABLE, Region
from composer.space.kernels import (
    CHEBYSHEV,
    EARTH_RADIUS_KM,
    EUCLIDEAN,
    GREAT_CIRCLE,
    MANHATTAN,
    square_of,
)

# From this many axes on, squares are added in any order.
_WIDE = 8
# Beyond its limit a point pays its penalty, and up to this many times more by how far beyond.
MOST_EXCESS, EXCESS_SLOPE = 30.0, 10.0
# Of the squared limit. Nearer to it, rounding decides, so the distance itself is compared.
_CLEARLY_WITHIN = 0.999


@summing_kernel
def _wide_square(points_at: View, point: int, places: View, place: int) -> float:
    total, here, there = 0.0, points_at[point], places[place]
    for axis in range(len(there)):
        total += square_of(here[axis] - there[axis])
    return total


@inline_kernel
def _square(points_at: View, point: int, places: View, place: int) -> float:
    if places.width >= _WIDE:
        return _wide_square(points_at, point, places, place)
    if places.width == 2:
        across = square_of(points_at[point, 0] - places[place, 0])
        return across + square_of(points_at[point, 1] - places[place, 1])
    total = 0.0
    for axis in range(places.width):
        total += square_of(points_at[point, axis] - places[place, axis])
    return total


@inner_kernel
def distance(metric: int, points_at: View, row: int, places: View, place: int, site: int) -> float:
    """From a row of `points_at` to `places[place]`, or in a table to `site`."""
    if metric == TABLE:
        return points_at[site, row]
    if metric == MANHATTAN or metric == CHEBYSHEV:  # noqa: SIM109
        total = 0.0
        for axis in range(places.width):
            step = abs(points_at[row, axis] - places[place, axis])
            total = total + step if metric == MANHATTAN else max(total, step)
        return total
    chord = math.sqrt(_square(points_at, row, places, place))
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, chord / 2)) if metric == GREAT_CIRCLE else chord


@inner_kernel
def fill_costs(
    region: Region, listed: View, count: int, places: View, place: int, site: int
) -> float:
    """Set the `cost` of the first `count` listed units at a place, and return the sum."""
    settings, points, points_at = region.settings[0], region.points, region.points_at
    metric, power, total, n_points = settings.metric, settings.power, 0.0, 0
    firmness = max(region.progress[0].firmness, 1.0) if settings.has_hard_limits else 1.0
    is_plain = metric == EUCLIDEAN and (power == 1 or power == 2)
    for at in range(count):
        point, cost = listed[at].unit, 0.0
        while point >= 0:
            own = points[point]
            square = _square(points_at, point, places, place) if is_plain else math.inf
            if square < _CLEARLY_WITHIN * own.limit * own.limit:
                cost += own.weight * (square if power == 2 else math.sqrt(square))
            else:
                length = distance(metric, points_at, own.row, places, place, site)
                if length > own.limit:
                    excess = min(EXCESS_SLOPE * (length / own.limit - 1), MOST_EXCESS)
                    cost += own.penalty * firmness * (1 + excess)
                    length = own.limit
                raised = length if power == 1 else length * length if power == 2 else length**power
                cost += own.weight * raised
            point, n_points = own.more, n_points + 1
        listed[at].cost = cost
        total += cost
    region.progress[0].work += 12 + n_points * settings.distance_work
    return total


@inner_kernel
def fill_costs_at(region: Region, listed: View, count: int, cluster: int) -> float:
    """`fill_costs` at a cluster's center. An unserved point pays its forfeit."""
    if cluster == len(region.clusters) - 1:
        total = 0.0
        for at in range(count):
            point, cost = listed[at].unit, 0.0
            while point >= 0:
                cost, point = cost + region.points[point].forfeit, region.points[point].more
            listed[at].cost = cost
            total += cost
        return total
    site = region.clusters[cluster].site
    return fill_costs(region, listed, count, region.centers_at, cluster, site)


@inline_kernel
def member(region: Region, cluster: int, at: int) -> int:
    return region.members[region.clusters[cluster].first + at].unit


@inline_kernel
def list_members(region: Region, cluster: int, listed: View) -> int:
    first, size = region.clusters[cluster].first, region.clusters[cluster].size
    for at in range(size):
        listed[at].unit = region.members[first + at].unit
    return size


@inline_kernel
def outside(total: float, low: float, high: float) -> float:
    return max(max(low - total, total - high), 0.0)


@inline_kernel
def penalty(cell: Record, total: float, pricing: float, firmness: float) -> float:
    """The augmented Lagrangian term of one row, plus its weighted violation."""
    shifted = outside(total + cell.shift, cell.low, cell.high)
    violation = outside(total, cell.low, cell.high)
    return pricing * 0.5 * cell.stiffness * shifted * shifted + firmness * cell.weight * violation


@inline_kernel
def set_price(cell: Record) -> None:
    """The slope of the augmented Lagrangian term."""
    shifted = cell.total + cell.shift
    cell.price = cell.stiffness * (shifted - min(max(shifted, cell.low), cell.high))


@inner_kernel
def weighted_violation(cells: View, cluster: int) -> float:
    total = 0.0
    for row in range(cells.width):
        cell = cells[cluster, row]
        total += cell.weight * outside(cell.total, cell.low, cell.high)
    return total


@inline_kernel
def price_change(region: Region, unit: int, source: int, target: int) -> float:
    """What moving a unit costs at the present prices."""
    own, change = region.units[unit], 0.0
    for at in range(own.first_entry, own.end_entry):
        entry = region.entries[at]
        row = entry.row
        there, here = region.cells[target, row], region.cells[source, row]
        change += entry.amount * (there.price - here.price)
    return change


@inner_kernel
def penalty_change(
    progress: View,
    units: View,
    entries: View,
    cells: View,
    going: int,
    coming: int,
    source: int,
    target: int,
) -> float:
    """Of moving `going` from `source` to `target`, and `coming`, unless NONE, the other way."""
    pricing, firmness, change = progress[0].pricing, progress[0].firmness, 0.0
    i, i_end, j, j_end = units[going].first_entry, units[going].end_entry, 0, 0
    if coming >= 0:
        j, j_end = units[coming].first_entry, units[coming].end_entry
    progress[0].work += 10 + 4 * (i_end - i)
    while i < i_end or j < j_end:
        is_going = j == j_end or (i < i_end and entries[i].row <= entries[j].row)
        row, amount = entries[i if is_going else j].row, 0.0
        if is_going:
            amount, i = entries[i].amount, i + 1
        if j < j_end and entries[j].row == row:
            amount, j = amount - entries[j].amount, j + 1
        here, there = cells[source, row], cells[target, row]
        change += penalty(here, here.total - amount, pricing, firmness)
        change -= penalty(here, here.total, pricing, firmness)
        change += penalty(there, there.total + amount, pricing, firmness)
        change -= penalty(there, there.total, pricing, firmness)
    return change


@inline_kernel
def edge_weight(region: Region, at: int) -> float:
    edge = region.edges[at]
    return edge.weight if edge.trial == region.progress[0].trial else region.settings[0].scale


@inner_kernel
def conflict_in(region: Region, unit: int, cluster: int, leaving: int) -> float:
    """The weight of the unit's pairs in a cluster, once the unit `leaving` has left it."""
    own, total = region.units[unit], 0.0
    if cluster == len(region.clusters) - 1:
        return total
    region.progress[0].work += 10 + 1.5 * (own.end_edge - own.first_edge)
    for at in range(own.first_edge, own.end_edge):
        other = region.edges[at].other
        if region.labels[other] == cluster and other != leaving:
            total += edge_weight(region, at)
    return total * max(region.progress[0].firmness, 1.0)
