"""Iterated local search on one region: perturb, descend, and keep the result or undo it.

A trial moves a few neighbouring centers, opens one, closes one, does both at once, or shakes the
units of a cluster. It works only on the clusters that it disturbs, so its time does not grow with
their number. Worse results are kept as in simulated annealing.

To move centers across the map, the region may hold one center more or less than it should, at a
price that rises while it has too many and falls while it has too few.
"""

import math

import numpy as np

from composer.compiled import lean_kernel
from composer.search.local.centers import (
    count_center,
    may_replace,
    open_center,
    place,
    recount,
)
from composer.search.local.costs import member, set_price
from composer.search.local.descent import PRICES, REPAIR, descend, enter, least_stiffness
from composer.search.local.kernels import inline_kernel, inner_kernel, views_of
from composer.search.local.moves import move, relabel, touch, wake
from composer.search.local.region import NONE, Region, below, uniform
from composer.search.local.variants import close, find_neighbours
from composer.space.kernels import square_of

_LEAST_LOSS, _MOST_GAIN, _FEWEST_FAILURES, _HIGHEST_COST = range(4)
# After its budget, a region with too many centers gets this many trials to close one.
_CLOSING_TRIALS = 40


@inner_kernel
def _pick_cluster(region: Region, merit: int, rivals: int) -> int:
    """The best of a few random open clusters."""
    best, least, n_slots = NONE, np.inf, len(region.clusters) - 1
    while rivals > 0:
        cluster = below(region.progress, n_slots)
        own = region.clusters[cluster]
        if own.is_open:
            value = (
                own.loss
                if merit == _LEAST_LOSS
                else -own.gain
                if merit == _MOST_GAIN
                else -own.cost
            )
            value = own.failures if merit == _FEWEST_FAILURES else value
            best, least = (cluster, value) if value < least or best < 0 else (best, least)
            rivals -= 1
    return best


@inner_kernel
def _pick_place(region: Region, cluster: int, leaving: int, is_costly: bool) -> int:
    """A site near a random unit of a cluster that may replace `leaving`, or that unit's point."""
    own, progress, width = region.clusters[cluster], region.progress, region.near_sites.width
    for _ in range(8 if own.size else 0):
        unit = member(region, cluster, below(progress, own.size))
        for _ in range(2 if is_costly else 0):
            rival = member(region, cluster, below(progress, own.size))
            unit = rival if region.units[rival].cost > region.units[unit].cost else unit
        while region.points[unit].more >= 0 and uniform(progress) < 0.9:
            unit = region.points[unit].more
        if region.settings[0].is_free:
            return unit
        site = region.near_sites[unit, int(width * square_of(uniform(progress)))]
        if site != leaving and may_replace(region, leaving, site):
            return site
    return NONE


@inline_kernel
def _near_cluster(region: Region, cluster: int) -> int:
    rank = int(region.neighbours.width * square_of(uniform(region.progress)))
    other = region.neighbours[cluster, rank]
    return other if other >= 0 and region.clusters[other].is_open else cluster


@inline_kernel
def _spare_cluster(region: Region) -> int:
    for cluster in range(len(region.clusters) - 2, -1, -1):
        if not region.clusters[cluster].is_open:
            return cluster
    return NONE


