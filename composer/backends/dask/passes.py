"""Passes as tasks on the workers."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np
from attrs import frozen

from composer.arrays import Floats, Ints
from composer.backends.dask.chunks import Chunk, Chunks
from composer.backends.dask.graphs import name_of
from composer.backends.dask.labels import CenterView, Labelling
from composer.space.passes import Piece, added

Result = TypeVar("Result")
Lists = Callable[[Piece], Iterable[Floats]]

# What a partition may send in one pass of a selection.
_MOST_LISTED, _MOST_BINS = 1 << 16, 1 << 18


@frozen(eq=False)
class DaskPasses:
    chunks: Chunks
    center_view: CenterView
    labelling: Labelling | None = None

    @property
    def n_points(self) -> int:
        return self.chunks.n_rows

    def total(
        self, job: Callable[[Piece], Result], merge: Callable[[list[Result]], Result] = added
    ) -> Result:
        name = name_of(job)
        if self.labelling is None:
            return self.chunks.map(partial(_on_piece, job, self.center_view), name=name).merged(
                merge
            )
        label, each = self.labelling
        labelled = partial(_on_labelled, job, self.center_view, label)
        return self.chunks.map(labelled, each, name=name).merged(merge)

    def ranked(self, lists: Lists, sizes: Ints, ranks: Ints) -> Iterable[float]:
        """Each pass fixes more of each answer's bits, until few distances are left to list."""
        prefixes, n_open, each = np.zeros(len(ranks), np.int64), 63, np.arange(len(ranks))
        while n_open:
            narrowed = partial(_narrowed, lists, prefixes, n_open)
            counts = np.where(2 * ranks < sizes, ranks + 1, ranks - sizes)
            if abs(counts).sum() <= _MOST_LISTED:
                ends = self.total(partial(_ends, narrowed, counts), partial(_merge_ends, counts))
                found = [e.max() if n > 0 else e.min() for e, n in zip(ends, counts, strict=True)]
                return np.array(found).view(np.float64).tolist()
            width = min(n_open, 16, int(math.log2(_MOST_BINS / len(ranks))))
            n_open -= width
            bins = self.total(partial(_digits, narrowed, n_open, width))
            through = np.cumsum(bins, axis=1)
            digits = (through[:, :-1] <= ranks[:, None]).sum(axis=1)
            sizes, prefixes = bins[each, digits], prefixes << width | digits
            ranks = ranks - (through[each, digits] - sizes)
        return prefixes.view(np.float64).tolist()


def _on_piece(job: Callable[[Piece], Result], center_view: CenterView, chunk: Chunk) -> Result:
    return job(center_view.piece(chunk))


def _on_labelled(
    job: Callable[[Piece], Result],
    center_view: CenterView,
    label: Callable[..., Ints],
    chunk: Chunk,
    own: Any,
) -> Result:
    return job(center_view.piece(chunk, label(chunk, own)))


def _narrowed(lists: Lists, prefixes: Ints, n_open: int, piece: Piece) -> Iterator[Ints]:
    """The bits of the distances that begin with the prefix. They sort as the distances do."""
    for values, prefix in zip(lists(piece), prefixes, strict=True):
        bits = values.view(np.int64)
        yield bits[bits >> n_open == prefix]


def _digits(
    narrowed: Callable[[Piece], Iterator[Ints]], shift: int, width: int, piece: Piece
) -> Ints:
    size = 1 << width
    return np.array([np.bincount(bits >> shift & size - 1, None, size) for bits in narrowed(piece)])


def _ends(narrowed: Callable[[Piece], Iterator[Ints]], counts: Ints, piece: Piece) -> list[Ints]:
    return list(map(_end, narrowed(piece), counts))


def _merge_ends(counts: Ints, parts: list[list[Ints]]) -> list[Ints]:
    return list(map(_end, map(np.concatenate, zip(*parts, strict=True)), counts))


def _end(values: Ints, count: int) -> Ints:
    """The least `count` values; for a negative count, the largest."""
    if len(values) <= abs(count):
        return values
    parted = np.partition(values, count)
    return (parted[:count] if count > 0 else parted[count:]).copy()
