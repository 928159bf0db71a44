"""What the efforts above "fast" do for a radius."""

import math
from functools import cached_property

import numpy as np

from composer import limits, work
from composer.algorithms.refinement.radius_gap import GapCloser
from composer.bounds.radius.relaxations import RadiusRelaxations
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.cover.radius import CoverSearch
from composer.search.local.choice import can_search, flows_suffice, has_plain_sites, search_seconds
from composer.search.local.radius import RadiusSearch
from composer.search.radius.local_search import RadiusLocalSearch
from composer.search.radius.postprocessing import postprocess
from composer.search.recentering import better_sites
from composer.space.proximity import expected_pairs

_MOST_SECONDS = 2.5
_FIRST_PART, _FIRST_BOUND_PART = 0.35, 0.25
# Beyond this many distinct points, the budget shrinks to a few times that of the route.
_MEDIUM = 40_000
_PATTERN_CENTERS, _PATTERN_CLASSES, _SMALL = 16, 32, 2_000
_FEW_ROWS = 8
_MOST_COVER_SECONDS = 3.5
_RECENTERING_SECONDS, _LEAST_RECENTERINGS, _MOST_RECENTERINGS = 1.5, 3, 25
# The mean size of a cluster up to which lists of pairs beat bit sets.
_LARGEST_COVERED = 350


class RadiusRefinement:
    """Search and bound by turns. The results go into the context."""

    def __init__(self, context: Context) -> None:
        self._context, self._problem = context, context.problem
        self._flow_search = RadiusLocalSearch(context)
        self._cover_search: CoverSearch | None = None
        pairs = self._problem.n_points * self._problem.max_clusters
        # What works on all pairs of a point and a center, or more.
        self._has_few_pairs = (
            pairs <= limits.FLOW_SEARCH_PAIRS
            and self._problem.max_clusters <= limits.FLOW_SEARCH_CLUSTERS
        )

    @cached_property
    def _local_search(self) -> RadiusSearch:
        return RadiusSearch(self._problem, self._context)

    @cached_property
    def _relaxations(self) -> RadiusRelaxations:
        search = self._flow_search
        return RadiusRelaxations(
            self._context, search.relaxed, search.distinct, _budget(self._problem)
        )

    def run(self, scale: float) -> None:
        """With `scale` times the work of normal effort."""
        context, problem = self._context, self._problem
        is_by_flows = (flows_suffice(problem) or _is_free_and_huge(problem)) and self._has_few_pairs
        is_by_sums = can_search(problem) and not is_by_flows and not self._can_cover()
        if _is_free(problem) and problem.n_points > _MEDIUM and not self._can_cover():
            self._recenter(scale * _RECENTERING_SECONDS)
        # A first search makes the bound cheaper to find, and the bound may end the second at once.
        self._search(_FIRST_PART * scale, is_by_sums, is_first=True)
        self._bound(scale, _FIRST_BOUND_PART)
        if not context.is_optimal:
            context.announce("refining")
            self._search((1 - _FIRST_PART) * scale, is_by_sums, is_first=False)
        self._bound(scale, 1 - _FIRST_BOUND_PART)
        if not self._has_few_pairs:
            context.obstacle = (
                f"that takes at most {limits.FLOW_SEARCH_CLUSTERS:,} clusters and "
                f"{limits.FLOW_SEARCH_PAIRS:,} pairs of a point and a cluster"
            )
            return
        if not context.is_optimal:
            GapCloser(context, self._flow_search, self._relaxations, _budget(problem)).run()
        if not is_by_sums or context.effort == "exact":  # That search keeps distances short itself.
            context.announce("post-processing")
            postprocess(context)

    def _bound(self, scale: float, part: float) -> None:
        context = self._context
        if not (context.is_optimal or context.is_late()):
            context.announce("bounding")
            self._relaxations.refutation.run(scale * _bound_seconds(self._problem), part)

    def _search(self, scale: float, is_by_sums: bool, is_first: bool) -> None:
        context, problem = self._context, self._problem
        if context.is_optimal or context.is_late():
            return
        if is_by_sums and not is_first:
            self._local_search.run(
                scale / (1 - _FIRST_PART) * search_seconds(problem), context.best
            )
        elif self._can_cover():
            self._cover(scale * _cover_seconds(problem))
        elif self._has_few_pairs and (not is_by_sums or _has_few_patterns(problem)):
            self._flow_search.run(scale * _budget(problem), is_thorough=not is_first)

    def _recenter(self, seconds: float) -> None:
        """Lloyd's rounds for a radius. Unlike a search on a sample, they leave no point uncovered."""
        context, problem, best = self._context, self._problem, self._context.best
        assert best is not None
        n_rounds, rng = int(seconds / work.recentering(problem)), context.rng()
        is_worthwhile = n_rounds >= _LEAST_RECENTERINGS and problem.space.is_in_memory
        for _ in range(min(n_rounds, _MOST_RECENTERINGS) if is_worthwhile else 0):
            if context.is_optimal or context.is_late():
                return
            if ((centers := better_sites(problem, best, rng)) == best.centers).all():
                return
            labels, distances = problem.space.nearest(centers)
            context.keep(problem, best := Clustering(centers, labels), float(distances.max()))

    def _can_cover(self) -> bool:
        """Whether no rule binds, and few enough pairs are within the radius."""
        problem = self._problem
        if self._cover_search is not None:
            return True
        if not _is_free(problem) or problem.n_points > _LARGEST_COVERED * problem.max_clusters:
            return False
        return expected_pairs(problem.space, self._context.cost) <= limits.COVER_PAIRS

    def _cover(self, seconds: float) -> None:
        context, problem = self._context, self._problem
        assert context.best is not None
        if self._cover_search is None:
            rng, centers = context.rng(), np.unique(context.best.centers)
            others = rng.permutation(np.setdiff1d(np.arange(problem.space.n_sites), centers))
            centers = np.append(centers, others)[: problem.max_clusters]
            self._cover_search = CoverSearch(problem.space, centers, context.cost, rng)
        best = context.best.centers
        try:
            for best, _ in self._cover_search.run(seconds, context.lower_bound):  # noqa: B007
                if context.is_late():
                    break
        finally:
            context.keep(problem, Clustering(best, problem.space.nearest(best)[0]))


