"""Set cover by tabu search with weights on the points that stay uncovered.

Each step takes an uncovered point, and makes the swap of a center for a site near that point that
leaves the least weight uncovered. Its time grows with the square of a cluster's size, and hardly
with k. Once all points are covered, the radius shrinks to just under the largest distance.

Zhang, Lü, Su, Li, Fang and Ma, "Vertex weighting-based tabu search for p-center problem", IJCAI 2020.
"""

from typing import NamedTuple

from composer.compiled import lean_kernel
from composer.search.local.kernels import View, inline_kernel, inner_kernel, views_of
from composer.search.local.region import below, record

# `sole` is the slot of the only center that covers it, or one of the two slots after the centers'.
POINT = record("", "weight sole count slot_sum place n_sites")
SITE = record("free_at age", "n_points is_open")
SLOT = record("", "site loss regained")
PROGRESS = record("radius floor work budget step", "n_uncovered site_tries", "random")
_HEAVIEST = 1 << 17


class Cover(NamedTuple):
    progress: View
    points: View
    sites: View
    slots: View
    """One for each center, then one for the uncovered points and one for those covered twice."""
    uncovered: View
    best: View
    """Sites that cover all points within `progress.radius`."""
    site_starts: View
    site_points: View
    site_distances: View
    point_starts: View
    point_sites: View
    point_distances: View


@inline_kernel
def _count(cover: Cover, at: int, slot: int, sign: int) -> None:
    """Note that a slot's center covers a point, or does so no more."""
    point, progress, n_slots = cover.points[at], cover.progress[0], len(cover.best)
    cover.slots[point.sole].loss -= point.weight
    if point.count == 0:
        progress.n_uncovered -= 1
        last = cover.uncovered[point.place] = cover.uncovered[progress.n_uncovered]
        cover.points[last].place = point.place
    point.count += sign
    point.slot_sum ^= slot
    point.sole = point.slot_sum if point.count == 1 else n_slots + (point.count > 1)
    cover.slots[point.sole].loss += point.weight
    if point.count == 0:
        point.place, cover.uncovered[progress.n_uncovered] = progress.n_uncovered, at
        progress.n_uncovered += 1


@inline_kernel
def _end_of_ball(cover: Cover, site: int) -> int:
    """The lists are cut to the present radius when they are next read."""
    own, start = cover.sites[site], cover.site_starts[site]
    while (
        own.n_points and cover.site_distances[start + own.n_points - 1] >= cover.progress[0].radius
    ):
        own.n_points -= 1
    return start + own.n_points


@inner_kernel
def _set_open(cover: Cover, slot: int, site: int, sign: int) -> None:
    for at in range(cover.site_starts[site], _end_of_ball(cover, site)):
        _count(cover, cover.site_points[at], slot, sign)
    cover.sites[site].is_open = sign > 0
    cover.progress[0].work += 4 * cover.sites[site].n_points


@inner_kernel
def _shrink(cover: Cover) -> None:
    """Keep the cover, and uncover the points that are farthest from their nearest center."""
    progress, radius = cover.progress[0], 0.0
    for slot in range(len(cover.best)):  # Such points are at the ends of the centers' lists.
        site = cover.slots[slot].site
        last = cover.site_starts[site] + cover.sites[site].n_points - 1
        while last >= cover.site_starts[site] and cover.site_distances[last] > radius:
            at = first = cover.point_starts[cover.site_points[last]]
            while not cover.sites[cover.point_sites[at]].is_open:
                at += 1
            radius, last = max(radius, cover.point_distances[at]), last - 1
            progress.work += 30 + at - first
    progress.radius, progress.work = radius, progress.work + 15 * len(cover.best)
    for slot in range(len(cover.best)):
        site = cover.best[slot] = cover.slots[slot].site
        end = cover.site_starts[site] + cover.sites[site].n_points
        for at in range(_end_of_ball(cover, site), end):
            _count(cover, cover.site_points[at], slot, -1)


