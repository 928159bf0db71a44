"""Whether a clustering obeys the rules, as opposed to the checks of the constraints."""

import numpy as np
from scipy import sparse

from composer import tolerances
from composer.model.clustering import Clustering
from composer.model.problem import Problem


def broken_rule(problem: Problem, clustering: Clustering, may_close: bool = True) -> str | None:
    """The first kind of rule that is broken. With `may_close`, empty clusters do not count."""
    book, (points, clusters, amounts) = problem.rulebook, clustering.pairs()
    centers, n_clusters = clustering.centers, len(clustering.centers)
    sites = centers if centers.ndim == 1 else np.zeros(n_clusters, np.int64)
    is_open = clustering.sizes() > 0 if may_close else np.ones(n_clusters, bool)
    if not book.least_clusters <= is_open.sum() <= book.most_clusters:
        return "the number of clusters"
    in_groups, least, most = book.center_rows(sites)
    opened = in_groups @ is_open.astype(np.float64)
    if ((opened < least) | (opened > most)).any():
        return "which sites open"

    uses = np.bincount(points, amounts, problem.n_points)
    if (uses == 0).sum() > book.unserved:
        return "how many points stay out"
    missed = np.maximum(book.least_uses[book.classes] - uses, uses - book.most_uses[book.classes])
    if (missed[uses > 0] > tolerances.MEMBERSHIP).any():
        return "how many clusters a point is in"

    shape = (book.n_classes, n_clusters)
    counts = sparse.csr_array((amounts, (book.classes[points], clusters)), shape)
    if (
        book.excess(counts, *book.bounds(sites))[is_open]
        > tolerances.MEMBERSHIP * np.minimum(book.scales, 1)
    ).any():
        return "what a cluster holds"
    if not problem.space.is_finite and np.isinf(problem.cost(clustering)):
        return "which sites a point may use"
    return None