def _is_free(problem: Problem) -> bool:
    """Whether no rule binds, so that each point is with a nearest center."""
    book = problem.rulebook
    return book.is_unbounded and book.is_single_use and not (book.unserved or book.center_rules)


def _is_free_and_huge(problem: Problem) -> bool:
    """Whether one descent of the local search would take longer than all of its budget."""
    descent = work.search_descent(problem.n_points, problem.space.n_axes)
    return _is_free(problem) and has_plain_sites(problem) and descent > search_seconds(problem)


def _has_few_patterns(problem: Problem) -> bool:
    """Whether the engine quickly checks, under all the rules, the centers that flows find."""
    book = problem.rulebook
    is_few = problem.max_clusters <= _PATTERN_CENTERS and book.n_classes <= _PATTERN_CLASSES
    is_large = problem.n_points > _SMALL  # On fewer, the local search alone does as well.
    return is_few and is_large and book.is_single_use and has_plain_sites(problem)


def _cover_seconds(problem: Problem) -> float:
    return min(4e-7 * problem.n_points**2 + 1e-4 * problem.n_points, _MOST_COVER_SECONDS)


def _bound_seconds(problem: Problem) -> float:
    count = problem.n_points if problem.duplicates is None else len(problem.duplicates.rows)
    wanted = min(0.01 + 1e-3 * count, 0.016 * math.sqrt(count))
    if len(problem.rulebook.low) > _FEW_ROWS:  # Its steps then take longer than counted.
        wanted /= 2
    return min(wanted, _MOST_SECONDS * min(1.0, 2 * _MEDIUM / count) ** 2)


def _budget(problem: Problem) -> float:
    """The estimated seconds of search. They depend on sizes alone, so results do not vary."""
    count, is_bounded = cluster_range(problem)[1], not problem.rulebook.is_unbounded
    n_distinct = problem.n_points if problem.duplicates is None else len(problem.duplicates.rows)
    wanted = 0.002 + 6e-5 * problem.n_points * math.sqrt(count) * (3 if is_bounded else 1)
    affordable = _MOST_SECONDS * min(1.0, _MEDIUM / n_distinct) ** 2
    return min(wanted, max(affordable, work.one_pass(problem, count) * (6 if is_bounded else 0.7)))
