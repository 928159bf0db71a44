"""Shifting and swapping units between neighbouring clusters."""

import math

import numpy as np

from composer.search.local.costs import (
    conflict_in,
    edge_weight,
    fill_costs_at,
    penalty_change,
    price_change,
    set_price,
    weighted_violation,
)
from composer.search.local.kernels import Record, View, inline_kernel, inner_kernel
from composer.search.local.region import NONE, Region, below, uniform

# The best moves are put in order this many at a time, and so many failures in a row end the shifts.
_BATCH = 16
# In a cluster of more units, one is far from a boundary if crossing costs this part of a typical
# cost. That is trusted until so large a part of the units has come or gone.
_LARGE, _MARGIN, _MOST_DRIFT = 40, 0.25, 0.08
_NOISE_RANGE = 8.0
# A move must gain this part of a typical cost, so that rounding cannot make moves go in circles.
_LEAST_GAIN = 1e-9


@inner_kernel
def _save(region: Region, cluster: int) -> None:
    progress = region.progress[0]
    region.clusters[cluster].trial = progress.trial
    region.touched[progress.n_touched] = cluster
    progress.n_touched += 1
    region.saved_clusters[cluster] = region.clusters[cluster]
    for row in range(region.cells.width):
        region.saved_cells[cluster, row] = region.cells[cluster, row]
    for axis in range(region.centers_at.width):
        region.saved_centers_at[cluster, axis] = region.centers_at[cluster, axis]


@inline_kernel
def touch(region: Region, cluster: int) -> None:
    """Call this before a cluster changes, so that the trial can be undone."""
    if region.clusters[cluster].trial != region.progress[0].trial:
        _save(region, cluster)


@inline_kernel
def wake(region: Region, cluster: int) -> None:
    """Have the cluster look at its neighbours again."""
    region.progress[0].clock += 1
    region.clusters[cluster].changed = region.progress[0].clock


@inner_kernel
def _make_room(region: Region) -> None:
    """Lay the lists of members out anew."""
    clusters, first = region.clusters, 0
    for cluster in range(len(clusters)):
        own = clusters[cluster]
        own.first, own.room, own.size = (
            first,
            2 * own.size + len(region.units) // len(clusters) + 8,
            0,
        )
        first += own.room
    for unit in range(len(region.units)):
        if region.units[unit].label >= 0:
            _append(region, unit, region.units[unit].label)
    region.progress[0].work += 4 * len(region.units)


@inline_kernel
def _append(region: Region, unit: int, cluster: int) -> None:
    own = region.clusters[cluster]
    region.units[unit].label, region.units[unit].place = cluster, own.size
    region.labels[unit] = cluster
    entry = region.members[own.first + own.size]
    entry.unit, entry.far_from, own.size = unit, 0, own.size + 1


@inner_kernel
def relabel(region: Region, unit: int, target: int) -> None:
    if region.clusters[target].size == region.clusters[target].room:
        _make_room(region)
    own = region.units[unit]
    if own.label >= 0:
        source = region.clusters[own.label]
        source.size -= 1
        last = region.members[source.first + source.size]
        region.units[last.unit].place = own.place
        gap = region.members[source.first + own.place]
        gap.unit, gap.far_from = last.unit, last.far_from
    _append(region, unit, target)


@inner_kernel
def move(region: Region, unit: int, target: int, cost: float) -> None:
    """Put a unit into a cluster, where it costs `cost`."""
    units, clusters, progress = region.units, region.clusters, region.progress[0]
    own, out = units[unit], len(clusters) - 1
    source = own.label
    if own.trial != progress.trial:
        own.trial, own.home, region.moved[progress.n_moved] = progress.trial, source, unit
        progress.n_moved += 1
    for side in range(2):
        cluster, sign = (target, 1) if side else (source, -1)
        if cluster < 0:
            continue
        touch(region, cluster)
        clusters[cluster].cost += cost if side else -own.cost
        clusters[cluster].is_off_center = True
        clusters[cluster].drift += 1 / (clusters[cluster].size + 1)
        for at in range(own.first_entry, own.end_entry):
            cell = region.cells[cluster, region.entries[at].row]
            cell.total += sign * region.entries[at].amount
            set_price(cell)
        own.conflict = 0.0
        for at in range(own.first_edge, own.end_edge if cluster != out else 0):
            if region.labels[region.edges[at].other] == cluster:
                other, weight = units[region.edges[at].other], edge_weight(region, at)
                own.conflict += weight
                other.conflict = max(other.conflict + sign * weight, 0.0)
                clusters[cluster].conflicts += sign
        if region.settings[0].is_coupled:
            wake(region, cluster)
    own.cost = cost
    relabel(region, unit, target)
    progress.work += 60 + 4 * (own.end_entry - own.first_entry + own.end_edge - own.first_edge)


