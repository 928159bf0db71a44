"""Editing Arrow columns of any type."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from composer.arrays import Bools


def emptied(column: Any, is_kept: Bools) -> Any:
    """A column with nulls in the other rows, whose values no list of categories gives away."""
    column = column.take(pa.array(np.arange(len(column)), mask=~is_kept))
    if not pa.types.is_dictionary(kind := column.type):
        return column
    column = column.unify_dictionaries().combine_chunks()
    used = column.indices.drop_null().unique().sort()
    codes = pc.index_in(column.indices, used).cast(kind.index_type)
    return pa.DictionaryArray.from_arrays(codes, column.dictionary.take(used), ordered=kind.ordered)
