"""Lower bounds from the distances between each point and its nearest others.

Where a search tree would be slow in all dimensions, the points are projected onto fewer. That
shortens distances, so the bounds stay true.
"""

import numpy as np

from composer.arrays import Floats, Ints
from composer.compiled import in_threads
from composer.model.clustering import Clustering
from composer.search.neighbours.region_search import RegionSearch
from composer.space.grouping import equal_rows, members_by_group
from composer.space.kernels import CHEBYSHEV, GREAT_CIRCLE, MANHATTAN

_MOST_NEIGHBOURS = 32
_REMOTE_POINTS = 2000
_CHUNK = 2048
# Coordinates that the queries may read: in all, or for each point if that is more.
_BUDGET, _BUDGET_PER_POINT = 1e9, 8000


def sum_bound(regions: RegionSearch) -> float:
    """A cluster's cost is tied to the mean distance between its members.

    With free centers, its sum of squares is half the sum, over its points, of the mean squared
    distance to its members. With centers at sites, two members are at most their two distances to
    the center apart. Either mean is least for the smallest cluster of a point's nearest others.
    Besides, all but one point of each cluster pay for the way to their nearest other.
    """
    problem, size = regions.problem, regions.min_size
    if problem.n_points < 2:
        return 0.0
    count = min(max(size, 2), _MOST_NEIGHBOURS, problem.n_points)
    index = _Index(regions, count, problem.n_points)

    def needs(places: Ints) -> Floats:
        costs = index.query(places, count)[0] ** problem.power
        return np.column_stack(
            [costs.sum(axis=1) + max(size - count, 0) * costs[:, -1], costs[:, 1]]
        )

    chunks = np.split(index.in_tree_order, range(_CHUNK, len(index.in_tree_order), _CHUNK))
    found = np.empty((len(index.places), 2))
    found[index.in_tree_order] = np.concatenate(in_threads(needs, chunks))
    to_all, to_nearest = np.sort(found[index.place_of], axis=0).T
    served = max(problem.n_points - problem.rulebook.unserved, 0)
    paying = max(served - regions.most_clusters, 0)
    in_pairs = float(to_all[:served].sum()) if size > 1 else 0.0
    if problem.free_centers:
        bound = max(in_pairs / (2 * size), to_nearest[:paying].sum() / 2)
    else:
        bound = max(
            in_pairs / max(size - 1, 1) / 2 ** max(problem.power, 1), to_nearest[:paying].sum()
        )
    return float(bound * (1.0 if problem.weights is None else problem.weights.min()))


def radius_bound(regions: RegionSearch, clustering: Clustering) -> float:
    """A served point is within the radius of a site that has a whole cluster within the radius.

    Only the points that are left out or far from their center in `clustering` are asked.
    """
    problem, unserved = regions.problem, regions.problem.rulebook.unserved
    count = min(regions.min_size, _MOST_NEIGHBOURS)
    if count < 2 or unserved >= problem.n_points:
        return 0.0
    distances = problem.space.to_own_centers(clustering.centers, clustering.labels)
    distances[clustering.labels < 0] = np.inf
    remote = np.argsort(-distances)[: 2 * unserved + _REMOTE_POINTS]
    index = _Index(regions, count, min(len(remote) * count, problem.n_points))
    to_sites, sites = index.query(index.place_of[remote], count)
    asked, positions = np.unique(sites, return_inverse=True)
    to_fill = index.query(asked, count)[0][:, -1][positions]
    # Sites beyond the list are farther than the point's own site needs to reach.
    return float(np.sort(np.maximum(to_sites, to_fill).min(axis=1))[-1 - unserved])


class _Index:
    """A search tree that holds each place at most `count` times, since duplicates slow it."""

    def __init__(self, regions: RegionSearch, count: int, n_queries: int) -> None:
        from scipy.spatial import KDTree

        points = _projected(regions, count, n_queries)
        self.place_of, firsts = equal_rows(points)
        self.regions, self.places = regions, points[firsts]
        starts = members_by_group(self.place_of, len(firsts))[1]
        self.entries = np.repeat(np.arange(len(firsts)), np.minimum(np.diff(starts), count))
        self.tree = KDTree(self.places[self.entries], balanced_tree=False)
        is_first = np.diff(self.entries, prepend=-1) > 0
        self.in_tree_order = self.entries[self.tree.indices[is_first[self.tree.indices]]]

    def query(self, places: Ints, count: int) -> tuple[Floats, Ints]:
        """At most the distances to the nearest points, the place's own first, and their places."""
        regions = self.regions
        regions.context.check_time()
        norm = {MANHATTAN: 1, CHEBYSHEV: np.inf}.get(regions.metric, 2)
        distances, found = self.tree.query(self.places[places], count, p=norm)
        distances = np.maximum(distances - 1e-15 * regions.points.shape[1], 0)  # For rounding.
        if regions.metric == GREAT_CIRCLE:
            distances = 2 * np.arcsin(np.minimum(distances / 2, 1))
        return distances * regions.unit, self.entries[found]


def _projected(regions: RegionSearch, count: int, n_queries: int) -> Floats:
    points = regions.points
    n_points, n_axes = points.shape
    budget = max(_BUDGET, _BUDGET_PER_POINT * n_points) / n_queries
    while n_axes > 3 and n_axes * min(n_points, 20 * count**0.5 * 2 ** min(n_axes, 40)) > budget:
        n_axes -= 1
    if n_axes == points.shape[1]:
        return points
    sample = points[:: max(1, n_points // 2000)]
    if regions.metric in (MANHATTAN, CHEBYSHEV):
        return points[:, np.argsort(-sample.std(axis=0))[:n_axes]]
    axes = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[2][:n_axes]
    return np.einsum("ij,kj->ik", points, axes)
