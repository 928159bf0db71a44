"""The base for very many small clusters: divide, then search among neighbouring clusters.

It reads the rulebook, so it takes any rules on what a cluster holds, and outliers. It has no
factor; its lower bound comes from the distances to each point's nearest others. Time is
O(n log² n) and memory O(n), in any number of dimensions. For "means" with a least size this is
microaggregation.
"""

import math

import numpy as np

from composer import limits
from composer.algorithms.requirements import require, require_traits
from composer.bounds.neighbours import radius_bound, sum_bound
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.outcome import Offer, Outcome
from composer.model.problem import Problem
from composer.model.rules import Trait
from composer.search.neighbours.annealing import Annealing
from composer.search.neighbours.region_search import RegionSearch
from composer.search.neighbours.rows import read_rows
from composer.search.neighbours.start import first_labels, least_size
from composer.search.radius.subsample import outgrows_subsample
from composer.space.coordinates import METRICS, CoordinateSpace
from composer.space.kernels import EARTH_RADIUS_KM

# Numbers of clusters, and a mean size.
_SEVERAL, _MANY, _VERY_MANY, _SMALL, _TINY = 16, 300, 2000, 40, 5
# With more points, the bound on a sum comes last, and effort="fast" leaves it out.
_CHEAP_BOUND = 20_000


class Neighbours:
    name = "neighbours"
    route = "search"

    def offer(self, problem: Problem) -> Offer:
        space, book = problem.space, problem.rulebook
        require(isinstance(space, CoordinateSpace), "it needs coordinates")
        require(space.sites_are_points, "it needs the points themselves as the sites")
        require(problem.opening_costs is None, "it does not handle opening costs")
        require_traits(problem, Trait.SITE_INDEPENDENT)
        require(not book.graphs, "it does not keep clusters connected")
        require(book.is_single_use, "it puts each point in one cluster only")
        require(not book.is_ranked, "it needs the same bounds for all clusters")
        # Of two offers without a factor, the planner takes the quicker, and refines with this.
        seconds = 0.001 if _has_large_clusters(problem) else 0.0
        suits = has_many_clusters(problem)
        return Offer(None, seconds, needs_metric=False, on_request=not suits, refines=suits)

    def run(self, problem: Problem, context: Context) -> Outcome:
        regions = _region_search(problem, context)
        search = Annealing(regions, first_labels(regions))
        first = search.note()
        is_cheap = problem.is_radius or problem.n_points <= _CHEAP_BOUND
        if is_cheap and search.cost:
            search.bound = radius_bound(regions, first) if problem.is_radius else sum_bound(regions)
            context.prove(problem, search.bound)
        best = search.run()
        if not is_cheap and search.cost and context.effort != "fast":
            search.bound = sum_bound(regions)
        return Outcome(best, None, search.bound)


def has_many_clusters(problem: Problem) -> bool:
    """Whether clusters are so many, or so small, that a search by moving centers does worse."""
    fitting = problem.n_points // least_size(problem)
    count = min(cluster_range(problem)[1], fitting)
    # It is k that shapes the clusters, and not their least size; or the clusters are not many.
    if 2 * count < fitting or (
        count == problem.k and count < _VERY_MANY and least_size(problem) > _TINY
    ):
        return False
    if least_size(problem) == 1:
        return False
    if not problem.rulebook.is_flow:  # Each move of a center would cost an integer program.
        return count >= _SEVERAL and not _has_large_clusters(problem)
    return count >= _MANY or (count >= _SEVERAL and problem.n_points <= _SMALL * count)


def _has_large_clusters(problem: Problem) -> bool:
    """Whether moving centers on a subsample gives a better radius. That also runs in passes."""
    count = cluster_range(problem)[1]
    return (
        problem.is_radius and count <= limits.DASK_CLUSTERS and outgrows_subsample(problem, count)
    )


def _region_search(problem: Problem, context: Context) -> RegionSearch:
    space, (least, most) = problem.space, cluster_range(problem)
    assert isinstance(space, CoordinateSpace)
    if space.metric == "haversine":
        points, unit = space.coordinates, EARTH_RADIUS_KM
    else:
        points = space.coordinates - space.coordinates[0]
        unit = 2.0 ** math.frexp(max(points.max(), -points.min()))[1]
        points /= unit
    weights = np.ones(len(points))
    if problem.weights is not None and problem.weights.any():
        weights = np.maximum(problem.weights / problem.weights.max(), 1e-9)
    rules, metric = read_rows(problem.rulebook), METRICS[space.metric]
    size = least_size(problem)
    return RegionSearch(
        problem,
        context,
        context.rng(),
        points,
        unit,
        weights,
        metric,
        rules,
        size,
        least,
        max(most, 1),
    )
