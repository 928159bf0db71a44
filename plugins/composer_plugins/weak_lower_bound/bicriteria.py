"""Ordinary clusters that meet a part of their lower bounds (Arutyunova and Schmidt, Algorithm 2).

Each point has at most two links. In order, a cluster takes its members that are still free if they
are enough, and closes otherwise. The points that are left go to the nearest open center.

A cluster that closes has at most r free members for each one that is taken, and those lead the way
to open centers. The cost grows by at most max(a·r + 1, a²·r), where a is the constant of the relaxed
triangle inequality and r ≥ 1. For the part β of a bound, r is at most β / (1 − β). Time n·k.
"""

import numpy as np

from composer.plugin import Clustering, Ints
from composer_plugins.weak_lower_bound.links import Links


def to_single_use(links: Links, enough: Ints) -> Clustering:
    """A clustering with one cluster for each point. `enough` (k,) has each cluster's relaxed bound."""
    labels, opened = np.full(links.space.n_points, -1), list[int]()
    for cluster, members in enumerate(links.members):
        free = [point for point in members if labels[point] < 0]
        if len(free) >= max(enough[cluster], 1):
            labels[free] = len(opened)
            opened.append(cluster)
    centers, rest = links.centers[opened], np.flatnonzero(labels < 0)
    labels[rest] = links.space.nearest(centers, rest)[0]
    return Clustering(centers, labels)


def loss_of_single_use(relaxation: float, strict: Ints, enough: Ints) -> float:
    """The most by which `to_single_use` multiplies the cost. `relaxation` is the constant a."""
    most_free = np.maximum(enough - 1, 0)
    ratio = max(1.0, float((most_free / np.maximum(strict - most_free, 1)).max()))
    return max(relaxation * ratio + 1, relaxation**2 * ratio)
