"""Reach patterns: points of one class that reach the same centers are interchangeable."""

import numpy as np
from attrs import frozen

from composer.arrays import Array, Floats, Ints
from composer.assignment.choices import Choices
from composer.compiled import lean_kernel
from composer.space.grouping import equal_rows

NO_HOME = -1


@frozen(eq=False)
class Patterns:
    """Counts of points by key. Patterns of separate chunks of the points add up."""

    keys: Array
    """Unsigned words: a bit for each center in reach, then the class and the home in one word."""
    counts: Ints

    @classmethod
    def of(cls, keys: Array, weights: Ints | None = None) -> tuple["Patterns", Ints]:
        """The patterns among these keys, and each key's position in them."""
        positions, firsts = equal_rows(keys)
        counts = np.bincount(positions, weights, len(firsts)).astype(np.int64, copy=False)
        return cls(keys[firsts], counts), positions

    @classmethod
    def total(cls, parts: "list[Patterns]") -> "Patterns":
        keys = np.concatenate([part.keys for part in parts])
        return cls.of(keys, np.concatenate([part.counts for part in parts]))[0]

    def order(self) -> Ints:
        """By key, which does not depend on the order in which the points were counted."""
        return np.lexsort(self.keys.T)

    def take(self, positions: Ints) -> "Patterns":
        return Patterns(self.keys[positions], self.counts[positions])

    def choices(self) -> Choices:
        """One unit for each pattern, with an edge to each center that it reaches."""
        tags = self.keys[:, -1].astype(np.int64)
        classes, homes = tags & 0xFFFFFFFF, (tags >> 32) + NO_HOME
        units, clusters = np.empty((2, int(np.bitwise_count(self.keys[:, :-1]).sum())), np.int64)
        _list_edges(self.keys, units, clusters)
        has_homes = (homes != NO_HOME).any()
        return Choices(classes, self.counts, units, clusters, homes if has_homes else None)


def new_keys(classes: Ints, n_centers: int) -> Array:
    """Keys (n, ⌈k / 64⌉ + 1) for points of these `classes` (n,). `mark_reach` fills in the bits."""
    keys = np.empty((len(classes), -(-n_centers // 64) + 1), np.uint64)
    keys[:, -1] = classes
    return keys


def add_homes(keys: Array, homes: Ints) -> None:
    """Add each point's home (n,), its nearest center, to its key, in place."""
    keys[:, -1] |= (homes - NO_HOME).astype(np.uint64) << np.uint64(32)


@lean_kernel
def mark_reach(
    table: Floats, radius: float, low: float, high: float, keys: Array, pivots: Floats
) -> None:
    """From distances `table` (n, k), set in `keys` the bits of the centers within `radius`.

    `pivots` (n,) gets one of each point's distances strictly between `low` and `high`, or NaN.
    """
    n_centers = table.shape[1]
    for i in range(len(table)):
        n_between = 0
        for word in range(keys.shape[1] - 1):
            part, bits = table[i, 64 * word : 64 * word + 64], np.uint64(0)
            for j in range(len(part)):
                bits |= np.uint64(part[j] <= radius) << np.uint64(j)
                n_between += (low < part[j]) & (part[j] < high)
            keys[i, word] = bits
        pivots[i] = np.nan
        if n_between:
            j = i % n_centers
            while not low < table[i, j] < high:
                j = j + 1 if j + 1 < n_centers else 0
            pivots[i] = table[i, j]


@lean_kernel
def _list_edges(keys: Array, units: Ints, clusters: Ints) -> None:
    edge = 0
    for unit in range(len(keys)):
        for word in range(keys.shape[1] - 1):
            bits, cluster = keys[unit, word], 64 * word
            while bits:
                if bits & np.uint64(1):
                    units[edge], clusters[edge] = unit, cluster
                    edge += 1
                bits >>= np.uint64(1)
                cluster += 1
