"""The fewest sites that reach all the points: drop one whenever the others can be made to do."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from composer.arrays import Ints
from composer.compiled import in_threads
from composer.search.budget import STREAMS
from composer.search.cover.radius import new_cover
from composer.search.cover.weighting import Cover, shrink_cover
from composer.space.proximity import NearLists

_ROUND_SECONDS = 0.25
_SECONDS_PER_POINT, _SECONDS_PER_WORK = 2e-7, 1.4e-9


def fewest_sites(
    by_point: sparse.csr_array, seconds: float, rng: np.random.Generator
) -> Iterator[Ints]:
    """Yields the best cover after each round. Every point must have a site in `by_point`."""
    by_site = sparse.csr_array(by_point.T)
    yield (best := _without_spare(by_site, _greedy(by_site)))
    # With all distances 0, the search on a radius ends at its first cover.
    zeros = np.zeros(by_point.nnz)
    lists = [
        NearLists(side.indptr.astype(np.int64), side.indices.astype(np.int32), zeros)
        for side in (by_site, by_point)
    ]

    def one_fewer(sites: Ints, weights: Ints | int) -> Cover:
        own = by_site[sites]
        losses = own @ (weights * (own.sum(axis=0) == 1))
        return new_cover(lists[0], lists[1], np.delete(sites, losses.argmin()), rng, weights)

    covers = [one_fewer(best, 1) for _ in range(STREAMS)] if len(best) > 1 and seconds else []
    step = _ROUND_SECONDS / 16
    while covers and seconds > 0:
        before = [float(cover.progress["work"][0]) for cover in covers]
        for cover in covers:
            cover.progress["budget"] = cover.progress["work"] + 1e9 * min(step, seconds)
        in_threads(shrink_cover, covers)
        spent = max(float(c.progress["work"][0]) - b for c, b in zip(covers, before, strict=True))
        seconds -= _SECONDS_PER_WORK * spent
        step = min(2 * step, _ROUND_SECONDS)
        if done := [cover for cover in covers if cover.progress["radius"][0] == 0]:
            best, weights = _without_spare(by_site, done[0].best), done[0].points["weight"]
            covers = [one_fewer(best, weights) for _ in range(STREAMS)] if len(best) > 1 else []
            seconds -= 1e-3 + _SECONDS_PER_POINT * len(weights)
            step = _ROUND_SECONDS / 16
        yield best


def _greedy(by_site: sparse.csr_array) -> Ints:
    """Gains only fall, so each is counted anew only when it comes first."""
    starts, points = by_site.indptr, by_site.indices
    heap = [(-int(gain), site) for site, gain in enumerate(np.diff(starts))]
    heapq.heapify(heap)
    is_left, n_left, chosen = np.ones(by_site.shape[1], bool), by_site.shape[1], []
    while n_left:
        _, site = heapq.heappop(heap)
        own = points[starts[site] : starts[site + 1]]
        gain = int(np.count_nonzero(is_left[own]))
        if heap and gain < -heap[0][0]:
            if gain:
                heapq.heappush(heap, (-gain, site))
        else:
            is_left[own], n_left = False, n_left - gain
            chosen.append(site)
    return np.array(chosen, np.int64)


def _without_spare(by_site: sparse.csr_array, sites: Ints) -> Ints:
    own = by_site[sites]
    counts, is_kept = own.sum(axis=0), np.ones(len(sites), bool)
    for at in np.flatnonzero(own @ (counts == 1) == 0):
        points = own.indices[own.indptr[at] : own.indptr[at + 1]]
        if (counts[points] > 1).all():
            counts[points] -= 1
            is_kept[at] = False
    return sites[is_kept]
