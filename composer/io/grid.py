"""From a grid of text cells to a table: the header, empty rows, totals, the decimal mark."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl
from attrs import frozen

from composer.arrays import Ints
from composer.errors import InputError, some
from composer.io.sheet import Hints, Sheet
from composer.model.columns import distinct_names
from composer.model.numerals import FORMS, NO_NUMBER, Numerals
from composer.model.table import Table
from composer.model.units import bare_number

SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 60
_POINT, _COMMA = re.compile(FORMS["."]), re.compile(FORMS[","])

Rows = Sequence[Sequence[str]]


@frozen
class Start:
    """Where a table begins among the first rows of a file."""

    row: int
    is_header: bool
    is_doubtful: bool = False


def find_start(rows: Rows, header: bool | None) -> Start:
    rows = [[cell.strip() for cell in row[:_SAMPLE_COLUMNS]] for row in rows]
    used = [at for at, row in enumerate(rows) if any(row) and not _is_comment(row)]
    if not used:
        return Start(0, header is not False)
    body = [rows[at] for at in used[len(used) // 2 :]]
    usual = sorted(map(_filled, body))[len(body) // 2]
    numeric = numeric_places(body)

    def is_full(row: Sequence[str]) -> bool:
        return 2 * _filled(row) > usual or (len(row) >= usual and not row[0] and all(row[1:]))

    def holds_data(row: Sequence[str]) -> bool:
        numbers = sum(is_number(cell) for at, cell in enumerate(row) if at in numeric)
        return is_full(row) and 2 * numbers > len(numeric)

    first = next((at for at in used if holds_data(rows[at])), None)
    above = [at for at in used if is_full(rows[at]) and (first is None or at < first)]
    if first is None and not above:
        return Start(used[0], header is not False)
    if header is False:
        return Start(above[0] if above else first or 0, False)
    if first is None:
        return Start(next((at for at in above if _filled(rows[at]) >= usual), above[0]), True)
    if above:
        # Titles and export details are shorter than the header, or an empty row sets them off.
        def rank(at: int) -> tuple[int, int]:
            words = {cell for cell in rows[at] if is_word(cell)}
            return len(words), sum(not any(row) for row in rows[:at])

        best = max(above, key=rank)
        if rank(best)[0]:
            return Start(best, True)
        first = above[0]
    if header:
        return Start(first, True)
    others = [rows[at] for at in used if at > first]
    return Start(first, _names_columns(rows[first], others, numeric), is_doubtful=True)


def _names_columns(row: Sequence[str], others: Rows, numeric: set[int]) -> bool:
    """Whether a first row with numbers in it is a header, as ids or years can be."""
    if len(set(row)) < len(row):
        return False
    if not row[0] or any(is_word(cell) for at, cell in enumerate(row) if at in numeric):
        return True
    words = [(at, cell) for at, cell in enumerate(row) if is_word(cell)]
    if not words:  # pandas numbers its columns; that shows above fractions or a square matrix.
        has_fractions = any("." in cell for other in others for cell in other)
        diagonal = [other[at] for at, other in enumerate(others) if at < len(other)]
        is_matrix = len(diagonal) == len(row) > 2 and set(diagonal) == {"0"}
        is_numbered = len(row) > 1 and list(row) == [str(at) for at in range(len(row))]
        return is_numbered and (has_fractions or is_matrix)
    recurs = any(other[at : at + 1] == [cell] for at, cell in words for other in others)
    return not recurs and all(re.fullmatch(r"\d+|0\d+\.\d+", c) for c in row if is_number(c))


def build_sheet(
    name: str,
    grid: pl.DataFrame,
    lines: Ints,
    start: Start,
    hints: Hints,
    separator: str | None = None,
) -> Sheet:
    """`grid` begins at the start's row, and `lines` has each of its rows' lines."""
    header = [f"x{at}" for at in range(grid.width)]
    notes: list[str] = []
    if start.is_header and grid.height:
        header = [cell or "" for cell in grid.row(0)]
        if start.is_doubtful and header[0].strip():
            notes.append(
                f"Line {lines[0]} of {name} has numbers, and is read as the column names. "
                "If it is data, put names above it, or pass --no-header."
            )
        grid, lines = grid[1:], lines[1:]
    elif start.is_doubtful:
        notes.append(f"{name} has no column names, so its columns are called x0, x1, ….")

    is_empty = _empty_rows(grid)
    if is_empty.any():
        between = np.maximum.accumulate(~is_empty) & np.maximum.accumulate(~is_empty[::-1])[::-1]
        if len(gaps := lines[is_empty & between]):
            notes.append(f"Empty rows of {name} are left out: line {some(gaps)}.")
        grid, lines = grid.filter(~is_empty), lines[~is_empty]
    named = zip(distinct_names(header), header, grid.get_columns(), strict=True)
    kept = [
        (column, title, cells)
        for column, title, cells in named
        if (title.strip() and start.is_header) or (cells.str.strip_chars() != "").any()
    ]
    if not grid.height:
        raise InputError(f"{name} has no rows of data. Give at least one, below the column names.")
    numerals = Numerals(hints.decimal, is_stated=True, separator=separator)
    if hints.decimal is None:
        numerals = Numerals(
            _decimal_mark(grid), doubts_points=separator == ";", separator=separator
        )
    columns = {column: cells for column, _, cells in kept}
    table = Table(grid.height, columns, lines=lines, numerals=numerals, notes=notes)
    return Sheet(table, {column: title for column, title, _ in kept})


def note_skipped(sheet: Sheet, name: str, above: Rows) -> None:
    if count := sum(any(cell.strip() for cell in row) for row in above):
        first = next(cell.strip() for row in above for cell in row if cell.strip())
        lines = "1 line" if count == 1 else f"{count} lines"
        sheet.table.notes.append(
            f"Left out above the table in {name}: {lines}, from {first[:40]!r}."
        )


def _empty_rows(grid: pl.DataFrame) -> np.ndarray:
    rows = np.arange(grid.height)
    for column in grid.get_columns():
        rows = rows[(column.gather(rows).str.strip_chars().fill_null("") == "").to_numpy()]
        if not len(rows):
            break
    is_empty = np.zeros(grid.height, bool)
    is_empty[rows] = True
    return is_empty


def _decimal_mark(grid: pl.DataFrame) -> str | None:
    """The mark that the columns of numbers agree on."""
    marks = set()
    for column in grid[:SAMPLE_ROWS].get_columns()[:_SAMPLE_COLUMNS]:
        cells = [
            bare_number(_plain(cell))
            for cell in column.drop_nulls()
            if cell.strip().lower() not in NO_NUMBER
        ]
        fits = {
            mark for mark, form in ((".", _POINT), (",", _COMMA)) if all(map(form.match, cells))
        }
        if len(fits) == 1:
            marks |= fits
    return marks.pop() if len(marks) == 1 else None


def usual_width(rows: Rows) -> tuple[int, float]:
    """The most common number of cells in a row, and the share of the rows that have it."""
    widths = Counter(len(row) for row in rows if any(cell.strip() for cell in row))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    return width, widths[width] / max(widths.total(), 1)


def is_number(cell: str) -> bool:
    cell = _plain(cell)
    return bool(_POINT.match(cell) or _COMMA.match(cell)) or cell.lower() in ("inf", "infinity")


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().replace("−", "-")


def is_word(cell: str) -> bool:
    return cell.lower() not in NO_NUMBER and not is_number(cell)


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith("# ") and not all(map(str.isidentifier, row[1:] or [""]))


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def numeric_places(rows: Rows) -> set[int]:
    votes = Counter[int]()
    for row in rows:
        for at, cell in enumerate(row):
            votes[at] += is_number(cell) - is_word(cell)
    return {at for at, count in votes.items() if count > 0}
