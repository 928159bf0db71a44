"""Transfer forests: how many clusters each head can fill, once remainders pass to nearby heads.

Angelidakis, Kurpisz, Sering and Zenklusen. Time k² for k heads.
"""

from collections.abc import Iterator

import numpy as np

from composer.plugin import Floats, Ints


def aggregations(between: Floats, sizes: Ints, min_size: int) -> Iterator[tuple[float, Ints]]:
    """For ever longer transfers: their length, and the number of clusters at each head.

    The forests are those of Kruskal's algorithm. From the leaves up, each head hands its remainder to
    its parent. That is less than it had at first, so no point moves twice.
    """
    order, parents, lengths = _spanning_tree(between)
    previous = None
    for threshold in np.unique(lengths).tolist():
        held = sizes.tolist()
        for head in order[:0:-1]:
            if lengths[head] <= threshold:
                held[parents[head]] += held[head] % min_size
        counts = [size // min_size for size in held]
        if counts != previous:
            yield threshold, np.array(counts)
        previous = counts


def _spanning_tree(between: Floats) -> tuple[list[int], list[int], list[float]]:
    """Prim's order from head 0, each head's parent, and the distance to it; 0 for the root."""
    # On the complete graph of some hundred heads, networkx takes over a hundred times as long.
    order, parents, lengths = [0], np.zeros(len(between), np.int64), between[0].copy()
    lengths[0], outside = 0.0, np.arange(1, len(between))
    while len(outside):
        head = int(outside[lengths[outside].argmin()])
        order.append(head)
        outside = outside[outside != head]
        nearer = outside[between[head, outside] < lengths[outside]]
        parents[nearer], lengths[nearer] = head, between[head, nearer]
    return order, parents.tolist(), lengths.tolist()
