"""Moves across the borders of connected clusters, which stay connected.

Where centers are means, they follow each move, and a move is judged by its exact effect on the sum
of squares, as in Hartigan's k-means.
"""

import math

import numpy as np

from composer.search.local.centers import count_center
from composer.search.local.connected.arrays import ConnectedRegion
from composer.search.local.connected.walks import add_cut_off, can_join, label_at, path_to
from composer.search.local.costs import (
    conflict_in,
    fill_costs_at,
    list_members,
    member,
    penalty,
    penalty_change,
)
from composer.search.local.kernels import inline_kernel, inner_kernel
from composer.search.local.moves import move, touch, wake
from composer.search.local.region import NONE, below, uniform

# A test for what a move cuts off takes up to this many steps, and now and then many more.
_STEPS, _MANY_STEPS, _MANY_ODDS = 40, 2_000, 0.02
_NOISE_RANGE = 10.0
# A move must gain this part of a typical cost, so that rounding cannot make moves go in circles.
_LEAST_GAIN = 1e-9
_MERGE_ODDS = 0.5


@inline_kernel
def _follows_mean(region: ConnectedRegion, cluster: int) -> bool:
    settings = region.settings[0]
    return settings.is_free != 0 and not settings.has_limits and cluster < len(region.clusters) - 1


@inner_kernel
def _count_mass(region: ConnectedRegion, cluster: int) -> None:
    marks = region.cluster_marks[cluster]
    marks.mass, marks.trial = 0.0, region.progress[0].trial
    for at in range(region.clusters[cluster].size):
        point = member(region, cluster, at)
        while point >= 0:
            marks.mass, point = marks.mass + region.points[point].weight, region.points[point].more
    region.progress[0].work += 3 * region.clusters[cluster].size


@inline_kernel
def _mass(region: ConnectedRegion, cluster: int) -> float:
    if region.cluster_marks[cluster].trial != region.progress[0].trial:
        _count_mass(region, cluster)
    return region.cluster_marks[cluster].mass


@inner_kernel
def _cost_in(region: ConnectedRegion, count: int, cluster: int, sign: int) -> float:
    """What a cluster's cost rises by if the group joins it, or with `sign` −1 leaves it."""
    group, points = region.candidates[2], region.points
    cost = fill_costs_at(region, group, count, cluster)
    if not _follows_mean(region, cluster):
        return sign * cost
    mass = points[group[0].unit].weight
    pull = mass * cost
    if count > 1 or points[group[0].unit].more >= 0:
        pull = 0.0
        for axis in range(region.centers_at.width):
            offset, mass, center = 0.0, 0.0, region.centers_at[cluster, axis]
            for at in range(count):
                point = group[at].unit
                while point >= 0:
                    offset += points[point].weight * (region.points_at[point, axis] - center)
                    mass, point = mass + points[point].weight, points[point].more
            pull += offset * offset
        region.progress[0].work += 3 * count * region.centers_at.width
    after = _mass(region, cluster) + sign * mass
    return sign * cost - (pull / after if after > 1e-9 * mass else 0.0)


@inner_kernel
def _change(region: ConnectedRegion, count: int, target: int) -> float:
    """What moving the group costs, with what the rules charge."""
    group, units, progress = region.candidates[2], region.units, region.progress[0]
    source, cells = units[group[0].unit].label, region.cells
    change = _cost_in(region, count, source, -1) + _cost_in(region, count, target, 1)
    for at in range(count if len(region.edges) else 0):
        change += conflict_in(region, group[at].unit, target, NONE)
        change -= conflict_in(region, group[at].unit, source, NONE)
    if count == 1 and cells.width:
        return change + penalty_change(
            region.progress, units, region.entries, cells, group[0].unit, NONE, source, target
        )
    for at in range(count if cells.width else 0):
        for entry in range(units[group[at].unit].first_entry, units[group[at].unit].end_entry):
            region.sums[region.entries[entry].row] += region.entries[entry].amount
    for row in range(cells.width):
        for side in range(2 if region.sums[row] else 0):
            cell = cells[target if side else source, row]
            total = cell.total + (2 * side - 1) * region.sums[row]
            change += penalty(cell, total, progress.pricing, progress.firmness)
            change -= penalty(cell, cell.total, progress.pricing, progress.firmness)
        region.sums[row] = 0.0
    return change


