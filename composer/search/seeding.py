"""First centers, as many as the rules allow.

For a radius they come from the farthest-first traversal, and for sums from greedy k-means++.
"""

import math

import numpy as np

from composer.arrays import Centers, Ints
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rulebook import SIZE_ROW
from composer.search.site_selection import sites_near
from composer.search.swaps import Swaps
from composer.space.passes import cluster_sizes
from composer.space.traversal import farthest_first

MOST_SWAP_COSTS = 4_000_000
_SAMPLE_PER_CENTER = 200


def seed_centers(
    problem: Problem, count: int, attempt: int, rng: np.random.Generator, context: Context
) -> Centers | None:
    """`count` centers that may open together, if any are found. Each attempt gives others."""
    space, book = problem.space, problem.rulebook
    if count >= space.n_points:
        anchors = np.arange(space.n_points)
    elif not problem.is_radius:
        anchors = _greedy_kmeans_plus_plus(problem, count, rng)
    elif attempt % 2 == 0:
        anchors = farthest_first(space, count, int(rng.integers(space.n_points))).points
    else:  # Bounds on size call for centers where the points are dense.
        anchors = np.zeros(0, np.int64)
    if len(anchors) < count:
        drawn = rng.choice(space.n_points, min(space.n_points, count), replace=False)
        anchors = np.resize(np.append(anchors, drawn[~np.isin(drawn, anchors)]), count)
    if problem.free_centers:
        return in_label_order(problem, space.centers_at(anchors))
    sites = sites_near(problem, anchors, rng, context, 0.1) if book.varies_by_site else None
    sites = sites_near(problem, anchors, rng, context) if sites is None else sites
    if (
        sites is not None
        and not book.varies_by_site
        and not (problem.is_radius and space.is_finite)
    ):
        sites = swapped_on_sample(problem, sites, (count, count), rng)
    return sites if sites is None else in_label_order(problem, sites)


def swapped_on_sample(
    problem: Problem, sites: Ints, counts: tuple[int, int], rng: np.random.Generator
) -> Ints:
    """Sites after swap search on as many points and sites as a table of costs can hold."""
    if len(np.unique(sites)) < len(sites) or 4 * len(sites) ** 2 > MOST_SWAP_COSTS:
        return sites
    if problem.rulebook.opening_rules:  # The swaps know only counts of centers.
        return sites
    n_points = max(MOST_SWAP_COSTS // problem.space.n_sites, math.isqrt(MOST_SWAP_COSTS))
    sample, kept = problem.sample(n_points, rng), np.arange(problem.space.n_sites)
    if sample.n_points * len(kept) > MOST_SWAP_COSTS:
        drawn = rng.choice(kept, MOST_SWAP_COSTS // sample.n_points, replace=False)
        kept = np.union1d(sites, drawn)
        sample = sample.take_sites(kept)
    start, order = np.searchsorted(kept, sites), rng.permutation(len(kept))
    return kept[Swaps.of(sample, *counts).descend(start, order, iterations=8)[0]]


def in_label_order(problem: Problem, centers: Centers) -> Centers:
    """Where bounds are per cluster, give the largest to the centers nearest to the most points."""
    book = problem.rulebook
    if not book.is_ranked:
        return centers
    low, high = book.bounds(np.zeros(len(centers), np.int64))
    varying = np.flatnonzero((low != low[0]).any(axis=0) | (high != high[0]).any(axis=0))
    row = varying[0] if len(varying) else SIZE_ROW
    natural = cluster_sizes(problem.space.passes(centers))
    ordered = np.empty_like(centers)
    ordered[np.lexsort((low[:, row], high[:, row]))] = centers[np.argsort(natural, kind="stable")]
    return ordered


def _greedy_kmeans_plus_plus(problem: Problem, count: int, rng: np.random.Generator) -> Ints:
    """Greedy k-means++ on a sample: the best of a few points, drawn in proportion to their cost."""
    size = max(5000, min(_SAMPLE_PER_CENTER * count, 20_000), 4 * count)
    sample = np.arange(problem.n_points)
    if len(sample) > size:
        sample = np.sort(rng.choice(sample, size, replace=False))
    among = problem.space.among_points().take(sample).among_points()
    weights = np.ones(len(sample)) if problem.weights is None else problem.weights[sample]
    # Outliers are the costliest points, and must not attract centers.
    n_ignored = min(len(sample) * problem.rulebook.unserved // problem.n_points, len(sample) - 1)
    picks, costs = list[int](), np.full(len(sample), np.inf)
    while len(picks) < count:
        odds = np.isinf(costs) * 1.0 if np.isinf(costs).any() else costs
        if n_ignored and picks:
            odds = np.minimum(odds, np.partition(odds, -n_ignored - 1)[-n_ignored - 1])
        totals = np.cumsum(odds)
        if totals[-1] <= 0:
            break
        draws = np.searchsorted(totals, rng.random(2 + int(np.log(count))) * totals[-1], "right")
        table = problem.point_costs(among.block(draws, np.arange(len(sample))), weights)
        after = np.minimum(table, costs)
        best = int(after.sum(axis=1).argmin())
        picks.append(int(draws[best]))
        costs = after[best]
        costs[picks[-1]] = 0.0
    return sample[picks]
