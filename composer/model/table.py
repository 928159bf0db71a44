"""Named columns about the points or the sites, read as numbers or as groups."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import evolve, field, frozen

from composer.arrays import Bools, Floats, Ints
from composer.errors import ComposerError, InputError, some, unknown
from composer.model.columns import (
    as_column,
    as_texts,
    group_name,
    has_digits,
    is_categorical,
    is_numeric,
    is_text,
    is_wider_than_float,
    numeric_values,
)
from composer.model.forking import require_polars_threads
from composer.model.numerals import MISSING, NO_NUMBER, Numerals, Parsed
from composer.model.shapes import Shapes

if TYPE_CHECKING:
    import polars as pl

_MOST_GROUPS_COMPARED = 5_000


class WarningNote(str):
    """A note about something that may well be a mistake. Python shows it as a warning."""


class MergedRows(WarningNote):
    """A cell holds whole rows of its file, most likely through stray quotes."""


class Gaps(ComposerError):
    """Missing values, in a table whose reader will drop their rows and try again."""

    def __init__(self, column: str, rows: Ints, signs: Sequence[str] = ()) -> None:
        super().__init__(f"The column {column!r} has missing values.")
        self.column, self.rows = column, rows
        self.signs = signs
        """The cells that were taken for missing, and could be names."""


@frozen(eq=False)
class Groups:
    """A division of the rows into named groups."""

    codes: Ints
    """Each row's group, as a position in `names`; -1 for a row in none."""
    names: tuple[str, ...]
    column: str = "group"
    sizes: Ints = field()

    @sizes.default
    def _count_rows(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]

    def spread(self, value: float | Mapping[str | None, float] | None, default: float) -> Floats:
        """One value for each group, from one for all or from a dict by name (None: the others)."""
        if not isinstance(value, Mapping):
            return np.full(len(self.names), default if value is None else value, np.float64)
        values = np.full(len(self.names), value.get(None, default), np.float64)
        for name, amount in value.items():
            if name is not None:
                kind = f"{self.column} group"
                values[self.names.index(find_name(kind, name, self.names))] = amount
        return values

    def take(self, rows: Ints) -> "Groups":
        return Groups(self.codes[rows], self.names, self.column)


