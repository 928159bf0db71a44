"""Putting each center into its own cluster: the swaps of memory, on the few rows that could swap."""

from functools import partial
from typing import cast

import numpy as np

from composer.arrays import Ints
from composer.assignment.self_assignment import MOST_PARTNERS, ClusterCounts, self_assign_by_swaps
from composer.backends.dask.answer import TalliedClustering
from composer.backends.dask.labels import LazyLabels, Overridden
from composer.backends.dask.problem import DaskClustering, DaskProblem
from composer.model.problem import Problem
from composer.space.grouping import ranks_in_groups
from composer.space.passes import Piece
from composer.space.shortlists import Shortlists


def with_self_assigned_centers(problem: DaskProblem, found: TalliedClustering) -> TalliedClustering:
    """If any center is in another cluster, this takes three passes."""
    space, book, centers, aways = (
        problem.dask_space,
        problem.rulebook,
        found.centers,
        found.center_labels,
    )
    if problem.free_centers or (aways == np.arange(len(centers))).all():
        return found
    job = partial(_partners, book.classes, book.n_classes, aways)
    best = space.passes(centers, found.labels).total(job, Shortlists.merged)
    columns = np.flatnonzero(best.rows[0] >= 0)
    columns = columns[np.argsort(best.keys[0, columns], kind="stable")]
    homes = best.groups[columns] // book.n_classes
    is_tried = ranks_in_groups(homes) < MOST_PARTNERS
    rows, firsts = np.unique(np.append(centers, best.rows[0, columns[is_tried]]), return_index=True)
    before, kinds = np.append(aways, homes[is_tried])[firsts], space.kinds_of(rows)

    others, classes = np.zeros((book.n_classes, len(centers)), np.int64), book.classes[kinds]
    np.add.at(others, book.classes, found.held)
    np.subtract.at(others, (classes[before >= 0], before[before >= 0]), 1)
    few, labels = Problem(space.gathered(rows), problem.k), before.copy()
    self_assign_by_swaps(
        few,
        np.searchsorted(rows, centers),
        labels,
        problem.cost(found),
        ClusterCounts(book, classes, others),
    )
    if not (is_moved := labels != before).any():
        return found
    moved = Overridden(cast(LazyLabels, found.labels), rows[is_moved], labels[is_moved])
    return TalliedClustering.counted(problem, DaskClustering.of(space, centers, moved))


def _partners(classes: Ints, n_classes: int, aways: Ints, piece: Piece) -> Shortlists:
    """In each cluster whose center is away, the member of each class that is nearest to there."""
    labels, is_stray = piece.clusters, aways != np.arange(len(aways))
    distances = piece.space.to_own_centers(piece.centers, np.append(aways, -1)[labels])
    groups = np.where(labels < 0, -1, labels * n_classes + classes[piece.kinds])
    return Shortlists.of(piece.rows, distances, groups, np.repeat(is_stray * 1, n_classes))
