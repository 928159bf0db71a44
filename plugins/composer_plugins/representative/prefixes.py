"""Private clusterings of the farthest-first prefixes that a backbone may be built on.

The one that matters has the points that lie over two optimal radii apart. Each can take its own
optimal cluster whole, so it has a private clustering within two optimal radii.

Call a prefix *loose* if it has one at the radius that merely covers the points. Closing a center
keeps a prefix loose, so all the shorter ones follow from the longest in linear time, and the prefix
that matters is at most one longer than that.
"""

import math
import threading
from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from composer.plugin import (
    CenterRule,
    Context,
    Floats,
    Ints,
    NoSolutionError,
    Piece,
    Problem,
    Space,
    farthest_first,
    kernel,
    partition_in_order,
)


@frozen(eq=False)
class PrivatePrefix:
    """A prefix's points, and the `sizes` and `radius` of a private clustering around them."""

    heads: Ints
    sizes: Ints
    radius: float


def private_prefixes(
    problem: Problem, most: int, min_size: int, context: Context
) -> Iterator[PrivatePrefix]:
    """From the longest down, each at its least radius. No radius is less than the one before."""
    private = evolve(problem.without(problem.rules_of(CenterRule)), reuse_sites=False)
    if not problem.space.sites_are_points:
        private = evolve(private, space=problem.space.among_points())
    space, start = private.space, context.first_point(problem.n_points)
    traversal = farthest_first(space, most, start, context.is_late)
    heads, radii = traversal.points, traversal.radii.tolist()

    loose, labels = 1, None
    if traversal.counts(private.rulebook.classes, 1).min() >= min_size:
        loose, labels = len(heads), traversal.labels
    del traversal
    fills = [] if loose == len(heads) else _fill_radii(space, heads, radii, min_size, context)
    tight = max(loose, sum(fill <= radius for fill, radius in zip(fills, radii, strict=False))) + 1
    length = tight - 1
    while tight - loose > 1:
        context.check_time()
        below = math.nextafter(radii[length - 1], math.inf)
        if found := partition_in_order(private, heads[:length], context, below).clustering:
            loose, labels = length, found.labels
        else:
            tight = length
        length = (loose + tight) // 2

    if loose < len(heads) and fills[loose] < radii[loose - 1]:
        longer = partition_in_order(private, heads[: loose + 1], context, radii[loose - 1])
        if longer.clustering is not None:
            sizes = longer.clustering.sizes().astype(np.int64)
            yield PrivatePrefix(heads[: loose + 1], sizes, longer.cost)
        del longer
    context.check_time()
    if math.isinf(radii[loose - 1]):
        raise NoSolutionError("Forbidden pairs leave a point out of reach of every prefix.")
    moves = space.passes(heads[:loose], labels).total(_moves_on_closing)
    for length in range(loose, 0, -1):
        yield PrivatePrefix(heads[:length], moves[length:, :length].sum(axis=0), radii[length - 1])


def _moves_on_closing(piece: Piece) -> Ints:
    """Row l: how many points each head gains when head l closes. The last row has their sizes."""
    labels, count = piece.clusters, len(piece.centers)
    moves, lock = np.zeros((count + 1, count), np.int64), threading.Lock()

    def count_block(at: slice, table: Floats) -> None:
        with lock:
            _count_moves(table, labels[at], moves)

    piece.space.each_block(piece.centers, count_block)
    return moves


@kernel
def _count_moves(table: Floats, labels: Ints, moves: Ints) -> None:
    """Heads close from the last down, and a point whose head closes goes to the nearest left."""
    for i in range(len(table)):
        moves[-1, labels[i]] += 1
        if labels[i]:
            nearest = 0
            for head in range(1, labels[i]):
                if table[i, head] < table[i, nearest]:
                    moves[head, nearest] += 1
                    nearest = head
            moves[labels[i], nearest] += 1


def _fill_radii(
    space: Space, heads: Ints, radii: list[float], min_size: int, context: Context
) -> list[float]:
    """For each prefix, the radius at which each head has enough points, up to one that is not loose."""
    sizes, ranks = np.full(len(heads), space.n_points), np.full(len(heads), min_size - 1)
    fills = list[float]()
    for fill, radius in zip(space.passes(heads).ranked(_to_each, sizes, ranks), radii, strict=True):
        context.check_time()
        fills.append(max([*fills[-1:], fill]))
        if fills[-1] > radius:
            break
    return fills


def _to_each(piece: Piece) -> Iterator[Floats]:
    return map(piece.to_center, range(len(piece.centers)))
