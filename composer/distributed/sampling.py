"""Means from a sample, and then an assignment that meets the bounds on all the rows.

The sample is drawn by row number, and solved in memory with the bounds scaled down. Its prices bring
the sizes near their bounds, and the radius engine moves the points that mind least until the bounds
hold. That earns no factor; the lower bound is the spectral one.
"""

import math
from functools import partial
from typing import cast

import numpy as np
from attrs import evolve

from composer.arrays import ALL, Floats
from composer.chain.composing import Settings, compose
from composer.distributed.engine import SpreadPoints
from composer.distributed.problem import SpreadProblem
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.answer import Task
from composer.model.clustering import Clustering, Data
from composer.model.context import Context
from composer.model.counting import cluster_range
from composer.model.outcome import Offer, Outcome
from composer.model.problem import Demand, Problem
from composer.model.rules import CenterRule
from composer.model.table import Table
from composer.partition.choices import Slots
from composer.partition.nested_sums import MOST_STORED_COSTS, count_tree, prices_from_sample
from composer.partition.radius import Bisection
from composer.pipelines.requirements import require
from composer.refine.sums.bounds import beyond_flat
from composer.space.passes import Piece

_SAMPLE_SIZE = 100_000
_MOST_SAMPLE_CELLS = 2_000_000
_SAMPLE_SHARE_OF_TIME = 0.3
# Under prices the radius is only a means to meet the bounds, so a rough one will do.
_PRICED_PRECISION = 0.3
_MOST_SPECTRAL_AXES = 500


class Sample:
    name = "sample"
    route = "sample"

    def offer(self, problem: Problem) -> Offer:
        require(not problem.is_radius, "it is for the objective means")
        return Offer(None, needs_metric=False)

    def run(self, problem: Problem, context: Context) -> Outcome:
        problem = cast(SpreadProblem, problem)
        sample, (least, most) = _drawn(problem, context), cluster_range(problem)
        for count in _counts(max(least, 1), most):
            context.check_time()
            if (centers := _placed(sample, least, count, context)) is None:
                continue
            if (clustering := _assigned(problem, sample, centers, context)) is not None:
                bound = 0.0 if context.should_hurry() else _spectral_bound(problem, centers)
                return Outcome(clustering, None, bound)
        raise NoSolutionError("None of the centers from a sample has a valid assignment.")


def _counts(least: int, most: int) -> list[int]:
    """From the most down, in ever longer steps."""
    steps = range((most - least).bit_length())
    return [*(most + 1 - (1 << step) for step in steps), least]


def _drawn(problem: SpreadProblem, context: Context) -> Problem:
    space = problem.spread
    size = min(_SAMPLE_SIZE, _MOST_SAMPLE_CELLS // space.n_axes)
    size = min(max(size, 20 * problem.max_clusters), problem.n_points)
    rows = space.chunks.fetch(np.sort(context.rng().choice(problem.n_points, size, replace=False)))
    whole = problem.in_memory(space.chunks.place(rows.originals), rows.kinds)
    scaled = whole.scaled(size / problem.n_points)
    return evolve(scaled, demands=(Demand(None, scaled.rules),))


def _placed(sample: Problem, least: int, most: int, context: Context) -> Floats | None:
    table, sample = Table(sample.n_points), evolve(sample, k=most)
    # Scaled bounds are rounded outwards, and might do with too few clusters.
    is_enough = least <= max(1, sample.rulebook.least_clusters)
    for tried in [sample] if is_enough else [sample, sample.adding(CenterRule(least))]:
        seconds = None
        if math.isfinite(context.deadline):
            seconds = max(context.seconds_left * _SAMPLE_SHARE_OF_TIME, 1e-3)
        task = Task(tried, Data(table.n_rows, most, table, table), None)
        try:
            answer = compose(task, Settings(context.effort, time_limit=seconds, seed=context.seed))
        except (InfeasibleError, NoSolutionError):
            return None
        if len(centers := answer.clustering.centers) >= max(least, 1):
            return centers
    return None


def _assigned(
    problem: SpreadProblem, sample: Problem, centers: Floats, context: Context
) -> Clustering | None:
    slots = Slots.at(problem, centers)
    if slots.book.is_unbounded:
        return SpreadPoints(problem, centers).at_nearest()[0]
    points = SpreadPoints(problem, centers, _prices(problem, sample, slots))
    bisection = Bisection(points.reach(), slots, context)
    bisection.run(precision=_PRICED_PRECISION)
    if bisection.fit is None:
        return None
    return points.dealt(slots, bisection.fit, in_order=False, is_least=False)


def _prices(problem: SpreadProblem, sample: Problem, slots: Slots) -> Floats:
    stride = sample.n_points * len(slots) // MOST_STORED_COSTS + 1
    space = sample.space.take(np.arange(0, sample.n_points, stride))
    costs = np.empty((len(slots), space.n_points))
    space.fill_powers_by_center(slots.centers, 2, costs)
    tree = count_tree(np.array([-1]), slots.low, slots.high, 0)
    leaves, fraction = np.zeros(space.n_points, np.int64), space.n_points / problem.n_points
    return prices_from_sample(costs, leaves, tree, fraction, 0)[:, 0].copy()


def _spectral_bound(problem: SpreadProblem, centers: Floats) -> float:
    space = problem.spread
    if not problem.max_clusters <= space.n_axes <= _MOST_SPECTRAL_AXES:
        return 0.0
    about = space.chunks.place(space.chunks.census.mean[None])
    moments = space.passes(centers).total(partial(_moments, about))
    # The mean is rounded, so the offsets do not add up to nothing.
    scatter = moments[1:] - np.outer(moments[0], moments[0]) / problem.n_points
    return beyond_flat(scatter, problem.max_clusters)


def _moments(about: Floats, piece: Piece) -> Floats:
    """The sum of the offsets, and under it their scatter."""
    offsets = piece.space.fingerprints(ALL) - about
    return np.vstack([offsets.sum(axis=0), offsets.T @ offsets])
