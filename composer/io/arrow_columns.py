"""Editing Arrow columns of any type."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from composer.arrays import Ints


def taken(column: Any, rows: Ints) -> Any:
    """The cells in these rows, with a null for -1. No list of categories gives the others away."""
    column = column.take(pa.array(rows, mask=rows < 0))
    if not pa.types.is_dictionary(kind := column.type):
        return column
    column = column.unify_dictionaries().combine_chunks()
    used = column.indices.drop_null().unique().sort()
    codes = pc.index_in(column.indices, used).cast(kind.index_type)
    return pa.DictionaryArray.from_arrays(codes, column.dictionary.take(used), ordered=kind.ordered)
