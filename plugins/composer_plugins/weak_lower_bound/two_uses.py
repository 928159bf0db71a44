"""At most two clusters for each point (Arutyunova and Schmidt, Algorithm 1).

Cluster by cluster, a member with three or more links is replaced by a point that another of its
clusters has for itself. If that cluster has none to lend, it closes. The cost grows by at most
a(a + 1), where a is the constant of the relaxed triangle inequality: 1 for median, 2 for means.
Time: about n for each pair of clusters that share a point.
"""

from composer.plugin import Context
from composer_plugins.weak_lower_bound.links import Links


def limit_to_two(links: Links, context: Context) -> None:
    """Edit `links` in place until no point has more than two. No cluster that stays open shrinks."""
    # For a point that had three links: the first cluster that it left, which stays open.
    left: dict[int, int] = {}
    for cluster in range(len(links.centers)):
        while found := links.crowded(cluster, 2):
            context.check_time()
            lender, crowded = found
            # The proof has charged the link of a point that has left a cluster, so it is not lent.
            free = [point for point in links.only_in(lender) if point not in left]
            for stand_in in links.nearest_first(free, cluster)[: len(crowded)]:
                point = crowded.pop()
                left.setdefault(point, cluster)
                links.remove(point, cluster)
                links.add(stand_in, cluster)
            if crowded:
                for point in links.only_in(lender):
                    links.add(point, left[point])
                links.close(lender)


def loss_of_two(relaxation: float) -> float:
    """The most by which `limit_to_two` multiplies the cost. `relaxation` is the constant a."""
    return relaxation * (relaxation + 1)