@inner_kernel
def _best_swap(cover: Cover, anchor: int) -> tuple[int, int, int]:
    """The slot, the site that covers the anchor, and the change in uncovered weight."""
    progress, slots, sites, n_slots = cover.progress[0], cover.slots, cover.sites, len(cover.best)
    own, start = cover.points[anchor], cover.point_starts[anchor]
    while own.n_sites and cover.point_distances[start + own.n_sites - 1] >= progress.radius:
        own.n_sites -= 1
    cheapest, least_loss, slot = -1, 1 << 40, below(cover.progress, n_slots)
    for _ in range(n_slots):
        slot = slot + 1 if slot + 1 < n_slots else 0
        if slots[slot].loss < least_loss and sites[slots[slot].site].free_at <= progress.step:
            cheapest, least_loss = slot, slots[slot].loss
    progress.work += 40 + 0.6 * n_slots

    best_slot, best_site, least, best_age = -1, -1, 1 << 41, 0.0
    for turn in range(min(own.n_sites, progress.site_tries)):
        is_sampled = own.n_sites > progress.site_tries
        site = cover.point_sites[
            start + (below(cover.progress, own.n_sites) if is_sampled else turn)
        ]
        if sites[site].free_at > progress.step:
            continue
        first, end = cover.site_starts[site], _end_of_ball(cover, site)
        for at in range(first, end):
            point = cover.points[cover.site_points[at]]
            slots[point.sole].regained += point.weight
        gain, slot, loss = slots[n_slots].regained, cheapest, least_loss
        slots[n_slots].regained = slots[n_slots + 1].regained = 0
        for at in range(first, end):
            near = cover.points[cover.site_points[at]].sole
            left, slots[near].regained = slots[near].loss - slots[near].regained, 0
            if left < loss and near < n_slots and sites[slots[near].site].free_at <= progress.step:
                slot, loss = near, left
        progress.work += 15 + 1.6 * (end - first)
        is_better = loss - gain < least or (loss - gain == least and sites[site].age < best_age)
        if is_better and slot >= 0:
            best_slot, best_site, least, best_age = slot, site, loss - gain, sites[site].age
    if not own.n_sites:  # No site is nearer to it, so no radius is smaller.
        progress.floor = progress.radius
    return best_slot, best_site, least


@inner_kernel
def _halve_weights(cover: Cover) -> None:
    for at in range(len(cover.points)):
        point = cover.points[at]
        cover.slots[point.sole].loss -= point.weight // 2
        point.weight -= point.weight // 2


@lean_kernel
def shrink_cover(arrays: Cover) -> None:
    """Search within the budget. A `step` of 0 marks a new search, with nothing covered yet."""
    cover = views_of(arrays)
    progress, slots, sites, n_slots = cover.progress[0], cover.slots, cover.sites, len(cover.best)
    for slot in range(0 if progress.step else n_slots):
        _set_open(cover, slot, slots[slot].site, 1)
    while progress.work < progress.budget and progress.radius > progress.floor:
        progress.step += 1
        if not progress.n_uncovered:
            _shrink(cover)
            continue
        anchor = cover.uncovered[below(cover.progress, progress.n_uncovered)]
        slot, site, change = _best_swap(cover, anchor)
        if slot >= 0:
            leaving, slots[slot].site = slots[slot].site, site
            _set_open(cover, slot, leaving, -1)
            _set_open(cover, slot, site, 1)
            sites[leaving].age = sites[site].age = progress.step
            sites[leaving].free_at = progress.step + 2 + below(cover.progress, 2)
            sites[site].free_at = progress.step + 2
        if change >= 0:
            heaviest = 0
            for at in range(progress.n_uncovered):
                point = cover.points[cover.uncovered[at]]
                point.weight += 1
                heaviest = max(heaviest, point.weight)
            slots[n_slots].loss += progress.n_uncovered
            progress.work += progress.n_uncovered
            if heaviest > min(_HEAVIEST, (1 << 30) // len(cover.points)):
                _halve_weights(cover)
