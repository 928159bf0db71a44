"""Seed centers, partition, move the centers, repeat: for any rules at any size, with no factor."""

from contextlib import suppress

import numpy as np

from composer import limits
from composer.algorithms.reach import has_radius_form, within_reach
from composer.algorithms.requirements import size_limit
from composer.algorithms.sketched import needs_sketch, route_on_sketch
from composer.assignment.solvers.connectivity import is_too_large
from composer.errors import NoSolutionError
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import Offer, Outcome
from composer.model.problem import Problem
from composer.search.construction import first_clustering
from composer.search.local.choice import (
    can_search,
    flows_suffice,
    new_search,
    search_seconds,
    stays_in_passes,
)
from composer.search.radius.descent import USUAL_ROUNDS, descend_radius
from composer.search.sums.local_search import polish

# In all the rounds of a descent on the points.
_DESCENT_POINTS = 200_000
# With more, a second subsample gains too little for the assignment that it costs.
_FEW_CENTERS = 200
_SUM_PASSES = 4
_FAST_PART = 0.15


class Search:
    """It has no factor. Time n·k for each of a few rounds, beside the partition algorithm's."""

    name = "search"
    route = "search"
    runs_in_passes = True
    keeps_connected = True

    def offer(self, problem: Problem) -> Offer:
        book, count = problem.rulebook, cluster_range(problem)[1]
        if _is_for_local_search(problem) or needs_sketch(problem):
            return Offer(None, needs_metric=False)
        is_lean = problem.is_radius or (book.is_flow and book.is_single_use)
        is_open_ended = problem.opening_costs is not None or _serves_all_at_home(problem)
        # Points that are elsewhere have few entries here, and no limit.
        pairs = len(book.classes) * (min(count, 1000) if is_open_ended else count)
        most = limits.SEARCH_PAIRS if is_lean else limits.SEARCH_PROGRAM_PAIRS
        too_large = size_limit(pairs, most, "pairs of a point and a cluster")
        return Offer(None, too_large=too_large, needs_metric=False)

    def run(self, problem: Problem, context: Context) -> Outcome:
        if _serves_all_at_home(problem):
            everyone = np.arange(problem.n_points)
            return Outcome(Clustering(problem.space.nearest_sites(everyone)[0], everyone), None)
        if needs_sketch(problem):
            return Outcome(route_on_sketch(self.run, problem, context), None)
        if has_radius_form(problem.space):
            with suppress(NoSolutionError):
                return Outcome(self._within_reach(problem, context), None)
        if _is_for_local_search(problem) and not stays_in_passes(problem, context):
            if (
                found := new_search(problem, context).run(_quick_seconds(problem, context))
            ) is not None:
                return Outcome(found, None)
            context.check_time()
            pairs = problem.n_points * problem.max_clusters
            is_past_programs = is_too_large(problem.rulebook, pairs, False, context)
            if is_past_programs or pairs > limits.SEARCH_PROGRAM_PAIRS:
                raise NoSolutionError("Its local search found no valid clustering.")
        first = first_clustering(problem, context)
        if problem.is_radius:
            if problem.keeps_to_passes and len(first.centers) > _FEW_CENTERS:
                return Outcome(first, None)
            rounds = min(max(_DESCENT_POINTS // problem.n_points, 1), USUAL_ROUNDS)
            return Outcome(descend_radius(problem, first, context, rounds), None)
        both = [polish(problem, first.centers, context, _SUM_PASSES, 1e-4), first]
        return Outcome(min(filter(None, both), key=problem.cost), None)

    def _within_reach(self, problem: Problem, context: Context) -> Clustering:
        """A search on the radius meets tight limits far more surely than one on a sum."""
        context.keep(problem, first := within_reach(problem, context, self, "normal"))
        seconds = _quick_seconds(problem, context)
        if not (seconds and can_search(problem)):
            return first
        return min(
            filter(None, [new_search(problem, context).run(seconds, first), first]),
            key=problem.cost,
        )


def _is_for_local_search(problem: Problem) -> bool:
    return can_search(problem) and not flows_suffice(problem)


def _quick_seconds(problem: Problem, context: Context) -> float:
    """At other efforts the refinement follows, with the same search."""
    is_last = context.effort == "fast" or problem is not context.problem
    return _FAST_PART * search_seconds(problem) * is_last


def _serves_all_at_home(problem: Problem) -> bool:
    is_free = not problem.rules and problem.opening_costs is None
    return is_free and problem.space.has_own_sites and problem.max_clusters >= problem.n_points
