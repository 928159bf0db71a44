"""A table from a file, with what it takes to write its cells back unchanged."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from attrs import evolve, field, frozen

from composer.arrays import Ints
from composer.model.table import Table

EMPTY_CELL = (None, "General")


@frozen
class Hints:
    """What the user says about a file. None: find out."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None
    missing: tuple[str, ...] | None = None


@frozen
class Dialect:
    separator: str = ","
    encoding: str = "utf-8"
    byte_order_mark: bool = False
    line_end: str = "\n"


@frozen(eq=False)
class Stored:
    """What a Parquet file holds."""

    columns: Mapping[str, tuple[Any, Any]] = field(factory=dict)
    """Each column's Arrow field and array."""
    metadata: Mapping[bytes, bytes] = field(factory=dict)
    has_int96: bool = False
    """Whether its timestamps are in the form that Spark writes."""


@frozen(eq=False)
class Sheet:
    table: Table
    header: Mapping[str, str] = field(factory=dict)
    """Column names as the file spells them, by their names in the table."""
    dialect: Dialect = Dialect()
    cells: Mapping[str, Sequence[tuple[Any, str]]] = field(factory=dict)
    """From a workbook: each column's values with their number formats."""
    stored: Stored = Stored()

    def setting(self, columns: Mapping[str, Any]) -> "Sheet":
        """With these columns replaced, or added at the end."""
        cells = {name: column for name, column in self.cells.items() if name not in columns}
        kept = {name: pair for name, pair in self.stored.columns.items() if name not in columns}
        stored = evolve(self.stored, columns=kept)
        return evolve(self, table=self.table.adding(columns), cells=cells, stored=stored)

    def take(self, rows: Ints) -> "Sheet":
        cells = {name: [column[row] for row in rows] for name, column in self.cells.items()}
        kept = {name: (f, array.take(rows)) for name, (f, array) in self.stored.columns.items()}
        stored = evolve(self.stored, columns=kept)
        return evolve(self, table=self.table.take(rows), cells=cells, stored=stored)

    def without(self, names: Collection[str]) -> "Sheet":
        def kept(by_name: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in by_name.items() if name not in names}

        table = evolve(self.table, columns=kept(self.table.columns), frame=None)
        stored = evolve(self.stored, columns=kept(self.stored.columns))
        return evolve(self, table=table, cells=kept(self.cells), stored=stored)

    @property
    def titles(self) -> list[str]:
        return [self.header.get(name, name) for name in self.table.columns]
