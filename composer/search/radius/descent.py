"""Lowering a radius by turns: move the centers inwards, then assign the points again.

It never raises the radius, and has no other guarantee. Each round takes one assignment.
"""

import math
from collections.abc import Callable

from composer.arrays import Ints
from composer.assignment.choices import Slots
from composer.assignment.feasibility import Depth
from composer.assignment.radius.bisection import best_radius
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import Partition
from composer.model.problem import Problem
from composer.model.validation import validate_clustering
from composer.search.radius.subsample import Subsample
from composer.search.recentering import better_sites

USUAL_ROUNDS = 6
# The rounds on a subsample, and the pairs of a point and a center in all of them.
_LEAST_ROUNDS, _MOST_ROUNDS, _PAIRS_IN_ALL_ROUNDS = 2, 8, 40_000_000
_PRECISION = 0.01
# A round must bring the radius down to this part.
_PROGRESS = 0.995


def descend_radius(
    problem: Problem, start: Clustering, context: Context, rounds: int
) -> Clustering:
    """A clustering whose radius is no larger than that of `start`.

    Where the problem keeps to passes, the centers move on a subsample, for several rounds at a time.
    Only the start's centers and radius are read, as its labels depend on where the points are.
    """
    validate_clustering(problem, start)
    if not problem.keeps_to_passes:
        return descend_on_points(problem, start, context, rounds)

    def step(best: Clustering, below: float) -> Partition | None:
        centers = moved_on_subsample(problem, best.centers, context)
        is_moved = (centers != best.centers).any()
        return context.partition(problem, centers, below=below) if is_moved else None

    return _descend(problem, start, context, max(rounds // USUAL_ROUNDS, min(rounds, 1)), step)


def moved_on_subsample(problem: Problem, centers: Ints, context: Context) -> Ints:
    """The centers after a descent on a subsample; unmoved if that gains nothing."""
    subsample = Subsample.around(problem, centers, context.rng())
    slots = Slots.at(subsample.problem, subsample.own(centers))
    start = best_radius(subsample.problem, slots, context, depth=Depth.QUICK, precision=_PRECISION)
    if start.clustering is None:
        return centers
    rounds = _PAIRS_IN_ALL_ROUNDS // (subsample.problem.n_points * len(centers))
    rounds = min(max(rounds, _LEAST_ROUNDS), _MOST_ROUNDS)
    end = descend_on_points(subsample.problem, start.clustering, context, rounds, is_subsample=True)
    has_gained = subsample.problem.cost(end) < start.cost * _PROGRESS
    return subsample.sites[end.centers] if has_gained else centers


def descend_on_points(
    problem: Problem, start: Clustering, context: Context, rounds: int, is_subsample: bool = False
) -> Clustering:
    """`descend_radius` on all the points, which must be in memory.

    A subsample is worth no integer program. So its rounds are cheap, and one of them may gain
    nothing: other clusters may then relieve the widest.
    """
    rng, depth = context.rng(), Depth.QUICK if is_subsample else Depth.BOUNDED

    def step(best: Clustering, below: float) -> Partition | None:
        slots = Slots.at(problem, better_sites(problem, best, rng))
        if is_subsample and (slots.centers == best.centers).all():
            return None
        return best_radius(problem, slots, context, below=below, depth=depth, precision=_PRECISION)

    return _descend(problem, start, context, rounds, step, may_stall=is_subsample)


def _descend(
    problem: Problem,
    best: Clustering,
    context: Context,
    rounds: int,
    step: Callable[[Clustering, float], Partition | None],
    may_stall: bool = False,
) -> Clustering:
    """`step(best, below)` moves the centers and assigns the points; None if no center moves."""
    cost = problem.cost(best)
    for _ in range(rounds):
        if context.is_late() or cost <= context.bound_for(problem):
            break
        found = step(best, math.nextafter(cost, math.inf) if may_stall else cost * _PROGRESS)
        if found is None or found.clustering is None:
            break
        may_stall &= found.cost < cost * _PROGRESS
        best, cost = found.clustering, found.cost
        context.keep(problem, best, cost)
    return best
