"""The keys of a constraint. Each reader takes a value from Python or from the text form."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from composer.errors import InputError
from composer.model.pairs import Pairs as Pairs
from composer.model.pairs import pairs as pairs
from composer.model.table import group_name
from composer.model.text import split, unquote

Reader = Callable[[Any], Any]
PerGroup = float | dict[str | None, float]


def key(reader: Reader, help: str, default: Any = attrs.NOTHING) -> Any:
    """An attrs field. `reader` converts a value, or raises ValueError with what it expected."""

    def convert(value: Any, constraint: Any, field: Any) -> Any:
        if value is None and default is None:
            return None
        try:
            return reader(value)
        except ValueError as error:
            raise InputError(
                f"In {constraint.name}, {field.name} must be {error}, not {value!r}."
            ) from None

    return attrs.field(
        default=default,
        converter=attrs.Converter(convert, takes_self=True, takes_field=True),
        metadata={"help": help, "separators": getattr(reader, "separators", ())},
    )


def number(least: float = 0, most: float = math.inf) -> Reader:
    """A finite number in a range."""
    span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"

    def read(value: Any) -> float:
        try:
            amount = float(unquote(value) if isinstance(value, str) else value)
        except (TypeError, ValueError, OverflowError):
            amount = math.nan
        if isinstance(value, bool) or not (math.isfinite(amount) and least <= amount <= most):
            raise ValueError(f"a number {span}")
        return int(amount) if amount.is_integer() else amount

    return read


def whole(least: int = 0) -> Reader:
    """A whole number."""

    def read(value: Any) -> int:
        try:
            amount = number(least)(value)
        except ValueError:
            amount = None
        if not isinstance(amount, int):
            raise ValueError(f"a whole number of at least {least}")
        return amount

    return read


def flag(value: Any) -> bool:
    """True or false."""
    word = str(unquote(value)).strip().casefold()
    if word not in {"true", "yes", "1", "false", "no", "0"}:
        raise ValueError("true or false")
    return word in {"true", "yes", "1"}


def column(value: Any) -> str:
    """The name of a column."""
    if not isinstance(value, str) or not unquote(value):
        raise ValueError("the name of a column")
    return str(unquote(value))


def several(reader: Reader, separator: str = "/") -> Reader:
    """A tuple of one or more values."""

    def read(value: Any) -> tuple[Any, ...]:
        is_listed = isinstance(value, Iterable) and not isinstance(value, Mapping)
        is_listed &= getattr(value, "ndim", 1) > 0
        items = split(value, separator) if isinstance(value, str) else value
        values = tuple(map(reader, items if is_listed else [value]))
        if not values:
            raise ValueError("at least one value")
        return values

    read.separators = (separator, *getattr(reader, "separators", ()))  # type: ignore[attr-defined]
    return read


def per_cluster(reader: Reader) -> Reader:
    """One value for all clusters, or a tuple with one for each: `10/20/30`, or `10/` for one."""

    def read(value: Any) -> Any:
        if isinstance(value, str) and value.strip().endswith("/"):
            return several(reader)(value.strip()[:-1])
        values = several(reader)(value)
        return values if len(values) > 1 or np.ndim(value) else values[0]

    return read


def per_group(reader: Reader) -> Reader:
    """One value for all groups, or a dict by group. Its key None stands for all the others."""

    def read(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return reader(value)
        if not value:
            raise ValueError("a value, or a dict with at least one group")
        if set(value) == {None}:
            return reader(value[None])
        return {g if g is None else group_name(g): reader(item) for g, item in value.items()}

    read.separators = getattr(reader, "separators", ())  # type: ignore[attr-defined]
    return read
