"""A first valid clustering: seed centers, and assign the points, until that succeeds."""

from collections.abc import Iterator

import numpy as np

from composer.arrays import Centers
from composer.assignment.sums.assigner import Assigner
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import Partition
from composer.model.problem import Problem
from composer.model.rules import Trait
from composer.search.radius.descent import moved_on_subsample
from composer.search.recentering import on_centroids
from composer.search.seeding import seed_centers, swapped_on_sample
from composer.search.sums.descent import descend_sum, working_sample

_ATTEMPTS = 6


def first_clustering(problem: Problem, context: Context) -> Clustering:
    """Any valid clustering, with about as many clusters as are useful. It is kept in `context`.

    Raises InfeasibleError if its failures are a proof, and else NoSolutionError.
    """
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
        centers = moved_on_subsample(problem, centers, context)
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
