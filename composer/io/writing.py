"""Writing a table, in the kind of file that the name asks for, with the user's cells unchanged."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from attrs import evolve

from composer.arrays import Ints
from composer.errors import InputError
from composer.io.destinations import replacing
from composer.io.extras import require_extra
from composer.io.geographic import DRIVERS, write_geographic
from composer.io.sheet import EMPTY_CELL, Sheet
from composer.io.workbooks import MOST_COLUMNS, MOST_ROWS, write_workbook
from composer.model.columns import as_texts, is_numeric
from composer.model.forking import require_polars_threads
from composer.model.table import Table

_PARQUET = (".parquet", ".pq")
_NOT_WRITTEN = (".xls", ".xlsm", ".ods", ".npy", ".npz", ".json", ".html", ".gz", ".zip")
_ROWS_AT_ONCE = 500_000


def check_format(path: str, n_rows: int = 0, n_columns: int = 0) -> None:
    """Refuse, before the work, a kind of file that cannot hold the table."""
    suffix = Path(path).suffix.lower()
    if suffix in _NOT_WRITTEN:
        raise InputError(
            f"A table cannot be written as {suffix}. Use .csv, .tsv, .xlsx or .parquet."
        )
    if suffix in DRIVERS:
        require_extra("geopandas", "geo", f"Writing {suffix}")
    if suffix == ".xlsx":
        require_extra("openpyxl", "excel", "Writing a workbook")
        for count, most, what in (
            (n_rows, MOST_ROWS, "rows"),
            (n_columns, MOST_COLUMNS, "columns"),
        ):
            if count > most:
                raise InputError(
                    f"A workbook holds {most:,} {what}, not {count:,}. Write .csv or .parquet."
                )


def write_sheet(sheet: Sheet, path: str) -> None:
    check_format(path, sheet.table.n_rows, len(sheet.table.columns))
    suffix = Path(path).suffix.lower()
    if suffix in DRIVERS:
        write_geographic(sheet.table, typed_frame(sheet.table), path)
        return
    with replacing(path) as file:
        if suffix == ".xlsx":
            write_workbook(sheet, typed_frame(sheet.table), file)
        elif suffix in _PARQUET:
            from composer.io.parquet import write_parquet

            write_parquet(sheet, typed_frame(sheet.table), file)
        else:
            _write_text(sheet, suffix, file)


def gathered(sheet: Sheet, sources: Mapping[str, Ints]) -> Sheet:
    """With the cells of some columns from other rows, in their types and formats. -1 is empty."""
    columns, cells, stored = {}, dict(sheet.cells), dict(sheet.stored.columns)
    for name, rows in sources.items():
        if np.array_equal(rows, np.arange(len(rows))):
            continue
        places = pl.Series(np.where(rows < 0, np.nan, rows), nan_to_null=True).cast(pl.Int64)
        columns[name] = _series(sheet.table.columns[name]).gather(places)
        if name in cells:
            cells[name] = [cells[name][row] if row >= 0 else EMPTY_CELL for row in rows]
        if name in stored:
            from composer.io.arrow_columns import taken

            stored[name] = stored[name][0], taken(stored[name][1], rows)
    table = sheet.table.adding(columns)
    return evolve(sheet, table=table, cells=cells, stored=evolve(sheet.stored, columns=stored))


def free_suffix(table: Table, names: Iterable[str]) -> str:
    """What to append to the names of new columns, so that none replaces one of the table's."""
    taken, listed = {name.casefold() for name in table.columns}, list(names)
    suffixes = ("" if count == 1 else f"_{count}" for count in range(1, len(taken) + 2))
    return next(end for end in suffixes if taken.isdisjoint(name + end for name in listed))


def typed_frame(table: Table, further: Mapping[str, pl.Series] | None = None) -> pl.DataFrame:
    """A text file's columns become numbers where every cell reads back as it was written."""
    columns = {name: _series(column) for name, column in table.columns.items()}
    if table.lines is not None:
        require_polars_threads("Typing the columns of a file")
        columns = {name: _as_numbers_if_same(column) for name, column in columns.items()}
    return pl.DataFrame({**columns, **(further or {})})


def _as_numbers_if_same(column: pl.Series) -> pl.Series:
    if column.dtype != pl.String or column.null_count() == len(column):
        return column
    filled = column.replace("", None)
    for kind in (pl.Int64, pl.Float64):
        numbers = filled.cast(kind, strict=False)
        again = numbers.cast(pl.String)
        is_same = again.eq_missing(filled) | again.str.strip_suffix(".0").eq_missing(filled)
        if is_same.all() and numbers.is_finite().all():
            return numbers
    return column


def _series(column: Any) -> pl.Series:
    if isinstance(column, np.ndarray):
        return pl.Series(column) if is_numeric(column) else as_texts(column)
    return column


def _write_text(sheet: Sheet, suffix: str, file: BinaryIO) -> None:
    dialect, separator = sheet.dialect, sheet.dialect.separator
    if suffix in (".tsv", ".tab"):
        separator = "\t"
    elif suffix == ".csv" and separator in "\t ":
        separator = ","
    header = io.StringIO("\ufeff" * dialect.byte_order_mark, newline="")
    header.seek(0, io.SEEK_END)
    csv.writer(header, delimiter=separator, lineterminator=dialect.line_end).writerow(sheet.titles)
    mark = sheet.table.numerals.mark or "."
    frame = pl.DataFrame(
        {name: _printable(_series(column), mark) for name, column in sheet.table.columns.items()}
    )
    try:
        file.write(header.getvalue().encode(dialect.encoding))
        for part in frame.iter_slices(_ROWS_AT_ONCE):
            text = part.write_csv(
                include_header=False, separator=separator, line_terminator=dialect.line_end
            )
            file.write(text.encode(dialect.encoding))
    except UnicodeEncodeError as error:
        raise InputError(
            f"The input's encoding, {dialect.encoding}, cannot hold {error.object[error.start]!r}. "
            "Save the input as UTF-8, or write .xlsx or .parquet."
        ) from None


def _printable(column: pl.Series, decimal_mark: str) -> pl.Series:
    if column.dtype.is_float() and decimal_mark == ",":
        return column.cast(pl.String).str.replace(".", ",", literal=True)
    is_plain = is_numeric(column) or column.dtype in (pl.String, pl.Date, pl.Datetime, pl.Time)
    return column if is_plain else as_texts(column)
