"""From any state of the touched clusters to a valid local optimum.

It runs in three phases, each of rounds that exchange units and then move centers:

1. Prices. The rows enter the cost as augmented Lagrangian terms, whose multipliers approach those
   of the fractional problem (Hestenes 1969; Powell 1969). Prices move units along whole chains.
2. Repair. Each violation also costs a weight, which grows while it lasts (Morris 1993).
3. Polish. Only valid moves are made, at their true cost.
"""

import math

import numpy as np

from composer.search.local.centers import may_replace, recenter, recount
from composer.search.local.costs import distance, edge_weight, member, outside, set_price
from composer.search.local.kernels import Record, View, inline_kernel, inner_kernel
from composer.search.local.moves import wake
from composer.search.local.region import NONE, Region
from composer.search.local.variants import close, find_neighbours, scan
from composer.space.kernels import square_of

PRICES, REPAIR, POLISH = range(3)
_STIFFENING, _SOFTENING, _MOST_STIFFENING = 1.3, 0.85, 1e14
_STRICT = 1e40
_POLISH_ROUNDS = 200
# The neighbours are listed anew after this many rounds.
_NEIGHBOUR_ROUNDS = 8


@inline_kernel
def enter(region: Region, phase: int) -> None:
    progress = region.progress[0]
    progress.pricing = 1.0 if phase != POLISH and region.settings[0].price_rounds else 0.0
    progress.firmness = 0.0 if phase == PRICES else 1.0 if phase == REPAIR else _STRICT


@inline_kernel
def least_stiffness(region: Region, cluster: int, row: int) -> float:
    """A few times the change in price that moves one typical point across a boundary."""
    return region.settings[0].stiffness * region.clusters[cluster].scale / region.rows[row].spread


@inline_kernel
def _raise_pair_weights(region: Region, cluster: int, growth: float) -> None:
    units, edges = region.units, region.edges
    for place in range(region.clusters[cluster].size):
        unit = member(region, cluster, place)
        own = units[unit]
        for at in range(own.first_edge, own.end_edge if own.conflict else 0):
            if unit < edges[at].other and units[edges[at].other].label == cluster:
                edge, twin, weight = edges[at], edges[edges[at].twin], edge_weight(region, at)
                edge.weight = twin.weight = weight * growth
                edge.trial = twin.trial = region.progress[0].trial
                own.conflict += edge.weight - weight
                units[edge.other].conflict += edge.weight - weight


@inner_kernel
def raise_limit_penalties(region: Region, cluster: int, growth: float) -> bool:
    """For the points beyond their limit. Returns whether there are any."""
    settings, own, is_beyond = region.settings[0], region.clusters[cluster], False
    for place in range(own.size):
        at = member(region, cluster, place)
        while at >= 0:
            point = region.points[at]
            length = distance(
                settings.metric, region.points_at, point.row, region.centers_at, cluster, own.site
            )
            if length > point.limit:
                point.penalty, is_beyond = point.penalty * growth, True
            at = point.more
    region.progress[0].work += own.size * (3 + settings.distance_work)
    if is_beyond:
        own.is_off_center, own.drift = True, 1.0
        recount(region, cluster)
    return is_beyond


@inline_kernel
def _update_multiplier(cell: Record, least: float) -> float:
    """One step of the method of multipliers. A residual that persists stiffens the row."""
    residual = cell.total - min(max(cell.total + cell.shift, cell.low), cell.high)
    persists = residual * cell.residual > 0.5 * square_of(cell.residual)
    stiffness = cell.stiffness * (_STIFFENING if persists else _SOFTENING)
    stiffness = min(max(stiffness, least), _MOST_STIFFENING * least)
    cell.shift = (cell.shift + residual) * cell.stiffness / stiffness
    cell.stiffness, cell.residual = stiffness, residual
    set_price(cell)
    return abs(residual)


@inline_kernel
def _adjust(region: Region, cluster: int, phase: int) -> bool:
    """Update a cluster's multipliers or weights. Returns whether it breaks a rule."""
    settings, own, is_broken = region.settings[0], region.clusters[cluster], False
    for row in range(region.cells.width):
        cell, amount = region.cells[cluster, row], region.rows[row].amount
        violation = outside(cell.total, cell.low, cell.high)
        is_broken |= violation > 0
        if phase == PRICES:
            if _update_multiplier(cell, least_stiffness(region, cluster, row)) > 0.05 * amount:
                wake(region, cluster)
        elif violation > 0:  # A small violation needs a large weight to pay for a move.
            cell.weight *= settings.growth * min(math.sqrt(1 + 0.2 * amount / violation), 4.0)
    region.progress[0].work += 10 + 6 * region.cells.width
    growth = settings.growth if phase == REPAIR else _STIFFENING
    if own.conflicts:
        is_broken = True
        _raise_pair_weights(region, cluster, growth)
    if settings.has_hard_limits and cluster < len(region.clusters) - 1:
        is_broken |= raise_limit_penalties(region, cluster, growth)
    if is_broken:
        own.is_off_center |= len(region.site_rows) > 0
        wake(region, cluster)
    return is_broken


