"""Text tables: CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import polars as pl
from attrs import evolve

from composer.arrays import Ints
from composer.errors import InputError
from composer.io import grid
from composer.io.decoding import decode
from composer.io.sheet import Hints, Sheet
from composer.model.table import MergedRows

# In the order that settles ties: a comma may well stand inside the cells of any other.
_SEPARATORS = "\t;|,"
_SAMPLE_BYTES = 1 << 20


def read_delimited(raw: bytes, name: str, hints: Hints) -> Sheet:
    text, dialect, notes = decode(raw, name, hints.encoding)
    if not text.strip():
        raise InputError(f"{name} is empty: it has no rows. Give at least one.")
    if re.match(rb'\s*(\{\s*"|\[\s*[\[{]|<(\?xml|!doctype|html|table))', text[:200], re.I):
        raise InputError(f"{name} looks like JSON, XML or HTML. Save the table as CSV.")
    separator, first_line = hints.separator, 1
    if declared := re.match(rb'"?sep=(.)"?\r?\n', text[:10], re.I):  # A line for Excel.
        separator, text, first_line = separator or declared[1].decode(), text[declared.end() :], 2
    # numpy.savetxt writes the column names as a comment.
    if re.match(rb"# \w+([,; \t]\w+)*\r?\n-?\d", text[:_SAMPLE_BYTES]):
        names, row = text[2:_SAMPLE_BYTES].splitlines()[:2]
        if re.findall(rb"[,; \t]", names) == re.findall(rb"[,; \t]", row):
            text = text[2:]
    sample = _sample(text)
    separator = separator or _find_separator(sample)
    if separator == " ":
        text = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r?$)", b"", text)
        sample = _sample(text)
    records = list(islice(_records(sample, separator), grid.SAMPLE_ROWS))
    rows = [row for _, row in records]
    start = grid.find_start(rows, hints.header)
    skipped = records[start.row][0] if records else 0
    body = text.split(b"\n", skipped)[-1] if skipped else text
    width = len(rows[start.row]) if rows else 1

    is_padded = separator == " " or any(f'{separator} "' in line for line in sample)
    found = None if is_padded else _read_fast(body, separator, width)
    cells, lines = found or _read_slowly(body, separator, width, name, first_line + skipped)
    sheet = grid.build_sheet(name, cells, lines + first_line + skipped, start, hints, separator)
    sheet.table.notes.extend(notes)
    if b'"' in body:
        sheet.table.notes.extend(_merged_rows(cells, lines + first_line + skipped, separator, name))
    grid.note_skipped(sheet, name, rows[: start.row])
    return evolve(sheet, dialect=evolve(dialect, separator=separator))


def _merged_rows(cells: pl.DataFrame, lines: Ints, separator: str, name: str) -> list[MergedRows]:
    """A warning if two stray quotes have made one cell of several rows."""
    has_break = pl.any_horizontal(pl.all().str.contains("\n", literal=True))
    suspects = cells.select(has_break).to_series().fill_null(False).arg_true()
    if not len(suspects):
        return []
    sample = cells.tail(grid.SAMPLE_ROWS).fill_null("").rows()
    numeric = grid.numeric_places(sample[len(sample) == cells.height :])

    def is_row(line: str) -> bool:
        parts = line.split(separator)
        if len(parts) <= max(numeric) or any(part.strip() for part in parts[cells.width :]):
            return False
        values = [parts[at].strip() for at in numeric]
        has_number = any(map(grid.is_number, values))
        return len(parts) >= cells.width and has_number and not any(map(grid.is_word, values))

    for at, row in zip(suspects, cells[suspects].fill_null("").iter_rows(), strict=True):
        text = separator.join(c if "\n" in c else c.replace(separator, ".") for c in row)
        if numeric and (count := sum(map(is_row, text.split("\n")))) > 1:
            return [
                MergedRows(
                    f"A quoted cell that starts in line {lines[at]} of {name} makes one row of "
                    f"{count} lines that look like rows. Remove the stray double quotes, or write "
                    "each twice inside a quoted cell."
                )
            ]
    return []


def _sample(text: bytes) -> list[str]:
    lines, size = [], 0
    for line in islice(io.BytesIO(text), grid.SAMPLE_ROWS):
        lines.append(line.decode())
        if (size := size + len(line)) > _SAMPLE_BYTES and len(lines) > 20:
            break
    return lines


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of lines before it. It stops at the first that makes no sense."""
    reader, before = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            yield before, row
            before = reader.line_num
    except csv.Error:
        return


def _find_separator(sample: list[str]) -> str:
    def split(separator: str) -> list[list[str]]:
        return [
            row for _, row in _records([line.strip(" \r\n") + "\n" for line in sample], separator)
        ]

    def evenness(separator: str) -> float:
        width, share = grid.usual_width(split(separator))
        return share if width > 1 else 0

    best = max(_SEPARATORS, key=evenness)
    filled = [line.strip() for line in sample if line.strip()]
    if best == "," and "," not in filled[0] and all(map(grid.is_number, filled[1:])):
        return ";" if any("," in line for line in filled) else ","  # One column.
    if evenness(best):
        return best
    is_spaced = evenness(" ") > 0.8 and any(map(grid.is_number, filled[-1].split()))
    if is_spaced and not any(mark in filled[0] for mark in _SEPARATORS):
        return " "
    return next((mark for mark in _SEPARATORS if mark in filled[0]), ",")


def _read_fast(body: bytes, separator: str, width: int) -> tuple[pl.DataFrame, Ints] | None:
    """The cells, and each row's line from 0; None for a file that is not regular."""
    try:
        cells = pl.read_csv(body, has_header=False, separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    lines = np.arange(cells.height)
    n_lines = body.count(b"\n") + (not body.endswith(b"\n"))
    if n_lines != cells.height:
        counts = pl.sum_horizontal(pl.all().str.count_matches("\n", literal=True))
        breaks = cells.select(counts).to_series().to_numpy().astype(np.int64)
        if cells.height + breaks.sum() != n_lines:
            return None
        lines += breaks.cumsum() - breaks
    return (cells, lines) if cells.width == width else None


def _read_slowly(
    body: bytes, separator: str, width: int, name: str, first_line: int
) -> tuple[pl.DataFrame, Ints]:
    """Takes stray quotes and spaces around quoted cells, and names the line that is beyond help."""
    text = io.StringIO(body.decode(), newline="").readlines()
    is_padded = separator == " " or f'{separator} "'.encode() in body
    reader = csv.reader([*text, "\n"], delimiter=separator, skipinitialspace=is_padded)
    rows, lines, before = [], [], 0
    try:
        for row in reader:
            if reader.line_num > before + 1:  # An open quote would swallow rows without a word.
                list(csv.reader(text[before : reader.line_num], reader.dialect, strict=True))
            if any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"Line {first_line + before} of {name} has {len(row)} cells, and line "
                    f"{first_line} has {width}. Put double quotes around a cell that holds "
                    f"{separator!r}, or name the extra column."
                )
            rows.append(row[:width] + [""] * (width - len(row)))
            lines.append(before)
            before = reader.line_num
    except csv.Error:
        raise InputError(
            f"Line {first_line + before} of {name} opens a double quote that is not closed. "
            "Close it; inside a quoted cell, write a double quote twice."
        ) from None
    schema = {str(at): pl.String for at in range(width)}
    return pl.DataFrame(rows, schema, orient="row"), np.array(lines, np.int64)
