"""Lower bounds with outliers: factor 4, or 5 with separate sites or bounds per site.

Aggarwal et al., "Achieving anonymity via clustering"; for sites, the factor of Ahmadian and Swamy.
For a guess τ, a point may *lead* if it has a site within τ whose lower bounds the points within 2τ
of it meet; every point that the optimum serves does. Take the uncovered leader with the most
uncovered points within 2τ, cover all within 4τ, and repeat k times. That covers as many points as
the optimum serves, by the argument of Charikar et al. Leaders are over 4τ apart, so each keeps its
own 2τ ball and is valid. It serves every rule that is closed under adding points.

Time n² for each guess. Larger inputs run on a coreset with error ε, where τ + ε stands for τ: the
radius grows by 5ε, or 6ε with sites, and the reported factor includes that.
"""

from functools import cache

import numpy as np

from composer.plugin import (
    Context,
    Guess,
    NoSolutionError,
    Offer,
    Outcome,
    Partition,
    Problem,
    Rule,
    SizeRule,
    Trait,
    UnservedRule,
    certified,
    least_guess,
    require,
    require_only,
    require_radius,
    size_limit,
)
from composer_plugins import _limits, _tolerances, _work
from composer_plugins._coreset import Coreset, coreset_size, heaviest_balls, sure_factor

_MOST_EXACT_POINTS = 2500
_PRECISION = 1.01


class Gather:
    name = "gather"
    route = "base"
    runs_in_passes = True

    def offer(self, problem: Problem) -> Offer:
        require_radius(problem)
        require_only(problem, _is_handled)
        by_site = _by_site(problem)
        require(len(by_site) <= 1, "it takes one lower bound per site")
        low = problem.rulebook.low
        require(by_site or len(low) > 1 or low[0] > 0, "it is for lower bounds")
        require(by_site or problem.rules_of(UnservedRule), "it is for lower bounds with outliers")
        plain, size = _plain_factor(problem), _size(problem)
        is_exact = problem.n_points <= _MOST_EXACT_POINTS
        distances = size * problem.space.n_sites
        return Offer(
            plain if is_exact else sure_factor(problem, plain, plain + 1),
            _work.gather(size, size * problem.n_points + distances),
            size_limit(distances, _limits.GATHER_SITE_DISTANCES, "distances to sites")
            if by_site
            else None,
        )

    def run(self, problem: Problem, context: Context) -> Outcome:
        book, space, plain = problem.rulebook, problem.space, _plain_factor(problem)
        is_exact = problem.n_points <= _MOST_EXACT_POINTS
        coreset = Coreset.whole(problem) if is_exact else Coreset.of(problem, context)
        between = space.among_points().table(coreset.points, coreset.points)
        by_site = _by_site(problem)
        to_sites = space.table(None, coreset.points) if by_site else None
        nearest, site_distances = space.nearest_sites(coreset.points)
        holds = book.rows @ coreset.counts

        def attempt(guess: float) -> tuple[int, ...] | None:
            reach = (guess + coreset.error) * (1 + _tolerances.DISTANCE)
            sites, has_site = nearest, site_distances <= reach
            if to_sites is not None:
                sites = np.where(to_sites <= reach, by_site[0].low, np.inf).argmin(axis=1)
            is_near = between <= 2 * reach
            may_lead = has_site & (
                book.bounds(sites)[0] - _tolerances.ROUNDING <= (holds @ is_near).T
            ).all(axis=1)
            leaders, uncovered = heaviest_balls(
                is_near, between <= 4 * reach, coreset.weights, problem.max_clusters, may_lead
            )
            return tuple(sites[leaders]) if leaders and uncovered <= book.unserved else None

        @cache
        def assigned(sites: tuple[int, ...]) -> Partition:
            return context.partition(problem, np.unique(sites))

        def bound_and_factor(guess: Guess[tuple[int, ...]]) -> tuple[float, float | None]:
            factor = coreset.factor(plain, plain + 1, guess.floor)
            return guess.floor, certified(factor, assigned(guess.result).cost, guess.floor)

        def is_enough(guess: Guess[tuple[int, ...]]) -> bool:
            is_close = guess.radius + coreset.error <= (guess.floor + coreset.error) * _PRECISION
            return is_close and (not guess.floor or bound_and_factor(guess)[1] is not None)

        finite = between if to_sites is None else to_sites
        top = 2 * float(finite[np.isfinite(finite)].max(initial=0) + site_distances.max())
        guess = least_guess(attempt, coreset.lower_bound, top, is_enough, context)
        clustering = assigned(guess.result).clustering
        if clustering is None:
            raise NoSolutionError("It found no valid assignment to its centers.")
        lower_bound, factor = bound_and_factor(guess)
        return Outcome(clustering, factor, lower_bound)


def _by_site(problem: Problem) -> list[SizeRule]:
    return [rule for rule in problem.rules_of(SizeRule) if rule.per == "site"]


def _is_handled(rule: Rule) -> bool:
    if isinstance(rule, SizeRule) and rule.per == "site":
        return bool(np.isinf(rule.high).all() and (rule.load is None or (rule.load >= 0).all()))
    return isinstance(rule, UnservedRule) or Trait.GROWABLE in rule.traits


def _plain_factor(problem: Problem) -> int:
    return 4 if problem.space.has_own_sites and not _by_site(problem) else 5


def _size(problem: Problem) -> int:
    return problem.n_points if problem.n_points <= _MOST_EXACT_POINTS else coreset_size(problem)
