"""Local search for sums: open, close or swap one center until no such move helps.

A local optimum is within 5 for median (Arya et al.), also with opening costs and k together
(Devanur et al.), and within 3 for facility location without k (Arya et al.).

For a power z > 1 and no opening costs, the same test swaps give 3S ≤ O + 2R, where S and O are the
local and the global optimum and R is the cost of sending each optimal cluster to the center nearest
its own. With S = x^z O, Minkowski's inequality gives R ≤ (2 + x)^z O, so 3x^z ≤ 1 + 2(2 + x)^z:
81 for means at sites (Gupta and Tangwongsan). For free centers, swap in each optimal cluster's best
member, which at most doubles the term O. Centroids give R ≤ O + (1 + x)² O (Kanungo et al.), so
x² ≤ 4x + 6 and the factor is (2 + √10)² < 26.65.

One iteration tries every site against all centers at once, as FasterPAM does, in time n·sites.
"""

import math

import numpy as np

from composer.plugin import Context, Ints, Offer, Outcome, Problem, swap_to_local_optimum
from composer_plugins import _work
from composer_plugins.unconstrained.site_costs import SiteCosts, is_k_binding, offer_for, outcome_at


class LocalSearch:
    name = "local-search"
    route = "base"

    def offer(self, problem: Problem) -> Offer:
        return offer_for(problem, _factor(problem), _work.LOCAL_SEARCH)

    def run(self, problem: Problem, context: Context) -> Outcome:
        costs = SiteCosts.of(problem)
        first = context.first_point(problem.space.n_sites)
        sites, is_optimum = local_optimum(costs, np.array([first]), context)
        return outcome_at(problem, costs, sites, _factor(problem) if is_optimum else None)


def local_optimum(costs: SiteCosts, sites: Ints, context: Context) -> tuple[Ints, bool]:
    """Sites that cost no more than these, and whether the time sufficed to reach an optimum."""
    weighted = costs.table if (costs.weights == 1).all() else costs.table * costs.weights
    return swap_to_local_optimum(weighted, costs.opening, costs.k, sites, context)


def _factor(problem: Problem) -> float | None:
    power = problem.power
    if power <= 1:  # Such a power of a metric is a metric.
        return 5 if is_k_binding(problem) else 3
    if problem.opening_costs is not None:
        return None
    if problem.free_centers:
        return 26.65
    low, high = 1.0, 5 * power
    for _ in range(60):
        middle = (low + high) / 2
        is_possible = middle**-power + 2 * (2 / middle + 1) ** power >= 3
        low, high = (middle, high) if is_possible else (low, middle)
    return round(high**power, 9) if power * math.log(high) < 700 else None
