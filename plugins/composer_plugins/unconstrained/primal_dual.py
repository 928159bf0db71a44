"""The primal-dual algorithm of Jain and Vazirani, for any power z, with opening costs and k.

After the dual ascent, a site stays open unless a point has paid both for it and for an earlier one
that stays. Every point then has a center within three hops that its budget covers, which gives 3^z
without k. With k, Lagrangian relaxation gives 6 for median and 36 for means; free centers double that.

Local search follows and only lowers the cost. Every run checks its factor against its dual bound.
Time: one sort of n points for each site, then about n·sites for each multiplier.
"""

import numpy as np

from composer.plugin import Context, Floats, Ints, Offer, Outcome, Problem, require
from composer_plugins import _work
from composer_plugins.unconstrained.dual_ascent import Ascent
from composer_plugins.unconstrained.lagrangian import certified_outcome, rounding_loss
from composer_plugins.unconstrained.site_costs import (
    SiteCosts,
    is_k_binding,
    loss_at_sites,
    offer_for,
)

_HIGHEST_POWER = 100


class PrimalDual:
    name = "primal-dual"
    route = "base"

    def offer(self, problem: Problem) -> Offer:
        require(problem.power <= _HIGHEST_POWER, f"it takes a power of at most {_HIGHEST_POWER}")
        return offer_for(problem, _factor(problem) * loss_at_sites(problem), _work.PRIMAL_DUAL)

    def run(self, problem: Problem, context: Context) -> Outcome:
        costs = SiteCosts.of(problem)
        ascent = Ascent.of(costs)

        def locate(multiplier: float) -> tuple[Ints, Floats]:
            sites, budgets = ascent.run(costs.opening + multiplier, switching=False)
            kept, has_paid = [], np.zeros(problem.n_points, bool)
            for site in sites:
                payers = costs.table[site] < budgets
                if not (payers & has_paid).any():
                    kept.append(site)
                    has_paid |= payers
            return np.unique(costs.nearest(np.array(kept))[0]), budgets

        return certified_outcome(problem, costs, locate, _factor(problem), context)


def _factor(problem: Problem) -> float:
    hops = 3 ** max(problem.power, 1)
    return hops * rounding_loss(problem.power) if is_k_binding(problem) else hops
