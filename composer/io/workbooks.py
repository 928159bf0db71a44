"""Excel workbooks, in and out."""

import datetime
import io
import math
import re
import warnings
from contextlib import suppress
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from attrs import evolve, frozen

from composer.errors import InputError, some
from composer.io import grid
from composer.io.extras import require_extra
from composer.io.sheet import EMPTY_CELL, Hints, Sheet
from composer.model.columns import cell_text, cell_values, distinct_names
from composer.model.table import WarningNote, find_name

MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384
_MOST_LETTERS = 32_767
# A workbook keeps 15 digits of a number.
_LARGEST_WHOLE = 10**15
_ILLEGAL = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")
_FIRST_YEAR = 1900

Cell = tuple[Any, str]


@frozen
class _Page:
    rows: list[list[Cell]]
    is_visible: bool = True
    uncomputed: tuple[str, ...] = ()
    """The cells, such as B2, that have a formula and no stored value."""


def read_workbook(raw: bytes, name: str, hints: Hints) -> Sheet:
    pages = _pages(raw, name)
    sizes = {title: _size(page.rows) for title, page in pages.items()}
    title = max(sizes, key=lambda t: (pages[t].is_visible and sizes[t][1] > 0, sizes[t]))
    if hints.sheet is not None:
        title = find_name("sheet", hints.sheet, list(pages))
    if not sizes[title][1]:
        raise InputError(f"The sheet {title!r} of {name} has no rows. Give at least one.")
    page = pages[title]
    width = max(map(len, page.rows))
    rows = [row + [EMPTY_CELL] * (width - len(row)) for row in page.rows]
    texts = [[_text(cell) for cell in row] for row in rows]
    start = grid.find_start(texts[: grid.SAMPLE_ROWS], hints.header)
    schema = {str(at): pl.String for at in range(width)}
    cells = pl.DataFrame(texts[start.row :], schema, orient="row")
    formulas = (
        f"{name} has formulas without a stored value, which count as empty and are not written: "
        f"{some(page.uncomputed)}. Open it in a spreadsheet program, and save it."
    )
    try:
        sheet = grid.build_sheet(name, cells, np.arange(start.row, len(rows)) + 1, start, hints)
    except InputError as error:
        raise InputError(formulas) if page.uncomputed else error from None
    if page.uncomputed:
        sheet.table.notes.append(WarningNote(formulas))
    grid.note_skipped(sheet, name, texts[: start.row])
    others = [
        repr(other) + " (hidden)" * (not pages[other].is_visible)
        for other, size in sizes.items()
        if size[1] and other != title
    ]
    if not page.is_visible and hints.sheet is None:
        sheet.table.notes.append(
            WarningNote(f"The sheet {title!r} of {name} is hidden, and is read.")
        )
    if others and hints.sheet is None:
        sheet.table.notes.append(
            WarningNote(
                f"Of {name}, the sheet {title!r} is read, and not {some(others)}. "
                "On the command line, --sheet chooses."
            )
        )
    header = texts[start.row] if start.is_header else [f"x{at}" for at in range(width)]
    assert sheet.table.lines is not None
    kept = [rows[line - 1] for line in sheet.table.lines]
    originals = {
        column: [row[at] for row in kept]
        for at, column in enumerate(distinct_names(header))
        if column in sheet.table.columns
    }
    if sheet.table.numerals.mark == ",":  # That is about text: the number 1.234 has no thousands.
        texts_by_name = {
            column: pl.Series(
                [_text(c).replace(".", ",") if isinstance(c[0], float) else _text(c) for c in found]
            )
            for column, found in originals.items()
        }
        sheet = sheet.setting(texts_by_name)
    return evolve(sheet, cells=originals)


