"""Post-processing: making clusters compact without raising the radius.

A few remote points decide the radius, and leave the rest free to be clustered badly. So open the
centers that k still allows, assign points to nearer centers, and move centers to the middle.
"""

import math

import numpy as np
from attrs import evolve

from composer.arrays import Ints
from composer.assignment.choices import Slots
from composer.assignment.feasibility import Depth
from composer.assignment.least_squares import (
    MOST_PROGRAM_PAIRS,
    is_least_squares_affordable,
    least_squares_assignment,
)
from composer.assignment.radius.bisection import best_radius
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.center_quota import CenterQuota
from composer.search.recentering import better_sites
from composer.search.sites import usable_sites

_ROUNDS = 3
_CANDIDATES = 2_000


def postprocess(context: Context) -> None:
    """Replace `context.best` by a valid clustering of no larger radius."""
    problem, book = context.problem, context.problem.rulebook
    assert context.best is not None
    if context.cost == 0:
        return
    best, rng = context.best.without_empty(), context.rng()
    extra = _further_sites(problem, best, rng)
    while len(extra) and not context.is_late():
        slots = Slots.at(problem, np.append(best.centers, extra))
        limit = math.nextafter(context.cost, math.inf)
        found = best_radius(
            problem, slots, context, below=limit, floor=context.cost, depth=Depth.QUICK
        )
        if found.clustering is not None:
            context.keep(problem, best := found.clustering)
            break
        extra = extra[: len(extra) * 2 // 3]

    is_small = book.is_flow and problem.n_points * len(best.centers) <= MOST_PROGRAM_PAIRS
    for _ in range(_ROUNDS if is_small else int(is_least_squares_affordable(problem, best))):
        best = best.without_empty()
        best = least_squares_assignment(
            problem, evolve(best, centers=better_sites(problem, best, rng)), context
        )
        context.keep(problem, best)


def _further_sites(problem: Problem, clustering: Clustering, rng: np.random.Generator) -> Ints:
    """As many as may still open, drawn as k-means++ would; by density, if clusters must fill."""
    least, most = cluster_range(problem)
    space, centers = problem.space, clustering.centers
    if len(centers) >= most or (problem.rulebook.is_unbounded and len(centers) > 500):
        return centers[:0]
    points = rng.choice(np.flatnonzero(clustering.labels >= 0), _CANDIDATES)
    if not space.has_own_sites:
        points = points[: max(20_000_000 // space.n_sites, 1)]
    sites, own_distances = space.nearest_sites(points)
    distances, quota = space.nearest(centers, points)[1], CenterQuota.of(problem, least, most)
    is_free = usable_sites(problem)[sites] & ~np.isin(sites, centers)
    power = 1 if problem.rulebook.loosest_bounds[0][0] > 1 else 2
    for _ in range(most - len(centers)):
        is_helpful = is_free & quota.completing(centers, sites) & (distances > own_distances)
        odds = np.cumsum(np.where(is_helpful, np.minimum(distances, 1e100) ** power, 0.0))
        if odds[-1] <= 0:
            break
        site = sites[np.searchsorted(odds, rng.random() * odds[-1], "right")]
        centers, is_free = np.append(centers, site), is_free & (sites != site)
        distances = np.minimum(distances, space.block(points, centers[-1:])[:, 0])
    return centers[len(clustering.centers) :]