@inner_kernel
def _sift(listed: View, last: int, size: int, at: int) -> None:
    """In a heap of `size` entries that runs backwards from `last`, with the least key on top."""
    entry = listed[last - at]
    unit, cost, gain, key = entry.unit, entry.cost, entry.gain, entry.key
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            child += listed[last - child - 1].key < listed[last - child].key
        if listed[last - child].key >= key:
            break
        listed[last - at], at = listed[last - child], child
    entry = listed[last - at]
    entry.unit, entry.cost, entry.gain, entry.key = unit, cost, gain, key


@inner_kernel
def _sort_up_to(listed: View, count: int, n_sorted: int, wanted: int) -> int:
    """Bring the entries of least key to the front, in order. Returns how many are there."""
    last = count - 1
    for at in range(count // 2 - 1 if not n_sorted else -1, -1, -1):
        _sift(listed, last, count, at)
    for at in range(n_sorted, min(wanted, count)):
        top = listed[last]
        unit, cost, gain, key = top.unit, top.cost, top.gain, top.key
        listed[last] = listed[at]
        _sift(listed, last, last - at, 0)
        entry = listed[at]
        entry.unit, entry.cost, entry.gain, entry.key = unit, cost, gain, key
    return min(wanted, count)


@inline_kernel
def _violation(region: Region, first: int, second: int) -> float:
    """The most that moves between two clusters can save in weighted violations."""
    firmness = region.progress[0].firmness
    if firmness != 1:
        return 0.0
    return weighted_violation(region.cells, first) + weighted_violation(region.cells, second)


@inner_kernel
def _rate_moves(
    region: Region, source: int, target: int, listed: View, window: float
) -> tuple[int, float]:
    """List a cluster's units, each with a `key` under what moving it costs. Returns the least too.

    Until two large clusters have drifted, only the units that were near their boundary are listed.
    """
    progress, here, there = region.progress[0], region.clusters[source], region.clusters[target]
    noise = progress.noise * min(here.scale, there.scale)
    margin = _MARGIN * region.settings[0].power * max(here.scale, there.scale) + 3 * noise
    is_settled = max(here.drift, there.drift) < _MOST_DRIFT and 2 * window < margin
    members, first, bit, count, least = region.members, here.first, 1 << (target & 31), 0, np.inf
    skipped = bit if is_settled and here.size > _LARGE else 0
    for at in range(first, first + here.size):
        listed[count].unit = members[at].unit
        count += (members[at].far_from & skipped) == 0
    fill_costs_at(region, listed, count, target)
    is_priced = progress.pricing > 0 and region.cells.width > 0
    for at in range(count):
        entry = listed[at]
        own = region.units[entry.unit]
        entry.gain = own.cost - entry.cost
        key = -entry.gain - own.conflict
        if is_priced:
            key += price_change(region, entry.unit, source, target)
        marks = members[first + own.place]
        marks.far_from = (marks.far_from & ~bit) | (bit if key > margin else 0)
        if noise > 0 and key < _NOISE_RANGE * noise:
            extra = -noise * math.log(1 - uniform(region.progress))
            entry.gain, key, progress.work = entry.gain + extra, key - extra, progress.work + 15
        entry.key, least = key, min(least, key)
    progress.work += 0.7 * here.size + count * (3 + is_priced * region.settings[0].entry_work)
    return count, least


@inner_kernel
def _keep_under(listed: View, count: int, limit: float) -> int:
    kept = 0
    for at in range(count):
        if listed[at].key < limit:
            listed[kept] = listed[at]
            kept += 1
    return kept


@inner_kernel
def _try_move(
    region: Region, going: Record, coming: Record, is_swap: bool, source: int, target: int
) -> bool:
    """Shift a listed unit to `target`, or swap it with one of there, if that lowers the total."""
    units, partner = region.units, coming.unit if is_swap else NONE
    if units[going.unit].label != source or (is_swap and units[partner].label != target):
        return False
    change = _LEAST_GAIN * region.clusters[source].scale - going.gain - units[going.unit].conflict
    if is_swap:
        change -= coming.gain + units[partner].conflict
    if region.cells.width:
        change += penalty_change(
            region.progress,
            units,
            region.entries,
            region.cells,
            going.unit,
            partner,
            source,
            target,
        )
    if change < 0 and len(region.edges):
        change += conflict_in(region, going.unit, target, partner)
        if is_swap and change < 0:
            change += conflict_in(region, partner, source, going.unit)
    if not change < 0:
        return False
    move(region, going.unit, target, going.cost)
    if is_swap:
        move(region, partner, source, coming.cost)
    return True


@inline_kernel
def _exchange(region: Region, first: int, second: int) -> None:
    """Make the shifts, and then the swaps, that pay between two clusters, the best first.

    The penalties are convex, so a move costs at least its `key` less the present violation.
    """
    ours, theirs, progress = region.candidates[0], region.candidates[1], region.progress
    window = _violation(region, first, second)
    n_ours, our_least = _rate_moves(region, first, second, ours, window)
    n_theirs, their_least = _rate_moves(region, second, first, theirs, window)
    progress[0].work += 25 + 2 * region.cells.width
    if min(our_least, their_least) >= window:
        return
    may_swap = region.cells.width > 0 and progress[0].noise == 0
    n_ours = _keep_under(ours, n_ours, window - may_swap * min(their_least, 0.0))
    n_theirs = _keep_under(theirs, n_theirs, window - may_swap * min(our_least, 0.0))
    our_sorted = _sort_up_to(ours, n_ours, 0, _BATCH)
    their_sorted = _sort_up_to(theirs, n_theirs, 0, _BATCH)

    i = j = failures = 0
    while (i < n_ours or j < n_theirs) and (failures < _BATCH or window > 0):
        if failures < _BATCH and i == our_sorted < n_ours:
            our_sorted = _sort_up_to(ours, n_ours, i, i + _BATCH)
        if failures < _BATCH and j == their_sorted < n_theirs:
            their_sorted = _sort_up_to(theirs, n_theirs, j, j + _BATCH)
        is_ours = j == n_theirs or (i < n_ours and ours[i].key <= theirs[j].key)
        entry = ours[i] if is_ours else theirs[j]
        source, target = (first, second) if is_ours else (second, first)
        i, j = i + is_ours, j + (not is_ours)
        if entry.key >= window and failures < _BATCH:
            break
        if entry.key < window and _try_move(region, entry, entry, False, source, target):
            failures *= failures >= _BATCH  # Past that, the rest is tried in any order.
            window = _violation(region, first, second) if window > 0 else 0.0
        else:
            failures += region.cells.width > 0
    progress[0].work += 8 * (n_ours + n_theirs) + 25 * (our_sorted + their_sorted)

    i = j = 0
    for _ in range(32 + 2 * (n_ours + n_theirs) if may_swap and n_ours and n_theirs else 0):
        if i < our_sorted and ours[i].key + theirs[0].key < window:
            going, coming, j = ours[i], theirs[j], j + 1
            if j == their_sorted or going.key + theirs[j].key >= window:
                i, j = i + 1, 0
        elif window > 0 and n_ours + n_theirs > our_sorted + their_sorted:
            going, coming = ours[below(progress, n_ours)], theirs[below(progress, n_theirs)]
        else:
            break
        progress[0].work += 6
        if _try_move(region, going, coming, True, first, second) and window > 0:
            window = _violation(region, first, second)


@inner_kernel
def scan(region: Region, cluster: int) -> None:
    """Exchange units between a cluster and each of its neighbours."""
    clusters, neighbours, out = region.clusters, region.neighbours, len(region.clusters) - 1
    own, width = clusters[cluster], neighbours.width
    own.scanned, drift = region.progress[0].clock, own.drift
    for at in range(out if cluster == out else width + 1):
        other = at if cluster == out else out if at == width else neighbours[cluster, at]
        if other < 0 or other == cluster or not clusters[other].is_open:
            continue
        is_done = False
        if other != out and clusters[other].scanned >= max(own.changed, clusters[other].changed):
            is_done = cluster == out
            for back in range(width):
                is_done |= neighbours[other, back] == cluster
        if not is_done:
            _exchange(region, cluster, other)
    own.drift = own.drift + _MOST_DRIFT / 8 if drift < _MOST_DRIFT else own.drift - drift
