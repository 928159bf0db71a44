"""From a task on chunks to a verified answer: plan, route, improve, count, check."""

from typing import cast

import numpy as np
from attrs import evolve

from composer.arrays import Floats
from composer.assignment.radius.bisection import ReachEngine
from composer.backends.dask.answer import DaskAnswer, DaskTask, TalliedClustering
from composer.backends.dask.conflict import refute
from composer.backends.dask.local_fallback import needs_local_fallback, solve_locally
from composer.backends.dask.problem import DaskProblem
from composer.backends.dask.routing import by_route
from composer.backends.dask.self_assignment import with_self_assigned_centers
from composer.errors import NoSolutionError
from composer.model.answer import Guarantee, Layout
from composer.model.outcome import ROUNDING
from composer.planning.runner import Settings, new_context
from composer.planning.verification import violations


def compose_on_dask(task: DaskTask, settings: Settings) -> DaskAnswer:
    problem = cast(DaskProblem, task.problem)
    context = evolve(new_context(task, settings), partitioners=[ReachEngine()])
    try:
        refute(task, context)
        if is_local := needs_local_fallback(problem, settings):
            outcome, route, chain = solve_locally(task, settings)
        else:
            outcome, route, chain = by_route(problem, settings, context)
        context.announce("checking")
        clustering = TalliedClustering.of(problem, outcome.clustering)
        clustering = clustering if is_local else with_self_assigned_centers(problem, clustering)
    finally:
        problem.dask_space.chunks.release()
    # The view knows only a center's kind, which centers may share.
    found = violations(task.view(clustering), problem.demands, reuse_sites=True)
    if not problem.free_centers and len(np.unique(clustering.centers)) < len(clustering.centers):
        found.append("A row holds several centers.")
    if found:
        raise NoSolutionError(
            f"The clustering that was found fails a check, so it is not returned. {found[0]}"
        )
    optimal = clustering.cost <= outcome.lower_bound * (1 + ROUNDING)
    guarantee = Guarantee(
        problem.reported(clustering.cost) or 0.0,
        problem.reported(clustering.cost if optimal else outcome.lower_bound) or 0.0,
        problem.reported(outcome.factor),
        route,
        bool(optimal),
        chain,
    )
    coordinates = _originals(task, clustering)
    return DaskAnswer(task, clustering, guarantee, task.notes, coordinates=coordinates)


def _originals(task: DaskTask, clustering: TalliedClustering) -> Floats:
    """The centers in the input's units."""
    layout, centers = cast(Layout, task.layout), clustering.centers
    space = cast(DaskProblem, task.problem).dask_space
    if not len(centers):
        return np.zeros((0, len(layout.features)))
    if centers.ndim == 2:
        return centers * layout.spread + layout.shift
    rows = space.chunks.fetch(np.sort(centers))
    return rows.originals[np.searchsorted(rows.numbers, centers)]
