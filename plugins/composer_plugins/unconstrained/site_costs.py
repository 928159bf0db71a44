"""What the bases for sums share: every point's cost at every site, and what follows from it."""

import numpy as np
from attrs import frozen

from composer.plugin import (
    Clustering,
    Floats,
    Ints,
    Offer,
    Outcome,
    Problem,
    for_kernels,
    on_centroids,
    require_only,
    require_sum,
    size_limit,
)
from composer_plugins import _limits, _tolerances, _work


@frozen(eq=False)
class SiteCosts:
    table: Floats
    """Sites × points, before weights. A forbidden pair costs more than any valid solution."""
    weights: Floats
    opening: Floats
    k: int

    @classmethod
    def of(cls, problem: Problem) -> "SiteCosts":
        space = problem.space
        weights = np.ones(space.n_points) if problem.weights is None else problem.weights
        opening = problem.opening_costs
        opening = np.zeros(space.n_sites) if opening is None else opening
        table = np.empty((space.n_sites, space.n_points))

        def fill(points: slice, distances: Floats) -> None:
            scale = None if space.is_finite else weights[points, None]
            table[:, points] = problem.point_costs(distances, scale).T

        space.each_block(np.arange(space.n_sites), fill)
        if not space.is_finite:  # The weights are in the table, so that 0 excuses no pair.
            is_allowed, weights = np.isfinite(table), np.ones(space.n_points)
            dearest = table.max(axis=0, where=is_allowed, initial=0.0).sum() + opening.sum()
            table[~is_allowed] = 2 * dearest or 1.0
        return cls(table, for_kernels(weights), for_kernels(opening), problem.max_clusters)

    def nearest(self, sites: Ints) -> tuple[Ints, Floats]:
        """For each point, the cheapest of `sites` and its cost there."""
        rows = self.table[sites]
        return sites[rows.argmin(axis=0)], rows.min(axis=0)

    def total(self, sites: Ints) -> float:
        """The cost with these sites open, and each point at its cheapest."""
        return float(self.weights @ self.table[sites].min(axis=0) + self.opening[sites].sum())

    def bound(self, prices: Floats) -> float:
        """The Lagrangian bound for these prices of the points. It needs no metric."""
        step = max(1, 100_000 // len(prices))
        offers = [
            np.maximum(prices - self.table[start : start + step], 0) @ self.weights
            for start in range(0, len(self.table), step)
        ]
        profits = np.sort(np.maximum(np.concatenate(offers) - self.opening, 0))[-self.k :]
        paid = float(self.weights @ prices)
        return max(0.0, paid * (1 - _tolerances.DISTANCE) - float(profits.sum()))


def offer_for(problem: Problem, factor: float | None, seconds_per_pair: float) -> Offer:
    """The offer of a base that holds this table. Raises NotApplicable under any rule."""
    require_sum(problem)
    require_only(problem)
    pairs = problem.n_points * problem.space.n_sites
    too_large = size_limit(pairs, _limits.TABLE_PAIRS, "pairs of a point and a site")
    return Offer(factor, _work.site_costs(pairs, seconds_per_pair), too_large)


def is_k_binding(problem: Problem) -> bool:
    """Whether k limits the number of centers; if not, the problem is facility location."""
    return problem.max_clusters < min(problem.n_points, problem.space.n_sites)


def loss_at_sites(problem: Problem) -> int:
    """A cluster's best member costs at most twice what its centroid costs."""
    return 2 if problem.free_centers else 1


def outcome_at(
    problem: Problem, costs: SiteCosts, sites: Ints, factor: float | None, bound: float = 0.0
) -> Outcome:
    """Every point at the cheapest of `sites`. `bound` is for centers at sites."""
    clustering = Clustering(sites, costs.table[sites].argmin(axis=0))
    return Outcome(on_centroids(problem, clustering), factor, bound / loss_at_sites(problem))