@frozen(eq=False)
class Table:
    n_rows: int
    columns: Mapping[str, Any] = field(factory=dict)
    """Numpy arrays or polars series."""
    kind: str = "column"
    """What a message calls one of these columns."""
    lines: Ints | None = None
    """Each row's line in its file, for messages."""
    origins: Ints | None = None
    """Each row's number in the input, where only some rows were taken."""
    numerals: Numerals = Numerals()
    drops_gaps: bool = False
    """Whether a missing value raises Gaps instead of InputError."""
    id_column: str | None = None
    """The column by which supplied distances know the rows."""
    frame: Any = None
    """The pandas frame that it was made from."""
    notes: list[str] = field(factory=list)
    """What reading it has shown so far. Derived tables share the list."""
    is_from_file: bool = False
    index_columns: tuple[str, ...] = ()
    """The columns that hold the index of a stored pandas frame."""
    matrix: Any = None
    """The sparse rows that are its features, if it has such."""
    shapes: Shapes | None = None
    asked: set[str] = field(factory=set, init=False)
    """The columns that have been looked up by name."""
    _groups: dict[str, Groups] = field(factory=dict, init=False)

    def numbers(self, name: str) -> Floats:
        """A column of finite numbers."""
        name = self.find(name)
        numbers = self.parsed(name)
        if len(bad := np.flatnonzero(~np.isfinite(numbers))):
            require_polars_threads(f"{name!r} has no number in {self.where(bad)}, and saying why")
            cells = as_texts(self.columns[name][bad]).str.strip_chars().fill_null("")
            is_gap = self._is_stated_missing(name)[bad] | (cells == "").to_numpy()
            if self.numerals.missing is None:
                is_gap |= cells.str.to_lowercase().is_in(NO_NUMBER).to_numpy()
            if is_gap.all():
                raise self._missing(name, bad, "number")
            wrong = bad[~is_gap]
            raise InputError(
                f"The {self.kind} {name!r} needs a finite number in every row, but has "
                f"{cells[int(is_gap.argmin())][:60]!r} in {self.where(wrong[:1])}. "
                f"Correct or remove {self.where(wrong)}, or use other columns."
            )
        return numbers

    def amounts(self, name: str) -> Floats:
        """A column of finite numbers, none of them negative."""
        numbers = self.numbers(name)
        if len(bad := np.flatnonzero(numbers < 0)):
            raise InputError(
                f"The {self.kind} {name!r} cannot be negative, as in {self.where(bad)}."
            )
        return numbers

    def parsed(self, name: str) -> Floats:
        """A column as numbers, with NaN for each cell that holds none."""
        parsed = self._parse(name)
        if not is_numeric(self.columns[name]):
            self._explain(name, parsed)
        if self.numerals.missing:
            parsed.numbers[self._is_stated_missing(name)] = np.nan
        return parsed.numbers

    def loosely_parsed(self, name: str) -> Floats:
        """As `parsed`, for a column that may stay unused: with no note, and no error."""
        return self._parse(name).numbers

    def _parse(self, name: str) -> Parsed:
        column = self.columns[name]
        if is_numeric(column):
            return Parsed(numeric_values(column).astype(np.float64))
        require_polars_threads(f"Reading numbers from the text of {name!r}")
        if is_text(column) and (numbers := self.numerals.plain_numbers(column)) is not None:
            return Parsed(numbers)
        return self.numerals.parse(self.texts(name))

    def _explain(self, name: str, parsed: Parsed) -> None:
        """Note each way in which cells are not taken as they stand."""
        numerals, start = self.numerals, f"The {self.kind} {name!r}"

        def cell(row: int) -> str:
            return f"{start} has {self.texts(name)[row]!r} in {self.where([row])}"

        if parsed.unit:
            self.notes.append(f"{start} is read as numbers, without its {parsed.unit!r}.")
        if parsed.has_brackets:
            self.notes.append(f"{start} has numbers in brackets, which are read as negative.")
        if (row := parsed.doubtful_row) is not None:
            read = f"{cell(row)}. It is read as {parsed.numbers[row]:g}, since"
            if numerals.separator == "," and numerals.mark != ",":
                self.notes.append(
                    f"{read} the file has commas between its cells. If that is a decimal comma, "
                    "pass --decimal comma."
                )
            elif numerals.mark is None:
                raise InputError(
                    f"{cell(row)}, and nothing shows whether that mark is for decimals or "
                    "thousands. Write the numbers without thousands marks and with a decimal "
                    "point; or, on the command line, pass --decimal point or --decimal comma."
                )
            else:
                self.notes.append(
                    WarningNote(f"{read} other columns have the decimal mark {numerals.mark!r}.")
                )
        elif is_text(column := self.columns[name]):
            row = numerals.row_with_thousands_point(column, parsed.numbers)
            if row is not None:
                self.notes.append(
                    WarningNote(
                        f"{cell(row)}, which is read as {parsed.numbers[row]:g}. If its points set "
                        "off thousands, pass --decimal comma; if not, --decimal point."
                    )
                )

    def _is_stated_missing(self, name: str) -> Bools:
        if not (signs := self.numerals.missing):
            return np.zeros(self.n_rows, bool)
        is_sign = self.texts(name).str.to_lowercase().is_in(signs).fill_null(False).to_numpy()
        codes = self.numerals.parse(as_texts(np.array(signs))).numbers  # -999 is also -999.0.
        return is_sign | np.isin(self.loosely_parsed(name), codes)

    def is_mostly_numbers(self, name: str) -> bool:
        column = self.columns[name]
        if is_numeric(column) or is_categorical(column):
            return is_numeric(column)
        head = as_texts(column[:10_000] if len(column) > 10_000 else column)
        if len(head) and not np.isnan(head.cast(float, strict=False).to_numpy()).any():
            return True
        if not has_digits(head):
            return False
        require_polars_threads(f"Looking for numbers in the text of {name!r}")
        head = head.str.strip_chars()
        filled = (~self.numerals.marks_no_number(head)).sum()
        return bool(2 * (~np.isnan(self.numerals.parse(head).numbers)).sum() >= max(filled, 1))

    def take_head(self, name: str, count: int) -> "Table":
        """The first rows of one column."""
        column = self.columns[name][:count]
        return Table(len(column), {name: column}, numerals=self.numerals)

    def texts(self, name: str) -> "pl.Series":
        """A column as text without padding, with None for each missing cell."""
        require_polars_threads(f"Reading the text of {name!r}")
        return as_texts(self.columns[name]).str.strip_chars()

    def groups(self, name: str) -> Groups:
        """A column as groups, in the order of their names."""
        name = self.find(name)
        if name not in self._groups:
            self._refuse_missing(name, self._is_stated_missing(name))
            read = self._number_groups if is_numeric(self.columns[name]) else self._text_groups
            self._groups[name] = read(name)
        return self._groups[name]

    def partial_groups(self, name: str) -> Groups:
        """As `groups`, but a row with an empty cell is in none."""
        name = self.find(name)
        if is_numeric(column := self.columns[name]):
            is_empty = np.isnan(numeric_values(column).astype(np.float64))
        else:
            is_empty = np.array([not (cell or "").strip() for cell in as_texts(column).to_list()])
        rows = np.flatnonzero(~is_empty & ~self._is_stated_missing(name))
        codes = np.full(self.n_rows, -1)
        if not len(rows):
            return Groups(codes, (), name)
        filled = Table(len(rows), {name: column[rows]}, notes=self.notes).groups(name)
        codes[rows] = filled.codes
        return Groups(codes, filled.names, name)

    def _number_groups(self, name: str) -> Groups:
        values = numeric_values(self.columns[name])
        self._refuse_missing(name, values != values)
        if is_wider_than_float(column := self.columns[name]):  # As floats, long ids would merge.
            require_polars_threads(f"Reading the decimals of {name!r}")
            texts = column.unique().sort().cast(str).str.replace(r"\.0*$|(\.\d*[1-9])0+$", "$1")
            return Groups(column.rank("dense").to_numpy().astype(np.int64) - 1, tuple(texts), name)
        distinct, codes = np.unique(values, return_inverse=True)
        # Through text, so that the 0.1 of a float32 column is not 0.10000000149.
        listed = (
            distinct.astype(str).astype(float) if values.dtype.kind == "f" else distinct
        ).tolist()
        return Groups(codes.astype(np.int64), tuple(map(group_name, listed)), name)

    def _text_groups(self, name: str) -> Groups:
        # Without the text methods of polars, which hang in a forked process.
        cells = as_texts(self.columns[name]).to_list()
        tidy = {cell: unicodedata.normalize("NFC", (cell or "").strip()) for cell in set(cells)}
        names = sorted(set(tidy.values()))
        places = {text: at for at, text in enumerate(names)}
        by_cell = {cell: places[text] for cell, text in tidy.items()}
        codes = np.fromiter(map(by_cell.__getitem__, cells), np.int64, len(cells))
        usual = MISSING if self.numerals.missing is None else ("",)
        if marks := [
            text for text in names if text.lower() in (usual if self.drops_gaps else [""])
        ]:
            rows = np.flatnonzero(np.isin(codes, [places[mark] for mark in marks]))
            raise self._missing(name, rows, "group", [mark for mark in marks if mark])
        groups = Groups(codes, tuple(names), name)
        if len(names) <= _MOST_GROUPS_COMPARED:
            self.notes.extend(_doubts(groups, usual))
        return groups

    def find(self, name: str) -> str:
        """The column's own spelling of a name."""
        if not self.columns:
            argument = "columns" if self.kind == "column" else "site_columns"
            raise InputError(
                f"Unknown {self.kind} {name!r}: the input has no named {self.kind}s. "
                f"Pass a table, or {argument}={{{name!r}: values}}."
            )
        if name in self.columns:
            self.asked.add(name)
            return name
        if twins := [other for other in self.columns if other.startswith(f"{name} (column ")]:
            raise InputError(
                f"{len(twins)} {self.kind}s are called {name!r}. Rename them, or use one of "
                f"these names: {some(map(repr, twins))}."
            )
        name = find_name(self.kind, name, list(self.columns))
        self.asked.add(name)
        return name

    def where(self, rows: Sequence[int] | Ints) -> str:
        """Some rows, as the user would look for them."""
        plural = "s" if len(rows) > 1 else ""
        listed = f"row{plural} {some(self.original_rows(np.asarray(rows, np.int64)))}"
        if self.lines is None:
            return listed
        return f"{listed} (line{plural} {some(self.lines[rows])})"

    def original_rows(self, rows: Ints) -> Ints:
        return rows if self.origins is None else self.origins[rows]

    def adding(self, columns: Mapping[str, Any] | None) -> "Table":
        """This table with the user's further columns."""
        added = {}
        for name, values in dict(columns if columns is not None else {}).items():
            try:
                added[str(name)] = as_column(values)
            except ValueError:
                raise InputError(f"The {self.kind} {name!r} must be a flat list.") from None
            if added[str(name)].shape != (self.n_rows,):
                raise InputError(
                    f"The {self.kind} {name!r} needs one value for each of the {self.n_rows} "
                    f"rows, but has shape {added[str(name)].shape}."
                )
        return evolve(self, columns={**self.columns, **added})

    def take(self, rows: Ints) -> "Table":
        return evolve(
            self,
            n_rows=len(rows),
            columns={name: column[rows] for name, column in self.columns.items()},
            lines=None if self.lines is None else self.lines[rows],
            origins=self.original_rows(rows),
            frame=None,
            matrix=None if self.matrix is None else self.matrix[rows],
            shapes=self.shapes and self.shapes.take(rows),
        )

    def _refuse_missing(self, name: str, missing: Bools) -> None:
        if missing.any():
            raise self._missing(name, np.flatnonzero(missing), "group")

    def _missing(
        self, name: str, rows: Ints, what: str, signs: Sequence[str] = ()
    ) -> ComposerError:
        if self.drops_gaps:
            return Gaps(name, rows, signs)
        is_droppable = self.lines is not None and self.kind == "column"
        meant = some(self.numerals.missing or ["NaN"])
        return InputError(
            f"The {self.kind} {name!r} has a missing value (empty or {meant}) in {self.where(rows)}. "
            f"Fill in a {what}, or remove the row{'s' * (len(rows) > 1)}"
            f"{'; on the command line, --missing drop does that' * is_droppable}."
        )