@inner_kernel
def _lagrangian(region: Region, cells: View, cluster: int, firmness: float) -> float:
    total = 0.0
    for row in range(cells.width):
        cell = cells[cluster, row]
        shifted = outside(cell.total + cell.shift, cell.low, cell.high)
        rise = square_of(shifted) - square_of(cell.shift)
        total += region.progress[0].pricing * 0.5 * cell.stiffness * rise
        total += firmness * cell.weight * outside(cell.total, cell.low, cell.high)
    return total


@inner_kernel
def cost_change(region: Region) -> float:
    """Since the trial began, with what the rows charge in the present phase."""
    progress, change = region.progress[0], 0.0
    for at in range(progress.n_touched):
        cluster = region.touched[at]
        own, saved = region.clusters[cluster], region.saved_clusters[cluster]
        change += own.cost - saved.cost + own.conflicts * region.settings[0].scale
        if own.is_open and progress.firmness <= 1:
            change += _lagrangian(region, region.cells, cluster, progress.firmness)
        if saved.is_open and progress.firmness <= 1:
            change -= _lagrangian(region, region.saved_cells, cluster, 0.0)
    progress.work += progress.n_touched * (4 + 4 * region.cells.width)
    return change


@inline_kernel
def _run_round(region: Region, phase: int) -> bool:
    """Returns whether any cluster was awake."""
    settings, progress, clusters = region.settings[0], region.progress[0], region.clusters
    is_awake, out = False, len(clusters) - 1
    for at in range(progress.n_touched):
        own = clusters[region.touched[at]]
        if own.is_open and own.changed > own.scanned:
            is_awake = True
            scan(region, region.touched[at])
    for at in range(progress.n_touched):
        cluster = region.touched[at]
        own = clusters[cluster]
        if cluster == out or not own.is_open:
            continue
        if own.is_off_center and settings.moves_centers:
            is_awake = True
            recenter(region, cluster)
        may_close = settings.may_close and phase != PRICES and progress.count > settings.least
        if not own.size and may_close and may_replace(region, own.site, NONE):
            close(region, cluster)
    return is_awake


@inner_kernel
def descend(region: Region, limit: float, price_rounds: int, hot_rounds: int, heat: float) -> float:
    """Returns the change in cost, which is under `limit` only if the state is valid.

    It gives up once a few more rounds like the last would not get under `limit`. In the first
    `hot_rounds`, moves that cost more are made too, at a temperature that falls from `heat`.
    """
    settings, progress, clusters = region.settings[0], region.progress[0], region.clusters
    phase = PRICES if price_rounds else REPAIR if settings.is_coupled else POLISH
    rounds = all_rounds = 0
    while True:
        enter(region, phase)
        progress.noise = heat * (1 - all_rounds / hot_rounds) if all_rounds < hot_rounds else 0.0
        all_rounds, rounds = all_rounds + 1, rounds + (progress.noise == 0)
        is_due = all_rounds % _NEIGHBOUR_ROUNDS == 0
        for at in range(progress.n_touched if is_due or progress.noise else 0):
            cluster = region.touched[at]
            own = clusters[cluster]
            if progress.noise:
                wake(region, cluster)
            if is_due and own.is_open and own.changed > own.scanned and cluster < len(clusters) - 1:
                find_neighbours(region, cluster, 4 + (rounds if phase == REPAIR else 0))
        before = cost_change(region)
        is_awake = _run_round(region, phase)
        after = cost_change(region)
        gain = before - after
        if after - settings.hope * gain > limit and not progress.noise and all_rounds > 1:
            return max(after - gain, limit)
        # The phases may use a half, one and a half, and all of the work up to `stop`.
        is_spent = progress.work > progress.stop * (
            0.5 if phase == PRICES else 1.5 if phase == REPAIR else 1
        )
        is_spent |= region.halt[0] > 0
        hot_rounds *= not is_spent
        if phase == POLISH:
            if not is_awake or is_spent or rounds >= _POLISH_ROUNDS:
                return after
            continue
        is_broken = False
        for at in range(progress.n_touched):
            if clusters[region.touched[at]].is_open:
                is_broken |= _adjust(region, region.touched[at], phase)
        if phase == PRICES and (rounds >= price_rounds or is_spent or not is_awake):
            phase, rounds = REPAIR, 0
        elif phase == REPAIR and not is_broken and not progress.noise:
            phase, rounds = POLISH, 0
            for at in range(progress.n_touched if settings.price_rounds else 0):
                wake(region, region.touched[at])
                clusters[region.touched[at]].drift = 1.0
        elif phase == REPAIR and (rounds >= settings.repair_rounds or is_spent):
            return np.inf
