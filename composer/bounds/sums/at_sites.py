"""The Lagrangian bound for centers at sites. It needs no metric; its proof visits every site."""

import math

import numpy as np

from composer import limits, tolerances, work
from composer.arrays import Bools, Floats, Ints
from composer.bounds.sums.ascent import Ascent, Iterate
from composer.bounds.sums.pricing import Candidates, Pricing, center_seconds, reads_coordinates
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem

# A pool of all sites is quicker up to this many pairs of a site and a point that it attracts.
_FEW_PAIRS = 300_000
_SITES_PER_CLUSTER, _LEAST_POOL = 20, 300
_STORED_COSTS = 20_000_000
_SECONDS_BETWEEN_CLOCKS = 0.15


def proof_seconds(problem: Problem, n_clusters: int) -> float:
    """About what one visit to every site takes."""
    space, is_tabled = problem.space, not reads_coordinates(problem)
    each = center_seconds(problem, 0 if is_tabled else space.n_axes, n_clusters)
    return space.n_sites * (each + is_tabled * work.stored_table(space, space.n_points))


def least_site_seconds(problem: Problem, n_clusters: int) -> float:
    """With less time, an ascent would prove little."""
    n_axes = problem.space.n_axes if reads_coordinates(problem) else 0
    if not n_axes and problem.n_points * n_clusters > limits.LAGRANGIAN_STORED_PAIRS:
        return math.inf
    pool = min(_SITES_PER_CLUSTER * n_clusters, problem.space.n_sites)
    return proof_seconds(problem, n_clusters) + 25 * pool * center_seconds(
        problem, n_axes, n_clusters
    )


class SiteAscent(Ascent):
    def __init__(self, problem: Problem, clustering: Clustering, context: Context) -> None:
        distances = problem.space.to_own_centers(clustering.centers, clustering.labels)
        paid, cost = problem.point_costs(distances, problem.weights), problem.cost(clustering)
        super().__init__(Pricing(problem), False, clustering.labels, paid, cost, context)
        n_points, n_sites, count = problem.n_points, problem.space.n_sites, self._n_clusters
        self._block = max(_STORED_COSTS // n_points, 1) if self._pricing.is_tabled else 20_000
        size = max(_SITES_PER_CLUSTER * count, _FEW_PAIRS * count // n_points, _LEAST_POOL)
        if self._pricing.is_tabled:
            size = min(size, max(self._block, 3 * count))
        self._size = n_sites if n_sites < 1.5 * size else size
        first = np.arange(n_sites) if self._size == n_sites else self._drawn_sites(size)
        self._pool, self._usage = self._pricing.at_sites(first), np.zeros(len(first))
        self._prices = np.zeros((n_sites, self._pricing.n_rows))
        self._proof_seconds = 0.0 if self._is_whole else proof_seconds(problem, count)
        self._proof: tuple[float, Floats, Floats] | None = None

    def suggestion(self) -> Ints | None:
        return None if (found := self._favourites()) is None else found.sites

    def possible_pairs(self, costs: Floats, upper_bound: float) -> Bools:
        """Of `costs` (n, sites), the pairs that a solution within `upper_bound` could use."""
        if self._proof is None:
            return costs < np.inf
        _, in_order, values = self._proof
        multipliers, opening = np.empty(len(in_order)), self._opening
        multipliers[self._pricing.order] = in_order
        # The limit on the number of centers is relaxed too, at the price of the last that opens.
        price = max(
            0.0, -np.sort(values)[0 if opening.is_reused else min(opening.most, len(values)) - 1]
        )
        earned = np.minimum(values + price, 0)
        bound = self._serving.total(in_order) + earned.sum() - price * opening.most
        with_point = values
        if not self.problem.rulebook.is_fractional:  # A part of a point may cost next to nothing.
            margins = costs - multipliers[:, None]
            unbounded = opening.with_costs(
                np.minimum(margins, 0).sum(axis=0), np.arange(len(values))
            )
            with_point = np.maximum(unbounded + np.maximum(margins, 0, out=margins), values)
        sizes = abs(multipliers).sum() + price * opening.most
        limit = (
            upper_bound * (1 + tolerances.ROUNDING)
            + (opening.most + 2) * (self._pricing.rounding + 1e-13) * sizes
        )
        return (bound - earned + price + with_point <= limit) & (costs < np.inf)

    @property
    def _is_whole(self) -> bool:
        return self._size == self.problem.space.n_sites

    @property
    def _least_seconds(self) -> float:
        return self._proof_seconds

    def _drawn_sites(self, count: int) -> Ints:
        if (own := self.problem.space.own_sites) is None:
            return np.unique(self._rng.integers(self.problem.space.n_sites, size=count))
        return np.unique(own[self._pricing.order[self._drawn_points(count)]])

    def _adopt(self, clustering: Clustering) -> None:
        self._centers = np.unique(clustering.centers)
        self._add(self._centers)

    def _add(self, sites: Ints) -> None:
        if len(sites := np.setdiff1d(sites, self._pool.sites)):
            self._usage[np.isin(self._pool.sites, self._centers)] += (
                1  # They keep the rules on sites.
            )
            self._prices[self._pool.sites] = self._pool.prices
            self._admit(self._candidates(sites), self._size)

    def _candidates(self, sites: Ints) -> Candidates:
        found = self._pricing.at_sites(sites)
        found.prices[:] = self._prices[sites]
        return found

    def _scan(self, sites: Ints) -> Floats:
        found = self._candidates(sites)
        values = self._values(found, 3)[0]
        self._prices[sites] = found.prices
        return values

    def _renew(self, here: Iterate) -> None:
        if not self._is_whole:
            sites = np.setdiff1d(self._drawn_sites(2 * self._size), self._pool.sites)
            self._add_best(sites, self._scan(sites))

    def _add_best(self, sites: Ints, values: Floats) -> None:
        self._add(sites[self._promising(values, 1 + self._size // 4)])

    def _prove(self, here: Iterate, seconds: float, tolerance: float) -> float:
        values, started = np.full(self.problem.space.n_sites, np.nan), self.seconds
        values[self._pool.sites] = here.values
        others = np.flatnonzero(np.isnan(values))
        n_turns = 1 + int(self._proof_seconds / _SECONDS_BETWEEN_CLOCKS)
        step = min(1 + len(values) // n_turns, self._block)
        for start in range(0, len(others), step):
            if self._context.is_late():
                return 0.0
            values[others[start : start + step]] = self._scan(others[start : start + step])
        self._proof_seconds = self.seconds - started
        bound = self._bound_from(here.multipliers, values, np.arange(len(values)))
        if self._proof is None or bound > self._proof[0]:
            self._proof = bound, here.multipliers, values
        self._add_best(others, values[others])
        return bound
