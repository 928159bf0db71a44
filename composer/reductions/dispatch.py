"""The way from a task in memory to its answer."""

from composer.algorithms.given_centers import GivenCenters
from composer.arrays import Ints
from composer.backends.memory import InMemory
from composer.model.answer import Answer, Task
from composer.model.problem import Problem
from composer.model.rules import StrataRule
from composer.planning.clashes import refuse_clashes
from composer.planning.runner import Settings, compose
from composer.reductions.strata import answer_in_strata, separated


def answer_task(task: Task, settings: Settings, centers: Ints | None = None) -> Answer:
    """With `centers`, only those sites may open."""
    refuse_clashes(task)
    if task.problem.rules_of(StrataRule):
        return answer_in_strata(task, settings, centers, _answer)
    return _answer(task, settings, centers)


def _answer(task: Task, settings: Settings, centers: Ints | None) -> Answer:
    return compose(InMemory(task), settings, None if centers is None else GivenCenters(centers))


def routed_problem(task: Task) -> Problem:
    """The problem that the routes get."""
    refuse_clashes(task)
    problem = task.problem
    return separated(task, None).problem if problem.rules_of(StrataRule) else problem