@inner_kernel
def _move_group(region: ConnectedRegion, count: int, target: int) -> None:
    group, source = region.candidates[2], region.units[region.candidates[2][0].unit].label
    for side in range(2):
        cluster, sign = (target, 1) if side else (source, -1)
        touch(region, cluster)
        wake(region, cluster)
        if not _follows_mean(region, cluster):
            continue
        mass, center = _mass(region, cluster), region.centers_at[cluster]
        for at in range(count):
            point = group[at].unit
            while point >= 0:
                weight = region.points[point].weight
                mass += sign * weight
                step = sign * weight / mass if mass > 1e-9 * weight else 0.0
                for axis in range(len(center)):
                    center[axis] += step * (region.points_at[point, axis] - center[axis])
                point = region.points[point].more
        is_emptied = not side and count == region.clusters[source].size
        region.cluster_marks[cluster].mass = 0.0 if is_emptied else mass
    fill_costs_at(region, group, count, target)
    for at in range(count):
        move(region, group[at].unit, target, group[at].cost)


@inner_kernel
def _try_group(region: ConnectedRegion, count: int, target: int) -> bool:
    """Move the group, with all that it cuts off, if that pays or the heat allows it."""
    scale, progress, first = region.settings[0].scale, region.progress, region.candidates[2][0].unit
    change, allowed, noise = _change(region, count, target), -_LEAST_GAIN * scale, progress[0].noise
    if noise > 0 and change < _NOISE_RANGE * noise * scale:
        allowed -= noise * scale * math.log(1 - uniform(progress))
    if not change < allowed:
        return False
    if region.unit_marks[first].n_pieces > 1 and not can_join(region, first, target):
        return False
    grown = add_cut_off(region, count, _MANY_STEPS if uniform(progress) < _MANY_ODDS else _STEPS)
    if grown < 0 or (grown > count and not _change(region, grown, target) < allowed):
        return False
    _move_group(region, grown, target)
    return True


@inline_kernel
def _try_unit(region: ConnectedRegion, unit: int, target: int) -> bool:
    region.candidates[2][0].unit = unit
    return _try_group(region, 1, target)


@inner_kernel
def _fill(region: ConnectedRegion, cluster: int) -> None:
    """Give an empty cluster the one unit that gains most, of the cluster that it opened in if any."""
    listed, home = region.candidates[0], region.neighbours[cluster, 0]
    if region.settings[0].moves_centers and home >= 0 and region.clusters[home].size > 1:
        count = list_members(region, home, listed)
    else:
        count = len(region.units)
        for unit in range(count):
            listed[unit].unit = unit
    fill_costs_at(region, listed, count, cluster)
    best, least = NONE, np.inf
    for at in range(count):
        unit = region.candidates[2][0].unit = listed[at].unit
        own = region.units[unit]
        key = listed[at].cost - own.cost - own.conflict
        is_spare = region.unit_marks[unit].n_pieces == 1 and region.clusters[own.label].size > 1
        if key < least and is_spare and add_cut_off(region, 1, _STEPS) > 0:
            best, least = unit, key
    if best >= 0:
        _try_unit(region, best, cluster)


@inner_kernel
def _offer(region: ConnectedRegion, unit: int, pulls_since: float) -> int:
    """Try a unit in each cluster that it borders on, or else its neighbours in its own cluster.

    Returns the unit that moved, or NONE. Only clusters that last looked before `pulls_since`, and
    will not look again, are asked for neighbours.
    """
    own, point, clusters = region.units[unit], unit, region.clusters
    source, out = own.label, len(clusters) - 1
    region.walks[1] += 1
    while point >= 0:
        for link in range(region.nodes[point].first_link, region.nodes[point].end_link):
            other = region.nodes[region.links[link]].unit
            target = region.units[other].label
            if target == source:
                continue
            if region.cluster_marks[target].seen != region.walks[1] and target != out:
                region.cluster_marks[target].seen = region.walks[1]
                if _try_unit(region, unit, target):
                    return unit
            there = clusters[target]
            if there.changed <= there.scanned < pulls_since and _try_unit(region, other, source):
                return other
        point = region.points[point].more
    if source != out and clusters[out].is_open and _try_unit(region, unit, out):
        return unit
    is_beyond = region.settings[0].has_limits and own.cost > region.points[unit].penalty
    if (own.conflict > 0 or is_beyond) and region.progress[0].firmness and source != out:
        # No move across a border helps a unit that is deep inside the wrong cluster.
        target = region.neighbours[source, below(region.progress, region.neighbours.width)]
        target = region.neighbours[source, 0] if target < 0 else target
        count = path_to(region, unit, target) if target >= 0 else 0
        if count and _try_group(region, count, target):
            return unit
    return NONE


