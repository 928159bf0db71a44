"""Whatever a user passes as data, as a table or as an array."""

import math
import os
from collections.abc import Iterator, Mapping, Sized
from typing import Any

from scipy import sparse

from composer import limits
from composer.arrays import Array
from composer.errors import InputError
from composer.model.columns import as_column, distinct_names, is_instance, unmasked
from composer.model.forking import require_polars_threads
from composer.model.table import Table


def load(source: Any, what: str = "data", keeps_sparse: bool = False) -> Table | Array:
    """Named columns become a Table, and everything else an array, which is not checked yet.

    A sparse matrix is filled in, or else becomes the `matrix` of a Table.
    """
    if isinstance(source, Table):
        return source
    if is_dask(source):
        raise InputError(
            f"The {what} is a Dask collection, which only solve takes, as its data. "
            "Call .compute() on it first."
        )
    if isinstance(source, str | os.PathLike):
        from composer.io.reading import read_file
        from composer.io.sheet import Sheet

        require_polars_threads("Reading a file")
        source = read_file(source)
        if isinstance(source, Sheet):
            return source.table
    if (table := _table(source, what)) is not None:
        return table
    if sparse.issparse(source):
        if keeps_sparse and source.ndim == 2:
            return Table(source.shape[0], matrix=sparse.csr_array(source))
        return filled_in(source, what)
    try:
        array = unmasked(list(source) if isinstance(source, Iterator) else source)
    except ValueError:
        raise InputError(f"The rows of the {what} differ in length. Give each the same.") from None
    if not array.ndim:
        raise InputError(
            f"The {what} must be an array, a frame or a path, not {type(source).__name__}."
        )
    return array


def filled_in(rows: Any, what: str) -> Any:
    """A sparse matrix as an array; anything else as it is."""
    if not sparse.issparse(rows):
        return rows
    if math.prod(rows.shape) > limits.DENSE_CELLS:
        raise InputError(
            f"The sparse {what} is too large to fill in. It stays sparse for clustering with the "
            "metrics euclidean and cosine, without a scale; or use fewer features."
        )
    return rows.toarray()


def _table(source: Any, what: str) -> Table | None:
    if is_instance(source, "polars", "LazyFrame"):
        require_polars_threads("A lazy frame")
        source = source.collect()
    elif is_instance(source, "pyarrow", "Table"):
        from composer.io.parquet import table_of_arrow

        return table_of_arrow(source)
    elif is_instance(source, "geopandas", "GeoSeries"):
        source = source.to_frame("geometry")
    if is_instance(source, "geopandas", "GeoDataFrame") and source.active_geometry_name in source:
        from composer.io.geographic import table_of_geoframe

        return table_of_geoframe(source)
    frame = None
    if is_instance(source, "polars", "DataFrame"):
        named = [(column.name, column) for column in source.get_columns()]
    elif is_instance(source, "pandas", "DataFrame"):
        named, frame = list(source.items()), source.copy(deep=False)
    elif fields := getattr(getattr(source, "dtype", None), "names", None):
        named = [(name, source[name]) for name in fields]
    elif isinstance(source, Mapping):
        named = list(source.items())
        if not all(isinstance(values, Sized) for _, values in named):
            raise InputError(f"A dict as the {what} needs a list of values for each name.")
    else:
        return None
    names = distinct_names([str(name) for name, _ in named])
    if frame is not None:
        columns = {name: as_column(values) for name, (_, values) in zip(names, named, strict=True)}
        return Table(len(frame), columns, frame=frame)
    table = Table(len(named[0][1]) if named else 0)
    return table.adding({name: values for name, (_, values) in zip(names, named, strict=True)})


def as_table(source: Table | Array) -> Table:
    """An array has rows, and no named columns."""
    return source if isinstance(source, Table) else Table(len(source))


def with_columns(table: Table, further: Any, what: str = "columns") -> Table:
    """A table with further columns, row by row: from a dict, a frame or a file."""
    if further is None or isinstance(further, Mapping):
        return table.adding(further)
    loaded = load(further, what)
    if not isinstance(loaded, Table):
        raise InputError(f"{what} needs a name for each column: pass a dict, a frame or a file.")
    table.notes.extend(loaded.notes)
    return table.adding(loaded.columns)


def is_dask(source: Any) -> bool:
    kinds = [("dask.array", "Array"), ("dask.dataframe", "DataFrame"), ("dask.dataframe", "Series")]
    return any(is_instance(source, package, kind) for package, kind in kinds)


def is_graph(source: Any) -> bool:
    return is_instance(source, "networkx", "Graph")
