"""Moving, opening and closing centers, and keeping the lists of neighbouring clusters."""

import math

import numpy as np

from composer.search.local.costs import (
    conflict_in,
    distance,
    fill_costs,
    fill_costs_at,
    list_members,
    member,
    penalty,
    penalty_change,
    price_change,
    set_price,
)
from composer.search.local.kernels import View, inline_kernel, inner_kernel
from composer.search.local.moves import move, touch, wake
from composer.search.local.region import NONE, Region, below, uniform

# This many of a cluster's units tell which clusters are its neighbours.
_PROBES = 96
_RANDOM_SITES = 2


@inner_kernel
def count_center(region: Region, site: int, sign: int) -> None:
    if site < 0:
        return
    own = region.sites[site]
    if not region.settings[0].reuses_sites:
        own.centers += sign
    for at in range(own.first_entry, own.end_entry):
        region.quotas[region.site_entries[at].row].held += sign * region.site_entries[at].amount


@inner_kernel
def may_replace(region: Region, leaving: int, joining: int) -> bool:
    """Whether the rules on centers let one site replace another. Either may be NONE."""
    settings = region.settings[0]
    if settings.is_free:
        return True
    if joining >= 0 and not settings.reuses_sites:
        site = region.sites[joining]
        if site.owner != settings.owner or site.centers > (joining == leaving):
            return False
    if not len(region.quotas):
        return True
    is_allowed = True
    for step in range(6):  # Count both sites, look at the rows of both, and take the counts back.
        site, sign = (joining, 1) if step % 2 else (leaving, -1)
        if site < 0:
            continue
        if step // 2 != 1:
            count_center(region, site, sign if step < 2 else -sign)
            continue
        for at in range(region.sites[site].first_entry, region.sites[site].end_entry):
            quota = region.quotas[region.site_entries[at].row]
            is_allowed &= quota.low <= quota.held <= quota.high
    return is_allowed


@inline_kernel
def _set_site_bounds(region: Region, cluster: int, site: int) -> float:
    """Give a cluster the bounds of a site. Returns what it then pays for them."""
    progress, total = region.progress[0], 0.0
    for at in range(len(region.site_rows)):
        cell = region.cells[cluster, region.site_rows[at]]
        by_site, by_label = region.site_bounds[site, at], region.label_bounds[cluster, at]
        cell.low, cell.high = max(by_site.low, by_label.low), min(by_site.high, by_label.high)
        set_price(cell)
        total += penalty(cell, cell.total, progress.pricing, progress.firmness)
    return total


@inner_kernel
def recount(region: Region, cluster: int) -> None:
    """Work out the costs of a cluster's units anew."""
    listed, own = region.candidates[0], region.clusters[cluster]
    count = list_members(region, cluster, listed)
    own.cost = fill_costs_at(region, listed, count, cluster)
    if own.is_open and own.site >= 0:
        own.cost += region.sites[own.site].cost
    for at in range(count):
        region.units[listed[at].unit].cost = listed[at].cost


@inner_kernel
def place(region: Region, cluster: int, at: int) -> None:
    """Put a center at a site or, where centers are free, at a point."""
    touch(region, cluster)
    own, places = region.clusters[cluster], region.points_at
    if not region.settings[0].is_free:
        count_center(region, own.site, -1)
        count_center(region, at, 1)
        own.site, places = at, region.sites_at
        _set_site_bounds(region, cluster, at)
    for axis in range(region.centers_at.width):
        region.centers_at[cluster, axis] = places[at, axis]
    own.is_off_center, own.drift = True, 1.0
    recount(region, cluster)
    wake(region, cluster)


