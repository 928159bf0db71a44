"""Means from a sample, and then an assignment that meets the bounds on all the rows.

The sample is drawn by row number, and solved in memory with the bounds scaled down. Its prices
bring the sizes near their bounds, and the radius engine moves the points whose cost rises least
until the bounds hold. That earns no factor; the lower bound is the spectral one.
"""

import math
from typing import cast

import numpy as np
from attrs import evolve

from composer.algorithms.requirements import require
from composer.arrays import Floats
from composer.assignment.choices import Slots
from composer.assignment.radius.bisection import Bisection
from composer.assignment.sums.laminar import MOST_STORED_COSTS, count_tree, prices_from_sample
from composer.backends.dask.answer import TalliedClustering
from composer.backends.dask.assignment import DaskPoints
from composer.backends.dask.problem import DaskProblem
from composer.backends.memory import InMemory
from composer.bounds.sums.spectral import spectral_bound_in_passes
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.answer import Task
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering, Data
from composer.model.context import Context
from composer.model.outcome import Offer, Outcome
from composer.model.problem import Demand, Problem
from composer.model.rules import CenterRule
from composer.model.table import Table
from composer.planning.runner import Settings, compose

_SAMPLE_SIZE = 100_000
_MOST_SAMPLE_CELLS = 2_000_000
_SAMPLE_SHARE_OF_TIME = 0.3
# Under prices the radius is only a means to meet the bounds, so a rough one will do.
_PRICED_PRECISION = 0.3


class Sample:
    name = "sample"
    route = "sample"

    def offer(self, problem: Problem) -> Offer:
        require(not problem.is_radius, "it is for the objective means")
        return Offer(None, needs_metric=False)

    def run(self, problem: Problem, context: Context) -> Outcome:
        problem = cast(DaskProblem, problem)
        sample, (least, most) = _drawn(problem, context), cluster_range(problem)
        for count in _counts(max(least, 1), most):
            context.check_time()
            if (centers := _placed(sample, least, count, context)) is None:
                continue
            if (clustering := _assigned(problem, sample, centers, context)) is not None:
                clustering = TalliedClustering.counted(problem, clustering)
                context.keep(problem, clustering)
                bound = 0.0 if context.should_hurry() else _lower_bound(problem, centers)
                return Outcome(clustering, None, min(bound, problem.cost(clustering)))
        raise NoSolutionError("None of the centers from a sample has a valid assignment.")


def _counts(least: int, most: int) -> list[int]:
    """From the most down, in ever longer steps."""
    steps = range((most - least).bit_length())
    return [*(most + 1 - (1 << step) for step in steps), least]


def _drawn(problem: DaskProblem, context: Context) -> Problem:
    space = problem.dask_space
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
            answer = compose(
                InMemory(task), Settings(context.effort, time_limit=seconds, seed=context.seed)
            )
        except (InfeasibleError, NoSolutionError):
            return None
        if len(centers := answer.clustering.centers) >= max(least, 1):
            return centers
    return None


def _assigned(
    problem: DaskProblem, sample: Problem, centers: Floats, context: Context
) -> Clustering | None:
    slots = Slots.at(problem, centers)
    if slots.book.is_unbounded:
        return DaskPoints(problem, centers).at_nearest()[0]
    points = DaskPoints(problem, centers, _prices(problem, sample, slots))
    bisection = Bisection(points.reach(), slots, context)
    bisection.run(precision=_PRICED_PRECISION)
    if bisection.fit is None:
        return None
    return points.disaggregated(slots, bisection.fit, in_order=False, is_least=False)


def _prices(problem: DaskProblem, sample: Problem, slots: Slots) -> Floats:
    stride = sample.n_points * len(slots) // MOST_STORED_COSTS + 1
    space = sample.space.take(np.arange(0, sample.n_points, stride))
    costs = np.empty((len(slots), space.n_points))
    space.fill_powers_by_center(slots.centers, 2, costs)
    tree = count_tree(np.array([-1]), slots.low, slots.high, 0)
    leaves, fraction = np.zeros(space.n_points, np.int64), space.n_points / problem.n_points
    return prices_from_sample(costs, leaves, tree, fraction, 0)[:, 0].copy()


def _lower_bound(problem: DaskProblem, centers: Floats) -> float:
    chunks = problem.dask_space.chunks
    return spectral_bound_in_passes(problem, centers, chunks.place(chunks.statistics.mean[None]))
