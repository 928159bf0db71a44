"""Microaggregation: groups of at least so many rows, whose chosen columns become alike."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from composer.api.geometry import as_rows
from composer.api.request import read_arguments
from composer.arrays import Array, Ints
from composer.errors import InputError
from composer.frontends.release.grouping import find_groups
from composer.frontends.release.recount import recount, release_warnings
from composer.frontends.release.table import (
    Release,
    plan_release,
    released_array,
    released_pandas,
    released_sheet,
)
from composer.io.sheet import Sheet
from composer.io.sources import is_graph, load
from composer.model.columns import as_column
from composer.model.constraint import Constraint
from composer.model.context import Effort
from composer.model.table import Table


@frozen(eq=False)
class Anonymized:
    """What `anonymize` returns. Only `data` is meant for release."""

    __module__ = "composer"  # Pickles name it by its public path.

    data: Any = field(repr=False)
    """The rows: an array or a pandas frame like the input, or else a polars frame."""
    labels: Ints = field(repr=False)
    """The group of each row of `data`; -1 for a suppressed row, of which every cell is empty."""
    loss_percent: float
    """100 × the sum of squares within the groups / that of all released rows, in scaled units."""
    features: tuple[str, ...]
    """The columns that were replaced."""
    unchanged: tuple[str, ...]
    """The columns that were left as they were."""
    suppressed: Ints
    """The numbers of the suppressed rows of `data`, from 0."""


def anonymize(
    data: Any,
    min_size: int,
    *,
    features: Sequence[str | int] | None = None,
    constraints: Iterable[str | Constraint] = (),
    columns: Mapping[str, Any] | None = None,
    scale: str = "standard",
    effort: Effort = "normal",
    time_limit: float | None = None,
    seed: int = 0,
    categories: Sequence[str | int] = (),
    weights: Any = None,
    round: bool = False,
    shuffle: bool = False,
    drop: Sequence[str | int] = (),
) -> Anonymized:
    """Replace the `features` of each row by those of a group of at least `min_size` rows.

    An amount becomes the group's mean, and a category its most frequent value. The groups are
    chosen to change the values as little as possible. The other columns stay as they are, and a
    warning names them: they can still identify people.

    Args:
        data: An array, a pandas or polars frame, or a path. It is not changed.
        min_size: The least number of rows that share their features, at least 2.
        features: The columns to replace; those with text are categories. By default, the numeric
            ones that no other argument names.
        constraints: Further demands on each group, such as "diversity:by=illness,l=3".
            With "outliers:max=1%", so many rows may be suppressed, and with
            "strata:by=region" no group spans two regions.
        columns: Further columns for the constraints to read. They are not in the result.
        scale: "standard", "range" or "none": how the features are weighed against each other.
        effort: "fast", "normal" or "thorough", as in `solve`.
        time_limit: Seconds, after which the best groups so far are used.
        seed: The same seed gives the same result, unless the time limit ends the run.
        categories: Further features, or some of `features`, whose numbers are codes.
        weights: A column or an array of survey weights. Means are then weighted, which keeps
            every weighted total of an amount.
        round: Whether the means of a column of whole numbers are rounded.
        shuffle: Whether the rows come in a random order. A pandas frame then loses its index.
        drop: Columns to leave out of the result. Constraints and `weights` may still read them.

    Raises:
        InputError: The data or an argument is unusable.
        InfeasibleError: No groups meet the constraints.
        NoSolutionError: None were found, and none were ruled out.
    """
    own = ("data", "min_size", "categories", "round", "shuffle", "drop")
    arguments = {name: value for name, value in locals().items() if name not in (*own, "own")}
    if is_graph(data):
        raise InputError("anonymize needs a table or an array, not a graph.")
    source = load(data)
    source = source if isinstance(source, Table) else as_rows(source, "data")
    if isinstance(source, Table) and source.shapes:  # Geometries would give the rows away.
        source = evolve(source, frame=None, shapes=None)
    table = (
        source
        if isinstance(source, Table)
        else _named(source, map("x{}".format, range(source.shape[1])))
    )
    request, settings = read_arguments(table, None, arguments | {"objective": "means"})
    groups = find_groups(min_size, request, settings, categories, drop, table is not source)
    release = plan_release(groups, table.n_rows, round, shuffle)
    released, cells = _released(source, release)
    recount(cells, release.labels >= 0, groups)
    for warning in release_warnings(cells, release.labels >= 0, groups):
        warnings.warn(str(warning), stacklevel=2)
    is_flat = table is not source and getattr(data, "ndim", 2) == 1
    return Anonymized(
        released[:, 0] if is_flat else released,
        release.labels,
        groups.loss_percent,
        groups.roles.features,
        groups.roles.unchanged,
        np.flatnonzero(release.labels < 0),
    )


def _named(array: Array, names: Iterable[str]) -> Table:
    return Table(len(array), dict(zip(names, array.T, strict=True)))


def _released(source: Table | Array, release: Release) -> tuple[Any, Table]:
    """In the kind of the input, and the same cells by their columns' names."""
    if not isinstance(source, Table):
        array, names = released_array(source, release)
        return array, _named(array, names)
    names = release.kept(source.columns)
    if source.frame is None:
        from composer.io.writing import typed_frame

        frame = typed_frame(released_sheet(Sheet(source), release).table)
        columns = frame.get_columns()
    else:
        frame = released_pandas(source.frame, list(source.columns), release)
        columns = [as_column(column) for _, column in frame.items()]
    return frame, Table(source.n_rows, dict(zip(names, columns, strict=True)))
