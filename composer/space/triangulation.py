"""Neighbours in the plane."""

import numpy as np

from composer.arrays import Floats, Ints


def delaunay_edges(places: Floats) -> Ints:
    """The edges of a Delaunay triangulation of rows of one or two coordinates; on a line, a path.

    A repeated point is next to the first of its kind, and to all that this one is next to.
    """
    from scipy import sparse
    from scipy.spatial import Delaunay, QhullError

    distinct, firsts, kinds = np.unique(places, axis=0, return_index=True, return_inverse=True)
    centered = distinct - distinct.mean(axis=0)
    centered /= abs(centered).max() or 1.0
    try:
        mesh = Delaunay(centered)
        sides = mesh.simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        # Qhull leaves out a point that it cannot tell from another.
        edges = np.vstack([sides, mesh.coplanar[:, [0, 2]]])
        edges = edges[(edges < len(distinct)).all(axis=1)]
    except (QhullError, ValueError):
        order = np.argsort(centered[:, np.ptp(centered, axis=0).argmax()], kind="stable")
        edges = np.column_stack([order[:-1], order[1:]])
    own = np.arange(len(distinct))
    ends = np.concatenate([*edges.T, own]), np.concatenate([*edges.T[::-1], own])
    rows, near = sparse.csr_array((np.ones(len(ends[0])), ends))[kinds.ravel()].nonzero()
    pairs = np.sort(np.column_stack([rows, firsts[near]]), axis=1).astype(np.int64)
    return np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)
