"""The few rows of each group that have the least keys. Ties go to the first row.

Shortlists of separate pieces merge into that of the whole. With random keys they are a sample.
"""

import numpy as np
from attrs import frozen

from composer.arrays import Floats, Ints
from composer.compiled import for_kernels, lean_kernel


@frozen(eq=False)
class Shortlists:
    """Some lists with the same room for each group. An offer of r rows takes time r·log(room)."""

    starts: Ints
    """Each group's first column."""
    rows: Ints
    """Lists × columns; -1 where a group has too few rows with a finite key."""
    keys: Floats

    @classmethod
    def empty(cls, n_lists: int, counts: Ints) -> "Shortlists":
        """With room for `counts[g]` rows of group g in each list."""
        starts = np.append(0, np.cumsum(counts))
        shape = n_lists, starts[-1]
        return cls(starts, np.full(shape, -1), np.full(shape, np.inf))

    @classmethod
    def of(cls, rows: Ints, keys: Floats, groups: Ints, counts: Ints) -> "Shortlists":
        """One list."""
        found = cls.empty(1, counts)
        found.offer(rows, keys[None], groups)
        return found

    @classmethod
    def merged(cls, parts: "list[Shortlists]") -> "Shortlists":
        first = parts[0]
        total, groups = cls.empty(len(first.rows), np.diff(first.starts)), first.groups
        for at in range(len(first.rows)):
            one = cls(total.starts, total.rows[at : at + 1], total.keys[at : at + 1])
            for part in parts:
                one.offer(part.rows[at], part.keys[at : at + 1], groups)
        return total

    @property
    def groups(self) -> Ints:
        """Each column's."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def offer(self, rows: Ints, keys: Floats, groups: Ints) -> None:
        """Take in rows with their keys in each list. Those in group -1 are passed over."""
        rows, groups = for_kernels(rows, np.int64), for_kernels(groups, np.int64)
        _keep_least(for_kernels(keys), rows, groups, self.starts, self.rows, self.keys)

    def in_order(self) -> "Shortlists":
        """Each group by key. Until then the order depends on threads and pieces."""
        order = np.lexsort((self.rows, self.keys, np.broadcast_to(self.groups, self.rows.shape)))
        at = np.arange(len(order))[:, None], order
        return Shortlists(self.starts, self.rows[at], self.keys[at])


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 62))


def random_keys(rows: Ints, seed: int) -> Floats:
    """A number for each row that depends on the seed and the row alone."""
    keys = np.empty(len(rows))
    _scramble(rows, seed, keys)
    return keys


@lean_kernel
def _scramble(rows: Ints, seed: int, keys: Floats) -> None:
    """SplitMix64."""
    for i in range(len(rows)):
        mixed = np.uint64(seed) + np.uint64(rows[i]) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        keys[i] = np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11))


@lean_kernel
def _keep_least(
    table: Floats, rows: Ints, groups: Ints, starts: Ints, kept: Ints, kept_keys: Floats
) -> None:
    """Each list has a heap for each group, with the largest key on top."""
    for i in range(len(table)):
        heap, keys = kept[i], kept_keys[i]
        for j in range(len(rows)):
            if groups[j] < 0:
                continue
            top, key, row = starts[groups[j]], table[i, j], rows[j]
            end = starts[groups[j] + 1]
            if end == top or key > keys[top] or (key == keys[top] and row >= heap[top]):
                continue
            at, child = top, top + 1
            while child < end:
                right = child + 1
                if right < end and (keys[right], heap[right]) > (keys[child], heap[child]):
                    child = right
                if (keys[child], heap[child]) <= (key, row):
                    break
                heap[at], keys[at], at = heap[child], keys[child], child
                child = 2 * at - top + 1
            heap[at], keys[at] = row, key
