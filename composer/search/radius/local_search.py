"""Improving a radius: the search on flows, the local search for other rules, and subsamples."""

from functools import cached_property, partial

import numpy as np

from composer import work
from composer.arrays import Floats, Ints
from composer.assignment.choices import Slots
from composer.assignment.radius.bisection import best_radius
from composer.assignment.radius.points import points_at
from composer.compiled import in_threads
from composer.model.cluster_count import cluster_range, counts_agree
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.implied_rules import with_implied_counts
from composer.search.budget import STREAMS
from composer.search.local.choice import can_search, with_fixed_uses
from composer.search.local.radius import RadiusSearch
from composer.search.radius.descent import descend_on_points
from composer.search.radius.instance import SearchInstance
from composer.search.radius.point_selection import MOST_ROWS, PointSelection, least_selection_size
from composer.search.radius.subsample import Subsample
from composer.search.recentering import better_sites
from composer.search.sites import DistinctSites
from composer.space.passes import cover_radius

# More points than this are searched by way of subsamples.
_MOST_POINTS = 52_000
_MOST_TABLE = 24_000_000
_COVER_POINTS = 4_000
_ROUNDS = 5
_MOST_STALLS = 3
_SUBSAMPLE_POINTS_PER_SECOND = 50_000


class RadiusLocalSearch:
    """It lowers `context.cost` from `context.best`, with no guarantee, in estimated seconds."""

    def __init__(self, context: Context, on_subsamples: bool | None = None) -> None:
        self._context, self._problem, self._rng = context, context.problem, context.rng()
        self.relaxed = with_implied_counts(self._problem)
        """The compiled search meets its nested counts; the engine then meets all the rules."""
        self._hard_points = np.zeros(0, np.int64)
        """Points that centers found on a sample have failed to reach."""
        self._tried: Clustering | None = None
        is_large = self._problem.n_points > _MOST_POINTS
        self._is_large = is_large if on_subsamples is None else on_subsamples

    @cached_property
    def distinct(self) -> DistinctSites:
        return DistinctSites.of(self._problem)

    def run(self, seconds: float, is_thorough: bool = True) -> None:
        """Unless `is_thorough`, rules that the compiled search cannot see get no search."""
        book = self._problem.rulebook
        if self._is_large:
            self._on_subsamples(seconds, is_thorough)
            return
        if book.least_uses.max() == 1:
            self._compiled(seconds)
        is_seen_whole = book.is_flow and book.is_single_use and len(book.laminar.rows) <= MOST_ROWS
        if is_thorough and not is_seen_whole and not self._is_over:
            self._by_local_search(seconds)

    def _by_local_search(self, seconds: float) -> None:
        problem, context = self._problem, self._context
        if can_search(problem):
            RadiusSearch(problem, context).run(seconds, self._best)
            return
        simpler = with_fixed_uses(problem, self._best)
        is_fit = simpler.n_points and can_search(simpler) and counts_agree(simpler)
        if is_fit and (found := RadiusSearch(simpler, context).run(seconds)):
            self._checked(found.centers, 2e-3)
        descend_on_points(problem, self._best, context, 2)

    @property
    def _is_over(self) -> bool:
        return self._context.is_optimal or self._context.is_late()

    @property
    def _best(self) -> Clustering:
        assert self._context.best is not None
        return self._context.best.without_empty()

    def _checked(self, centers: Ints, precision: float) -> bool:
        """Assign all the points to these centers, and keep that if it is better."""
        problem, context = self._problem, self._context
        slots = Slots.at(problem, centers)
        found = best_radius(problem, slots, context, below=context.cost, precision=precision)
        if found.clustering is not None:
            context.keep(problem, found.clustering, found.cost)
        return found.clustering is not None

    def _on_subsamples(self, seconds: float, is_thorough: bool) -> None:
        problem, context = self._problem, self._context
        checking = work.one_pass(problem, cluster_range(problem)[1]) * (
            1 if problem.rulebook.is_unbounded else 4
        )
        n_rounds = int(min(max(seconds / checking, 1), 3))
        size = int(min(max(_SUBSAMPLE_POINTS_PER_SECOND * seconds, 8_000), 0.7 * _MOST_POINTS))
        for _ in range(n_rounds):
            if self._is_over:
                return
            last = self._tried or self._best
            centers, labels = last.centers, last.labels
            subsample = Subsample.around(
                problem, centers, self._rng, size, labels, self._hard_points
            )
            self._hard_points = np.append(self._hard_points, subsample.remote)[-_COVER_POINTS:]
            inner = context.about(subsample.problem)
            inner.lower_bound = context.lower_bound
            start = best_radius(
                subsample.problem,
                Slots.at(subsample.problem, subsample.own(centers)),
                inner,
                precision=0.01,
            )
            if start.clustering is None:
                self._tried = None
                continue
            inner.keep(subsample.problem, start.clustering, start.cost)
            RadiusLocalSearch(inner, on_subsamples=False).run(seconds / n_rounds, is_thorough)
            assert inner.best is not None
            centers = subsample.sites[inner.best.without_empty().centers]
            # Even if they fail, these centers show the next subsample where this one was blind.
            self._tried, radius = points_at(problem, centers).at_nearest()
            if problem.rulebook.is_unbounded and problem.rulebook.is_single_use:
                context.keep(problem, self._tried, radius)
            elif radius < context.cost:
                self._checked(centers, 2e-3)

    def _compiled(self, seconds: float) -> None:
        context, problem = self._context, self._problem
        instance, is_whole, stalls, count = None, False, 0, cluster_range(problem)[1]
        checking = work.one_pass(problem, count) * (0.7 if problem.rulebook.is_unbounded else 4)
        each = max(seconds / _ROUNDS - checking, min(seconds / 3, 0.15))
        while seconds > 0 and stalls < _MOST_STALLS and not self._is_over:
            if instance is None or not is_whole:
                if (built := self._instance(each)) is None:
                    return
                instance, is_whole = built
                seconds -= instance.seconds + (0 if is_whole else work.SUBSAMPLE_INSTANCE(count))
            allowed = min(each, context.seconds_left / 2)
            running = partial(
                instance.run, self._best.centers, context.cost, context.lower_bound, allowed
            )
            results = in_threads(running, self._rng.integers(1 << 62, size=STREAMS).tolist())
            seconds, stalls = seconds - each, stalls + 1
            if (
                result := min(filter(None, results), key=lambda result: result.radius, default=None)
            ) is None:
                continue
            seconds -= checking
            is_better = self._checked(result.centers, 0 if problem.rulebook.is_flow else 1e-3)
            if (not is_whole and self._learn(result.centers, result.radius)) or is_better:
                stalls = 0

    def _learn(self, centers: Ints, radius: float) -> bool:
        """Note points that lie outside the radius. Returns whether there were any."""
        labels, distances = self._problem.space.nearest(centers)
        if cover_radius(distances, self._problem.rulebook.unserved) <= radius * (1 + 1e-6):
            return False
        outside = np.flatnonzero(distances > radius)
        if len(outside) > 600:
            farthest = outside[np.argpartition(-distances[outside], 300)[:300]]
            one_each = outside[np.unique(labels[outside], return_index=True)[1]]
            outside = np.concatenate([farthest, one_each, self._rng.choice(outside, 300)])
        self._hard_points = np.append(self._hard_points, outside)[-_COVER_POINTS:]
        return True

    def _instance(self, seconds: float) -> tuple[SearchInstance, bool] | None:
        """An instance whose table takes about so long, and whether it has all points and sites."""
        problem, best, count = self.relaxed, self._best, cluster_range(self.relaxed)[1]
        entries = min(_MOST_TABLE, max(seconds / work.stored_table(problem.space, 1), 1e6))
        distances = problem.space.to_own_centers(best.centers, best.labels)
        size = max(least_selection_size(problem), min(_COVER_POINTS, entries / 600), 8 * count)
        points, candidates = np.arange(problem.n_points), np.arange(len(self.distinct.sites))
        if len(points) > 1.3 * size:
            selected = PointSelection.of(
                problem, best.centers, best.labels, int(size), self._rng
            ).selected
            points = np.union1d(selected, self._hard_points)
        if len(candidates) * len(points) > 1.3 * entries:
            if count * len(points) > _MOST_TABLE:
                return None
            candidates = self._candidates(
                best, distances, points, max(int(entries) // len(points), 3 * count)
            )
        is_whole = len(points) == problem.n_points and len(candidates) == len(self.distinct.sites)
        return SearchInstance(problem, points, self.distinct, candidates), is_whole

    def _candidates(self, best: Clustering, distances: Floats, points: Ints, count: int) -> Ints:
        """The present centers, better ones for their clusters, sites around them, and others."""
        problem, rng, space = self._problem, self._rng, self._problem.space
        seen = Clustering(best.centers, np.full(problem.n_points, -1))
        seen.labels[points] = best.labels[points]
        sites = [
            best.centers,
            better_sites(problem, seen, rng),
            self.distinct.spread(count // 4, rng),
        ]
        # Ranks by distance from the center, drawn on a logarithmic scale, give steps of all sizes.
        served = np.flatnonzero(best.labels >= 0)
        served = served[np.lexsort((distances[served], best.labels[served]))]
        sizes = np.bincount(best.labels[served])
        clusters = rng.choice(np.flatnonzero(sizes), count // 2)
        ranks = (sizes[clusters] ** rng.random(len(clusters)) ** 0.5).astype(np.int64) - 1
        near = np.append(
            served[(np.cumsum(sizes) - sizes)[clusters] + ranks], rng.choice(points, count // 4)
        )
        if space.has_own_sites or len(near) * space.n_sites <= _MOST_TABLE:
            sites.append(space.nearest_sites(near)[0])
        return np.setdiff1d(self.distinct.candidate_of[np.concatenate(sites)], -1)
