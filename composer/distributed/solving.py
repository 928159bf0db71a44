"""From a task on chunks to a verified answer: plan, route, improve, count, check."""

from typing import cast

import numpy as np
from attrs import evolve

from composer.arrays import Floats
from composer.chain.composing import Settings, new_context
from composer.chain.verification import violations
from composer.distributed.answer import SpreadAnswer, SpreadTask, TalliedClustering
from composer.distributed.clash import refute
from composer.distributed.gathering import is_for_driver, on_driver
from composer.distributed.homing import with_centers_home
from composer.distributed.problem import SpreadProblem
from composer.distributed.routing import by_route
from composer.errors import NoSolutionError
from composer.model.answer import Guarantee, Layout
from composer.model.outcome import ROUNDING
from composer.partition.radius import ReachEngine


def compose_spread(task: SpreadTask, settings: Settings) -> SpreadAnswer:
    problem = cast(SpreadProblem, task.problem)
    context = evolve(new_context(task, settings), partitioners=[ReachEngine()])
    try:
        refute(task, context)
        if is_gathered := is_for_driver(problem, settings):
            outcome, route, chain = on_driver(task, settings)
        else:
            outcome, route, chain = by_route(problem, settings, context)
        context.announce("checking")
        clustering = TalliedClustering.of(problem, outcome.clustering)
        clustering = clustering if is_gathered else with_centers_home(problem, clustering)
    finally:
        problem.spread.chunks.release()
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
    return SpreadAnswer(task, clustering, guarantee, task.notes, coordinates=coordinates)


def _originals(task: SpreadTask, clustering: TalliedClustering) -> Floats:
    """The centers in the input's units."""
    layout, centers = cast(Layout, task.layout), clustering.centers
    space = cast(SpreadProblem, task.problem).spread
    if not len(centers):
        return np.zeros((0, len(layout.features)))
    if centers.ndim == 2:
        return centers * layout.spread + layout.shift
    rows = space.chunks.fetch(np.sort(centers))
    return rows.originals[np.searchsorted(rows.numbers, centers)]
