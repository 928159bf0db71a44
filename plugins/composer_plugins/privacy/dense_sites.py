"""Lower bounds on any base for outliers: α + 2, where α is its factor with separate sites.

This is Theorem 1 of Rösner and Schmidt. Their loop runs first, but it has no bound with outliers, so
the steps below follow whenever its result is not proved to be within its factor.

A site's *need* is the least radius at which the ball around it meets the lower bounds. A solution of
radius τ opens only sites of need at most τ. Let t₁ < t₂ < … be the needs. Step i runs the base,
without the lower bounds, on the sites of need at most tᵢ. It gets a radius rᵢ and a bound Lᵢ ≥ rᵢ / α.

- If the optimum is below tᵢ₊₁ it uses only these sites, so it is at least min(Lᵢ, tᵢ₊₁). It is also
  at least t₁. Bisection finds a step with Lᵢ < tᵢ₊₁ that is the first, or follows one with
  Lᵢ₋₁ ≥ tᵢ. There both Lᵢ and tᵢ are at most the optimum.
- Keep a maximal set of the base's centers whose balls share no point. Each takes its ball, and so is
  valid. A dropped center shares a point with a kept one, so its other points are within rᵢ + 2tᵢ of
  that. No more points stay out than in the base's solution.

Time: the loop's, n·sites for the needs, and log₂(sites) runs of the base.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np
from attrs import evolve

from composer.plugin import (
    Context,
    Floats,
    GroupRule,
    InfeasibleError,
    Ints,
    NoSolutionError,
    Offer,
    Outcome,
    Problem,
    Rule,
    Solver,
    Threshold,
    UnservedRule,
    certified,
    require,
    require_only,
    size_limit,
)
from composer_plugins import _limits, _tolerances, _work
from composer_plugins._sizes import is_size_floor


def _floors(problem: Problem) -> list[Rule]:
    groups = [rule for rule in problem.rules_of(GroupRule) if np.isinf(rule.high).all()]
    return [*groups, *filter(is_size_floor, problem.rules)]


_LOOP = Threshold("privacy", _floors)


class DenseSites:
    name = "privacy-with-outliers"
    route = "threshold"

    def inner(self, problem: Problem) -> Problem:
        relaxed = _LOOP.inner(problem)
        require_only(relaxed, lambda rule: isinstance(rule, UnservedRule))
        require(0 < problem.rulebook.unserved < problem.n_points, "it is for some outliers")
        # The base must state its factor for the case that a point has no site of its own.
        space = problem.space
        if space.own_sites is None or space.n_sites == 1:
            return relaxed
        return relaxed.take_sites(np.delete(np.arange(space.n_sites), space.own_sites[0]))

    def offer(self, problem: Problem, base: Offer) -> Offer:
        require(base.factor, "it needs a base with a factor")
        loop, pairs = _LOOP.offer(problem, base), problem.n_points * problem.space.n_sites
        seconds = math.log2(problem.space.n_sites) * base.seconds + _work.DENSE_SITES * pairs
        too_large = size_limit(pairs, _limits.DENSE_SITES_PAIRS, "pairs of a point and a site")
        return evolve(
            loop,
            factor=base.factor and base.factor + 2,
            seconds=loop.seconds + seconds,
            too_large=loop.too_large or too_large,
        )

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        looped = None
        with suppress(NoSolutionError):
            looped = _LOOP.run(problem, base, context)
        if looped and looped.factor:
            return looped
        context.check_time()
        found = _on_dense_sites(problem, base, context)
        if looped and problem.cost(looped.clustering) < problem.cost(found.clustering):
            return evolve(found, clustering=looped.clustering)
        return found


def _on_dense_sites(problem: Problem, base: Solver, context: Context) -> Outcome:
    needs, relaxed = _needs(problem, context), problem.without(_floors(problem))
    steps = np.append(np.unique(needs[needs < np.inf]), np.inf)
    first, last, best, bound = 0, len(steps) - 2, None, float(steps[0])
    while first <= last:
        at = (first + last) // 2
        sites, found = np.flatnonzero(needs <= steps[at]), None
        with suppress(InfeasibleError):
            found = base(relaxed.take_sites(sites))
        bound = max(bound, min(found.lower_bound if found else np.inf, steps[at + 1]))
        if found and found.lower_bound < steps[at + 1]:
            best, last = (sites[found.clustering.centers], found.factor), at - 1
        else:
            first = at + 1
    if best is None:
        raise NoSolutionError("The sites that can meet the lower bounds serve too few points.")
    centers, factor = best
    assigned = context.partition(problem, _with_disjoint_balls(problem, centers, needs))
    if assigned.clustering is None:
        raise NoSolutionError("It found no valid assignment to its centers.")
    return Outcome(
        assigned.clustering, certified(factor and factor + 2, assigned.cost, bound), bound
    )


def _needs(problem: Problem, context: Context) -> Floats:
    """For each site, the least radius within which the points meet all the lower bounds."""
    book, needs = problem.rulebook, np.zeros(problem.space.n_sites)

    def raise_needs(count: int, sites: Ints, table: Floats) -> None:
        context.check_time()
        needs[sites] = np.maximum(needs[sites], np.partition(table, count - 1, axis=0)[count - 1])

    for row in np.flatnonzero(book.low > 0):
        points = np.flatnonzero(book.rows[[row]].toarray()[0, book.classes])
        if (count := math.ceil(book.low[row])) > len(points):
            return needs + np.inf
        problem.space.each_site_block(points, partial(raise_needs, count))
    return needs


def _with_disjoint_balls(problem: Problem, centers: Ints, needs: Floats) -> Ints:
    is_taken, kept = np.zeros(problem.n_points, bool), []
    centers = np.unique(centers)
    for center in centers[np.argsort(needs[centers], kind="stable")]:
        distances = problem.space.table(np.array([center]))[:, 0]
        ball = distances <= needs[center] * (1 + _tolerances.DISTANCE)
        if not is_taken[ball].any():
            is_taken |= ball
            kept.append(center)
    return np.array(kept)