@inner_kernel
def _move_to_mean(region: Region, cluster: int) -> None:
    own, points, centers_at = region.clusters[cluster], region.points, region.centers_at
    # The unserved have no center, so their row is free to add up the offsets in.
    offsets, center, mass = centers_at[len(centers_at) - 1], centers_at[cluster], 0.0
    for axis in range(len(center)):
        offsets[axis] = 0.0
    for at in range(own.size):
        point = member(region, cluster, at)
        while point >= 0:
            weight, here = points[point].weight, region.points_at[point]
            for axis in range(len(center)):
                offsets[axis] += weight * (here[axis] - center[axis])
            point, mass = points[point].more, mass + weight
    region.progress[0].work += own.size * (2 + region.settings[0].distance_work)
    before, step = own.cost, 1 / mass if mass > 0 else 0.0
    for sign in (1.0, -1.0):  # The mean may be beyond a limit, and then the center goes back.
        for axis in range(len(center)):
            center[axis] += sign * step * offsets[axis]
        recount(region, cluster)
        if own.cost <= before or not region.settings[0].has_limits:
            break
    if before - own.cost > region.settings[0].tolerance * own.cost:
        wake(region, cluster)


@inline_kernel
def _insert(listed: View, count: int, most: int, item: int, key: float) -> int:
    """Keep the `most` items of least key, in order. Returns how many there are."""
    if count == most and key >= listed[most - 1].key:
        return count
    at = min(count, most - 1)
    while at and listed[at - 1].key > key:
        listed[at] = listed[at - 1]
        at -= 1
    listed[at].unit, listed[at].key = item, key
    return min(count + 1, most)


