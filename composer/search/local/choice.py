"""Which problems the local search takes, and for how long."""

import math

import numpy as np

from composer import limits, tolerances
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rules import TogetherRule, UnservedRule, UsesRule
from composer.search.local.radius import RadiusSearch
from composer.search.local.sums import SumSearch
from composer.space.coordinates import CoordinateSpace
from composer.space.limited import unlimited
from composer.space.matrix import MatrixSpace

# Up to this many centers, one flow decides bounds on counts about as quickly as one descent.
FEW_CENTERS = 64
_FEW_ROWS = 40
_QUICK_MEANS_POINTS = 50_000
_MOST_SECONDS = 6.0
# Borders move by one point at a time.
_CONNECTED_FACTOR = 2


def can_search(problem: Problem, n_centers: int | None = None) -> bool:
    """The search needs the points in memory, and to know how many clusters each is in.

    With `n_centers`, it is only to assign the points to so many given centers.
    """
    book, space = problem.rulebook, unlimited(problem.space)
    # Further uses are optional. Where clusters must be connected, no other search could add them.
    is_open = (book.unserved or (book.most_uses > book.least_uses).any()) and not book.graphs
    is_uneven = np.ptp(book.least_uses) or not book.graphs
    if not book.is_single_use and (is_open or (problem.rules_of(TogetherRule) and is_uneven)):
        return False
    is_stored = isinstance(space, CoordinateSpace | MatrixSpace)
    n_columns = n_centers or (math.inf if problem.free_centers else space.n_sites)
    return space.is_in_memory and (is_stored or space.n_points * n_columns <= limits.SEARCH_TABLE)


def with_fixed_uses(problem: Problem, clustering: Clustering) -> Problem:
    """The points that a clustering serves, each in as many clusters as it fills there.

    The search takes this where it cannot take `problem`, whose centers it then only proposes.
    """
    points, _, amounts = clustering.pairs()
    uses = np.ceil(np.bincount(points, amounts, problem.n_points) - tolerances.MEMBERSHIP)
    rules = [r for r in problem.rules if isinstance(r, UnservedRule | UsesRule | TogetherRule)]
    return problem.without(rules).adding(UsesRule(uses)).take(np.flatnonzero(uses > 0))


def flows_suffice(problem: Problem) -> bool:
    """Whether there are few centers, and only a few bounds on counts."""
    book = problem.rulebook
    is_few = problem.max_clusters <= FEW_CENTERS and len(book.low) <= _FEW_ROWS
    return is_few and book.is_single_use and book.is_flow and has_plain_sites(problem)


def has_plain_sites(problem: Problem) -> bool:
    """Whether only counts restrict which sites open, and no limit on distance which they serve."""
    return not problem.rulebook.opening_rules and unlimited(problem.space) is problem.space


def stays_in_passes(problem: Problem, context: Context) -> bool:
    """A large radius is the same on Dask at effort "fast". Else passes pay only with few centers."""
    most = limits.DASK_CLUSTERS if context.effort == "fast" else FEW_CENTERS
    return problem.is_radius and problem.keeps_to_passes and problem.max_clusters <= most


def new_search(
    problem: Problem, context: Context, moves_centers: bool = True
) -> RadiusSearch | SumSearch:
    return (RadiusSearch if problem.is_radius else SumSearch)(problem, context, moves_centers)


def search_seconds(problem: Problem) -> float:
    """The estimated seconds at normal effort. They depend on sizes alone, so results do not vary."""
    n_points = problem.n_points
    seconds = min(0.25 + 0.011 * math.sqrt(n_points), 0.004 * n_points, _MOST_SECONDS)
    seconds *= _CONNECTED_FACTOR if problem.rulebook.graphs else 1
    if problem.free_centers and not problem.rules and n_points <= _QUICK_MEANS_POINTS:
        return seconds / 2  # Its trials are the cheapest.
    # Which sites to pay for, under rules, is the hardest choice for the size of the input.
    return seconds * (2.5 if problem.opening_costs is not None and problem.rules else 1)
