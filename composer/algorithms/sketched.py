"""Searching among wide rows: on a sketch first, and then for a few rounds on the true rows.

Rules count points and sites, so what is valid in the sketch is valid on the true rows.
"""

import math
from collections.abc import Callable
from contextlib import suppress

from attrs import evolve

from composer import limits, work
from composer.algorithms.neighbours import Neighbours
from composer.arrays import Centers
from composer.assignment.sums.assigner import Assigner
from composer.errors import NoSolutionError
from composer.model.clustering import Clustering
from composer.model.context import Context, OutOfTime
from composer.model.outcome import NotApplicable, Outcome
from composer.model.problem import Problem
from composer.search.construction import first_clustering
from composer.search.local.choice import can_search, new_search, search_seconds
from composer.search.recentering import better_sites, centroids
from composer.search.sums.local_search import explore, polish
from composer.space.coordinates import CoordinateSpace
from composer.space.wide.base import WideSpace
from composer.space.wide.sketch import sketch

# The true rounds end once one gains less than this part, or after the time of so many passes.
_TOLERANCE, _PASSES, _LEAST_SECONDS = 1e-4, 8, 1.0
_FAST_PART = 0.3
# In the sketch: seconds, and passes.
_QUICK_PASS, _LONG_DESCENT = 0.01, 70


def needs_sketch(problem: Problem) -> bool:
    """Not where a table holds all distances, nor for a radius that flows on a subsample lower."""
    space = problem.space
    if not isinstance(space, WideSpace):
        return False
    if not problem.free_centers and space.n_points * space.n_sites <= limits.SEARCH_TABLE:
        return False
    return not (problem.is_radius and _has_large_counted_clusters(problem))


def route_on_sketch(
    run: Callable[[Problem, Context], Outcome], problem: Problem, context: Context
) -> Clustering:
    """A first clustering, from a base that proves nothing."""
    inner = context.about(_sketched(problem))
    small = inner.problem
    try:
        if _suits_neighbours(small):
            inner.keep(small, Neighbours().run(small, inner).clustering)
        elif _has_large_counted_clusters(small):
            polish(small, first_clustering(small, inner).centers, inner, _PASSES, _TOLERANCE)
        else:
            inner.keep(small, run(small, inner).clustering)
    except OutOfTime:
        if inner.best is None:
            raise
    assert inner.best is not None
    is_last = context.effort == "fast" or problem is not context.problem
    return lloyd_rounds(problem, inner.best, context, _FAST_PART * is_last)


class SketchRefinement:
    """What the efforts above "fast" do for wide rows. The results go into the context."""

    def __init__(self, context: Context) -> None:
        self._context, self._problem = context, _sketched(context.problem)
        assert context.best is not None
        self._best = context.best.without_empty()
        if self._problem.free_centers:
            self._best = recentered(self._problem, self._best, context)
        context.obstacle = (
            f"that takes at most {limits.EXACT_EFFORT_PAIRS:,} pairs of a point and a site"
        )

    def run(self, scale: float) -> None:
        """With `scale` times the work of normal effort."""
        if self._context.is_optimal:
            return
        problem, inner = self._problem, self._context.about(self._problem)
        inner.keep(problem, self._best)
        is_by_flows = _has_large_counted_clusters(problem) or not can_search(problem)
        with suppress(OutOfTime):
            if is_by_flows and not problem.is_radius:
                _descend_or_explore(inner, is_usual=scale == 1)
            if can_search(problem) and (
                scale != 1 or not (is_by_flows or _suits_neighbours(problem))
            ):
                new_search(problem, inner).run(scale * search_seconds(problem), inner.best)
        assert inner.best is not None
        self._best = inner.best
        lloyd_rounds(self._context.problem, self._best, self._context, scale)


def _descend_or_explore(context: Context, is_usual: bool) -> None:
    """Where passes are slow, the usual work goes into the descent, unless that has ended already."""
    problem, before = context.problem, context.cost
    assert context.best is not None
    if work.one_pass(problem, len(context.best.centers)) > _QUICK_PASS:
        polish(problem, context.best.centers, context, _LONG_DESCENT, _TOLERANCE / 10)
        if is_usual and context.cost < before * (1 - 10 * _TOLERANCE):
            return
    explore(context, [])


def _sketched(problem: Problem) -> Problem:
    assert isinstance(problem.space, WideSpace)
    return evolve(problem, space=sketch(problem.space, problem.max_clusters))


def _has_large_counted_clusters(problem: Problem) -> bool:
    book = problem.rulebook
    is_large = problem.n_points >= limits.LARGE_CLUSTER * problem.max_clusters
    return is_large and book.is_flow and book.is_single_use


def _suits_neighbours(problem: Problem) -> bool:
    try:
        return not Neighbours().offer(problem).on_request
    except NotApplicable:
        return False


def recentered(problem: Problem, clustering: Clustering, context: Context) -> Clustering:
    """The same clusters at better centers. Free ones may come from another space."""
    if not problem.free_centers:
        return evolve(clustering, centers=better_sites(problem, clustering, context.rng()))
    if isinstance(problem.space, CoordinateSpace):
        anywhere = problem.space.centers_at(0 * clustering.labels[: len(clustering.centers)])
        clustering = evolve(clustering, centers=anywhere)
    return evolve(clustering, centers=centroids(problem, clustering))


def lloyd_rounds(problem: Problem, found: Clustering, context: Context, scale: float) -> Clustering:
    """Clusters from another space, after rounds in this one for `scale` times the usual work."""
    best = recentered(problem, found.without_empty(), context)
    context.keep(problem, best, cost := problem.cost(best))
    one_round = work.one_pass(problem, len(best.centers))
    rounds = scale * max(_PASSES, _LEAST_SECONDS / (one_round + 0.01))
    assigner = Assigner(problem, context)
    is_by_prices = assigner.drafts_are_valid and not problem.is_radius
    if problem.n_points * len(best.centers) > limits.SEARCH_TABLE and not (
        _has_large_counted_clusters(problem)
    ):
        return best

    def assigned(centers: Centers) -> Clustering | None:
        if is_by_prices:
            return draft[0] if (draft := assigner.draft(centers)) else None
        return context.partition(problem, centers, below=cost).clustering

    with suppress(NoSolutionError):
        for _ in range(math.ceil(rounds if is_by_prices else min(rounds, 2 * scale))):
            if context.should_hurry() or (moved := assigned(best.centers)) is None:
                break
            moved = recentered(problem, moved, context)
            if (gain := cost - (new_cost := problem.cost(moved))) > 0:
                best, cost = moved, new_cost
                context.keep(problem, best, cost)
            if gain <= _TOLERANCE / max(scale, 1) ** 2 * cost:
                break
    return best
