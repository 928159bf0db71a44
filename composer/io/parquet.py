"""Parquet files and Arrow tables. A column that a run leaves alone is written as it was stored."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, BinaryIO

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from composer.errors import InputError
from composer.io.sheet import Sheet, Stored
from composer.model.columns import cell_text, distinct_names
from composer.model.table import Table

_PANDAS, _SPARK = b"pandas", b"org.apache.spark.sql.parquet.row.metadata"


def read_parquet(raw: bytes, name: str) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(raw), coerce_int96_timestamp_unit="us")
        arrow = file.read()
        has_int96 = any(column.physical_type == "INT96" for column in file.schema)
        if has_int96:
            arrow = _with_nanoseconds(arrow, pq.ParquetFile(pa.BufferReader(raw)).read())
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read as Parquet ({error}). Save it again.") from None
    table = table_of_arrow(arrow)
    names = list(table.columns)
    stored = Stored(
        dict(zip(names, zip(arrow.schema, arrow.columns, strict=True), strict=True)),
        arrow.schema.metadata or {},
        has_int96,
    )
    return Sheet(table, dict(zip(names, arrow.column_names, strict=True)), stored=stored)


def _with_nanoseconds(coarse: Any, fine: Any) -> Any:
    """Spark's timestamps reach beyond the years that nanoseconds can count; most fit, though."""
    for at, field in enumerate(fine.schema):
        if pa.types.is_timestamp(field.type) and field.type != coarse.field(at).type:
            micros = pc.divide(fine[at].cast(pa.int64()), 1000)
            error = pc.max(pc.abs(pc.subtract(micros, coarse[at].cast(pa.int64())))).as_py()
            if (error or 0) <= 1:
                coarse = coarse.set_column(at, field, fine[at])
    return coarse


def table_of_arrow(arrow: Any) -> Table:
    names = distinct_names(arrow.column_names)
    index = _json(arrow.schema.metadata or {}, _PANDAS).get("index_columns", [])
    return Table(
        arrow.num_rows,
        dict(zip(names, map(_series, arrow.columns), strict=True)),
        index_columns=tuple(name.strip() for name in index if isinstance(name, str)),
    )


def _series(column: Any) -> pl.Series:
    """A column for polars; as text where polars has no such type."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name != "arrow.uuid":
        return _series(pa.chunked_array([c.storage for c in column.chunks], kind.storage_type))
    if pa.types.is_float16(kind):
        column = column.cast(pa.float32())
    has_offset = any(sign in str(kind) for sign in ("tz=+", "tz=-"))  # Also inside a list.
    if pa.types.is_decimal256(kind):
        column = column.cast(pa.string())
    if not has_offset and not isinstance(kind, pa.BaseExtensionType):
        with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError):
            return pl.Series(column)
    try:
        cells = column.to_pylist()
    except (ValueError, OverflowError):  # Such as a date that Python cannot hold.
        cells = column.cast(pa.string()).to_pylist()
    return pl.Series([cell_text(cell) for cell in cells], dtype=pl.String)


def write_parquet(sheet: Sheet, frame: pl.DataFrame, file: BinaryIO) -> None:
    """`frame` has the sheet's columns with their types."""
    stored, titles = sheet.stored, sheet.titles
    if len(set(titles)) < len(titles) or not all(titles):
        titles = frame.columns
    fields, columns, new = [], [], []
    for name, title in zip(frame.columns, titles, strict=True):
        if name in stored.columns:
            field, column = stored.columns[name]
        else:
            column = frame[name].to_arrow()
            new.append(field := pa.field(title, column.type))
        fields.append(field.with_nullable(field.nullable or column.null_count > 0))
        columns.append(column)
    schema = pa.schema(fields, _metadata(stored.metadata, new, {field.name for field in fields}))
    pq.write_table(
        pa.Table.from_arrays(columns, schema=schema),
        file,
        compression="zstd",
        use_deprecated_int96_timestamps=stored.has_int96,
    )


def _metadata(old: Mapping[bytes, bytes], new: list[Any], present: set[str]) -> dict[bytes, bytes]:
    """pandas and Spark keep a schema of their own, which must agree with the new columns."""
    metadata, kept = dict(old), present - {field.name for field in new}
    if pandas := _json(old, _PANDAS):
        pandas["columns"] = [
            column
            for column in pandas.get("columns", [])
            if column.get("field_name", column.get("name")) in kept
        ]
        pandas["index_columns"] = [
            index
            for index in pandas.get("index_columns", [])
            if not isinstance(index, str) or index in present
        ]
        levels = pandas.get("column_indexes", [])
        if len(levels) != 1 or levels[0].get("pandas_type") not in ("unicode", "string", "object"):
            pandas["column_indexes"] = []  # The new names are no numbers or tuples.
        metadata[_PANDAS] = json.dumps(pandas).encode()
    if spark := _json(old, _SPARK):
        entries = {
            entry.get("name"): entry
            for entry in spark.get("fields", [])
            if entry.get("name") in present
        }
        for field in new:
            kind = {"int64": "long", "double": "double"}.get(str(field.type), "string")
            entries[field.name] = {
                "name": field.name,
                "type": kind,
                "nullable": True,
                "metadata": {},
            }
        metadata[_SPARK] = json.dumps(spark | {"fields": list(entries.values())}).encode()
    return metadata


def _json(metadata: Mapping[bytes, bytes], key: bytes) -> dict[str, Any]:
    try:
        found = json.loads(metadata.get(key, b"{}"))
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}
