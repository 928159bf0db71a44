"""The planner and the routes of memory, on those components that keep to passes."""

from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any, cast

from attrs import evolve

from composer.algorithms.requirements import certified
from composer.assignment.radius.points import points_at
from composer.backends.dask.assignment import DaskPoints
from composer.backends.dask.frontier import DaskFrontier
from composer.backends.dask.labels import LazyLabels
from composer.backends.dask.problem import DaskClustering, DaskProblem
from composer.backends.dask.sampling import Sample
from composer.backends.dask.space import DaskSpace
from composer.bounds.quick import raise_bound
from composer.errors import InputError, NoSolutionError, some
from composer.hookspecs import AddOn, Base
from composer.model.context import Context, OutOfTime
from composer.model.outcome import Outcome
from composer.model.problem import Problem
from composer.planning.chains import implied_bound
from composer.planning.planner import choose, survey, with_fall_backs
from composer.planning.runner import Settings
from composer.registry import Registry, installed
from composer.search.radius.local_search import RadiusLocalSearch
from composer.space.traversal import frontier_of

frontier_of.register(DaskSpace, DaskFrontier)
points_at.register(DaskProblem, DaskPoints)

# The estimated work of each search on a subsample, at normal effort.
_SEARCH_SECONDS = (1.0, 2.0)


def runs_in_passes(part: object) -> bool:
    return getattr(part, "runs_in_passes", False)


def _components(is_radius: bool) -> Registry:
    """What the planner may choose from."""
    registry = installed()
    bases = list(filter(runs_in_passes, registry.bases)) if is_radius else [Sample()]
    addons = list(filter(runs_in_passes, registry.addons)) if is_radius else []
    return cast(Registry, SimpleNamespace(bases=bases, addons=addons, owner=registry.owner))


def validate_settings(settings: Settings, objective: str) -> None:
    components = _components(objective == "center")
    parts: list[Any] = [*components.bases, *components.addons]
    for kind, name, known in (
        ("route", settings.route, sorted({part.route for part in parts})),
        ("base", settings.base, [base.name for base in components.bases]),
    ):
        if name is not None and name not in known:
            raise InputError(
                f"The {kind} {name!r} does not run on Dask for {objective}. Use {some(known, 20)}."
            )
    if settings.effort == "exact":
        raise InputError("effort='exact' does not run on Dask. Use fast or normal.")


def by_route(
    problem: DaskProblem, settings: Settings, context: Context
) -> tuple[Outcome, str, str]:
    components, failures = _components(problem.is_radius), []
    found = survey(problem, components, settings.time_limit)
    for chain in with_fall_backs(choose(found, components, settings.route, settings.base)):
        context.announce(chain.route)
        try:
            outcome = _run(chain.addons, chain.base, context, problem)
        except OutOfTime:
            if context.best is None:
                raise
            outcome = Outcome(context.best, None)
        except NoSolutionError as failure:
            failures.append(f"{chain}: {failure}")
            continue
        if problem.is_radius:
            outcome = _improved(problem, outcome, chain.offer.factor, context)
        return outcome, chain.route, str(chain)
    raise NoSolutionError(
        f"No valid clustering was found, and none was ruled out. {' '.join(failures[:3])} "
        "Loosen a constraint, or try another seed."
    )


def _run(addons: tuple[AddOn, ...], base: Base, context: Context, problem: Problem) -> Outcome:
    if addons:
        outcome = addons[0].run(problem, partial(_run, addons[1:], base, context), context)
    else:
        outcome = base.run(problem, context)
    bound = implied_bound(problem, outcome, problem.cost(outcome.clustering))
    return evolve(outcome, lower_bound=bound)


def _improved(
    problem: DaskProblem, outcome: Outcome, offered: float | None, context: Context
) -> Outcome:
    """With the bounds that a run in memory adds, and at normal effort a search on subsamples."""
    labels = cast(LazyLabels, outcome.clustering.labels)
    context.keep(problem, DaskClustering.of(problem.dask_space, outcome.clustering.centers, labels))
    context.prove(problem, outcome.lower_bound)
    with suppress(NoSolutionError):  # The time is up, or the patterns are too many.
        raise_bound(context)
        if context.effort != "fast":
            context.announce("refining")
            search = RadiusLocalSearch(context, on_subsamples=True)
            for seconds in _SEARCH_SECONDS:
                search.run(seconds)
    assert context.best is not None
    factor = outcome.factor or certified(offered, labels.cost, context.lower_bound)
    return Outcome(context.best, factor, context.lower_bound)
