"""The threshold graph of a guessed radius, and the forest of monarchs that spans it.

A hop leads from a point to a site within the radius, or back. The monarchs of Khuller and Sussmann
are points that share no site, so each lies in an optimal cluster of its own, and every point is
within two hops of one. Each component of the graph has one tree, in which a monarch is three hops
from its parent where the sites are the points, and four otherwise.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from attrs import frozen

from composer.plugin import Bools, Context, Floats, Guess, Ints, Space, least_distance

Result = TypeVar("Result")


@frozen(eq=False)
class Forest:
    """Monarchs are named by their position in `monarchs`, where parents come before children."""

    monarchs: Ints
    parents: Ints
    """-1 for a root."""
    trees: Ints
    """For each monarch, the number of its tree."""
    near: Bools
    """Monarchs × points: whether they are within two hops."""
    empires: Ints
    """For each point, the first monarch that is near it."""

    def from_the_leaves(self) -> range:
        return range(len(self.monarchs) - 1, -1, -1)


def hop_lengths(space: Space) -> Floats:
    """Points × sites. Where these are the same, a supplied matrix is made an undirected graph."""
    table = space.table()
    if space.sites_are_points and space.coordinates is None:
        table = np.maximum(table, table.T)
        np.fill_diagonal(table, 0.0)
    return table


def grow_forest(graph: Bools, sites_are_points: bool, most: int) -> Forest | None:
    """The forest of the threshold `graph` (n, sites).

    None if a point reaches no site, or there would be more than `most` monarchs.
    """
    if not graph.any(axis=1).all():
        return None
    empires, suitors = np.full((2, len(graph)), -1)
    is_unseen = np.ones(graph.shape[1], bool)
    monarchs, near = list[int](), list[Bools]()
    while len(free := np.flatnonzero(empires < 0)):
        if len(monarchs) == most:
            return None
        # A point on the border of an empire if there is one, or else the root of a new tree.
        monarch = int(free[suitors[free].argmax()])
        near.append(np.asarray(graph[:, graph[monarch]].any(axis=1)))
        subjects = free[near[-1][free]]
        empires[subjects] = len(monarchs)
        sites = graph[subjects].any(axis=0) & is_unseen
        is_unseen &= ~sites
        border = sites if sites_are_points else graph[:, sites].any(axis=1)
        suitors[border & (suitors < 0) & (empires < 0)] = len(monarchs)
        monarchs.append(monarch)
    parents = suitors[monarchs]
    return Forest(np.array(monarchs), parents, np.cumsum(parents < 0) - 1, np.array(near), empires)


def least_threshold(
    table: Floats, attempt: Callable[[float], Result | None], context: Context
) -> Guess[Result]:
    """`least_distance`, approached from below, for attempts whose cost grows with the graph."""
    ordered = np.unique(table)
    ordered = ordered[np.isfinite(ordered)]
    start, stop = 0, len(table)
    while stop < len(ordered) and attempt(float(ordered[stop - 1])) is None:
        context.check_time()
        start, stop = stop, 2 * stop
    return least_distance(ordered[start:stop], attempt, context)