@inline_kernel
def _perturb(region: Region, seed: int, is_closing: bool) -> tuple[int, int, bool]:
    """Returns the cluster that closed, the one in which another opened, and whether to descend."""
    settings, progress, clusters = region.settings[0], region.progress, region.clusters
    count, kind, rivals = progress[0].count, uniform(progress), 1 + below(progress, 8)
    closing = home = NONE
    if is_closing or (settings.may_close and kind < settings.open_odds):
        may_open = count < settings.most + settings.may_close
        if (
            is_closing
            or not may_open
            or (count >= settings.most and uniform(progress) < 0.3)
            or (settings.has_site_costs and uniform(progress) < 0.5)
        ):
            closing = _pick_cluster(region, _LEAST_LOSS, rivals)
        else:
            home = seed if settings.focus else _pick_cluster(region, _MOST_GAIN, 1 + rivals // 2)
        if closing >= 0 and count <= max(settings.least, 1):
            return NONE, NONE, False
    elif kind < settings.open_odds + settings.relocate_odds:
        closing, home = _near_cluster(region, seed), seed
        if uniform(progress) < 0.3:
            closing = _pick_cluster(region, _LEAST_LOSS, rivals)
        if closing == home:
            return NONE, NONE, False
    else:
        for _ in range(1 + below(progress, 3)):
            source = seed if uniform(progress) < 0.7 else _near_cluster(region, seed)
            at = _pick_place(region, source, clusters[seed].site, False)
            if at >= 0:
                place(region, seed, at)
            seed = _near_cluster(region, seed)
        return NONE, NONE, progress[0].n_touched > 0

    leaving = clusters[closing].site if closing >= 0 else NONE
    at = _pick_place(region, home, leaving, uniform(progress) < 0.7) if home >= 0 else NONE
    opening = closing if closing >= 0 else _spare_cluster(region)
    if (at < 0 or opening < 0) if home >= 0 else not may_replace(region, leaving, NONE):
        return NONE, NONE, False
    if closing >= 0 and not close(region, closing):
        return closing, home, False
    if home >= 0:
        open_center(region, opening, at, home)
    return closing, home, True


@inner_kernel
def _undo(region: Region) -> None:
    progress, clusters, units = region.progress[0], region.clusters, region.units
    for at in range(progress.n_moved):
        unit = region.moved[at]
        if units[unit].label != units[unit].home:
            relabel(region, unit, units[unit].home)
    for at in range(progress.n_touched):
        cluster = region.touched[at]
        own, saved = clusters[cluster], region.saved_clusters[cluster]
        count_center(region, own.site, -1)
        count_center(region, saved.site, 1)
        progress.count += saved.is_open - own.is_open
        saved.first, saved.room, saved.loss, saved.gain = own.first, own.room, own.loss, own.gain
        saved.scanned, saved.drift = progress.clock, 1.0
        clusters[cluster] = saved
        for row in range(region.cells.width):
            region.cells[cluster, row] = region.saved_cells[cluster, row]
        for axis in range(region.centers_at.width):
            region.centers_at[cluster, axis] = region.saved_centers_at[cluster, axis]
        recount(region, cluster)


@inner_kernel
def _reset_weights(region: Region, cluster: int) -> None:
    settings = region.settings[0]
    for row in range(region.cells.width):
        weight = least_stiffness(region, cluster, row) * region.rows[row].amount
        region.cells[cluster, row].weight = settings.weight * weight
    for at in range(
        region.clusters[cluster].size if len(region.edges) or settings.has_hard_limits else 0
    ):
        point = member(region, cluster, at)
        region.units[point].conflict = 0.0
        while point >= 0 and settings.has_hard_limits:
            region.points[point].penalty, point = settings.scale, region.points[point].more


@inner_kernel
def _note_best(region: Region) -> None:
    progress = region.progress[0]
    if progress.cost >= progress.best_cost or progress.count > region.settings[0].most:
        return
    progress.best_cost = progress.cost
    for unit in range(len(region.units)):
        region.best_labels[unit] = region.units[unit].label
    for cluster in range(len(region.clusters)):
        region.best_sites[cluster] = region.clusters[cluster].site
        for axis in range(region.centers_at.width):
            region.best_centers_at[cluster, axis] = region.centers_at[cluster, axis]
    progress.work += 0.5 * len(region.units) + len(region.clusters) * 3


@inline_kernel
def _begin_trial(region: Region) -> None:
    progress = region.progress[0]
    progress.trial, progress.n_touched, progress.n_moved = progress.trial + 1, 0, 0
    enter(region, PRICES if region.settings[0].price_rounds else REPAIR)


@inline_kernel
def _priced_count(region: Region) -> float:
    settings, progress = region.settings[0], region.progress[0]
    return progress.center_price * max(progress.count - settings.most, -1) * settings.may_close


@inline_kernel
def _run_trial(region: Region, temperature: float, is_closing: bool) -> None:
    settings, progress, clusters = region.settings[0], region.progress[0], region.clusters
    _begin_trial(region)
    seed = _pick_cluster(region, _FEWEST_FAILURES, 2)
    if settings.focus:
        seed = _pick_cluster(region, _HIGHEST_COST, 1 + below(region.progress, settings.focus))
        seed = _near_cluster(region, seed) if uniform(region.progress) < 0.3 else seed
    clusters[seed].failures += 1
    limit = _priced_count(region) - math.log(1 - uniform(region.progress)) * temperature * (
        clusters[seed].scale * clusters[seed].size
    )
    closing, home, is_perturbed, hot_rounds = NONE, NONE, True, 0
    if not is_closing and uniform(region.progress) < settings.heat_odds:
        touch(region, seed)
        hot_rounds = 1 + below(region.progress, 3)
    else:
        closing, home, is_perturbed = _perturb(region, seed, is_closing)
    limit -= _priced_count(region)
    change, heat = np.inf, 2 * settings.heat * uniform(region.progress)
    if is_perturbed:
        change = descend(region, limit, settings.price_rounds, hot_rounds, heat)
    if home < 0 <= closing:
        clusters[closing].loss = change
    elif closing < 0 <= home:
        clusters[home].gain = max(-change, 0.8 * min(clusters[home].gain, clusters[home].cost))

    if change < limit:
        progress.cost += change
    else:
        _undo(region)
    for at in range(progress.n_touched):
        cluster = region.touched[at]
        own, saved = clusters[cluster], region.saved_clusters[cluster]
        _reset_weights(region, cluster)
        own.scanned, own.is_off_center = progress.clock, False
        if not own.is_open or cluster == len(clusters) - 1:
            continue
        is_changed = change < limit and abs(own.cost - saved.cost) > 0.01 * own.cost
        if is_changed:
            own.failures, own.loss = 0, 0.5 * min(own.loss, own.cost) if saved.is_open else -change
            own.gain = max(own.gain, 0.5 * own.cost)
        if is_changed or (cluster == closing and home >= 0):
            find_neighbours(region, cluster, 2 if is_changed else len(clusters))
    if change < limit:
        _note_best(region)
    progress.work += 200


@inline_kernel
def _load(region: Region) -> None:
    """Fill the clusters. Each unit's `home` says where it goes."""
    clusters, out = region.clusters, len(region.clusters) - 1
    _begin_trial(region)
    for cluster in range(len(clusters)):
        if clusters[cluster].is_open:
            touch(region, cluster)
            wake(region, cluster)
    for unit in range(len(region.units)):
        move(region, unit, region.units[unit].home, 0.0)
    for cluster in range(out):
        recount(region, cluster)
    for cluster in range(len(clusters)):
        if clusters[cluster].is_open and cluster < out:
            find_neighbours(region, cluster, 0)
        for row in range(region.cells.width):
            cell = region.cells[cluster, row]
            least = least_stiffness(region, cluster, row)
            multiplier, cell.stiffness = cell.shift * cell.stiffness, max(cell.stiffness, least)
            cell.shift = multiplier / cell.stiffness
            cell.weight = region.settings[0].weight * least * region.rows[row].amount
            set_price(cell)


@lean_kernel
def search_region(arrays: Region) -> None:
    """Descend from the region's state, if the settings say so, and run trials within the budget.

    Without that first descent the state must be valid. `progress.is_valid` says whether the last
    state is; the best one is in `best_labels`, if `progress.best_cost` is finite.
    """
    region = views_of(arrays)
    settings, progress, clusters = region.settings[0], region.progress[0], region.clusters
    _load(region)
    if settings.start_rounds >= 0:
        repair_rounds, settings.repair_rounds = settings.repair_rounds, settings.start_repair_rounds
        change = descend(region, np.inf, settings.start_rounds, settings.hot_rounds, settings.heat)
        settings.repair_rounds = repair_rounds
        if change == np.inf:
            return
    for cluster in range(len(clusters)):
        _reset_weights(region, cluster)
        clusters[cluster].scanned, clusters[cluster].is_off_center = progress.clock, False
        progress.cost += clusters[cluster].cost
    _note_best(region)

    trial, extra, start = 0, 0, progress.work
    progress.stop = start + 2.5 * settings.budget + 1e6
    cooling = settings.last_temperature / max(settings.first_temperature, 1e-300)
    while extra < _CLOSING_TRIALS and progress.count and progress.work < progress.stop:
        done = max(trial / max(settings.trials, 1e-9), (progress.work - start) / settings.budget)
        is_spent = done >= 1 or not settings.trials or region.halt[0] > 0
        if is_spent and progress.count <= settings.most:
            break
        _run_trial(region, settings.first_temperature * cooling ** min(done, 1.0), is_spent)
        trial, extra = trial + 1, extra + is_spent
        step = 1.05 if is_spent else 1 + settings.price_step / progress.count
        if progress.count != settings.most:
            progress.center_price *= step if progress.count > settings.most else 1 / step
            progress.center_price = max(progress.center_price, 1e-6 * settings.scale)
    progress.is_valid = progress.count <= settings.most
