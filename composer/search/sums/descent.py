"""Alternating between the best assignment and better centers, for sums."""

import math

import numpy as np
from attrs import frozen

from composer import work
from composer.arrays import Centers
from composer.assignment.choices import Slots
from composer.assignment.sums.assigner import Assigner
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.recentering import better_sites, centroids, on_centroids

# Going this far past the centroid still lowers the cost, and about halves the number of rounds.
_OVERSHOOT = 1.7
# A descent gives up when so many more rounds at its present pace would not beat its rival.
_HOPEFUL_ROUNDS = 12
_SAMPLE_PER_CENTER = 400
_LEAST_SAMPLE = 20_000


@frozen(eq=False)
class Draft:
    """An assignment that meets the rules, fractionally at least."""

    clustering: Clustering
    cost: float


def descend_sum(
    assigner: Assigner,
    centers: Centers,
    rng: np.random.Generator,
    context: Context,
    *,
    seconds: float,
    tolerance: float = 1e-4,
    rival: float = math.inf,
) -> Draft | None:
    """Lloyd's rounds, until one gains less than `tolerance` or the estimated seconds are spent."""
    problem, best, limit = assigner.problem, None, assigner.seconds + seconds
    while (found := assigner.draft(centers)) is not None:
        gain = math.inf if best is None else best.cost - found[1]
        if gain > 0:
            best = Draft(*found)
        assert best is not None
        is_hopeless = best.cost - _HOPEFUL_ROUNDS * gain > rival
        is_done = gain <= tolerance * best.cost or not best.cost
        if is_done or is_hopeless or assigner.seconds >= limit or context.is_late():
            break
        if problem.free_centers:
            centers = centers + _OVERSHOOT * (centroids(problem, best.clustering) - centers)
        else:
            assigner.spend(_recentering_seconds(problem, len(centers)))
            if np.array_equal(centers, centers := better_sites(problem, best.clustering, rng)):
                break
    return best


def _recentering_seconds(problem: Problem, count: int) -> float:
    distances = min(
        problem.n_points * problem.space.n_sites, 800_000 * count + 10 * problem.n_points
    )
    return work.RECENTERING(count) + work.searched_table(problem.space, distances)


def finished(assigner: Assigner, draft: Draft, below: float = math.inf) -> Clustering | None:
    """A valid clustering from a draft; free centers end on their centroids."""
    problem, clustering = assigner.problem, draft.clustering
    if not assigner.drafts_are_valid:
        centers = centroids(problem, clustering) if problem.free_centers else clustering.centers
        if (
            found := assigner.partition(Slots.at(problem, centers), below=below).clustering
        ) is None:
            return None
        clustering = found
    return on_centroids(problem, clustering)


def working_sample(problem: Problem, count: int, rng: np.random.Generator) -> Problem:
    """The problem itself, or a subsample that is large enough to place `count` centers by."""
    size = max(_LEAST_SAMPLE, _SAMPLE_PER_CENTER * count)
    return problem.sample(size, rng) if problem.n_points > 2.5 * size else problem
