"""The greedy algorithm of Jain, Mahdian and Saberi: 1.61 for facility location, 4 with k.

It is a dual ascent in which served points offer what they would save by switching. The budgets pay
for the solution, and divided by 1.61 they are a feasible dual. Run on doubled opening costs, half
the budgets are one, which gives 2 for the mixture of the module lagrangian and 4 after rounding it.

Local search follows and only lowers the cost. Every run checks its factor against its dual bound.
Time: one sort of n points for each site, then about n·sites for each multiplier.
"""

import numpy as np

from composer.plugin import Context, Floats, Ints, Offer, Outcome, Problem, require
from composer_plugins import _work
from composer_plugins.unconstrained.dual_ascent import Ascent
from composer_plugins.unconstrained.lagrangian import certified_outcome
from composer_plugins.unconstrained.site_costs import SiteCosts, is_k_binding, offer_for

_WITHOUT_K, _WITH_K = 1.61, 4


class DualFitting:
    name = "dual-fitting"
    route = "base"

    def offer(self, problem: Problem) -> Offer:
        offer = offer_for(problem, _factor(problem), _work.DUAL_FITTING)
        require(problem.power <= 1, "it is for sums of distances, not of their higher powers")
        return offer

    def run(self, problem: Problem, context: Context) -> Outcome:
        costs = SiteCosts.of(problem)
        ascent = Ascent.of(costs)
        markup, shrink = (2, 2.0) if is_k_binding(problem) else (1, _WITHOUT_K)

        def locate(multiplier: float) -> tuple[Ints, Floats]:
            sites, budgets = ascent.run(markup * (costs.opening + multiplier), switching=True)
            return np.unique(costs.nearest(sites)[0]), budgets / shrink

        return certified_outcome(problem, costs, locate, _factor(problem), context)


def _factor(problem: Problem) -> float:
    return _WITH_K if is_k_binding(problem) else _WITHOUT_K