@inner_kernel
def scan_borders(region: ConnectedRegion, cluster: int) -> None:
    """Exchange units across a cluster's border. What a move uncovers is looked at again."""
    own, queue, marks = region.clusters[cluster], region.queue, region.unit_marks
    progress, pulls_since = region.progress[0], own.changed
    own.scanned = progress.clock
    if not own.size and cluster < len(region.clusters) - 1:
        _fill(region, cluster)
    head, end, first = 0, own.size, below(region.progress, own.size)
    for at in range(end):
        queue[at] = member(region, cluster, at + first - end * (at + first >= end))
        marks[queue[at]].is_queued = True
    moves_left = 0 if progress.noise else len(queue)
    while head != end:
        unit, head = queue[head], (head + 1) * (head + 1 < len(queue))
        marks[unit].is_queued = False
        node = region.nodes[unit]
        progress.work += 6 + 3 * (node.end_link - node.first_link)
        if region.units[unit].label != cluster:
            continue
        moved = _offer(region, unit, pulls_since)
        if moved < 0 or not moves_left:
            continue
        moves_left, node = moves_left - 1, region.nodes[moved]
        for link in range(node.first_link, node.end_link + 1):
            near = moved if link == node.end_link else region.nodes[region.links[link]].unit
            if region.units[near].label == cluster and not marks[near].is_queued:
                marks[near].is_queued, queue[end] = True, near
                end = (end + 1) * (end + 1 < len(queue))


@inner_kernel
def list_bordering(region: ConnectedRegion, cluster: int, n_random: int) -> None:
    """List some of the clusters that this one borders on as its neighbours."""
    neighbours, size, count = region.neighbours, region.clusters[cluster].size, 0
    region.walks[1] += 1
    region.cluster_marks[cluster].seen = region.walks[1]
    region.cluster_marks[len(region.clusters) - 1].seen = region.walks[1]
    for rank in range(neighbours.width):
        neighbours[cluster, rank] = NONE
    for at in range(size):
        point = member(region, cluster, at)
        while point >= 0:
            for link in range(region.nodes[point].first_link, region.nodes[point].end_link):
                other = label_at(region, region.links[link])
                if region.cluster_marks[other].seen == region.walks[1]:
                    continue
                region.cluster_marks[other].seen, count = region.walks[1], count + 1
                rank = below(region.progress, count)  # A random sample, in a random order.
                if rank < neighbours.width:
                    last = min(count - 1, neighbours.width - 1)
                    neighbours[cluster, last] = neighbours[cluster, rank]
                    neighbours[cluster, rank] = other
            point = region.points[point].more
    region.progress[0].work += 15 * size


@inner_kernel
def _merge(region: ConnectedRegion, cluster: int) -> None:
    """With the bordering cluster where that costs least, if there is one."""
    list_bordering(region, cluster, 0)
    count, best, least = list_members(region, cluster, region.candidates[2]), NONE, np.inf
    for rank in range(region.neighbours.width):
        other = region.neighbours[cluster, rank]
        change = _change(region, count, other) if other >= 0 else np.inf
        if change < least:
            best, least = other, change
    if best >= 0:
        _move_group(region, count, best)


@inner_kernel
def _peel(region: ConnectedRegion, cluster: int) -> None:
    """Send the units on the border to their best clusters, and again, while any can go."""
    own, listed, out = region.clusters[cluster], region.candidates[0], len(region.clusters) - 1
    count = own.size + 1
    while 0 < own.size < count:
        count = list_members(region, cluster, listed)
        region.progress[0].work += 15 * count
        for at in range(count):
            unit = region.candidates[2][0].unit = listed[at].unit
            node, best, least = region.nodes[unit], NONE, np.inf
            for link in range(node.first_link, node.end_link):
                other = label_at(region, region.links[link])
                if other == cluster or other == best or other == out:  # noqa: SIM109
                    continue
                change = _change(region, 1, other)
                if change < least and can_join(region, unit, other):
                    best, least = other, change
            if best >= 0:
                _move_group(region, 1, best)


@inner_kernel
def dissolve(region: ConnectedRegion, cluster: int) -> bool:
    """Close a cluster. False if some of its units have nowhere to go."""
    touch(region, cluster)
    own, out = region.clusters[cluster], len(region.clusters) - 1
    if own.size and uniform(region.progress) < _MERGE_ODDS:
        _merge(region, cluster)
    _peel(region, cluster)
    if own.size and region.clusters[out].is_open:
        _move_group(region, list_members(region, cluster, region.candidates[2]), out)
    count_center(region, own.site, -1)
    own.is_open, own.site, own.cost = False, NONE, 0.0
    region.progress[0].count -= 1
    return not own.size
