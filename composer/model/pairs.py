"""Pairs of rows as users give them: by row number or by id, listed or in a file."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from composer.arrays import Ints
from composer.errors import InputError, some
from composer.model.columns import group_name
from composer.model.table import Table, WarningNote
from composer.model.text import unquote

Pairs = str | tuple[tuple[int | str, ...], ...]

_LISTED = re.compile(r"\d+-\d+(/\d+-\d+)*")
_EXPECTED = "a file, or pairs of row numbers or ids such as 0-1/2-3"


def pairs(value: Any) -> Pairs:
    """A key's reader: the path of a file, or pairs. `pair_rows` finds the rows."""
    if isinstance(value, str | os.PathLike):
        if not (text := str(unquote(os.fspath(value)))):
            raise ValueError(_EXPECTED)
        if not _LISTED.fullmatch(text):
            return text
        return tuple(tuple(map(int, pair.split("-"))) for pair in text.split("/"))
    try:
        rows = value.to_numpy() if hasattr(value, "to_numpy") else value
        listed = rows.tolist() if isinstance(rows, np.ndarray) else rows
        read = tuple((_end(a), _end(b)) for a, b in listed)
    except (TypeError, ValueError):
        raise ValueError(_EXPECTED) from None
    return read


pairs.separators = ("/", "-")  # type: ignore[attr-defined]


def _end(value: Any) -> int | str:
    if isinstance(value, str):
        return value
    if value % 1 or value < 0:
        raise ValueError(_EXPECTED)
    return int(value)


def pair_rows(given: Pairs, table: Table) -> Ints:
    """Pairs × 2 rows of the table. Those with a row that was dropped from it are left out."""
    if not isinstance(given, str) and all(type(end) is int for pair in given for end in pair):
        return _numbered([int(end) for pair in given for end in pair], table)
    if not isinstance(given, str):
        return _identified([str(end) for pair in given for end in pair], table, "the pairs")
    ends = _read_file(given)
    if ends[:2] and _is_header(ends, table):
        table.notes.append(f"The first line of {given} is taken as its header.")
        ends = ends[2:]
    if not all(map(str.isdecimal, ends)) or _id_column(ends, table, is_numeric=True):
        return _identified(ends, table, given)
    return _numbered(list(map(int, ends)), table)


def _read_file(path: str) -> list[str]:
    try:
        raw = Path(path).expanduser().read_bytes()
        lines = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "it is not UTF-8 text"
        raise InputError(f"{path} cannot be read: {reason}.") from None
    separator = next((mark for mark in "\t;," if mark in lines.lstrip().partition("\n")[0]), " ")
    ends: list[str] = []
    reader = csv.reader(lines.splitlines(), delimiter=separator, skipinitialspace=True)
    for row in reader:
        if len(cells := [cell.strip() for cell in row if cell.strip()]) not in (0, 2):
            raise InputError(
                f"line {reader.line_num} of {path} is no pair. Give two row numbers or ids a line."
            )
        ends += cells
    return ends


def _is_header(ends: list[str], table: Table) -> bool:
    if any(map(str.isdecimal, ends[:2])):
        return False
    return not any(set(ends[:2]) & _ids(table, name).keys() for name in table.columns)


def _ids(table: Table, name: str) -> dict[str, int]:
    """Each value's row, or -1 if several rows have it."""
    rows: dict[str, int] = {}
    column = table.columns[name]
    for row, cell in enumerate(column.tolist() if isinstance(column, np.ndarray) else column):
        text = group_name(cell).strip()
        rows[text] = -1 if text in rows else row
    return rows


def _id_column(ends: list[str], table: Table, is_numeric: bool) -> str | None:
    """The column with the most of the ids. Numbers are ids only in a column that is named so."""

    def is_named(name: str) -> bool:
        return name == table.id_column or bool(re.search(r"(?i:^id$|[\W_]id$)|[a-z]I[dD]$", name))

    wanted, best, most = set(ends), None, 0
    for name in sorted(table.columns, key=is_named, reverse=True):
        if is_named(name) or not is_numeric:
            ids = _ids(table, name)
            count = sum(ids.get(end, -1) >= 0 for end in wanted)
            best, most = (name, count) if count > most else (best, most)
    is_complete = most == len(wanted) or table.origins is not None
    return best if is_complete or not is_numeric else None


def _identified(ends: list[str], table: Table, source: str) -> Ints:
    if not ends:
        return np.zeros((0, 2), np.int64)
    if (name := _id_column(ends, table, is_numeric=False)) is None:
        raise InputError(f"no column has the ids in {source} ({some(ends[:4], 3)}), each once.")
    ids = _ids(table, table.find(name))
    rows = np.array([ids.get(end, -1) for end in ends], np.int64)
    lost = [e for e in dict.fromkeys(ends) if ids.get(e, -1 if table.origins is None else 0) < 0]
    if lost:
        raise InputError(
            f"the column {name!r} needs exactly one row for each id in {source}, and has none or "
            f"several for {some(map(repr, lost))}."
        )
    table.notes.append(f"The ids in {source} are those of the column {name!r}.")
    return _complete(rows, table)


def _numbered(ends: list[int], table: Table) -> Ints:
    if table.origins is not None:
        rows = {origin: row for row, origin in enumerate(table.origins.tolist())}
        return _complete(np.array([rows.get(end, -1) for end in ends], np.int64), table)
    if ends and max(ends) >= table.n_rows:
        raise InputError(f"there is no row {max(ends)}; the rows are 0 to {table.n_rows - 1}.")
    return np.array(ends, np.int64).reshape(-1, 2)


def _complete(ends: Ints, table: Table) -> Ints:
    rows = ends.reshape(-1, 2)
    if n_lost := int((rows < 0).any(axis=1).sum()):
        table.notes.append(
            WarningNote(f"{n_lost:,} of the pairs name a row that is left out, and bind nothing.")
        )
    return rows[(rows >= 0).all(axis=1)]
