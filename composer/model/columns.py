"""Single columns, from any library, as a numpy array or a polars series."""

import datetime
import re
import sys
from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from composer.arrays import Array

if TYPE_CHECKING:
    import polars as pl


def is_instance(value: Any, package: str, kind: str) -> bool:
    """Without importing the package: nobody holds one of its objects unless it is loaded."""
    # Another thread may be halfway through importing it, so that the class is not there yet.
    return isinstance(value, getattr(sys.modules.get(package), "__dict__", {}).get(kind, ()))


def as_column(values: Any) -> Any:
    if is_instance(values, "polars", "Series"):
        return values
    if any(is_instance(values, "pandas", kind) for kind in ("Series", "Index", "Categorical")):
        return _from_pandas(sys.modules["pandas"].Series(values))
    if isinstance(values, list | tuple) and any(isinstance(value, str) for value in values):
        return np.fromiter(values, object)
    return unmasked(values)


def unmasked(values: Any) -> Array:
    """An array in which a masked cell is a missing one."""
    if np.ma.is_masked(values):
        cells = values.data.astype(object)
        cells[values.mask] = None
        return cells
    return np.asarray(values)


def _from_pandas(column: Any) -> Any:
    if column.dtype.kind in "biuf":
        if column.hasnans:
            return column.to_numpy(np.float64, na_value=np.nan)
        return np.asarray(column.to_numpy(getattr(column.dtype, "numpy_dtype", None)))
    import polars as pl

    try:
        codes, distinct = column.factorize()
    except (TypeError, NotImplementedError):  # Cells such as lists have no hash.
        return column.to_numpy(object)
    texts = pl.Series([*map(cell_text, distinct), None], dtype=pl.String).gather(codes)
    return texts.cast(pl.Categorical) if column.dtype.name == "category" else texts


def is_numeric(column: Any) -> bool:
    if isinstance(column, np.ndarray):
        return column.dtype.kind in "biuf"
    return column.dtype.is_numeric() or column.dtype.to_python() is bool


def is_text(column: Any) -> bool:
    """Whether it is a polars series of strings, as every column of a text file is."""
    return type(column.dtype).__name__ == "String"


def is_float32(column: Any) -> bool:
    return str(column.dtype).lower() == "float32"


def has_lists(column: Any) -> bool:
    """Whether its cells are lists of numbers, to judge by its type or its first filled cell."""
    if not isinstance(column, np.ndarray):
        return hasattr(column.dtype, "inner") and column.dtype.inner.is_numeric()
    cells = column[:1000] if column.dtype == object else ()
    first = next((cell for cell in cells if isinstance(cell, list | tuple | np.ndarray)), None)
    return first is not None and len(first) > 0 and isinstance(first[0], Real)


def has_digits(texts: "pl.Series") -> bool:
    return re.search(r"\d", "".join(filter(None, texts.to_list()))) is not None


def is_wider_than_float(column: Any) -> bool:
    """Whether it has decimals or 128-bit integers, which numpy lacks."""
    if isinstance(column, np.ndarray):
        return False
    return column.dtype.is_decimal() or "128" in str(column.dtype)


def is_categorical(column: Any) -> bool:
    return type(column.dtype).__name__ in ("Categorical", "Enum")


def numeric_values(column: Any) -> Array:
    """A numeric column as an array, with NaN for each missing cell."""
    if isinstance(column, np.ndarray):
        return column
    needs_floats = column.null_count() or is_wider_than_float(column)
    return (column.cast(float) if needs_floats else column).to_numpy()


def as_texts(column: Any) -> "pl.Series":
    """A column as text, with None for each missing cell."""
    import polars as pl

    if isinstance(column, pl.Series):
        kind = column.dtype
        if kind == pl.String or is_categorical(column) or kind.is_integer() or kind == pl.Date:
            return column.cast(pl.String)
        column = cell_values(column)
    elif column.dtype.kind in "Uiu":
        return pl.Series(column).cast(pl.String)
    return pl.Series([cell_text(cell) for cell in column], dtype=pl.String)


def cell_values(column: "pl.Series") -> list[Any]:
    """The cells as Python objects; as text if a date lies beyond the years that Python knows."""
    if column.dtype.to_python() in (datetime.date, datetime.datetime):
        years = column.dt.year()
        if not years.is_between(datetime.MINYEAR, datetime.MAXYEAR).all():
            column = column.cast(str)
    return column.to_list()


def cell_text(cell: object) -> str | None:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    try:
        if cell is None or bool(cell != cell):
            return None
    except TypeError:  # pandas.NA has no truth value.
        return None
    except ValueError:  # Nor has an array.
        pass
    return group_name(cell)


def group_name(value: object) -> str:
    """The name of the group that a cell, or a key of a user's dict, stands for."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def distinct_names(header: Sequence[str]) -> list[str]:
    """A name for each column; one that is empty or repeats gets the column's place, from 1."""
    names = [name.strip() for name in header]
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} (column {place})".lstrip()
        for place, name in enumerate(names, 1)
    ]
