"""Distance tables, wide or long, matched by id to the tables of the clients and the sites."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from attrs import evolve, frozen

from composer.arrays import Floats, Ints
from composer.errors import InputError, some
from composer.io import long_distances
from composer.io.ids import best_column, ids_in, match, positions, words
from composer.io.noise import without_noise
from composer.model.columns import as_column, as_texts
from composer.model.numerals import NO_NUMBER
from composer.model.table import Table, WarningNote, spelled_alike

_ID = {"id", "name", "code", "zip", "node", "index", "label", "unnamed"}


@frozen(eq=False)
class Distances:
    matrix: Floats
    """Clients × sites."""
    clients: Table
    sites: Table | None
    """None where the clients are the sites."""
    notes: tuple[str, ...] = ()

    def take(self, rows: Ints) -> "Distances":
        """With only these clients."""
        matrix = self.matrix[np.ix_(rows, rows)] if self.sites is None else self.matrix[rows]
        return evolve(self, matrix=matrix, clients=self.clients.take(rows))


def read_distances(
    table: Table,
    clients: Table | None = None,
    sites: Table | None = None,
    names: Sequence[str] | None = None,
    forbids_gaps: bool = False,
) -> Distances:
    """`names` are a long table's columns of the client, the site and the distance."""
    if table.matrix is not None:
        raise InputError(
            "In a sparse matrix, a distance of 0 looks like no distance. Pass a dense array, with "
            "inf for the forbidden pairs."
        )
    if not table.n_rows or not table.columns:
        raise InputError("The distances have no rows. Give at least one.")
    notes: list[str] = []
    table = evolve(table, drops_gaps=False)
    keys = "", ""
    if names is not None or long_distances.is_long(table):
        found = names or long_distances.find_columns(table, clients, sites)
        client, site, length = map(table.find, found)
        lengths = _lengths(table, [length], forbids_gaps, notes)[:, 0]
        matrix, rows, columns = long_distances.pivot(table, client, site, lengths, notes)
        keys = client, site
        if names is None:
            notes.append(
                f"The distances in {length!r} are read as from {rows.n_rows:,} clients in "
                f"{client!r} to {columns.n_rows:,} sites in {site!r}."
            )
    else:
        matrix, rows, columns = _read_wide(table, forbids_gaps, notes)
        if rows.id_column and _matches(clients, columns) and not _matches(clients, rows):
            matrix, rows, columns = matrix.T, columns, rows
            notes.append("The distances are read as a row for each site, a column for each client.")
    row_ids, column_ids = _ids(rows), _ids(columns)
    for side, ids, what in ((rows, row_ids, "clients"), (columns, column_ids, "sites")):
        if ids is not None and side.id_column:
            notes += spelled_alike(ids, side.id_column, what)
    is_square = rows.n_rows == columns.n_rows and sites is None
    if is_square and row_ids is not None and column_ids is not None:
        order = positions(row_ids, column_ids)
        if (order >= 0).all():
            matrix = matrix[:, order]
        else:  # Other ids are other places, unless the columns are merely numbered.
            is_square = not keys[0] and not matrix.diagonal().any()
    if clients is not None:
        rows, kept = _joined(clients, rows, "client", keys[0], notes)
        matrix = matrix[np.ix_(kept, kept)] if is_square else matrix[kept]
    if sites is not None:
        columns, kept = _joined(sites, columns, "site", keys[1], notes)
        matrix = matrix[:, kept]
    return Distances(matrix, rows, None if is_square else columns, (*table.notes, *notes))


def _ids(table: Table) -> pl.Series | None:
    return None if table.id_column is None else table.texts(table.id_column)


def _matches(given: Table | None, own: Table) -> bool:
    """Whether every row of a user's table has one of these ids."""
    ids = _ids(own)
    return given is not None and ids is not None and best_column(given, ids)[1] == given.n_rows


def _joined(given: Table, own: Table, what: str, key: str, notes: list[str]) -> tuple[Table, Ints]:
    """The user's table, with the further columns that the distances have about its rows."""
    given, kept = match(given, _ids(own), own.n_rows, what, key, notes)
    taken = {name.casefold() for name in given.columns}
    further = {
        name: column[kept]
        for name, column in own.columns.items()
        if name != own.id_column and name.casefold() not in taken
    }
    return given.adding(further), kept


