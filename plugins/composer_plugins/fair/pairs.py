"""Fairlets for sums, with two equal groups: γ + 2, or (2 + γ^(1/z))^z for z-th powers.

Bercea et al., "On the cost of essentially fair clusterings", G.3 and G.4. The fairlets are the pairs
of a cheapest perfect matching, and each goes whole to a center of an unconstrained solution. A pair
is priced at the best of those centers, not of all sites, so no other pairs would do better there.

Time n²k for the prices, and up to n³ for the matching.
"""

import numpy as np
from attrs import evolve

from composer.plugin import (
    Clustering,
    Context,
    NoSolutionError,
    Offer,
    Outcome,
    Problem,
    Solver,
    fixed_centers_factor,
    require,
    require_sum,
    size_limit,
)
from composer_plugins import _limits, _work
from composer_plugins.fair.shares import Recipe, share_rule


class FairPairs:
    name = "fair-pairs"
    route = "fairlet"

    def inner(self, problem: Problem) -> Problem:
        require_sum(problem)
        require(Recipe.of(share_rule(problem)).is_pair, "for sums it needs two equal groups")
        return problem.unconstrained()

    def offer(self, problem: Problem, base: Offer) -> Offer:
        pairs = (problem.n_points / 2) ** 2
        return evolve(
            base,
            factor=fixed_centers_factor(problem, base.factor),
            seconds=base.seconds
            + 0.3
            + _work.DISTANCE * pairs * (problem.max_clusters + problem.n_points / 4),
            too_large=size_limit(problem.n_points, _limits.FAIR_PAIRS_POINTS) or base.too_large,
            needs_metric=True,
        )

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        from scipy.optimize import linear_sum_assignment

        found, codes = base(problem.unconstrained()), Recipe.of(share_rule(problem)).codes
        centers, weights = found.clustering.centers, problem.weights
        table = problem.space.table(centers)
        costs = problem.point_costs(table, None if weights is None else weights[:, None])
        firsts, seconds = np.flatnonzero(codes == 0), np.flatnonzero(codes == 1)
        prices = np.full((len(firsts), len(seconds)), np.inf)
        for column in costs.T:
            context.check_time()
            np.minimum(prices, column[firsts, None] + column[seconds], out=prices)
        try:
            partners = seconds[linear_sum_assignment(prices)[1]]
        except ValueError:
            raise NoSolutionError("Every matching has a pair that can share no center.") from None
        labels = np.empty(problem.n_points, np.int64)
        labels[firsts] = labels[partners] = (costs[firsts] + costs[partners]).argmin(axis=1)
        factor = fixed_centers_factor(problem, found.factor)
        return Outcome(Clustering(centers, labels), factor, found.lower_bound)
