"""Holding an algorithm's solutions, factors and bounds against brute force."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve

from composer.api.building import build_task
from composer.api.request import Request
from composer.errors import InfeasibleError, NoSolutionError, figure, unknown
from composer.hookspecs import AddOn, Base, Partitioner
from composer.model.answer import Task
from composer.model.cluster_count import cluster_range
from composer.model.constraint import Constraint
from composer.model.context import Context
from composer.model.lowering import kept_sites
from composer.model.outcome import NotApplicable, Outcome
from composer.model.problem import Objective, Problem
from composer.model.rule_check import broken_rule
from composer.model.rules import Trait
from composer.model.validation import malformation
from composer.planning.chains import run_chain
from composer.planning.verification import faults
from composer.registry import installed
from composer.space.coordinates import CoordinateSpace
from composer.testing._enumeration import Columns, count_points, optimum, scattered, shown

_ROUNDING = 1e-8


class _Wrong(Exception):
    """A claim does not hold."""


def check_algorithm(
    algorithm: Base | AddOn | Partitioner,
    constraints: Iterable[str | Constraint] = (),
    *,
    objective: Objective = "center",
    columns: Columns = None,
    site_columns: Columns = None,
    k: int = 3,
    base: str = "exact",
    trials: int = 60,
    seed: int = 0,
) -> None:
    """Check a base, an add-on or a partition algorithm on small random instances.

    Its solutions must pass the checks; its factors, lower bounds and proofs must agree with the
    optimum by enumeration. The instances have up to `k` clusters, with and without separate and
    reused sites; those that it does not apply to are skipped. An add-on wraps the installed `base`.
    `columns` and `site_columns` are as in `solve`, with up to 8 rows; without them there are 6 rows.
    """
    n_points, constraints = count_points(columns, site_columns, k), list(constraints)
    bases = {part.name: part for part in installed().bases}
    if base not in bases:
        raise unknown("base", base, bases)
    model = _model(constraints, n_points, k, columns, site_columns)
    needs_k, may_reuse = model.rulebook.is_ranked, not len(kept_sites(model.demands))
    n_tested, reason = 0, "there were no trials"
    for trial in range(trials):
        rng = np.random.default_rng([seed, trial])
        places = scattered(rng, 2 * n_points)
        arguments: dict[str, Any] = {"reuse_sites": may_reuse and trial % 2 == 1}
        if trial % 3 == 1:
            arguments["sites"] = places[n_points:].tolist()
        if objective == "facility":
            arguments["opening_cost"] = np.round(rng.random(n_points) * places.std(), 2).tolist()
        count = k if trial % 4 or needs_k else int(rng.integers(1, k + 1))
        of_sites = {**(columns or {}), **(site_columns or {})}
        request = Request(
            places[:n_points],
            count,
            objective,
            constraints,
            columns=columns,
            site_columns=of_sites,
            **arguments,
        )
        task = build_task(request)
        described = f"points={places[:n_points].tolist()}, k={count}, {arguments}, seed={trial}"
        if trial % 3 == 2 and objective != "facility" and _ignores_sites(task):
            task = _with_more_sites(task, places[: n_points + 2])
            described += f", and further sites at {places[n_points : n_points + 2].tolist()}"
        try:
            if hasattr(algorithm, "partition"):
                _check_partition(algorithm, task, rng)  # type: ignore[arg-type]
            else:
                _check_run(algorithm, bases[base], task, trial)
            n_tested += 1
        except NotApplicable as refusal:
            reason = str(refusal)
        except _Wrong as wrong:
            raise AssertionError(f"{algorithm.name} {wrong}\nThe instance: {described}") from None
    if not n_tested:
        raise AssertionError(f"{algorithm.name} applied to none of the instances: {reason}.")


def _model(
    constraints: list[str | Constraint], n_points: int, k: int, columns: Columns, of_sites: Columns
) -> Problem:
    request = Request(
        np.zeros(n_points), k, constraints=constraints, columns=columns, site_columns=of_sites
    )
    return build_task(request).problem


def _ignores_sites(task: Task) -> bool:
    return Trait.SITE_INDEPENDENT in task.problem.traits and task.problem.space.is_metric


def _with_more_sites(task: Task, sites: np.ndarray) -> Task:
    """What an add-on passes on: some of the points, with all the sites."""
    own = np.arange(task.problem.n_points)
    space = CoordinateSpace(sites[own], "euclidean", sites, own)
    return evolve(task, problem=evolve(task.problem, space=space))


def _check_run(algorithm: Any, base: Base, task: Task, seed: int) -> None:
    problem, is_addon = task.problem, hasattr(algorithm, "inner")
    try:
        cluster_range(problem)
    except InfeasibleError as proof:  # No algorithm is asked then.
        raise NotApplicable(str(proof).rstrip(".")) from None
    if is_addon:
        offer = algorithm.offer(problem, base.offer(algorithm.inner(problem)))
    else:
        offer = algorithm.offer(problem)
    if offer.too_large:
        raise NotApplicable(offer.too_large)

    def run() -> Outcome:
        context = Context(problem, installed().partitioners, seed=seed)
        inner = [partial(run_chain, (), base, context)] if is_addon else []
        return algorithm.run(problem, *inner, context)

    best, is_trusted = optimum(task), problem.space.is_metric or not offer.needs_metric
    try:
        outcome = run()
    except (InfeasibleError, NoSolutionError) as error:
        is_a_claim = isinstance(error, InfeasibleError) or offer.factor is not None
        if is_trusted and is_a_claim and best < math.inf:
            raise _Wrong(f"misses a solution of cost {figure(best)}, and says: {error}") from None
        return
    if malformed := malformation(problem, outcome.clustering):
        raise _Wrong(f"returns no clustering. {malformed}")
    clustering = outcome.clustering.without_empty()
    if found := faults(task, clustering):
        raise _Wrong(f"returns {shown(clustering)}, which is invalid. {found[0]}")
    if not np.array_equal(run().clustering.labels, outcome.clustering.labels):
        raise _Wrong("gives two results for one seed. Draw random numbers from context.rng().")
    if not is_trusted:
        return
    if _exceeds(outcome.lower_bound, best):
        raise _Wrong(
            f"claims the lower bound {outcome.lower_bound:g}, but the optimum is {best:g}."
        )
    strict = optimum(evolve(task, problem=problem.strict())) if problem.is_loosened else best
    cost = problem.cost(clustering)
    for factor in filter(None, (outcome.factor, offer.factor)):
        if _exceeds(cost, factor * strict):
            raise _Wrong(f"claims factor {factor:g}, but costs {cost:g} against {strict:g}.")


def _check_partition(algorithm: Partitioner, task: Task, rng: np.random.Generator) -> None:
    problem = evolve(task.problem, free_centers=False)
    task, may_close = evolve(task, problem=problem), not problem.rulebook.is_ranked
    centers = rng.choice(problem.space.n_sites, problem.max_clusters, replace=problem.reuse_sites)
    best, context = optimum(task, centers), Context(problem, installed().partitioners)
    for closes in {may_close, False}:
        found = algorithm.partition(problem, centers, context, closes, math.inf)
        cost, call = math.inf, f"with the centers {centers.tolist()} and may_close={closes}"
        if (clustering := found.clustering) is not None:
            if malformation(problem, clustering) or not np.array_equal(clustering.centers, centers):
                raise _Wrong(f"{call} does not return a clustering with those centers.")
            wrong = faults(task, clustering.without_empty())
            if broken := wrong[0] if wrong else broken_rule(problem, clustering, closes):
                raise _Wrong(f"{call} returns {shown(clustering)}, which is invalid: {broken}")
            cost = problem.cost(clustering)
            if _exceeds(cost, found.cost) or _exceeds(found.cost, cost):
                raise _Wrong(f"{call} reports the cost {found.cost:g}, but it is {cost:g}.")
        # Where an empty cluster is valid, closing one gains nothing, so `best` holds for both.
        low, high = problem.rulebook.loosest_bounds
        may_be_empty = (low <= 0).all() and (high >= 0).all() and _ignores_sites(task)
        may_be_empty &= problem.opening_costs is None and problem.rulebook.most_clusters == math.inf
        if found.proved and (closes == may_close or may_be_empty) and _exceeds(cost, best):
            raise _Wrong(f"{call} claims that {cost:g} is the best cost, but {best:g} is possible.")


def _exceeds(value: float, limit: float) -> bool:
    return value > limit * (1 + _ROUNDING) + 1e-12
