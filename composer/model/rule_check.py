"""Whether a clustering obeys the rules, as opposed to the checks of the constraints."""

from functools import partial

import numpy as np
from scipy import sparse

from composer import tolerances
from composer.arrays import Ints
from composer.model.clustering import Clustering
from composer.model.problem import Problem
from composer.space.passes import Piece
from composer.space.traversal import cross_counts


def broken_rule(problem: Problem, clustering: Clustering, may_close: bool = True) -> str | None:
    """The first kind of rule that is broken. With `may_close`, empty clusters do not count."""
    book, centers, n_clusters = problem.rulebook, clustering.centers, len(clustering.centers)
    sites = centers if centers.ndim == 1 else np.zeros(n_clusters, np.int64)
    if problem.space.is_in_memory:
        points, clusters, amounts = clustering.pairs()
        shape = (book.n_classes, n_clusters)
        counts = sparse.csr_array((amounts, (book.classes[points], clusters)), shape)
        uses = np.bincount(points, amounts, problem.n_points)
        n_unserved = int((uses == 0).sum())
        served, uses = book.classes[uses > 0], uses[uses > 0]
        missed = np.maximum(book.least_uses[served] - uses, uses - book.most_uses[served])
    else:
        job = partial(_class_counts, book.classes, book.n_classes)
        counts = problem.space.passes(centers, clustering.labels).total(job)
        n_unserved, missed = problem.n_points - counts.sum(), np.zeros(0)
    is_open = counts.sum(axis=0) > 0 if may_close else np.ones(n_clusters, bool)
    if not book.least_clusters <= is_open.sum() <= book.most_clusters:
        return "the number of clusters"
    in_groups, least, most = book.center_rows(sites)
    opened = in_groups @ is_open.astype(np.float64)
    if ((opened < least) | (opened > most)).any():
        return "which sites open"
    if n_unserved > book.unserved:
        return "how many points stay out"
    if (missed > tolerances.MEMBERSHIP).any():
        return "how many clusters a point is in"
    if (
        book.excess(counts, *book.bounds(sites))[is_open]
        > tolerances.MEMBERSHIP * np.minimum(book.scales, 1)
    ).any():
        return "what a cluster holds"
    if not problem.is_connected(clustering):
        return "which points are connected"
    if not problem.space.is_finite and np.isinf(problem.cost(clustering)):
        return "which sites a point may use"
    return None


def _class_counts(classes: Ints, n_classes: int, piece: Piece) -> Ints:
    labels, count = piece.clusters + 1, len(piece.centers) + 1
    return cross_counts(classes[piece.kinds], n_classes, labels, count)[:, 1:]
