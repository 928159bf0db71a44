"""Lower bounds on the radius from the points of a farthest-first traversal (Gonzalez).

With k clusters and m outliers, two of any k + m + 1 points share a cluster. These remote points
also bound the radius by the way to their nearest site, and to enough others for a cluster.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from composer.arrays import Bools, Floats, Ints
from composer.model.context import Context
from composer.model.problem import Problem
from composer.space.passes import Piece
from composer.space.traversal import farthest_first

# Distances that one bound may compute, beyond a few passes.
_BUDGET = 100_000_000
_LEAST_PICKS = 128


def quick_radius_bound(problem: Problem, context: Context) -> float:
    """A lower bound on the optimal radius, or 0. Time about (n + sites)·(k + m), within a budget."""
    space, unserved = problem.space, problem.rulebook.unserved
    if unserved >= space.n_points:
        return 0.0
    # Of k + m + 1 points, two share a cluster.
    count = problem.max_clusters + unserved + 1
    affordable = _BUDGET // max(space.n_points, space.n_sites)
    affordable = max(affordable, 4 * min(problem.max_clusters, 256), _LEAST_PICKS)
    if unserved >= affordable and space.has_own_sites:  # All the picks might be left out.
        return 0.0
    start = context.first_point(space.n_points)
    traversal = farthest_first(space, min(count, affordable), start, context.is_late)
    remote = traversal.points
    bounds = [_site_bound(problem, remote, affordable)]
    if len(remote) == count and space.is_metric:
        bounds.append(float(traversal.radii[-2]) / 2)
    if len(remote) == count and count * space.n_sites <= _BUDGET:
        bounds.append(min(space.each_site_block(remote, _least_radius_for_two)))
    if space.is_metric:
        bounds.append(_size_bound(problem, remote[: max(affordable // 8, 4)]))
    return max(bounds)


def _least_radius_for_two(sites: Ints, table: Floats) -> float:
    return float(np.partition(table, 1, axis=0)[1].min())


def _site_bound(problem: Problem, remote: Ints, affordable: int) -> float:
    """A served point reaches its nearest site."""
    space = problem.space
    if space.has_own_sites:
        return 0.0
    is_cheap = space.n_points * space.n_sites <= affordable * max(space.n_points, space.n_sites)
    _, distances = space.nearest_sites(np.arange(space.n_points) if is_cheap else remote)
    return _largest_served(distances, problem)


def _size_bound(problem: Problem, remote: Ints) -> float:
    """A served point is within two radii of enough points to meet each lower bound on a count."""
    book, among = problem.rulebook, problem.space.among_points()
    low = np.ceil(book.loosest_bounds[0]).clip(0, None).astype(np.int64)
    rows = np.flatnonzero(book.counting & (low > 0) & (low <= book.rows @ book.class_sizes))[:16]
    if not len(rows) or len(remote) <= book.unserved:
        return 0.0
    counted, supply = book.rows[rows].toarray() > 0, book.rows[rows] @ book.class_sizes
    lists = partial(_distances_to_counted, [row[book.classes] for row in counted])
    sizes, ranks = (np.tile(each, len(remote)).astype(np.int64) for each in (supply, low[rows] - 1))
    needs = list(among.passes(remote).ranked(lists, sizes, ranks))
    reaches = np.reshape(needs, (len(remote), -1)).max(axis=1)
    return _largest_served(reaches, problem) / 2


def _distances_to_counted(counted: list[Bools], piece: Piece) -> Iterator[Floats]:
    masks = [is_counted[piece.kinds] for is_counted in counted]
    for position in range(len(piece.centers)):
        distances = piece.to_center(position)
        yield from (distances[mask] for mask in masks)


def _largest_served(needs: Floats, problem: Problem) -> float:
    unserved = problem.rulebook.unserved
    return float(np.sort(needs)[-1 - unserved]) if len(needs) > unserved else 0.0
