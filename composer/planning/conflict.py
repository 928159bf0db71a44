"""Why no clustering exists: a conflict, and hints on how to relax it.

A conflict is an irreducible infeasible set of constraints, which a deletion filter finds.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from attrs import evolve

from composer.errors import InfeasibleError, NoSolutionError, some
from composer.model.answer import Task
from composer.model.cluster_count import cluster_range
from composer.model.context import Context, OutOfTime
from composer.model.islands import island_clash
from composer.model.lowering import lowered
from composer.model.problem import Demand, Problem
from composer.model.rules import BarredRule, UnservedRule, UsesRule
from composer.planning.feasibility import FeasibilityOracle
from composer.planning.relaxation_hints import working_constraint, working_k
from composer.space.limited import unlimited

# The estimated work for each stage, and a stop on the clock in case the estimates are far off.
_SECONDS_OF_WORK = 1.5
_MOST_SECONDS = 10.0


def explain(task: Task, error: InfeasibleError, context: Context) -> InfeasibleError:
    """The error with the constraints that conflict and, where they are found, values that work."""
    problem, context = task.problem, _with_a_stop(context)
    if stranded := _stranded(task):
        return InfeasibleError(stranded)
    if clash := island_clash(problem.provable, task.data.points.where):
        return InfeasibleError(clash)
    sentences = [str(error)]
    with suppress(OutOfTime):
        conflicting = _fewest(problem, FeasibilityOracle(context, _SECONDS_OF_WORK))
        if len(conflicting) < len(_restrictive(problem)):
            sentences = [_reason(_only(problem, conflicting), conflicting)]
        if len(conflicting) > 1 and not all(str(demand) in sentences[0] for demand in conflicting):
            sentences.append(f"The clash is between {_listed(conflicting)}.")
        sentences += _advice(task, conflicting, context)
    return InfeasibleError(" ".join(sentences))


def prove_infeasible(
    task: Task, failure: NoSolutionError, context: Context
) -> InfeasibleError | NoSolutionError:
    """An explained proof that there is no solution, if one is within reach; or else `failure`."""
    with suppress(OutOfTime):
        if FeasibilityOracle(_with_a_stop(context), _SECONDS_OF_WORK).exists(task.problem) is False:
            proof = InfeasibleError(_reason(task.problem, _restrictive(task.problem)))
            return explain(task, proof, context)
    return failure


def _stranded(task: Task) -> str | None:
    """The points that supplied distances keep from every site, if too many to be outliers."""
    problem, points = task.problem, task.data.points
    if task.layout is not None or (space := unlimited(problem.space)).is_finite:
        return None
    rows = np.flatnonzero(np.isinf(space.table(None)).all(axis=1))
    if len(rows) <= problem.rulebook.unserved:
        return None
    named = points.where(rows)
    if points.id_column is not None:
        named = f"{some(map(repr, points.texts(points.id_column).gather(rows)))}, in {named}"
    return (
        f"No clustering exists: the forbidden pairs leave no site for {named}. Give each such "
        f"point a finite distance, remove it, or allow {len(rows):,} of the points to be outliers."
    )


def _with_a_stop(context: Context) -> Context:
    deadline = min(context.deadline, time.monotonic() + _MOST_SECONDS)
    return Context(context.problem, context.partitioners, deadline=deadline)


def _restrictive(problem: Problem) -> list[Demand]:
    """The demands that do more than allow points to stay out."""
    return [d for d in problem.demands if not all(isinstance(r, UnservedRule) for r in d.stated)]


def _fewest(problem: Problem, oracle: FeasibilityOracle) -> list[Demand]:
    """Drop each demand in turn, for good if the rest are proved to conflict without it."""
    kept = _restrictive(problem)
    for demand in kept[::-1]:
        rest = [other for other in kept if other is not demand]
        is_in_space = any(isinstance(rule, BarredRule) for rule in demand.rules)
        if not is_in_space and oracle.exists(_only(problem, rest)) is False:
            kept = rest
    return kept


def _only(problem: Problem, kept: list[Demand]) -> Problem:
    """The problem with these restrictions, and all that the other demands allow."""
    dropped = [demand for demand in _restrictive(problem) if demand not in kept]
    demands = [demand for demand in problem.demands if demand not in dropped]
    rules = [rule for demand in dropped for rule in demand.rules]
    allowed: list[UnservedRule | UsesRule] = [r for r in rules if isinstance(r, UnservedRule)]
    if any(isinstance(rule, UsesRule) for rule in rules):
        is_capped = any(isinstance(rule, UsesRule) and rule.most is not None for rule in rules)
        most = math.inf if is_capped else float(problem.rulebook.most_uses.max())
        allowed.append(UsesRule(most=most))
    demands += [Demand(None, tuple(allowed))] if allowed else []
    return lowered(evolve(problem, demands=tuple(demands)))


def _reason(problem: Problem, conflicting: list[Demand]) -> str:
    try:
        cluster_range(problem)
    except InfeasibleError as proof:
        return str(proof)
    needs = [f"meets {_listed(conflicting)}"] if conflicting else []
    needs += [] if unlimited(problem.space).is_finite else ["avoids the forbidden pairs"]
    into = {None: "any number of clusters", 1: "one cluster"}.get(
        problem.k, f"at most {problem.k} clusters"
    )
    spare = problem.rulebook.unserved
    return (
        f"No clustering exists: no division of the {problem.n_points} points into {into}"
        f"{f', with up to {spare} left out,' if spare else ''} {' and '.join(needs)}."
    )


def _advice(task: Task, conflicting: list[Demand], context: Context) -> Iterator[str]:
    problem = task.problem
    if found := _changes(task, problem, conflicting, context):
        yield f"A valid clustering exists with {' or with '.join(found)}."
    elif len(conflicting) < len(_restrictive(problem)) and (
        found := _changes(task, _only(problem, conflicting), conflicting, context)
    ):
        yield f"This clash ends with {' or with '.join(found)}; other constraints may clash too."


def _changes(
    task: Task, problem: Problem, conflicting: list[Demand], context: Context
) -> list[str]:
    allowances = [demand for demand in problem.demands if demand not in _restrictive(problem)]
    demands, found = [*conflicting, *allowances], []
    share = 2 * _SECONDS_OF_WORK / (len(demands) + 1)
    with suppress(OutOfTime):
        for demand in demands:
            if changed := working_constraint(
                problem, demand, task.data, FeasibilityOracle(context, share)
            ):
                found.append(str(changed))
        if k := working_k(problem, task.data, FeasibilityOracle(context, share)):
            found.append(f"k={k}")
    return found


def _listed(demands: list[Demand]) -> str:
    names = list(map(str, demands))
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 2 else names)
