"""Lowering the radius of a problem without rules, by covering the points within ever less."""

import math
from collections.abc import Iterator

import numpy as np

from composer import work
from composer.arrays import Ints
from composer.compiled import in_threads
from composer.search.budget import STREAMS
from composer.search.cover.weighting import POINT, PROGRESS, SITE, SLOT, Cover, shrink_cover
from composer.space.base import Space
from composer.space.proximity import NearLists, pairs_within
from composer.space.shortlists import new_seed

# Of the sites that cover a point, a step tries at most this many.
_SITE_TRIES = 40
# After each round, the stream that is behind goes on from the other's state.
_ROUND_SECONDS = 0.25


class CoverSearch:
    """From centers that reach every point within `radius`."""

    def __init__(
        self, space: Space, centers: Ints, radius: float, rng: np.random.Generator
    ) -> None:
        points, sites, distances = pairs_within(space, radius)
        self._by_site = NearLists.of(sites, points, distances, space.n_sites)
        self._by_point = self._by_site
        if not (space.sites_are_points and space.is_metric and space.n_axes):
            self._by_point = NearLists.of(points, sites, distances, space.n_points)
        self._rng = rng
        self._covers = [
            new_cover(self._by_site, self._by_point, centers, rng) for _ in range(STREAMS)
        ]

    def run(self, seconds: float, floor: float) -> Iterator[tuple[Ints, float]]:
        """Yields the best centers and their radius after each round. None under `floor` exist."""
        n_rounds = math.ceil(seconds / _ROUND_SECONDS)
        seconds /= work.cover_slowdown(len(self._covers[0].points))
        for _ in range(n_rounds):
            for cover in self._covers:
                cover.progress["budget"] += 1e9 * seconds / n_rounds
                cover.progress["floor"] = max(floor, cover.progress["floor"][0])
            in_threads(shrink_cover, self._covers)
            leader = min(self._covers, key=lambda cover: cover.progress["radius"][0])
            radius = float(leader.progress["radius"][0])
            yield leader.best.copy(), radius
            if radius <= leader.progress["floor"][0]:
                return
            for cover in self._covers:
                if cover.progress["radius"][0] > radius:
                    for own, better in zip(cover[:6], leader, strict=False):
                        own[:] = better
                    cover.progress["random"] = 2 * new_seed(self._rng) + 1


def new_cover(
    by_site: NearLists,
    by_point: NearLists,
    centers: Ints,
    rng: np.random.Generator,
    weights: Ints | int = 1,
) -> Cover:
    """A search from these centers, with these first weights on the points."""
    count = len(centers)
    progress, slots = np.zeros(1, PROGRESS), np.zeros(count + 2, SLOT)
    points, sites = (
        np.zeros(len(by_point.starts) - 1, POINT),
        np.zeros(len(by_site.starts) - 1, SITE),
    )
    points["weight"], points["sole"], points["place"] = weights, count, np.arange(len(points))
    points["n_sites"], sites["n_points"] = np.diff(by_point.starts), np.diff(by_site.starts)
    slots["site"][:count], slots["loss"][count] = centers, points["weight"].sum()
    progress["radius"], progress["n_uncovered"] = math.inf, len(points)
    progress["random"], progress["site_tries"] = 2 * new_seed(rng) + 1, _SITE_TRIES
    lists = [
        array
        for side in (by_site, by_point)
        for array in (side.starts, side.others, side.distances)
    ]
    return Cover(progress, points, sites, slots, np.arange(len(points)), centers.copy(), *lists)