def _pages(raw: bytes, name: str) -> dict[str, _Page]:
    openpyxl = require_extra("openpyxl", "excel", "Reading a workbook")

    def cells_of(page: Any) -> list[Any]:
        page.reset_dimensions()  # Some programs state a wrong size.
        return list(page.iter_rows())

    pages, formulas = {}, None
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles that it does not know.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            # openpyxl would put #VALUE! in place of a number that is too large for a date.
            dates, book._date_formats = book._date_formats, set()
            for page in book.worksheets:
                rows = cells_of(page)
                blank = {
                    cell.coordinate
                    for row in rows
                    for cell in row
                    if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
                }
                uncomputed: tuple[str, ...] = ()
                if blank:
                    formulas = formulas or openpyxl.load_workbook(io.BytesIO(raw), read_only=True)
                    uncomputed = tuple(
                        cell.coordinate
                        for row in cells_of(formulas[page.title])
                        for cell in row
                        if cell.data_type == "f" and cell.coordinate in blank
                    )
                values = [[_cell(cell, dates, book.epoch) for cell in row] for row in rows]
                pages[page.title] = _Page(values, page.sheet_state == "visible", uncomputed)
    except Exception as error:  # A damaged archive fails in many ways.
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    return pages or {"": _Page([])}


def _cell(cell: Any, date_styles: set[int], epoch: datetime.datetime) -> Cell:
    value, number_format = cell.value, cell.number_format or "General"
    if value is not None and cell.data_type == "n" and cell._style_id in date_styles:
        from openpyxl.styles.numbers import is_timedelta_format
        from openpyxl.utils.datetime import from_excel

        is_duration = is_timedelta_format(number_format)
        with suppress(OverflowError, ValueError):
            value = from_excel(value, epoch, is_duration) if is_duration or value >= 0 else value
    return value, number_format


def _size(rows: list[list[Cell]]) -> tuple[int, int]:
    """How many cells hold a number, and how many hold anything."""
    values = [value for row in rows for value, _ in row if value is not None]
    return sum(not isinstance(value, str) or grid.is_number(value) for value in values), len(values)


def _text(cell: Cell) -> str:
    value, number_format = cell
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    text = cell_text(value) or ""
    is_padded = re.fullmatch("0+", number_format) and not isinstance(value, str) and text.isdigit()
    return text.zfill(len(number_format)) if is_padded else text


def write_workbook(sheet: Sheet, frame: pl.DataFrame, file: BinaryIO) -> None:
    """`frame` has the sheet's columns with their types."""
    openpyxl = require_extra("openpyxl", "excel", "Writing a workbook")
    columns = [
        sheet.cells.get(name)
        or [(_storable(value), "General") for value in cell_values(frame[name])]
        for name in frame.columns
    ]
    for title, column in zip(sheet.titles, columns, strict=True):
        for text in (title, *(value for value, _ in column if isinstance(value, str))):
            if len(text) > _MOST_LETTERS or _ILLEGAL.search(text):
                raise InputError(
                    f"A workbook cannot hold the cell {text[:40]!r} of the column {title!r}: it is "
                    "too long or has a control character. Write CSV or Parquet instead."
                )
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet("clusters")

    def place(value: Any, number_format: str) -> Any:
        cell = openpyxl.cell.WriteOnlyCell(page, value)
        if isinstance(value, str):
            cell.data_type = "s"  # Or "=1+1" would be a formula, and "#N/A" an error.
            cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
        elif isinstance(value, float):
            cell.value, cell.data_type = repr(value), "n"  # openpyxl would drop the 17th digit.
        if number_format != "General":
            cell.number_format = number_format
        return cell

    page.append([place(title, "General") for title in sheet.titles])
    for row in zip(*columns, strict=True):
        page.append([place(*cell) for cell in row])
    book.save(file)


def _storable(value: Any) -> Any:
    if isinstance(value, int | float):
        is_exact = math.isfinite(value) if isinstance(value, float) else abs(value) < _LARGEST_WHOLE
        return value if is_exact else cell_text(value)
    if isinstance(value, Decimal) and Decimal(f"{float(value):.15g}") == value:
        return float(value) if abs(value) < _LARGEST_WHOLE else cell_text(value)
    if isinstance(value, datetime.date) and value.year >= _FIRST_YEAR:
        # A workbook knows no time zone, and nothing shorter than a millisecond.
        is_exact = (
            not getattr(value, "tzinfo", None) and not getattr(value, "microsecond", 0) % 1000
        )
        return value if is_exact else cell_text(value)
    return cell_text(value)
