"""The dual ascent of the algorithms of Jain and Vazirani and of Jain, Mahdian and Saberi.

All points raise their budgets together, and offer each site what exceeds their cost there. A site
opens when the offers pay for it, and a budget stops growing when it reaches an open site.
"""

import heapq

import numpy as np
from attrs import frozen

from composer.plugin import Floats, Ints, kernel
from composer_plugins.unconstrained.site_costs import SiteCosts


@frozen(eq=False)
class Ascent:
    costs: SiteCosts
    _order: np.ndarray
    """For each site, the points from the cheapest up."""

    @classmethod
    def of(cls, costs: SiteCosts) -> "Ascent":
        order = np.empty(costs.table.shape, np.int32)
        for site, row in enumerate(costs.table):
            order[site] = row.argsort()
        return cls(costs, order)

    def run(self, opening: Floats, *, switching: bool) -> tuple[Ints, Floats]:
        """The sites in the order in which they open, and each point's final budget.

        A point that has reached an open site upholds its offers; with `switching`, it offers only
        what it would save by moving.
        """
        sites, budgets = _ascend(
            self.costs.table, self._order, self.costs.weights, opening, switching
        )
        if not len(sites):  # No point has any weight.
            return np.array([opening.argmin()]), np.zeros(len(budgets))
        return sites, budgets


@kernel
def _ascend(
    table: Floats, order: np.ndarray, weights: Floats, opening: Floats, switching: bool
) -> tuple[Ints, Floats]:
    """Opening a site only delays the others, so a site's time is renewed when it comes up."""
    n_sites, n_points = table.shape
    budgets, limits = np.full(n_points, np.inf), np.full(n_points, np.inf)
    opened, count = np.empty(n_sites, np.int64), 0
    queue = [(0.0, site) for site in range(n_sites)]
    while queue:
        now, site = heapq.heappop(queue)
        time, unpaid, rate = now, opening[site], 0.0
        for point in order[site]:
            cost = table[site, point]
            if cost >= now and unpaid <= rate * (cost - time):
                break
            if limits[point] <= cost:
                continue
            if cost >= now:
                unpaid -= rate * (cost - time)
                time = cost
                rate += weights[point]
            else:
                unpaid -= weights[point] * (min(now, limits[point]) - cost)
                rate += weights[point] if limits[point] > now else 0.0
        if unpaid > 1e-13 * opening[site]:
            if rate == 0:
                continue
            time += unpaid / rate
        if time > now:
            heapq.heappush(queue, (time, site))
            continue
        opened[count] = site
        count += 1
        for point in range(n_points):
            budgets[point] = min(budgets[point], max(now, table[site, point]))
            limits[point] = min(limits[point], table[site, point]) if switching else budgets[point]
    return opened[:count], budgets
