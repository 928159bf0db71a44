"""The last step: count in the released table itself, and say what it still gives away."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from composer.arrays import Bools, Ints
from composer.errors import ComposerError, some
from composer.frontends.release.grouping import Grouping
from composer.model.columns import as_texts, is_numeric, is_wider_than_float, numeric_values
from composer.model.table import Table, WarningNote
from composer.space.grouping import equal_rows


def recount(released: Table, is_shown: Bools, groups: Grouping) -> int:
    """How often the rarest combination of protected values occurs, if that is often enough."""
    names = groups.roles.protected
    codes = np.column_stack([_codes(released.columns[name])[is_shown] for name in names])
    counts = np.bincount(equal_rows(codes)[0])
    if (least := int(counts.min())) < groups.min_size:
        raise ComposerError(
            f"Nothing is released: a combination of {some(names, 30)} would occur in only {least} "
            f"of the rows, and not in {groups.min_size}. That is a fault of kcomposer."
        )
    return least


def release_warnings(released: Table, is_shown: Bools, groups: Grouping) -> list[WarningNote]:
    found, n_shown = [], int(is_shown.sum())
    if exposed := groups.roles.exposed:
        found.append(
            f"These columns are left as they were: {some(exposed, 50)}. Remove any "
            "that can identify a person, alone or together with others."
        )
    if alone := list(_identifying(released, is_shown, exposed)):
        listed = (f"{name} ({count:,})" for name, count in sorted(alone, key=lambda pair: -pair[1]))
        found.append(
            f"These columns are left as they were and identify rows, by a value that no other row "
            f"has; in brackets, how many of the {n_shown:,}: {some(listed, 50)}. To leave them out, "
            "pass --drop (in Python, drop)."
        )
    if len(suppressed := np.flatnonzero(groups.labels < 0)):
        is_weighted = groups.answer.task.problem.weights is not None
        found.append(
            f"{len(suppressed):,} of the {len(groups.labels):,} rows are suppressed, and all their "
            f"cells are empty: {groups.table.where(suppressed)}."
            + " The weighted totals are those of the other rows."
            * is_weighted
        )
    return list(map(WarningNote, found))


def _identifying(table: Table, is_shown: Bools, names: Iterable[str]) -> Iterable[tuple[str, int]]:
    for name in names:
        if count := int((np.bincount(_codes(table.columns[name])[is_shown]) == 1).sum()):
            yield name, count


def _codes(column: Any) -> Ints:
    """A number for each distinct cell, as it is written."""
    if is_numeric(column) and not is_wider_than_float(column):
        if not isinstance(column, np.ndarray) and column.dtype.is_integer():
            column = column.fill_null(0)  # As floats, long ids would merge.
        return np.unique(numeric_values(column), return_inverse=True)[1].astype(np.int64)
    cells, seen = as_texts(column).to_list(), dict[str | None, int]()
    return np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.int64, len(cells))
