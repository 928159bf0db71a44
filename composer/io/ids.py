"""Matching the ids of a distance table to the rows of a client or a site table. Ids are text."""

import re

import numpy as np
import polars as pl
from attrs import evolve

from composer.arrays import Ints
from composer.errors import InputError, some
from composer.model.table import Table, WarningNote


def words(name: str) -> set[str]:
    """The words of a column's name: OriginID has origin and id."""
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def ids_in(table: Table, column: str) -> pl.Series:
    ids = table.texts(column).fill_null("")
    if len(empty := (ids == "").arg_true().to_numpy()):
        raise InputError(
            f"The distances have no id in the column {column!r} in {table.where(empty.astype(int))}. "
            "Fill it in, or remove the rows."
        )
    return ids


def positions(ids: pl.Series, among: pl.Series) -> Ints:
    """Where each id stands among distinct others, or -1."""
    places = pl.Series(np.arange(len(among)))
    return ids.replace_strict(among, places, default=-1).fill_null(-1).to_numpy().astype(np.int64)


def best_column(table: Table, ids: pl.Series, name: str = "") -> tuple[str, int]:
    """The column that holds the most of these ids, and how many."""

    def rank(column: str) -> tuple[int, bool, bool, bool]:
        count = int(table.texts(column).unique().is_in(ids.implode()).sum())
        is_id = bool(words(column) & {"id", "name", "code"})
        return count, column.casefold() == name.casefold(), is_id, not column.startswith("(")

    ranks = {column: rank(column) for column in table.columns}
    best = max(ranks, key=ranks.__getitem__, default="")
    return best, ranks[best][0] if ranks else 0


def match(
    table: Table, ids: pl.Series | None, count: int, what: str, name: str, notes: list[str]
) -> tuple[Table, Ints]:
    """The table with its id column marked, and each row's place among the distances' `count`."""
    column, found = ("", 0) if ids is None else best_column(table, ids, name)
    if not name and table.n_rows == count and 2 * found <= count:
        found = 0  # A column of numbers may hold a few ids by chance.
    if ids is None or not found:
        if ids is not None:
            _refuse_respelled(table, ids, what)
        if table.n_rows != count or name:
            shown = "" if ids is None else f", and no column has their ids ({some(ids[:4], 3)})"
            raise InputError(
                f"The distances have {count} {what}s, the table of {what}s has {table.n_rows} "
                f"rows{shown}. Give one row for each {what}, with its id or in the same order."
            )
        if ids is not None and table.lines is not None:
            notes.append(
                WarningNote(
                    f"No column of the {what}s has the distances' ids ({some(ids[:4], 3)}), "
                    "so the two are taken to be in the same order."
                )
            )
        return table, np.arange(count)

    own = table.texts(column).fill_null("")
    places = positions(own, ids)
    if len(lost := np.flatnonzero(places < 0)):
        raise InputError(
            f"The distances have no {what} {own[int(lost[0])]!r}, which the column {column!r} has "
            f"in {table.where(lost[:1])}. Ids are text, so leading zeros count. Add the distances, "
            f"or correct or remove {table.where(lost)}."
        )
    if len(twice := own.is_duplicated().arg_true().to_numpy().astype(np.int64)):
        raise InputError(
            f"The column {column!r} of the {what}s has an id more than once: "
            f"{own[int(twice[0])]!r}. See {table.where(twice)}, and keep one row for each."
        )
    notes.append(f"The {what}s are matched to the distances by their column {column!r}.")
    if len(places) < count:
        unused = ids.filter(~ids.is_in(own.implode()))
        notes.append(
            WarningNote(
                f"Only the distances have these {what}s, so they are left out: {some(unused)}."
            )
        )
    return evolve(table, id_column=column), places


def _refuse_respelled(table: Table, ids: pl.Series, what: str) -> None:
    """A spreadsheet that takes ids for numbers drops their zeros."""
    numbers = ids.cast(float, strict=False)
    for column in table.columns if not numbers.null_count() else ():
        own = table.texts(column)
        if own.cast(float, strict=False).is_in(numbers.implode()).fill_null(False).all():
            raise InputError(
                f"The column {column!r} of the {what}s has ids such as {own[0]!r}, and the distances "
                f"have {ids[0]!r}. Ids are text, so zeros count: spell them alike in both."
            )
