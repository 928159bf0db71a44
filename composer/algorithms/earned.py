"""The factor that a run without one earns: its cost over a proved bound on the same problem.

A solution of cost C is a C / B approximation if no solution costs less than B. An add-on's proof uses
its base's factor only to bound the base's cost by the optimum of the problem that the base was given,
so it holds with C / B. Such a factor is known only afterwards, and no offer shows it.
"""

from attrs import evolve

from composer import tolerances
from composer.bounds.quick import raise_bound
from composer.bounds.sums.lagrangian import SumBound
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import Outcome
from composer.model.problem import Problem

# The bound on a sum stops at this part of the cost, or after this much estimated work.
_GOAL = 0.95
_SECONDS = 2.0


def with_earned_factor(problem: Problem, outcome: Outcome, context: Context) -> Outcome:
    """The outcome of an inner problem, with a bound and a factor where it had no factor."""
    if outcome.factor is not None or not problem.space.is_in_memory:
        return outcome
    cost = problem.cost(outcome.clustering)
    bound = proved_bound(problem, outcome.clustering, context, outcome.lower_bound)
    if bound > cost * (1 + tolerances.SOLVER_COST) or bound == 0 < cost:
        return outcome
    return evolve(outcome, factor=cost / bound if cost > bound else 1.0, lower_bound=bound)


def proved_bound(
    problem: Problem, clustering: Clustering, context: Context, known: float = 0.0
) -> float:
    """A lower bound for another problem than the context's, given a valid clustering of it."""
    proofs = context.about(problem)
    proofs.best, proofs.cost, proofs.lower_bound = clustering, problem.cost(clustering), known
    raise_bound(proofs)
    if not problem.is_radius and problem.space.is_in_memory:
        # Under a time limit, most of what is left is for the steps that follow.
        SumBound(proofs).improve(min(_SECONDS, proofs.seconds_left / 4), _GOAL)
    return proofs.lower_bound
