"""Gonzalez's traversal: factor 2, in time n·k.

Every point is within two optimal radii of one of the k picks. With separate sites each pick moves
to its nearest site, as in the k-supplier algorithm of Hochbaum and Shmoys: factor 3.
"""

import numpy as np

from composer.plugin import (
    Clustering,
    Context,
    Offer,
    Outcome,
    Problem,
    farthest_first,
    require_only,
    require_radius,
)
from composer_plugins import _work


class FarthestFirst:
    name = "farthest-first"
    route = "base"
    runs_in_passes = True

    def offer(self, problem: Problem) -> Offer:
        require_radius(problem)
        require_only(problem)
        seconds = _work.DISTANCE * problem.n_points * problem.max_clusters
        return Offer(_factor(problem), 0.0 if _serves_all_at_home(problem) else seconds)

    def run(self, problem: Problem, context: Context) -> Outcome:
        space = problem.space
        if _serves_all_at_home(problem):
            everyone = np.arange(problem.n_points)
            return Outcome(Clustering(space.nearest_sites(everyone)[0], everyone), 2)
        start = context.first_point(space.n_points)
        found = farthest_first(space, problem.max_clusters, start, context.is_late)
        sites, site_distances = space.nearest_sites(found.points)
        labels = found.labels
        if not space.has_own_sites:
            sites = np.unique(sites)
            labels = space.nearest(sites)[0]
        if len(found.points) < problem.max_clusters and found.radii[-1] > 0:  # The time is up.
            return Outcome(Clustering(sites, labels), None)
        lower_bound = max(found.radii[-1] / 2, site_distances.max())
        return Outcome(Clustering(sites, labels), _factor(problem), lower_bound)


def _factor(problem: Problem) -> int:
    return 2 if problem.space.has_own_sites else 3


def _serves_all_at_home(problem: Problem) -> bool:
    """With a center for every point of a large input, the traversal's n² steps are not needed."""
    return problem.space.has_own_sites and problem.max_clusters >= problem.n_points > 10_000
