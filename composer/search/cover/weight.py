"""The sites that reach the most weight: close a few near ones, refill greedily, keep or undo."""

import math
from collections.abc import Iterator

import numpy as np

from composer.arrays import Floats, Ints
from composer.model.problem import Problem
from composer.search.cover.reach import Reach
from composer.search.open_sites import OpenSites

_TRIALS_PER_ROUND = 50
_SECONDS_PER_MOVE, _SECONDS_PER_ENTRY = 1e-4, 8e-9
# Beside the mean weight that a center reaches.
_FIRST_TEMPERATURE = 0.02


class WeightSearch:
    """It meets the upper bounds on centers, and knows nothing of what clusters may hold."""

    def __init__(self, problem: Problem, reach: Reach, rng: np.random.Generator) -> None:
        self._reach, self._rng, self._most = reach, rng, problem.max_clusters
        self._weights, self._open = problem.forfeits[reach.points], OpenSites(problem)
        self._counts = np.zeros(len(reach.points), np.int64)
        self._gains, self._reached, self._seconds = reach.by_site @ self._weights, 0.0, 0.0
        self._noise = 1e-9 * self._weights.sum()

    def run(self, seconds: float) -> Iterator[Ints]:
        """Yields the best sites after each round."""
        rng, sites = self._rng, self._open.sites
        self._fill(1.0, 0.0)
        best, most, self._seconds = np.array(sites, np.int64), self._reached, 0.0
        yield best
        while self._seconds < seconds and sites and most < self._weights.sum() - self._noise:
            for _ in range(_TRIALS_PER_ROUND):
                heat = _FIRST_TEMPERATURE * most / len(sites) * max(1 - self._seconds / seconds, 0)
                self._try(self._reached + heat * math.log(1 - rng.random()))
                if self._reached > most + self._noise:
                    best, most = np.array(sites, np.int64), self._reached
            yield best

    def _try(self, least: float) -> None:
        rng, sites = self._rng, self._open.sites
        closed = [sites[rng.integers(len(sites))]]
        self._set(closed[0], -1)
        for _ in range(min(int(rng.integers(3)), len(sites))):
            closed.append(self._near(closed[0]) if rng.random() < 0.7 else rng.choice(sites))
            self._set(closed[-1], -1)
        n_kept = len(sites)
        self._fill(rng.random(), 0.3 * rng.random())
        if self._reached < least or not sites:
            for site in sites[n_kept:]:
                self._set(site, -1)
            for site in closed:
                self._set(site, 1)

    def _near(self, site: int) -> int:
        """An open site that shares a point with one that overlaps this one, or else any."""
        reach, rng, sites = self._reach, self._rng, np.array(self._open.sites)
        for _ in range(3):
            if not len(points := reach.points_of(site)):
                break
            point, starts = rng.choice(points), reach.by_point.indptr
            others = reach.by_point.indices[starts[point] : starts[point + 1]]
            if len(shared := np.intersect1d(others, sites)):
                return int(rng.choice(shared))
            site = rng.choice(others)
        return int(rng.choice(sites))

    def _fill(self, thrift: float, spread: float) -> None:
        """`thrift` from 0 to 1 says how much a site's part of a budget counts against it."""
        while len(self._open.sites) < self._most:
            useful = np.flatnonzero(self._open.is_free & (self._gains > self._noise))
            if not len(useful):
                return
            share = 0.1 / (self._most - len(self._open.sites))
            scores = self._gains[useful] / (self._open.strain()[useful] + share) ** thrift
            if spread:
                scores, spread = scores * (1 + spread * self._rng.random(len(useful))), 0.0
            self._set(int(useful[scores.argmax()]), 1)

    def _set(self, site: int, sign: int) -> None:
        (self._open.open if sign > 0 else self._open.close)(site)
        by_point, points = self._reach.by_point, self._reach.points_of(site)
        self._counts[points] += sign
        changed = points[self._counts[points] == (sign > 0)]
        starts, lengths = by_point.indptr[changed], np.diff(by_point.indptr)[changed]
        entries = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(
            lengths.sum()
        )
        weights: Floats = sign * self._weights[changed]
        self._gains -= np.bincount(
            by_point.indices[entries], np.repeat(weights, lengths), len(self._gains)
        )
        self._reached += float(weights.sum())
        self._seconds += _SECONDS_PER_MOVE + _SECONDS_PER_ENTRY * (len(entries) + len(self._gains))
