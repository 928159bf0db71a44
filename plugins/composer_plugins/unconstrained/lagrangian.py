"""From facility location to at most k centers, by Lagrangian relaxation (Jain and Vazirani).

The multiplier of the limit k is added to every opening cost. Bisect on the multiplier until two
nearly equal ones give too few and too many centers. Their mixture with k centers on average is
within the facility algorithm's factor of a dual bound. Rounding it multiplies the points' costs by
at most 2 in a metric, by 4 for squares, and by 2·3^(z − 1) for any power z > 1, and does not raise
the opening costs.
"""

import math
from collections.abc import Callable

import numpy as np

from composer.plugin import Context, Floats, Ints, Outcome, Problem, certified
from composer_plugins.unconstrained.local_search import local_optimum
from composer_plugins.unconstrained.site_costs import SiteCosts, loss_at_sites, outcome_at

# Given a multiplier, the sites to open and dual prices for the points.
Locate = Callable[[float], tuple[Ints, Floats]]

_CLOSE_ENOUGH = 1.1
_MOST_STEPS = 200


def rounding_loss(power: float) -> float:
    """The most by which `roundings` multiplies the points' costs."""
    return 2 if power <= 1 else 4 if power == 2 else 2 * 3 ** (power - 1)


def certified_outcome(
    problem: Problem, costs: SiteCosts, locate: Locate, factor: float, context: Context
) -> Outcome:
    """The factor, which is for centers at sites, is reported only if the dual bound proves it."""
    sites, bound = at_most_k(problem, costs, locate, factor, context)
    sites = local_optimum(costs, sites, context)[0]
    earned = certified(factor, costs.total(sites), bound)
    return outcome_at(problem, costs, sites, earned and earned * loss_at_sites(problem), bound)


def at_most_k(
    problem: Problem, costs: SiteCosts, locate: Locate, factor: float, context: Context
) -> tuple[Ints, float]:
    """At most k sites, and a lower bound."""
    many, prices = locate(0.0)
    bound = costs.bound(prices)
    if len(many) <= costs.k:
        return many, bound
    best = few = many[:1]
    low, high, multiplier = 0.0, math.inf, costs.total(few) / costs.k**1.5
    for _ in range(_MOST_STEPS):
        if context.is_late():
            break
        sites, prices = locate(multiplier)
        if len(sites) > costs.k:
            low, many = multiplier, sites
        else:
            high, few = multiplier, sites
        if len(few) == costs.k or high <= low * _CLOSE_ENOUGH or not low:
            best = min([best, *roundings(costs, few, many, problem.power)], key=costs.total)
            bound = max(bound, costs.bound(prices))
            is_close = len(few) == costs.k or low > 0
            if is_close and certified(factor, costs.total(best), bound):
                break
        if high <= low * (1 + 1e-13):
            break
        multiplier = 4 * low if high == math.inf else math.sqrt(low) * math.sqrt(high) or high / 4
    return best, bound


def roundings(costs: SiteCosts, few: Ints, many: Ints, power: float) -> list[Ints]:
    """Sets of at most k sites, one of which costs no more than the random rounding on average.

    That opens either `few` or a mate in `many` for each of them, and then fills up from `many`.
    """
    (in_few, few_costs), (in_many, many_costs) = costs.nearest(few), costs.nearest(many)
    # The mate is where the shortest way over one of the site's own points leads.
    by_way = np.argsort(few_costs ** (1 / power) + many_costs ** (1 / power), kind="stable")
    mates = np.unique(in_many[by_way[np.unique(in_few[by_way], return_index=True)[1]]])
    others = np.setdiff1d(many, mates)
    padding = len(few) - len(mates)
    mates, others = np.append(mates, others[:padding]), others[padding:]

    def filled(sites: Ints) -> Ints:
        savings = costs.weights * np.maximum(costs.nearest(sites)[1] - many_costs, 0)
        gains = (np.bincount(in_many, savings, len(costs.table)) - costs.opening)[others]
        best = np.argsort(-gains, kind="stable")[: costs.k - len(few)]
        return np.union1d(sites, others[best[gains[best] > 0]])

    return [filled(few), filled(mates)]