@inner_kernel
def _move_to_better_site(region: Region, cluster: int) -> None:
    """Try the sites near the points that are nearest to the center, and near a few others."""
    settings, own, points = region.settings[0], region.clusters[cluster], region.points
    listed, near, tried = region.candidates[0], region.candidates[1], region.candidates[2]
    count, n_near, n_tried = list_members(region, cluster, listed), 0, 0
    odds = _RANDOM_SITES / count if count > settings.site_tries else 0.0
    for at in range(count):
        point = listed[at].unit
        while point >= 0:
            key = distance(
                settings.metric,
                region.points_at,
                points[point].row,
                region.centers_at,
                cluster,
                own.site,
            )
            key = 0.0 if odds and uniform(region.progress) < odds else key
            n_near = _insert(near, n_near, 2 * settings.site_tries, point, key)
            point = points[point].more
    region.progress[0].work += count * (6 + settings.distance_work) + 20 * n_near
    best, least = own.site, own.cost + _set_site_bounds(region, cluster, own.site)
    least -= 1e-12 * least
    for at in range(n_near * region.near_sites.width):
        site = region.near_sites[near[at % n_near].unit, at // n_near]
        is_new = site != own.site
        for earlier in range(n_tried):
            is_new &= tried[earlier].unit != site
        if not is_new or not may_replace(region, own.site, site):
            continue
        cost = fill_costs(region, listed, count, region.sites_at, site, site)
        cost += region.sites[site].cost + _set_site_bounds(region, cluster, site)
        best, least = (site, cost) if cost < least else (best, least)
        tried[n_tried].unit, n_tried = site, n_tried + 1
        region.progress[0].work += 25
        if n_tried == settings.site_tries:
            break
    _set_site_bounds(region, cluster, own.site)
    if best != own.site:
        drift = own.drift + 2 / math.sqrt(count)
        place(region, cluster, best)
        own.is_off_center, own.drift = count > settings.site_tries, drift


@inline_kernel
def recenter(region: Region, cluster: int) -> None:
    own = region.clusters[cluster]
    own.is_off_center = False
    if own.size and region.settings[0].is_free:
        _move_to_mean(region, cluster)
    elif own.size:
        _move_to_better_site(region, cluster)


@inner_kernel
def close(region: Region, cluster: int) -> bool:
    """Send each unit to its best neighbouring cluster. False if one of them has none."""
    touch(region, cluster)
    own, listed, progress = region.clusters[cluster], region.candidates[0], region.progress
    count_center(region, own.site, -1)
    own.is_open, own.site, progress[0].count = False, NONE, progress[0].count - 1
    width, out = region.neighbours.width, len(region.clusters) - 1
    while own.size:
        unit = listed[0].unit = member(region, cluster, own.size - 1)
        best, best_cost, least = NONE, 0.0, np.inf
        for at in range(width + 1):
            other = out if at == width else region.neighbours[cluster, at]
            if other < 0 or not region.clusters[other].is_open:
                continue
            cost = fill_costs_at(region, listed, 1, other)
            value = cost + conflict_in(region, unit, other, NONE)
            value += penalty_change(
                progress, region.units, region.entries, region.cells, unit, NONE, cluster, other
            )
            best, best_cost, least = (
                (other, cost, value) if value < least else (best, best_cost, least)
            )
        if best < 0:
            return False
        move(region, unit, best, best_cost)
    own.cost = 0.0
    return True


@inner_kernel
def open_center(region: Region, cluster: int, at: int, home: int) -> None:
    """Open an empty cluster within the cluster `home`, with its prices and neighbours."""
    touch(region, cluster)
    own = region.clusters[cluster]
    own.is_open, own.scale, own.failures = True, region.clusters[home].scale, 0
    region.progress[0].count += 1
    for row in range(region.cells.width):
        cell, model = region.cells[cluster, row], region.cells[home, row]
        cell.total, cell.residual, cell.shift = 0.0, 0.0, model.shift
        cell.stiffness, cell.weight = model.stiffness, model.weight
        set_price(cell)
    for rank in range(region.neighbours.width - 1, 0, -1):
        other = region.neighbours[home, rank - 1]
        region.neighbours[cluster, rank] = NONE if other == cluster else other
    region.neighbours[cluster, 0] = home
    place(region, cluster, at)


@inner_kernel
def find_neighbours(region: Region, cluster: int, n_random: int) -> None:
    """List the clusters that one of this cluster's units could join most cheaply.

    It looks at the neighbours' neighbours and at `n_random` others, or at all if they are few.
    """
    clusters, neighbours, progress = region.clusters, region.neighbours, region.progress
    listed, best, width = region.candidates[0], region.candidates[1], neighbours.width
    count, n_slots, n_best = list_members(region, cluster, listed), len(clusters) - 1, 0
    if not count:
        return
    if count > _PROBES:
        kept = 0
        for at in range(count):
            if region.units[listed[at].unit].conflict or uniform(progress) * count < _PROBES:
                listed[kept].unit, kept = listed[at].unit, kept + 1
        count = kept
    progress[0].clock += 1
    clusters[cluster].seen, sees_all = progress[0].clock, n_slots <= 2 * width + n_random
    for turn in range(n_slots if sees_all else width * (width + 1) + n_random):
        other = turn
        if not sees_all and turn >= width * (width + 1):
            other = below(progress, n_slots)
        elif not sees_all:
            other = neighbours[cluster, turn % width]
            if other >= 0 and turn >= width:
                other = neighbours[other, turn // width - 1]
        if other < 0 or clusters[other].seen == progress[0].clock or not clusters[other].is_open:
            continue
        clusters[other].seen, least = progress[0].clock, np.inf
        fill_costs_at(region, listed, count, other)
        for at in range(count):
            unit = listed[at].unit
            key = listed[at].cost - region.units[unit].cost - region.units[unit].conflict
            key += progress[0].pricing * price_change(region, unit, cluster, other)
            if key < least:
                least = min(least, key + conflict_in(region, unit, other, NONE))
        progress[0].work += 15 + count * (2 + region.settings[0].entry_work)
        n_best = _insert(best, n_best, width, other, least)
    cost, size = clusters[cluster].cost, clusters[cluster].size
    for rank in range(width):
        other = neighbours[cluster, rank] = best[rank].unit if rank < n_best else NONE
        if other >= 0 and rank < 4:
            cost, size = cost + clusters[other].cost, size + clusters[other].size
    if not region.settings[0].has_limits and not region.settings[0].has_site_costs:
        clusters[cluster].scale = max(cost / size, 1e-3 * region.settings[0].scale)
