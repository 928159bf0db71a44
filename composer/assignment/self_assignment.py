"""Self-assignment: putting each center into its own cluster, wherever that costs nothing."""

import numpy as np
from attrs import frozen

from composer.arrays import Ints
from composer.assignment.choices import Choices, Slots
from composer.assignment.feasibility import quickly
from composer.model.clustering import Clustering
from composer.model.problem import Problem
from composer.model.rulebook import Rulebook

MOST_PARTNERS = 64
_MOST_EDGES = 200_000
# Each try of a partner counts all the rows anew.
_MOST_ENTRIES = 20_000_000


@frozen(eq=False)
class ClusterCounts:
    """What the clusters hold, where only some of their points may be at hand."""

    book: Rulebook
    classes: Ints
    """Of the points at hand."""
    others: Ints | None = None
    """Classes × clusters: the counts of all other points."""

    def counts(self, labels: Ints, cluster: int) -> Ints:
        counts = np.bincount(self.classes[labels == cluster], minlength=self.book.n_classes)
        return counts if self.others is None else counts + self.others[:, cluster]


def self_assign_centers(problem: Problem, clustering: Clustering) -> Clustering:
    """A clustering that is as valid and costs no more. Some centers may stay in other clusters."""
    centers = clustering.centers
    if not problem.space.sites_are_points or centers.ndim > 1 or clustering.memberships is not None:
        return clustering
    if problem.objective == "cover" or not len(_strays(centers, clustering.labels)):
        return clustering
    labels, cost = clustering.labels.copy(), problem.cost(clustering)
    self_assign_by_swaps(
        problem, centers, labels, cost, ClusterCounts(problem.rulebook, problem.rulebook.classes)
    )
    if (
        problem.is_radius
        and not problem.keeps_to_passes
        and (problem.rulebook.is_flow or problem.n_points * len(centers) ** 2 <= _MOST_EDGES)
        and problem.n_points * len(centers) <= _MOST_EDGES
    ):
        for cluster in _strays(centers, labels):
            labels = _reassigned(problem, centers, labels, cluster, cost)
    changed = Clustering(centers, labels).without_empty()
    return changed if problem.is_connected(changed) else clustering


def self_assign_by_swaps(
    problem: Problem, centers: Ints, labels: Ints, cost: float, cluster_counts: ClusterCounts
) -> None:
    """Change `labels` (n,) in place: a center joins its cluster, or swaps with a member, if valid.

    `centers` (k,) are rows of the points. For a radius, no distance grows past `cost`.
    """
    for cluster in _strays(centers, labels):
        _move_or_swap(problem, centers, labels, cluster, cost, cluster_counts)


def _strays(centers: Ints, labels: Ints) -> Ints:
    """The clusters whose center is in no cluster at its own site."""
    return np.flatnonzero((labels[centers] < 0) | (centers[labels[centers]] != centers))


def _move_or_swap(
    problem: Problem,
    centers: Ints,
    labels: Ints,
    home: int,
    cost: float,
    cluster_counts: ClusterCounts,
) -> None:
    book, classes, point = cluster_counts.book, cluster_counts.classes, centers[home]
    away, members = labels[point], np.flatnonzero(labels == home)
    both = np.array([home] if away < 0 else [home, away])
    low, high = book.bounds(centers[both], both)
    counts = np.column_stack([cluster_counts.counts(labels, cluster) for cluster in both])
    rows = np.append(members, point)
    table = np.zeros((len(rows), 2))
    table[:, : len(both)] = problem.space.block(rows, centers[both])
    if problem.is_radius:
        extra = np.where(table[:-1, 1] <= cost, table[:-1, 1] - cost, np.inf)
        own_extra = 0.0 if table[-1, 0] <= cost else np.inf
    else:
        weights = 1.0 if problem.weights is None else problem.weights[rows]
        leaving = problem.point_costs(table[:, 1], weights) - problem.point_costs(
            table[:, 0], weights
        )
        extra, own_extra = leaving[:-1], -leaving[-1]
    free = np.flatnonzero(extra + own_extra <= 0)
    free = members[free[np.argsort(extra[free], kind="stable")]]
    partners = free[np.sort(np.unique(classes[free], return_index=True)[1])][:MOST_PARTNERS]
    partners = partners[: _MOST_ENTRIES // (book.rows.nnz * len(centers)) + 1]
    for partner in [None, *partners] if own_extra <= 0 else partners:
        after = counts.copy()
        after[classes[point]] += np.array([1, -1])[: len(both)]
        if partner is not None:
            after[classes[partner]] += np.array([-1, 1])[: len(both)]
        if not book.excess(after, low, high).any():
            labels[point] = home
            if partner is not None:
                labels[partner] = away
            return


def _reassigned(problem: Problem, centers: Ints, labels: Ints, home: int, radius: float) -> Ints:
    """Labels within the radius that put this center into its cluster, and keep all that are."""
    reaches = problem.space.table(centers) <= radius
    pinned = np.append(np.flatnonzero(labels[centers] == np.arange(len(centers))), home)
    reaches[centers[pinned]] &= np.arange(len(centers)) == pinned[:, None]
    homes = labels.copy()
    homes[centers[home]] = home
    units, clusters = np.nonzero(reaches)
    choices = Choices(problem.rulebook.classes, np.ones_like(labels), units, clusters, homes)
    found = quickly(choices, Slots.at(problem, centers))
    if found is None or found.left_out[centers[pinned]].any():
        return labels
    labels = np.full_like(labels, -1)
    labels[units[found.amounts > 0]] = clusters[found.amounts > 0]
    return labels
