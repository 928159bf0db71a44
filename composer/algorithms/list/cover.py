"""The bicriteria cover: more than k sites, at no more than the optimal radius.

Goyal and Jaiswal, Lemma 13: greedy set cover with at most 1 + k ln n sites, and one more for each
outlier, in time n · sites · log n. A guess of the radius is refuted as soon as the k best remaining
sites cannot cover enough, which is earlier than in the paper and so gives a smaller cover.
"""

from functools import partial

import numpy as np
from attrs import frozen

from composer import limits
from composer.algorithms.radius_search import least_distance
from composer.arrays import Bools, Floats, Ints
from composer.bounds.radius.farthest_first import quick_radius_bound
from composer.model.context import Context
from composer.model.problem import Problem
from composer.space.traversal import farthest_first
from composer.tolerances import ROUNDING

_MOST_PICKS = 2_000


@frozen(eq=False)
class Cover:
    """Every point has one of `sites` within `floor`, or has its nearest site among them."""

    sites: Ints
    floor: float
    """A lower bound on the optimum."""


def bicriteria_cover(problem: Problem, context: Context) -> Cover | None:
    """None if a large input needs thousands of sites."""
    space = problem.space
    floor = max(quick_radius_bound(problem, context), context.bound_for(problem)) * (1 - ROUNDING)
    if space.n_points * space.n_sites > limits.LIST_COVER_PAIRS:
        return _by_traversal(problem, floor, context)
    table = space.table()
    guess = least_distance(table[table >= floor], partial(_greedy, problem, table), context)
    is_stranded = table.min(axis=1) > guess.radius
    sites = np.union1d(guess.result, table[is_stranded].argmin(axis=1))
    return Cover(sites, guess.radius)


def _greedy(problem: Problem, table: Floats, radius: float) -> Ints | None:
    """Sites that cover all that any site covers. None proves that k sites leave out too many."""
    reach = table <= radius
    gains, is_open = reach.sum(axis=0), np.ones(len(table), bool)
    k, picks = min(problem.max_clusters, len(gains)), list[int]()
    while np.sort(gains)[len(gains) - k :].sum() >= is_open.sum() - problem.rulebook.unserved:
        if not gains.any():
            return _without_spares(reach, picks)
        picks.append(int(gains.argmax()))
        covered = is_open & reach[:, picks[-1]]
        gains -= reach[covered].sum(axis=0)
        is_open &= ~covered
    return None


def _without_spares(reach: Bools, picks: list[int]) -> Ints:
    times, kept = reach[:, picks].sum(axis=1), []
    for pick in picks:
        if (times[reach[:, pick]] > 1).all():
            times -= reach[:, pick]
        else:
            kept.append(pick)
    return np.array(kept, np.int64)


def _by_traversal(problem: Problem, floor: float, context: Context) -> Cover | None:
    count, start = 8 * problem.max_clusters, context.first_point(problem.n_points)
    while count <= _MOST_PICKS:
        traversal = farthest_first(problem.space, count, start, context.is_late)
        context.check_time()
        if len(enough := np.flatnonzero(traversal.radii <= floor)):
            return Cover(np.sort(traversal.points[: enough[0] + 1]), floor)
        count *= 4
    return None
