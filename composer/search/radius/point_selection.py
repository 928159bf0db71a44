"""Selecting the points that matter to a radius, in two passes of n·k distances."""

from functools import partial

import numpy as np
from attrs import frozen

from composer.arrays import Floats, Ints
from composer.model.cluster_count import cluster_range
from composer.model.problem import Problem
from composer.space.passes import Piece, added, cover_radius
from composer.space.shortlists import Shortlists, new_seed, random_keys

MOST_ROWS = 40
"""Of a tree of counts, that are told apart."""
_MIDDLE_POINTS = 4096
_NONE = np.zeros(0, np.int64)


def least_selection_size(problem: Problem) -> float:
    """The fewest points that a selection may have; infinite where the rules need them all."""
    book = problem.rulebook
    low, high = (side[book.laminar.rows] for side in book.loosest_bounds)
    if (
        (high < problem.n_points).any()
        or book.varies_by_site
        or book.is_ranked
        or len(low) < len(book.low)
    ):
        return np.inf
    return float(
        4 * (cluster_range(problem)[1] * max(low[0], low[1:].clip(0, None).sum()) + book.unserved)
    )


@frozen(eq=False)
class PointSelection:
    """Points, in lists that may overlap."""

    farthest: Ints
    """Small clusters whole, and the farthest members of the others; by falling distance."""
    scattered: Ints
    """As many of the others' members, at random."""
    outermost: Ints
    """In many dimensions these decide the radius, also those that are now near a center."""
    sample: Ints
    """Each class in proportion."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        centers: Ints,
        labels: Ints | None,
        size: int,
        rng: np.random.Generator,
        *,
        n_outermost: int = 0,
        n_sampled: int = 0,
    ) -> "PointSelection":
        """About `size` are farthest or scattered. Without `labels`, points go by nearest center.

        Twice as many points as may be left out form a cluster of their own, which stays whole.
        """
        space, book, beyond = problem.space, problem.rulebook, np.inf
        passes = space.passes(centers, labels)
        if size and book.unserved:
            beyond = cover_radius(passes, 2 * book.unserved)
        cells = _Cells.of(problem, len(centers), beyond)
        sizes, middle = np.zeros((1, 1), np.int64), None
        if size:
            stride = problem.n_points // _MIDDLE_POINTS | 1 if n_outermost and space.n_axes else 0
            sizes, some = passes.total(partial(_survey, cells, stride), _merge_surveys)
            middle = np.concatenate(some).mean(axis=0, keepdims=True) if some else None
        ends = np.floor(np.cumsum(book.class_sizes) * (n_sampled / problem.n_points) + rng.random())
        quotas = np.diff(ends, prepend=0).astype(np.int64)
        wanted = _Wanted(*_shares(sizes, size), middle, n_outermost, quotas)
        found = passes.total(
            partial(_pick, cells, wanted, book.classes, new_seed(rng)), _merge_each
        )
        return cls(*map(_least_first, found))

    @property
    def selected(self) -> Ints:
        """All but the sample, in row order."""
        return np.unique(np.concatenate([self.farthest, self.scattered, self.outermost]))


@frozen(eq=False)
class _Cells:
    """The points, divided by cluster and by the smallest count that they are in.

    The first cluster has the points that are left out, or farther than `beyond`.
    """

    leaves: Ints | None
    shape: tuple[int, int]
    beyond: float

    @classmethod
    def of(cls, problem: Problem, n_centers: int, beyond: float) -> "_Cells":
        book = problem.rulebook
        if not 1 < (n_leaves := len(book.laminar.rows)) <= MOST_ROWS:
            return cls(None, (n_centers + 1, 1), beyond)
        return cls(book.laminar.leaves[book.classes], (n_centers + 1, n_leaves), beyond)

    def within(self, piece: Piece) -> Ints:
        labels, distances = piece.placed
        cells = labels + 1
        cells[distances > self.beyond] = 0
        return cells if self.leaves is None else cells * self.shape[1] + self.leaves[piece.kinds]


def _survey(cells: _Cells, stride: int, piece: Piece) -> tuple[Ints, list[Floats]]:
    """The cells' sizes, and the coordinates of every so many rows."""
    sizes = np.bincount(cells.within(piece), None, np.prod(cells.shape)).reshape(cells.shape)
    if not stride:
        return sizes, []
    some = np.arange(-piece.start % stride, piece.space.n_points, stride)
    return sizes, [piece.space.fingerprints(some)]


def _merge_surveys(parts: list[tuple[Ints, list[Floats]]]) -> tuple[Ints, list[Floats]]:
    return added([sizes for sizes, _ in parts]), added([some for _, some in parts])


@frozen(eq=False)
class _Wanted:
    n_farthest: Ints
    """Of each cell."""
    n_scattered: Ints
    middle: Floats | None
    n_outermost: int
    quotas: Ints
    """Of each class."""


def _shares(sizes: Ints, size: int) -> tuple[Ints, Ints]:
    """How many of each cell's points to take for being far, and at random."""
    counts = np.sort(sizes.ravel())
    fair_shares = (size - (np.cumsum(counts) - counts)) // np.arange(len(counts), 0, -1)
    share = max(int(fair_shares.max()), 2)
    is_whole = sizes <= share
    is_whole[0] |= sizes[0] <= size
    return np.where(is_whole, sizes, share // 2).ravel(), ~is_whole.ravel() * (share - share // 2)


def _pick(
    cells: _Cells, wanted: _Wanted, classes: Ints, seed: int, piece: Piece
) -> list[Shortlists]:
    rows, found = piece.rows, [Shortlists.empty(1, _NONE)] * 4
    keys = random_keys(rows, seed)
    if wanted.n_farthest.any():
        within = cells.within(piece)
        found[0] = Shortlists.of(rows, -piece.placed[1], within, wanted.n_farthest)
        found[1] = Shortlists.of(rows, -keys, within, wanted.n_scattered)
    if wanted.middle is not None:
        zeros, distances = piece.space.nearest(wanted.middle)
        found[2] = Shortlists.of(rows, -distances, zeros, np.array([wanted.n_outermost]))
    if wanted.quotas.any():
        found[3] = Shortlists.of(rows, keys, classes[piece.kinds], wanted.quotas)
    return found


def _merge_each(parts: list[list[Shortlists]]) -> list[Shortlists]:
    return [Shortlists.merged(list(alike)) for alike in zip(*parts, strict=True)]


def _least_first(found: Shortlists) -> Ints:
    rows = found.rows[0, np.lexsort((found.rows[0], found.keys[0]))]
    return rows[rows >= 0]
