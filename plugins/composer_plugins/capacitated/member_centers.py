"""Distinct centers for a least size and one capacity, from a base that may reuse sites: 2α.

Reusing sites can only lower the optimum, so the base's radius r is at most α times the optimum with
distinct ones. Each of its clusters then opens one of its own points. Clusters share no point, so
these centers are distinct, and any two points of a cluster are within 2r. The bounds are the same at
every site, so they still hold. On `threshold` and `khuller-sussmann`, α is 8.

Time: the base's, and one call of a partition algorithm.
"""

import numpy as np
from attrs import evolve

from composer.plugin import (
    Clustering,
    Context,
    Ints,
    Offer,
    Outcome,
    Problem,
    Solver,
    Space,
    Trait,
    require,
)
from composer_plugins import _work
from composer_plugins.capacitated.capacities import size_bounds

# A cluster's center is the best of this many of its points, those nearest the old center.
_CANDIDATES = 64


class MemberCenters:
    name = "member-centers"
    route = "member-centers"

    def inner(self, problem: Problem) -> Problem:
        require(size_bounds(problem)[0], "it is for a least size with a capacity")
        require(Trait.SITE_INDEPENDENT in problem.traits, "it needs one capacity for all sites")
        require(problem.space.sites_are_points, "it needs the points themselves as the sites")
        require(not problem.reuse_sites, "it is for sites that hold one center each")
        return evolve(problem, reuse_sites=True)

    def offer(self, problem: Problem, base: Offer) -> Offer:
        require(base.factor, "it needs a base with a factor for reused sites")
        seconds = base.seconds + _work.ASSIGNMENT * problem.n_points * problem.max_clusters
        return evolve(base, factor=_doubled(base.factor), seconds=seconds, needs_metric=True)

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        stacked = base(self.inner(problem))
        clustering = stacked.clustering
        if len(np.unique(clustering.centers)) < len(clustering.centers):
            centers = _member_centers(problem.space, clustering)
            found = context.partition(problem, centers).clustering
            clustering = found or Clustering(centers, clustering.labels)
        return Outcome(clustering, _doubled(stacked.factor), stacked.lower_bound)


def _member_centers(space: Space, clustering: Clustering) -> Ints:
    distances = space.paired(np.arange(space.n_points), clustering.centers, clustering.labels)
    ends = np.cumsum(clustering.sizes()).astype(np.int64)
    clusters = np.split(np.lexsort((distances, clustering.labels)), ends[:-1])
    return np.array(
        [
            points[space.table(points[:_CANDIDATES], points).max(axis=0).argmin()]
            for points in clusters
        ]
    )


def _doubled(factor: float | None) -> float | None:
    return factor and 2 * factor