def _doubts(groups: Groups, missing: Sequence[str]) -> list[WarningNote]:
    """Groups that are probably not meant as groups of their own."""
    doubts = []
    for name, size in zip(groups.names, groups.sizes, strict=True):
        if name.lower() in missing:
            doubts.append(
                f"The column {groups.column!r} has {name!r} in {size:,} of its rows, which counts "
                "as a group. If it marks missing values, remove those rows; on the command line, "
                "--missing drop does that."
            )
    return [*map(WarningNote, doubts), *spelled_alike(groups.names, groups.column, "groups")][:3]


def spelled_alike(names: Iterable[str], column: str, what: str) -> list[WarningNote]:
    """Warnings about the first few names that differ only in case, spacing or a final .0."""
    doubts, spellings = [], dict[str, str]()
    for name in names:
        folded = re.sub(r"\.0*$", "", " ".join(_folded(name).split()))
        if (other := spellings.setdefault(folded, name)) != name:
            doubts.append(
                f"The column {column!r} has both {other!r} and {name!r}, which count as two "
                f"{what}: they differ only in case or in the way they are written. If they are "
                "one, spell them alike."
            )
    return [WarningNote(doubt) for doubt in doubts[:3]]


def find_name(kind: str, name: str, known: Sequence[str]) -> str:
    """`name`, or the one known name that differs from it only in case, padding or word breaks."""
    if name in known:
        return name
    for fold in (_folded, lambda text: re.sub(r"(?<=[^\W_])[\s_-]+", " ", _folded(text))):
        if len(alike := [other for other in known if fold(other) == fold(str(name))]) == 1:
            return alike[0]
    raise unknown(kind, name, known)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()
