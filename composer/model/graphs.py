"""Undirected graphs on the points, and the connected parts of clusters in them."""

import numpy as np
from scipy import sparse

from composer.arrays import Ints


def adjacency(pairs: Ints, n_points: int) -> sparse.csr_array:
    """Points × points, symmetric, with a 1 for each pair of two different points."""
    first, second = pairs[pairs[:, 0] != pairs[:, 1]].T
    ends = np.append(first, second), np.append(second, first)
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), (n_points, n_points))
    graph.data[:] = 1.0
    return graph


def within_groups(graph: sparse.csr_array, groups: Ints) -> sparse.csr_array:
    """With only the edges between points of one group."""
    kept = graph.copy()
    kept.data *= np.repeat(groups, np.diff(graph.indptr)) == groups[graph.indices]
    kept.eliminate_zeros()
    return kept


def components(graph: sparse.csr_array) -> Ints:
    """Each point's connected component, numbered from 0."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(graph, directed=False)[1].astype(np.int64)


def parts_of_clusters(graph: sparse.csr_array, points: Ints, clusters: Ints) -> Ints:
    """For each membership of a point in a cluster, its connected part of that cluster."""
    return components(within_groups(graph[points][:, points], clusters))


def are_connected(graphs: list[sparse.csr_array], points: Ints, clusters: Ints) -> bool:
    """Whether the clusters with these memberships are connected in each of the graphs."""
    return not len(points) or all(
        parts_of_clusters(graph, points, clusters).max() < len(np.unique(clusters))
        for graph in graphs
    )
