"""The first pass: it checks every cell that is needed, and counts the rows of each kind."""

import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from composer import limits
from composer.arrays import Array, Floats, Ints
from composer.backends.dask.graphs import Partitions
from composer.errors import InputError, some
from composer.model.columns import as_column
from composer.model.table import Table
from composer.space.grouping import equal_rows

_BLOCK = 4096

Kind = tuple[str, ...]


@frozen
class Reader:
    features: Sequence[str]
    grouping: Sequence[str]
    """The columns that the constraints read."""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.features, *self.grouping]))

    def read(self, part: Any, place: int) -> tuple[Floats, Ints, list[Kind]]:
        """A partition's coordinates, and each row's position in a list of kinds."""
        columns = part() if callable(part) else part
        n_rows = len(columns[self.features[0]])
        points, kinds = np.empty((n_rows, len(self.features))), np.zeros(n_rows, np.int64)
        if not n_rows:
            return points, kinds, []
        try:
            features = [_numbers(name, columns[name]) for name in self.features]
            groups = [_groups(name, columns[name]) for name in self.grouping]
        except InputError as error:
            raise InputError(f"In partition {getattr(part, 'name', place)}: {error}") from None
        for start in range(0, n_rows, _BLOCK):  # So that the rows being filled stay in the cache.
            for at, feature in enumerate(features):
                points[start : start + _BLOCK, at] = feature[start : start + _BLOCK]
        if not groups:
            return points, kinds, [()]
        kinds, firsts = equal_rows(np.column_stack([codes for codes, _ in groups]))
        self.limit(len(firsts))
        return points, kinds, [tuple(names[codes[at]] for codes, names in groups) for at in firsts]

    def limit(self, n_kinds: int) -> None:
        if n_kinds > limits.DASK_KINDS:
            raise InputError(
                f"The groups of {some(self.grouping)} have over {limits.DASK_KINDS:,} "
                "combinations, which is the limit on Dask. Use columns with fewer groups."
            )


def checksum(points: Floats, positions: Ints, kinds: list[Kind]) -> int:
    """Of what `Reader.read` gave. It changes with the order of the rows."""
    total = zlib.crc32(repr(kinds).encode())
    return zlib.crc32(positions.data, zlib.crc32(points.reshape(-1).data, total))


def _numbers(name: str, values: Any) -> Array:
    is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
    if is_plain and not np.ma.is_masked(values) and np.isfinite(plain := np.asarray(values)).all():
        return plain
    return Table(len(values), {name: as_column(values)}).numbers(name)


def _groups(name: str, values: Any) -> tuple[Ints, list[str]]:
    """Only the distinct cells are read as names."""
    import pandas as pd

    cells = pd.Series(values)
    codes = cells.factorize(use_na_sentinel=False)[0].astype(np.int64, copy=False)
    codes, firsts = equal_rows(codes)
    table = Table(len(firsts), {name: as_column(cells.iloc[firsts])}, origins=firsts)
    groups = table.groups(name)
    return groups.codes[codes], list(groups.names)


@frozen(eq=False)
class _Count:
    kinds: list[Kind]
    sizes: Ints
    moments: Floats
    """For each feature: the least, the largest, the mean, and the sum of squared deviations."""
    checksum: int = 0


@frozen(eq=False)
class Statistics:
    kinds: list[Kind]
    kind_sizes: Ints
    lengths: Ints
    """Of the partitions."""
    lowest: Floats
    highest: Floats
    mean: Floats
    deviation: Floats
    checksums: Ints
    """Of the partitions."""

    @classmethod
    def take(cls, parts: Partitions, reader: Reader) -> "Statistics":
        found = parts.map(partial(_count, reader), range(len(parts))).computed() if parts else []
        if not (filled := [count for count in found if count.kinds]):
            raise InputError("The data has no rows. Give at least one.")
        # In order of first appearance, as the rulebook numbers its classes.
        kinds = list(dict.fromkeys(kind for count in filled for kind in count.kinds))
        reader.limit(len(kinds))
        numbers = {kind: at for at, kind in enumerate(kinds)}
        kind_sizes = np.zeros(len(kinds), np.int64)
        for count in filled:
            np.add.at(kind_sizes, [numbers[kind] for kind in count.kinds], count.sizes)
        lengths = np.array([count.sizes.sum() for count in found])

        rows = lengths[lengths > 0]
        lowest, highest, means, squares = np.stack([count.moments for count in filled], axis=1)
        with np.errstate(all="ignore"):  # Coordinates that are too large are refused later.
            mean = means[0] + rows @ (means - means[0]) / rows.sum()
            variance = (squares.sum(axis=0) + rows @ (means - mean) ** 2) / rows.sum()
        extremes = lowest.min(axis=0), highest.max(axis=0)
        checksums = np.array([count.checksum for count in found], np.int64)
        return cls(kinds, kind_sizes, lengths, *extremes, mean, np.sqrt(variance), checksums)

    def scaling(self, scale: str) -> tuple[Floats, Floats]:
        """The shift and the spread of a `Layout`."""
        span = self.highest - self.lowest
        if scale == "none":
            return np.zeros(len(span)), np.ones(len(span))
        shift, spread = (self.lowest, span) if scale == "range" else (self.mean, self.deviation)
        return shift, np.where(span > 0, spread, 1.0)


def _count(reader: Reader, part: Any, place: int) -> _Count:
    points, positions, kinds = reader.read(part, place)
    if not kinds:
        return _Count([], positions, points)
    with np.errstate(all="ignore"):
        moments = [(x.min(), x.max(), x.mean(), x.var() * len(x)) for x in map(np.copy, points.T)]
    return _Count(
        kinds, np.bincount(positions), np.array(moments).T, checksum(points, positions, kinds)
    )
