"""Seed centers, partition, move the centers, repeat: for any rules at any size, with no factor."""

from collections.abc import Iterator

import numpy as np

from composer.arrays import Centers
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.counting import cluster_range
from composer.model.outcome import Offer, Outcome, Partition
from composer.model.problem import Problem
from composer.model.rules import Trait
from composer.partition.sums import Assigner
from composer.pipelines.requirements import size_limit
from composer.refine.descent import descend_sum, on_centroids, working_sample
from composer.refine.radius.descent import USUAL_ROUNDS, descend_radius, moved_on_likeness
from composer.refine.seeding import seed_centers, swapped_on_sample
from composer.refine.sums.search import polish

_ATTEMPTS = 6
# In all the rounds of a descent on the points.
_DESCENT_POINTS = 200_000
# With more, a second likeness gains too little for the assignment that it costs.
_FEW_CENTERS = 200
_SUM_PASSES = 4
_MOST_PAIRS = 2e10
_MOST_PROGRAM_PAIRS = 5e7


class Search:
    name = "search"
    route = "search"
    runs_in_passes = True

    def offer(self, problem: Problem) -> Offer:
        book, count = problem.rulebook, cluster_range(problem)[1]
        is_lean = problem.is_radius or (book.is_flow and book.is_single_use)
        is_open_ended = problem.opening_costs is not None or _serves_all_at_home(problem)
        # Points that are elsewhere have few entries here, and no limit.
        pairs = len(book.classes) * (min(count, 1000) if is_open_ended else count)
        most = _MOST_PAIRS if is_lean else _MOST_PROGRAM_PAIRS
        too_large = size_limit(pairs, most, "pairs of a point and a cluster")
        return Offer(None, too_large=too_large, needs_metric=False)

    def run(self, problem: Problem, context: Context) -> Outcome:
        if _serves_all_at_home(problem):
            everyone = np.arange(problem.n_points)
            return Outcome(Clustering(problem.space.nearest_sites(everyone)[0], everyone), None)
        first = first_clustering(problem, context)
        if problem.is_radius:
            if problem.keeps_to_passes and len(first.centers) > _FEW_CENTERS:
                return Outcome(first, None)
            rounds = min(max(_DESCENT_POINTS // problem.n_points, 1), USUAL_ROUNDS)
            return Outcome(descend_radius(problem, first, context, rounds), None)
        found = [polish(problem, first.centers, context, _SUM_PASSES, 1e-4), first]
        return Outcome(min(filter(None, found), key=problem.cost), None)


def _serves_all_at_home(problem: Problem) -> bool:
    is_free = not problem.rules and problem.opening_costs is None
    return is_free and problem.space.has_own_sites and problem.max_clusters >= problem.n_points


def first_clustering(problem: Problem, context: Context) -> Clustering:
    """Any valid clustering, with about as many clusters as are useful."""
    least, most = cluster_range(problem)
    # Where centers do not matter, one proved failure rules out a number of clusters.
    is_decisive = Trait.SITE_INDEPENDENT in problem.traits and problem.space.is_finite
    refuted = set[int]()
    for centers in _seeds(problem, max(least, 1), most, refuted, context):
        found = _assigned(problem, centers, context)
        if found.clustering is not None:
            clustering = on_centroids(problem, found.clustering)
            context.keep(problem, clustering)
            return clustering
        if found.proved and is_decisive:
            refuted.add(len(centers))
    if least and len(refuted) > most - least:
        raise InfeasibleError(
            f"No clustering exists: no division of the {problem.n_points} points into "
            f"{least if least == most else f'{least} to {most}'} clusters meets "
            f"{' and '.join(map(str, problem.demands))}."
        )
    raise NoSolutionError("None of the centers that it tried has a valid assignment.")


def _assigned(problem: Problem, centers: Centers, context: Context) -> Partition:
    """On a large input the centers first move on a stand-in, where that is cheap."""
    rng = context.rng()
    if not problem.is_radius:
        if (sample := working_sample(problem, len(centers), rng)) is not problem:
            draft = descend_sum(Assigner(sample, context), centers, rng, context, seconds=0.5)
            centers = centers if draft is None else draft.clustering.centers
    elif problem.is_large:
        centers = moved_on_likeness(problem, centers, context)
    return context.partition(problem, centers)


def _seeds(
    problem: Problem, least: int, most: int, refuted: set[int], context: Context
) -> Iterator[Centers]:
    counts = _counts_to_try(least, most)
    if problem.opening_costs is not None and counts:
        # Swap search finds how many centers are worth their cost.
        start = seed_centers(problem, least, 0, context.rng(), context)
        sites = (
            np.zeros(least)
            if start is None
            else swapped_on_sample(problem, start, (least, most), context.rng())
        )
        counts = sorted({len(sites), *counts}, key=lambda count: abs(count - len(sites)))
        if start is not None and not problem.rulebook.varies_by_site:
            yield sites
    for attempt in range(_ATTEMPTS):
        for count in (count for count in counts if count not in refuted):
            centers = seed_centers(problem, count, attempt, context.rng(), context)
            if centers is not None:
                yield centers


def _counts_to_try(least: int, most: int) -> list[int]:
    """From the most down: all of a short range, and ever larger steps through a long one."""
    if most - least < 32:
        return list(range(most, least - 1, -1))
    steps = np.geomspace(1, most - least + 1, 28).astype(int) - 1
    return sorted({*(most - steps).tolist(), least + 2, least + 1, least}, reverse=True)
