"""Swap search for sums, in the manner of FasterPAM: one pass over the points prices a site against
every center at once. Points go to their nearest center, so only the rules on centers are kept."""

import numpy as np
from attrs import field, frozen

from composer.arrays import Floats, Ints
from composer.compiled import for_kernels, kernel
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.center_quota import CenterQuota, count_center, may_exchange

# A smaller relative gain may be rounding alone.
_LEAST_GAIN = 1e-13
_ITERATIONS_BETWEEN_CLOCKS = 6


@frozen(eq=False)
class Swaps:
    costs: Floats = field(converter=for_kernels)
    """Sites × points, finite, with the weights multiplied in."""
    opening: Floats = field(converter=for_kernels)
    quota: CenterQuota
    _ceilings: Floats = field(init=False)

    @_ceilings.default
    def _dearest_costs(self) -> Floats:
        return self.costs.max(axis=0)

    @classmethod
    def of(cls, problem: Problem, least: int, most: int) -> "Swaps":
        """For `least` to `most` centers. A forbidden pair costs more than any whole solution."""
        weights = None if problem.weights is None else problem.weights[:, None]
        costs = problem.point_costs(problem.space.table(), weights).T.copy()
        opening = np.zeros(len(costs)) if problem.opening_costs is None else problem.opening_costs
        if not problem.space.is_finite:
            is_finite = costs < np.inf
            costs[~is_finite] = (
                2 * (costs.max(0, where=is_finite, initial=0).sum() + opening.sum()) + 1
            )
        return cls(costs, opening, CenterQuota.of(problem, least, most))

    def descend(self, sites: Ints, order: Ints, iterations: int = 100) -> tuple[Ints, float, int]:
        """From distinct sites, try those in `order` until none helps or the iterations are used up.

        Returns the sites, their cost, and how many were tried: fewer than `iterations` × len(order)
        at a local optimum.
        """
        opened = np.zeros(max(self.quota.most, len(sites)) + 1, np.int64)
        opened[: len(sites)] = sites
        count, cost, tried = _descend(
            self.costs,
            self._ceilings,
            self.opening,
            self.quota.arrays,
            order,
            opened,
            len(sites),
            iterations,
        )
        return opened[:count], cost, tried


def swap_to_local_optimum(
    costs: Floats, opening: Floats, k: int, sites: Ints, context: Context
) -> tuple[Ints, bool]:
    """Open, close or swap centers, at most k, until no such move helps or the time is up.

    `costs` are sites × points. Returns the sites, and whether they are a local optimum.
    """
    if len(opening) != len(costs) or not np.isin(sites, np.arange(len(costs))).all():
        raise ValueError(f"the opening costs and the first centers must fit {len(costs)} sites")
    quota = CenterQuota(np.zeros((len(costs), 1), np.int64), np.array([1]), np.array([k]))
    swaps, order = Swaps(costs, opening, quota), context.rng().permutation(len(costs))
    while not context.is_late():
        sites, _, tried = swaps.descend(sites, order, _ITERATIONS_BETWEEN_CLOCKS)
        if tried < _ITERATIONS_BETWEEN_CLOCKS * len(order):
            return np.sort(sites), True
    return np.sort(sites), False


@kernel
def _descend(
    costs: Floats,
    ceilings: Floats,
    opening: Floats,
    quota: tuple[Ints, Ints, Ints],
    order: Ints,
    opened: Ints,
    count: int,
    iterations: int,
) -> tuple[int, float, int]:
    n_sites, n_points = costs.shape
    nobody, one = -min(n_sites, 1), min(n_sites, 1)  # Constants would compile the helpers twice.
    first, second = np.full(n_points, nobody), np.full(n_points, nobody)
    near, far = np.zeros(n_points), np.zeros(n_points)
    removal, regained = np.zeros(n_sites), np.zeros(n_sites)
    held, is_open = np.zeros(len(quota[1]), np.int64), np.zeros(n_sites, np.int64)
    for at in range(count):
        is_open[opened[at]] = 1
        count_center(quota[0], held, opened[at], one)

    total, closed, newest, tried, idle = 0.0, nobody, count, 0, -1
    while True:
        if idle <= 0:  # The centers have changed.
            total, idle = 0.0, 0
            for at in range(count):
                removal[opened[at]] = -opening[opened[at]]
                total += opening[opened[at]]
            for point in range(n_points):
                start = newest
                if first[point] == closed or second[point] == closed or second[point] < 0:
                    start, first[point], second[point] = 0, nobody, nobody
                    near[point], far[point] = np.inf, ceilings[point]
                for at in range(start, count):
                    cost = costs[opened[at], point]
                    if cost < near[point]:
                        second[point], far[point] = first[point], min(near[point], ceilings[point])
                        first[point], near[point] = opened[at], cost
                    elif cost < far[point]:
                        second[point], far[point] = opened[at], cost
                total += near[point]
                removal[first[point]] += far[point] - near[point]
        if idle >= len(order) or tried >= iterations * len(order):
            return count, total, tried
        site = order[tried % len(order)]
        tried, idle = tried + 1, idle + 1

        leaving, joining, change = site, nobody, np.inf
        if not is_open[site]:
            for at in range(count):
                regained[opened[at]] = 0.0
            shared, row = opening[site], costs[site]
            for point in range(n_points):
                if row[point] < far[point]:
                    shared += min(row[point] - near[point], 0.0)
                    regained[first[point]] += far[point] - max(row[point], near[point])
            leaving, joining = nobody, site
            if may_exchange(quota, held, nobody, site):
                change = shared
            for at in range(count):
                swapped = shared + removal[opened[at]] - regained[opened[at]]
                if swapped < change and may_exchange(quota, held, opened[at], site):
                    leaving, change = opened[at], swapped
            if leaving >= 0 and removal[leaving] > total:  # It may swamp the change: add that anew.
                change = opening[site] - opening[leaving]
                for point in range(n_points):
                    left = far[point] if first[point] == leaving else near[point]
                    change += min(row[point], left) - near[point]
        elif may_exchange(quota, held, site, nobody):
            change = removal[site]
        if not change < -_LEAST_GAIN * total or total == 0:
            continue

        for at in range(count):
            if opened[at] == leaving:
                count -= 1
                opened[at], is_open[leaving] = opened[count], 0
                break
        closed, newest, idle = leaving, count, 0
        if joining >= 0:
            opened[count], is_open[joining] = joining, 1
            count += 1
        count_center(quota[0], held, leaving, -one)
        count_center(quota[0], held, joining, one)
