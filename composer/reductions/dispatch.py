"""The way from a task in memory to its answer."""

import math

from attrs import evolve

from composer.algorithms.coverage import Coverage
from composer.algorithms.given_centers import GivenCenters
from composer.arrays import Ints
from composer.backends.memory import InMemory
from composer.errors import InfeasibleError, InputError, NoSolutionError
from composer.model.answer import Answer, Task
from composer.model.problem import Problem
from composer.model.rules import CenterRule, OpeningRule, StrataRule
from composer.planning.clashes import refuse_clashes
from composer.planning.conflict import explain
from composer.planning.planner import Chain, Survey, choose, survey
from composer.planning.runner import Settings, compose, new_context
from composer.planning.verification import faults
from composer.reductions.strata import answer_in_strata, separated, unchecked
from composer.registry import installed


def answer_task(task: Task, settings: Settings, centers: Ints | None = None) -> Answer:
    """With `centers`, only those sites may open."""
    refuse_clashes(task)
    if task.problem.rules_of(StrataRule):
        return answer_in_strata(task, settings, centers, _answer)
    return _answer(task, settings, centers)


def planned_chains(task: Task, settings: Settings) -> tuple[Survey, list[Chain]]:
    """What applies, and the chains to try, in order."""
    refuse_clashes(task)
    problem = separated(task, None).problem if task.problem.rules_of(StrataRule) else task.problem
    if problem.is_coverage:
        _validate_coverage(problem, settings)
        chains = [Chain((), Coverage(), Coverage().offer(problem))]
        return Survey(chains, [], math.inf, math.inf), chains
    found = survey(problem, installed(), settings.time_limit)
    return found, choose(found, installed(), settings.route, settings.base)


def _answer(task: Task, settings: Settings, centers: Ints | None) -> Answer:
    if not task.problem.is_coverage:
        return compose(InMemory(task), settings, None if centers is None else GivenCenters(centers))
    _validate_coverage(task.problem, settings)
    if centers is not None:
        return _coverage_at(task, settings, centers)
    if settings.route == "exact":
        settings = evolve(settings, effort="exact", route=None)
    try:
        return compose(InMemory(task), settings, Coverage())
    except InfeasibleError as proof:
        raise explain(task, proof, new_context(task, settings)) from None


def _validate_coverage(problem: Problem, settings: Settings) -> None:
    name = problem.objective
    if settings.route not in (None, Coverage.route, "exact") or settings.base not in (
        None,
        Coverage.name,
    ):
        raise InputError(
            f"The objective {name} has the routes {Coverage.route} and exact, and no other base. "
            "Leave the choice to the planner."
        )
    is_limited = (
        problem.k is not None or problem.rulebook.is_ranked or problem.rules_of(OpeningRule)
    )
    if (
        name == "cover"
        and not is_limited
        and not any((r.high < math.inf).any() for r in problem.rules_of(CenterRule))
    ):
        raise InputError("The objective cover needs k or a budget. Without, every site may open.")


def _coverage_at(task: Task, settings: Settings, centers: Ints) -> Answer:
    if task.problem.rulebook.is_ranked:
        raise InputError(
            f"With given centers, the objective {task.problem.objective} takes bounds for each "
            "center as a site column, and not as a list."
        )
    problem = evolve(task.problem.take_sites(centers), reuse_sites=False)
    found = compose(InMemory(unchecked(task, problem)), settings, Coverage())
    clustering = evolve(found.clustering, centers=centers[found.clustering.centers])
    if broken := faults(task, clustering):
        raise NoSolutionError(f"The clustering that was found fails a check. {broken[0]}")
    guarantee, notes = evolve(found.guarantee, route="assign"), (*task.notes, *found.notes)
    return Answer(task, clustering, guarantee, notes, found.interrupted)
