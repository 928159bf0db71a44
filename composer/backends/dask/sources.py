"""Dask arrays and data frames, as partitions of named columns."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from attrs import frozen

from composer.backends.dask.graphs import Partitions
from composer.errors import InputError
from composer.io.sources import is_dask
from composer.model.columns import distinct_names, is_instance

_HEAD_ROWS = 10_000


class Source(Protocol):
    @property
    def is_array(self) -> bool:
        """Whether the features are the leading columns, known by their positions."""

    @property
    def numeric(self) -> Mapping[str, bool]:
        """For each column, in order, whether its type is a number."""

    @property
    def candidates(self) -> list[str]:
        """The columns that may be features without being named: numbers, and text that may be."""

    def select(self, names: Sequence[str]) -> Partitions:
        """Each partition as a dict of these columns, or as a function that reads that dict."""


def first_rows(source: Source, names: Sequence[str]) -> dict[str, Any]:
    """These columns in the leading rows of the first partition that has any."""
    parts = source.select(names).map(_head)
    for places in (range(len(parts))[:1], range(len(parts))[1:]):
        if places and (found := parts.only(places).merged(_first_filled)):
            return found
    raise InputError("The data has no rows. Give at least one.")


def _head(part: Any) -> dict[str, Any]:
    columns = part() if callable(part) else part
    heads = {name: getattr(cells, "iloc", cells)[:_HEAD_ROWS] for name, cells in columns.items()}
    return heads if any(map(len, heads.values())) else {}


def _first_filled(heads: list[dict[str, Any]]) -> dict[str, Any]:
    return next(filter(None, heads), {})


def source_of(data: Any, columns: Any) -> "ArraySource | FrameSource":
    if columns is not None and not isinstance(columns, Mapping):
        if not is_instance(columns, "dask.dataframe", "DataFrame"):
            raise InputError("On Dask, columns is a dict of arrays by name, or a Dask data frame.")
        columns = {name: columns[name] for name in columns.columns}
    columns = {str(name): values for name, values in (columns or {}).items()}
    if is_instance(data, "dask.array", "Array"):
        return ArraySource.of(data, columns)
    if not all(is_instance(values, "dask.dataframe", "Series") for values in columns.values()):
        raise InputError(
            "Beside a Dask data frame, columns takes only Dask series. Add them to the frame."
        )
    frame = data.to_frame() if data.ndim == 1 else data
    return FrameSource(frame.assign(**columns) if columns else frame)


@frozen(eq=False)
class FrameSource:
    frame: Any
    is_array = False

    @property
    def numeric(self) -> dict[str, bool]:
        names = distinct_names([str(name) for name in self.frame.columns])
        return {n: kind.kind in "biuf" for n, kind in zip(names, self.frame.dtypes, strict=True)}

    @property
    def candidates(self) -> list[str]:
        names, is_twin = list(self.numeric), self.frame.columns.duplicated(keep=False)
        kinds = zip(names, self.frame.dtypes, is_twin, strict=True)
        return [
            name
            for name, kind, twin in kinds
            if kind.kind in "biuf" or (kind.kind in "OU" and kind.name != "category" and not twin)
        ]

    def select(self, names: Sequence[str]) -> Partitions:
        own = dict(zip(self.numeric, self.frame.columns, strict=True))
        if len({own[name] for name in names}) != self.frame.columns.isin(map(own.get, names)).sum():
            raise InputError("Several columns of the frame have the same name. Rename them.")
        chosen = _partitions(self.frame[[own[name] for name in names]])
        return chosen.map(partial(named_columns, names))

    def whole(self) -> Partitions:
        """The pandas frames, row for row as in `select`."""
        return _partitions(self.frame)


def _partitions(frame: Any) -> Partitions:
    # Reads only the columns that are needed. A full optimization would also join partitions,
    # and differently for each choice of columns.
    return Partitions.of_delayed(frame.simplify().to_delayed(optimize_graph=False))


def named_columns(names: Sequence[str], frame: Any) -> dict[str, Any]:
    return {name: frame.iloc[:, at] for at, name in enumerate(names)}


@frozen(eq=False)
class ArraySource:
    """The array's columns are called x0, x1, …."""

    array: Any
    columns: Mapping[str, Any]
    is_array = True

    @classmethod
    def of(cls, array: Any, columns: Mapping[str, Any]) -> "ArraySource":
        if array.ndim not in (1, 2) or not all(size > 0 for size in array.shape[1:]):
            raise InputError(
                f"The data must be a table with one row for each point, but has shape {array.shape}."
            )
        array = array[:, None] if array.ndim == 1 else array
        array = array.rechunk({1: -1}) if array.numblocks[1] > 1 else array
        for name in {f"x{at}" for at in range(array.shape[1])} & columns.keys():
            raise InputError(f"{name!r} is what a column of the array is called. Use another name.")
        return cls(array, {name: _aligned(array, name, c) for name, c in columns.items()})

    @property
    def numeric(self) -> dict[str, bool]:
        own = {f"x{at}": True for at in range(self.array.shape[1])}
        return own | {name: column.dtype.kind in "biuf" for name, column in self.columns.items()}

    @property
    def candidates(self) -> list[str]:
        return [name for name in self.numeric if name not in self.columns]

    def select(self, names: Sequence[str]) -> Partitions:
        further = [name for name in names if name in self.columns]
        blocks = [
            Partitions.of_delayed(list(array.to_delayed().ravel()))
            for array in (self.array, *(self.columns[name] for name in further))
        ]
        return blocks[0].map(partial(_array_columns, names, further), *blocks[1:])

    def whole(self) -> Partitions:
        return self.select(list(self.numeric)).map(_as_frame)


def _aligned(array: Any, name: str, values: Any) -> Any:
    """A column as a Dask array with the chunks of the data's rows."""
    import dask.array as da

    if not is_dask(values):
        values = da.from_array(np.asarray(values), chunks=-1)
    elif not isinstance(values, da.Array):
        values = values.to_dask_array()
    if values.ndim == 1 and values.shape[0] == array.shape[0]:
        return values.rechunk((array.chunks[0],))
    is_unknown = np.isnan(array.shape[0] + sum(values.shape))
    if values.ndim != 1 or not is_unknown or values.numblocks[0] != array.numblocks[0]:
        raise InputError(
            f"The column {name!r} needs one value for each of the {array.shape[0]} rows, but has "
            f"shape {values.shape}.{' Call compute_chunk_sizes() on both.' * bool(is_unknown)}"
        )
    return values


def _array_columns(
    names: Sequence[str], further: Sequence[str], block: Any, *others: Any
) -> dict[str, Any]:
    given = dict(zip(further, others, strict=True))
    for name in (name for name in given if len(given[name]) != len(block)):
        raise InputError(
            f"The column {name!r} is not chunked like the data. Call compute_chunk_sizes() on both."
        )
    return {name: given[name] if name in given else block[:, int(name[1:])] for name in names}


def _as_frame(columns: dict[str, Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(columns)
