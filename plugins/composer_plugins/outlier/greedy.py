"""Outliers by the greedy of Charikar, Khuller, Mount and Narasimhan: factor 3.

For a guess ρ, open the site with the most uncovered points within ρ, cover all within 3ρ, and
repeat k times. That covers enough whenever ρ is at least the optimum. Time n·sites for each guess.

On a coreset with error ε the greedy succeeds from a·optimum + b·ε on, with a and b as in `_stretch`,
and the radius is at most 3ρ + ε. The reported factor is what that proves for the run.
"""

import numpy as np

from composer.plugin import (
    Context,
    Ints,
    NoSolutionError,
    Offer,
    Outcome,
    Problem,
    certified,
    least_distance,
    size_limit,
)
from composer_plugins import _limits, _tolerances, _work
from composer_plugins._coreset import Coreset, coreset_size, heaviest_balls, sure_factor
from composer_plugins.outlier.constraint import require_only_outliers

_MOST_CORESET_SITES = 4000


class OutlierGreedy:
    name = "outlier-greedy"
    route = "base"

    def offer(self, problem: Problem) -> Offer:
        require_only_outliers(problem)
        pairs = problem.n_points * problem.space.n_sites
        return Offer(
            3,
            _work.GREEDY_COVER * pairs,
            size_limit(pairs, _limits.TABLE_PAIRS, "pairs of a point and a site"),
        )

    def run(self, problem: Problem, context: Context) -> Outcome:
        sites = np.arange(problem.space.n_sites)
        return _greedy(problem, Coreset.whole(problem), sites, (1, 1), context)


class OutlierCoreset:
    name = "outlier-coreset"
    route = "base"
    runs_in_passes = True

    def offer(self, problem: Problem) -> Offer:
        require_only_outliers(problem)
        (a, b), size = _stretch(problem), min(coreset_size(problem), problem.n_points)
        sites = problem.space.n_sites if _keeps_all_sites(problem) else size
        seconds = _work.coreset_cover(size, sites, problem.n_points)
        return Offer(sure_factor(problem, 3 * a, 3 * b + 1), seconds)

    def run(self, problem: Problem, context: Context) -> Outcome:
        coreset = Coreset.of(problem, context)
        if _keeps_all_sites(problem):
            sites = np.arange(problem.space.n_sites)
        else:
            sites = np.unique(problem.space.nearest_sites(coreset.points)[0])
        return _greedy(problem, coreset, sites, _stretch(problem), context)


def _keeps_all_sites(problem: Problem) -> bool:
    return problem.space.n_sites <= _MOST_CORESET_SITES and not problem.space.sites_are_points


def _stretch(problem: Problem) -> tuple[int, int]:
    """Some site that is kept is within a·optimum + b·ε of the owners of an optimal cluster."""
    if _keeps_all_sites(problem):
        return 1, 1
    if problem.space.sites_are_points:
        return 1, 2  # The owner of its center.
    return (2, 2) if problem.space.has_own_sites else (3, 3)  # The site nearest to one owner.


def _greedy(
    problem: Problem, coreset: Coreset, sites: Ints, stretch: tuple[int, int], context: Context
) -> Outcome:
    table, weights = problem.space.table(sites, coreset.points), coreset.weights
    unserved = problem.rulebook.unserved

    def attempt(radius: float) -> Ints | None:
        covers = table <= 3 * radius * (1 + _tolerances.DISTANCE)
        chosen, uncovered = heaviest_balls(table <= radius, covers, weights, problem.max_clusters)
        return sites[chosen] if uncovered <= unserved else None

    guess = least_distance(table, attempt, context)
    found = context.partition(problem, guess.result)
    if found.clustering is None:
        raise NoSolutionError("Its centers leave too many points out of reach.")
    a, b = stretch
    lower_bound = max(coreset.lower_bound, (guess.floor - b * coreset.error) / a)
    lower_bound = lower_bound if unserved < problem.n_points else 0.0
    factor = certified(coreset.factor(3 * a, 3 * b + 1, lower_bound), found.cost, lower_bound)
    return Outcome(found.clustering, factor, lower_bound)
