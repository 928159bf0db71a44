"""Distances as a list: one row for each pair of a client and a site."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import polars as pl

from composer import limits
from composer.arrays import Floats, Ints
from composer.errors import InputError, some
from composer.io.ids import best_column, ids_in, positions, words
from composer.model.table import Table, WarningNote

_DISTANCE = {"distance", "dist", "d", "length", "km", "miles", "meters", "metres"}
_EFFORT = {"cost", "time", "duration", "minutes", "seconds"}
DEMAND = {"demand", "weight", "population", "pop", "load"}
CLIENT = {"client", "customer", "pupil", "student", "patient", "point", "tract", "household"}
_SITE = {"site", "facility", "store", "school", "depot", "center", "centre", "warehouse"}
START, _END = {"from", "origin", "source", "i"}, {"to", "destination", "target", "j"}
_MOST_COLUMNS = 20

_HOW = (
    "Call the columns client, site and distance; or, on the command line, "
    "pass --distance-columns CLIENT,SITE,DISTANCE."
)


def is_long(table: Table) -> bool:
    names = list(table.columns)
    if not 3 <= len(names) <= _MOST_COLUMNS:
        return False
    texts = [name for name in names if not table.is_mostly_numbers(name)]
    repeats = [table.texts(name).n_unique() < table.n_rows for name in texts]
    if (repeats and all(repeats)) or len(names) - len(texts) == 1:
        return True
    if len(_named(names, _DISTANCE | _EFFORT)) == 1 and table.n_rows != len(names) - len(texts):
        return True
    starts, ends = _named(names, CLIENT | START), _named(names, _SITE | _END)
    return len(starts) == len(ends) == 1 and starts != ends and bool(_named(names, _DISTANCE))


def find_columns(table: Table, clients: Table | None, sites: Table | None) -> tuple[str, str, str]:
    """The columns with the client, the site and the distance."""
    names = list(table.columns)
    numeric = [name for name in names if table.is_mostly_numbers(name)]
    lengths = _named(numeric, _DISTANCE) or _named(numeric, _EFFORT)
    lengths = lengths or (numeric[-1:] if len(names) == 3 else numeric)
    if len(lengths) != 1:
        raise InputError(f"It is not clear which of {some(names, 10)} holds the distances. {_HOW}")
    others = [name for name in names if name != lengths[0]]
    if sum(name.lower() not in DEMAND for name in others) < 2:
        raise InputError(f"Of {some(names, 10)}, no two hold the ids of clients and sites. {_HOW}")
    ids = pl.DataFrame({name: table.texts(name) for name in others})
    counts = {name: ids[name].n_unique() for name in others}

    def rank(pair: tuple[str, str]) -> tuple[int, ...]:
        is_named = len(_named(pair, CLIENT | _SITE | START | _END))
        is_serial = sum(counts[name] == table.n_rows for name in pair)
        return (
            len(_named(pair, DEMAND | {"capacity"})),
            is_serial,
            -ids.select(pair).n_unique(),
            -is_named,
            counts[pair[0]] * counts[pair[1]],
        )

    first, second = min(combinations(others, 2), key=rank)

    def as_clients(client: str, site: str) -> tuple[float, ...]:
        """From and to count for little: road tools often start at the sites."""
        matched = sum(
            best_column(other, ids[name].unique())[1] / max(counts[name], other.n_rows)
            for other, name in ((clients, client), (sites, site))
            if other is not None
        )
        is_named = bool(words(client) & CLIENT) + bool(words(site) & _SITE)
        is_directed = bool(words(client) & START) + bool(words(site) & _END)
        has_demand = any(
            ids.select(client, name).n_unique() == counts[client]
            for name in _named(others, DEMAND)
            if name != client
        )
        return is_named, matched, has_demand, is_directed == 2, counts[client] > counts[site]

    if as_clients(second, first) > as_clients(first, second):
        first, second = second, first
    return first, second, lengths[0]


def pivot(
    table: Table, client: str, site: str, lengths: Floats, notes: list[str]
) -> tuple[Floats, Table, Table]:
    """The matrix, and tables of the clients and the sites, in the order of their first rows."""
    starts, ends = ids_in(table, client), ids_in(table, site)
    clients, sites = starts.unique(maintain_order=True), ends.unique(maintain_order=True)
    is_loop = (starts == ends).to_numpy()
    everyone = pl.concat([clients, sites]).unique(maintain_order=True)
    # One triangle of a square table has no row that starts at the last place, or ends at the first.
    is_triangle = 2 * (~is_loop).sum() == len(everyone) * (len(everyone) - 1)
    is_triangle &= len(everyone) <= min(len(clients), len(sites)) + 1
    is_square = len(everyone) == len(clients) == len(sites) or is_triangle
    is_square &= not lengths[is_loop].any()
    if is_square:
        clients = sites = everyone
    if len(clients) * len(sites) > limits.SUPPLIED_DISTANCES:
        raise InputError(
            f"The distances name {len(clients):,} clients and {len(sites):,} sites, and a table "
            f"may have {limits.SUPPLIED_DISTANCES:,} pairs. Use fewer sites, or coordinates."
        )
    rows, columns = positions(starts, clients), positions(ends, sites)
    matrix = np.full((len(clients), len(sites)), np.nan)
    matrix[rows, columns] = lengths
    for at in np.flatnonzero(matrix[rows, columns] != lengths)[:1]:
        same = np.flatnonzero((rows == rows[at]) & (columns == columns[at]))
        raise InputError(
            f"The pair {starts[int(at)]!r}, {ends[int(at)]!r} has different distances in "
            f"{table.where(same)}. Keep one. If {client!r} and {site!r} are not the ids: {_HOW}"
        )
    if is_square:
        np.fill_diagonal(matrix, 0)
        if (is_mirrored := np.isnan(matrix) & ~np.isnan(matrix.T)).any():
            matrix[is_mirrored] = matrix.T[is_mirrored]
            notes.append("A pair that is listed in one direction has that distance in both.")
    if count := int(np.isnan(matrix).sum()):
        notes.append(
            WarningNote(f"Pairs without a distance are forbidden: {count:,} of {matrix.size:,}.")
        )
    matrix[np.isnan(matrix)] = np.inf
    return matrix, _side(table, client, clients, rows), _side(table, site, sites, columns)


def _side(table: Table, name: str, ids: pl.Series, places: Ints) -> Table:
    """The ids, and every column that has one value for each of them."""
    columns = {name: ids}
    firsts = np.unique(places, return_index=True)[1]
    for other in table.columns if len(firsts) == len(ids) else ():
        if other not in table.asked:
            cells = table.texts(other)
            if cells.gather(firsts[places]).eq_missing(cells).all():
                columns[other] = table.columns[other][firsts]
    lines = table.lines[firsts] if table.lines is not None and len(firsts) == len(ids) else None
    return Table(len(ids), columns, lines=lines, numerals=table.numerals, id_column=name)


def _named(names: Sequence[str], vocabulary: set[str]) -> list[str]:
    return [name for name in names if words(name) & vocabulary]
