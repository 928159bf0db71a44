"""At most 1 + ε in all for each point (Arutyunova and Schmidt, Theorem 11).

With m = ⌈1/ε⌉, a member with a second whole link is replaced by 1/m of each of m points that
another of its clusters has for itself. If that cluster has fewer to lend, it closes. The cost grows
by at most m·a(a + 1) + 1, where a is the constant of the relaxed triangle inequality. The paper only
sketches this; docs/weak-lower-bounds.md has the proof.
Time: about n for each pair of clusters that share a point.
"""

import math

from composer.plugin import Context
from composer_plugins import _tolerances
from composer_plugins.weak_lower_bound.links import Links


def limit_to_fraction(links: Links, most_uses: float, context: Context) -> None:
    """Edit `links` in place until no point's memberships add up to more than `most_uses` < 2."""
    pieces = _pieces(most_uses)
    # For a point that had several links: the first cluster that it left, which stays open.
    left: dict[int, int] = {}
    for cluster in range(len(links.centers)):
        while found := links.crowded(cluster, 1):
            context.check_time()
            lender, crowded = found
            free = [p for p in links.only_in(lender) if p not in left and p not in links.parts]
            free = links.nearest_first(free, cluster)[::-1]
            while crowded and len(free) >= pieces:
                point = crowded.pop()
                left.setdefault(point, cluster)
                links.remove(point, cluster)
                for _ in range(pieces):
                    links.parts[free.pop()] = cluster, 1 / pieces
            if not crowded:
                continue
            # The last free points move here whole, on the account of one more shared member.
            if free and len(links.clusters_of[crowded[-1]]) > 2:
                left.setdefault(crowded[-1], cluster)
                links.remove(crowded[-1], cluster)
            for point in links.only_in(lender):
                home = (
                    links.parts.pop(point)[0] if point in links.parts else left.get(point, cluster)
                )
                links.add(point, home)
            links.close(lender)


def loss_of_fraction(relaxation: float, most_uses: float) -> float:
    """The most by which `limit_to_fraction` multiplies the cost. `relaxation` is the constant a."""
    return _pieces(most_uses) * relaxation * (relaxation + 1) + 1


def _pieces(most_uses: float) -> int:
    return math.ceil(1 / (most_uses - 1) * (1 - _tolerances.ROUNDING))
