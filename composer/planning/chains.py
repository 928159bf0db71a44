"""Running one chain of components."""

import math
from functools import partial

from attrs import evolve

from composer.algorithms.earned import with_earned_factor
from composer.errors import NoSolutionError
from composer.hookspecs import AddOn, Base
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.outcome import NotApplicable, Outcome
from composer.model.problem import Problem
from composer.model.validation import validated_outcome, validated_problem


class Declined(NoSolutionError):
    """A component found out only while it ran that the problem is not for it."""


def run_chain(addons: tuple[AddOn, ...], base: Base, context: Context, problem: Problem) -> Outcome:
    """The outcome, without empty clusters, and with the bound that its factor implies."""
    is_in_memory = problem.space.is_in_memory
    if is_in_memory:  # On Dask, the first pass alone may take all the time: an answer is still due.
        context.check_time()
    if problem is not context.problem:  # An add-on derived it, so the planner has not seen it.
        cluster_range(validated_problem(problem))
    try:
        if addons:
            addons[0].inner(problem)
            outcome = addons[0].run(
                problem, partial(_run_inner, addons[1:], base, context), context
            )
        elif too_large := base.offer(problem).too_large:
            raise NotApplicable(too_large)
        else:
            outcome = base.run(problem, context)
    except NotApplicable as reason:
        name = addons[0].name if addons else base.name
        raise Declined(f"{name} cannot take its part: {reason}.") from None

    outcome = validated_outcome(problem, outcome)
    # On Dask, finding the empty clusters would take a pass; the final count drops them.
    clustering = outcome.clustering.without_empty() if is_in_memory else outcome.clustering
    if problem.free_centers and clustering.centers.ndim == 1:
        clustering = evolve(clustering, centers=problem.space.locate(clustering.centers))
    if math.isinf(cost := problem.cost(clustering)):
        raise NoSolutionError("Its clustering uses a forbidden pair.")
    implied = 0.0 if outcome.factor is None or problem.is_loosened else cost / outcome.factor
    return Outcome(clustering, outcome.factor, max(outcome.lower_bound, implied))


def _run_inner(
    addons: tuple[AddOn, ...], base: Base, context: Context, problem: Problem
) -> Outcome:
    return with_earned_factor(problem, run_chain(addons, base, context, problem), context)