def _read_wide(table: Table, forbids_gaps: bool, notes: list[str]) -> tuple[Floats, Table, Table]:
    texts = [n for n in table.columns if n in table.index_columns or _is_text(table, n)]
    beside = [n for n in table.columns if n in texts or n.lower() in long_distances.DEMAND]
    names = [name for name in table.columns if name not in beside]
    if not names:
        raise InputError(f"None of the columns {some(table.columns, 10)} holds distances.")
    rows = Table(table.n_rows, lines=table.lines, numerals=table.numerals)
    rows = rows.adding({name: table.columns[name] for name in beside})
    key = max(texts, key=lambda name: table.texts(name).n_unique(), default=None)
    if len(names) > 1 and names[0] == next(iter(table.columns)) and _starts_with_ids(table):
        key = names.pop(0)
    if further := [name for name in beside if name != key]:
        notes.append(f"These columns are about the clients, and are no sites: {some(further)}.")
    if key is not None:
        rows = evolve(rows, columns={key: ids_in(table, key), **rows.columns}, id_column=key)
    elif table.frame is not None and type(table.frame.index).__name__ != "RangeIndex":
        ids = as_texts(as_column(table.frame.index.to_flat_index()))
        rows = evolve(rows, columns={"id": ids, **rows.columns}, id_column="id")
    if (known := _ids(rows)) is not None and known.is_duplicated().any():
        twice = known.is_duplicated().arg_true().to_numpy().astype(np.int64)
        raise InputError(
            f"The distances have the id {known[int(twice[0])]!r} more than once; see "
            f"{table.where(twice)}. Keep one row for each client."
        )
    columns = Table(len(names))
    is_numbered = names in ([f"{start}{at}" for at in range(len(names))] for start in ("x", ""))
    if not is_numbered or (known is not None and set(known) == set(names)):
        columns = Table(len(names), {"id": pl.Series(names)}, id_column="id")
    matrix = _lengths(table, names, forbids_gaps, notes)
    if len(names) == 3 and known is None and _could_be_pairs(matrix):
        notes.append(
            WarningNote(
                "The distances are read as one column for each of 3 sites. If each row is a client, "
                "a site and their distance, call the columns client, site and distance."
            )
        )
    return matrix, rows, columns


def _is_text(table: Table, name: str) -> bool:
    """Whether a column has words and no number. One with a bad cell is an error, not text."""
    if table.is_mostly_numbers(name):
        return False
    cells = table.texts(name).drop_nulls()
    has_words = not cells.str.to_lowercase().is_in(NO_NUMBER).all()
    return has_words and bool(np.isnan(table.numerals.parse(cells).numbers).all())


def _starts_with_ids(table: Table) -> bool:
    first, *others = table.columns
    if not table.is_mostly_numbers(first) or first.startswith("(column"):
        return True
    ids = table.texts(first)
    if ids.n_unique() < table.n_rows:
        return False
    # In "point 1, point 2, …" the first column is like all the others.
    is_apart = re.sub(r"\d+", "", first) != re.sub(r"\d+", "", others[0])
    is_named = is_apart and words(first) & (_ID | long_distances.CLIENT | long_distances.START)
    is_above_numbers = is_apart and all(name.isdigit() for name in others)
    has_zeros = ids.str.contains(r"^0\d").any()
    return bool(is_named or is_above_numbers or has_zeros or set(ids) == set(others))


def _could_be_pairs(matrix: Floats) -> bool:
    ids = matrix[:, :2]
    if len(ids) <= 3 or (ids != np.round(ids)).any() or len(np.unique(ids, axis=0)) < len(ids):
        return False
    return len(np.unique(ids[:, 0])) * len(np.unique(ids[:, 1])) <= 2 * len(ids)


def _lengths(table: Table, names: list[str], forbids_gaps: bool, notes: list[str]) -> Floats:
    """Rows × these columns."""
    matrix = without_noise(np.column_stack([table.parsed(name) for name in names]), notes)
    n_forbidden = 0
    for at in np.flatnonzero(~(matrix >= 0).all(axis=0)):
        bad = np.flatnonzero(~(matrix[:, at] >= 0))
        cells = table.texts(names[at]).gather(bad)
        is_gap = table.numerals.marks_no_number(cells).to_numpy()
        if forbids_gaps:
            matrix[bad[is_gap], at] = np.inf
            n_forbidden += int(is_gap.sum())
            bad, cells, is_gap = bad[~is_gap], cells.filter(~is_gap), is_gap[~is_gap]
        if len(bad):
            flag = "; on the command line, --missing forbid does that for every missing distance"
            raise InputError(
                f"A distance is a number that is not negative, but the column {names[at]!r} has "
                f"{repr(cells[0]) if cells[0] else 'an empty cell'} in {table.where(bad[:1])}. "
                f"Correct {table.where(bad)}; write inf to forbid a pair{flag * bool(is_gap[0])}."
            )
    if n_forbidden:
        notes.append(f"Pairs whose distance is missing are forbidden: {n_forbidden:,}.")
    return matrix
