"""Data that is no larger than a sample, solved on the driver."""

import math
from typing import cast

import numpy as np
from attrs import evolve

from composer.backends.dask.answer import DaskTask, TalliedClustering
from composer.backends.dask.counted import CountedTable
from composer.backends.dask.labels import Listed
from composer.backends.dask.problem import DaskClustering, DaskProblem
from composer.backends.memory import InMemory
from composer.errors import InputError
from composer.hookspecs import runs_in_passes
from composer.model.answer import Answer, Task
from composer.model.clustering import Data
from composer.model.rules import Trait
from composer.planning.planner import choose, survey
from composer.planning.runner import Settings, compose
from composer.registry import installed
from composer.search.radius.subsample import outgrows_subsample


def needs_local_fallback(problem: DaskProblem, settings: Settings) -> bool:
    """Whether the data is that small, and its route in memory needs all the rows at once."""
    if problem.rulebook.unserved >= problem.n_points:
        if problem.is_large:
            raise InputError(
                "Every row may be left out, so there is nothing to cluster. Allow fewer."
            )
        return True
    if not problem.is_radius:
        return not problem.is_large and "sample" not in (settings.route, settings.base)
    if outgrows_subsample(problem, problem.max_clusters):
        return False
    # Routes keep to passes on a small input only for the simplest rules.
    is_simple = Trait.MERGEABLE in problem.traits and problem.rulebook.is_flow
    if not problem.is_large and not (is_simple and settings.effort == "fast"):
        return True
    # Offers go by sizes, so made-up points will do.
    sizes = problem.dask_space.site_counts
    kinds = np.repeat(np.arange(len(sizes)), sizes)
    points = np.arange(len(kinds) * problem.dask_space.n_axes, dtype=float).reshape(len(kinds), -1)
    found = survey(problem.in_memory(points, kinds), installed(), settings.time_limit)
    first = choose(found, installed(), settings.route, settings.base)[0]
    is_search = first.offer.factor is None  # On a small input it moves centers on all the points.
    return not all(map(runs_in_passes, first.parts)) or (is_search and not problem.is_large)


def solve_locally(task: DaskTask, settings: Settings) -> Answer:
    problem = cast(DaskProblem, task.problem)
    rows = problem.dask_space.chunks.fetch(np.arange(problem.n_points))
    points = problem.dask_space.chunks.place(rows.originals)
    table = cast(CountedTable, task.data.points).expanded(rows.kinds)
    data = Data(problem.n_points, task.data.k, table, table)
    answer = compose(
        InMemory(Task(problem.in_memory(points, rows.kinds), data, None, task.notes)), settings
    )
    centers, labels = answer.clustering.centers, Listed(answer.clustering.labels, math.inf)
    if centers.ndim == 1:
        problem.dask_space.remember(centers, points[centers], rows.kinds[centers])
    clustering = TalliedClustering.counted(
        problem, DaskClustering.of(problem.dask_space, centers, labels)
    )
    cost, proved = problem.reported(problem.cost(clustering)) or 0.0, answer.guarantee
    bound = cost if proved.optimal else min(proved.lower_bound, cost)
    return evolve(
        answer, clustering=clustering, guarantee=evolve(proved, cost=cost, lower_bound=bound)
    )
