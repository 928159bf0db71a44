"""What becomes of each column of the input."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from attrs import evolve, frozen

from composer.api.binding import bind, read_constraints
from composer.api.building import describe
from composer.api.features import default_features, is_code, unread_numbers
from composer.api.geometry import named_columns
from composer.api.request import Request
from composer.errors import InputError, some
from composer.model.rules import StrataRule
from composer.model.table import Table, WarningNote

# Whole numbers look like codes if they take so few values, each so often on average.
_MOST_CODES, _LEAST_REPEATS = 15, 4


@frozen
class Roles:
    features: tuple[str, ...]
    """The columns that are replaced."""
    categories: tuple[str, ...]
    """The features that become a group's most frequent value, and not its mean."""
    strata: tuple[str, ...]
    """The columns on which all rows of a group agree."""
    dropped: tuple[str, ...]
    unchanged: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def amounts(self) -> tuple[str, ...]:
        return tuple(name for name in self.features if name not in self.categories)

    @property
    def protected(self) -> tuple[str, ...]:
        """The released columns in which a row is like the rest of its group."""
        return (*self.features, *(name for name in self.strata if name in self.unchanged))

    @property
    def exposed(self) -> tuple[str, ...]:
        return tuple(name for name in self.unchanged if name not in self.strata)


def assign_roles(request: Request, categories: Any, drop: Any, is_array: bool) -> Roles:
    """`request.data` is a table. Of an array, every column is a feature by default."""
    source, table = request.data, describe(request, request.data, None).points
    stated, dropped = (
        _own(categories, "categories", source, table),
        _own(drop, "drop", source, table),
    )
    constrained, strata = _constrained(request)
    weights = [table.find(request.weights)] if isinstance(request.weights, str) else []
    notes: list[str] = []
    if request.features is not None:
        features = _own(request.features, "features", source, table)
    else:
        taken = {*stated, *dropped, *weights, *strata}
        features = [name for name in source.columns if name not in taken]
        numeric = [name for name in features if source.is_mostly_numbers(name)]
        if stated and constrained.issuperset(numeric):
            features = []
        elif features and not is_array:
            rest = evolve(source, columns={name: source.columns[name] for name in features})
            features, notes = default_features(rest, constrained)
    features += [name for name in stated if name not in features]
    if not features:
        raise InputError("No column is left to replace. Name at least one with features.")
    for others, role in ((dropped, "dropped"), (weights, "the weights")):
        if both := [name for name in features if name in others]:
            raise InputError(f"The column {both[0]!r} cannot be both replaced and {role}.")
    texts = [name for name in features if name not in stated and not table.is_mostly_numbers(name)]
    notes += _text_notes(table, texts)
    chosen = tuple(name for name in features if name in stated or name in texts)
    notes += _code_warning(table, [name for name in features if name not in (*chosen, *strata)])
    unchanged = tuple(name for name in source.columns if name not in (*features, *dropped))
    return Roles(tuple(features), chosen, tuple(strata), tuple(dropped), unchanged, tuple(notes))


def _own(given: Any, argument: str, source: Table, table: Table) -> list[str]:
    """The columns that an argument names, which must not be among the further ones."""
    given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else given
    if argument != "features" and (given is None or given in ("", [])):
        return []
    names = list(map(str, named_columns(given, source, table, argument)))
    if outside := [name for name in names if name not in source.columns]:
        raise InputError(
            f"Only the data's own columns can be replaced or dropped, and {some(outside)} is not "
            f"one. Name the {argument} from among the data's columns."
        )
    return names


def _constrained(request: Request) -> tuple[set[str], list[str]]:
    """The columns that constraints read, and those of them that make strata."""
    read, strata = set(), set()
    for constraint in read_constraints(request.constraints):
        data = describe(request, request.data, None)
        demand = bind(constraint, data)
        read |= data.points.asked
        if any(isinstance(rule, StrataRule) for rule in demand.rules):
            strata |= data.points.asked
    return read, [name for name in request.data.columns if name in strata]


def _text_notes(table: Table, names: list[str]) -> list[str]:
    for name in names:
        if getattr(table.columns[name].dtype, "is_nested", bool)():
            raise InputError(
                f"The column {name!r} holds lists or records, which anonymize cannot replace. "
                "Give each value a column of its own."
            )
    if not names:
        return []
    doubts = [
        WarningNote(
            f"The column {name!r} looks like numbers, but cannot be read as such, so it counts as "
            "categories. For means, write plain numbers, in one unit; or else name it in categories."
        )
        for name in names
        if unread_numbers(table, name)
    ]
    return [f"These features hold text, and count as categories: {some(names, 30)}.", *doubts]


def _code_warning(table: Table, amounts: list[str]) -> list[str]:
    def has_few_values(name: str) -> bool:
        values = np.unique(table.numbers(name))
        is_few = 2 <= len(values) <= min(_MOST_CODES, table.n_rows / _LEAST_REPEATS)
        return is_few and not (values % 1).any()

    if not (codes := [name for name in amounts if has_few_values(name) or is_code(table, name)]):
        return []
    return [
        WarningNote(
            f"These features look like codes, and their means may be no code at all: "
            f"{some(codes, 30)}. If they are categories, pass --categories {','.join(codes)} "
            f"(in Python, categories={codes})."
        )
    ]
