"""Microaggregation: groups of at least so many rows, whose chosen columns become their means."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from composer.api.binding import read_constraints
from composer.api.building import build_task
from composer.api.geometry import as_rows
from composer.api.request import Request, read_arguments
from composer.arrays import Array, Floats, Ints
from composer.errors import InputError, some
from composer.io.sources import is_graph, load
from composer.model.answer import Answer, Layout, Task
from composer.model.constraint import Constraint
from composer.model.context import Effort
from composer.model.rules import Trait, UsesRule
from composer.model.table import MergedRows, Table, WarningNote
from composer.planning.runner import Settings
from composer.reductions.dispatch import answer_task
from composer.search.neighbours.tiling import cluster_means


@frozen(eq=False)
class Anonymized:
    """What `anonymize` returns. Only `data` is meant for release."""

    __module__ = "composer"  # Pickles name it by its public path.

    data: Any = field(repr=False)
    """The rows in their order: an array or a pandas frame like the input, or else a polars frame."""
    labels: Ints = field(repr=False)
    """Each row's group; -1 for a suppressed row, of which every cell is empty."""
    loss_percent: float
    """100 × the sum of squares within the groups / that of all released rows, in scaled units."""
    features: tuple[str, ...]
    """The columns that were replaced."""
    unchanged: tuple[str, ...]
    """The columns that were left as they were."""
    suppressed: Ints
    """The numbers of the suppressed rows, from 0."""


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
) -> Anonymized:
    """Replace the `features` of each row by the means of a group of at least `min_size` rows.

    The groups are chosen to change the values as little as possible. The other columns stay as
    they are, and a warning names them: they can still identify people.

    Args:
        data: An array, a pandas or polars frame, or a path. It is not changed.
        min_size: The least number of rows that share their features, at least 2.
        features: The numeric columns to replace. By default, those that no constraint names.
        constraints: Further demands on each group, such as "diversity:by=illness,l=3".
            With "outliers:max=1%", so many rows may be suppressed.
        columns: Further columns for the constraints to read. They are not in the result.
        scale: "standard", "range" or "none": how the features are weighed against each other.
        effort: "fast", "normal" or "thorough", as in `solve`.
        time_limit: Seconds, after which the best groups so far are used.
        seed: The same seed gives the same result, unless the time limit ends the run.

    Raises:
        InputError: The data or an argument is unusable.
        InfeasibleError: No groups meet the constraints.
        NoSolutionError: None were found, and none were ruled out.
    """
    arguments = {
        name: value for name, value in locals().items() if name not in ("data", "min_size")
    }
    if is_graph(data):
        raise InputError("anonymize needs a table or an array, not a graph.")
    source = load(data)
    source = source if isinstance(source, Table) else as_rows(source, "data")
    groups = find_groups(min_size, *read_arguments(source, None, arguments))
    for warning in groups.input_warnings():
        warnings.warn(str(warning), stacklevel=2)
    if isinstance(source, Table):
        released = _released_frame(source, groups)
    else:
        released = _released_array(source, groups)
        released = released[:, 0] if getattr(data, "ndim", 2) == 1 else released
    return Anonymized(
        released,
        groups.labels,
        groups.loss_percent,
        groups.layout.features,
        groups.unchanged,
        groups.suppressed,
    )


@frozen(eq=False)
class Grouping:
    answer: Answer
    layout: Layout
    unchanged: tuple[str, ...]

    @property
    def labels(self) -> Ints:
        return self.answer.clustering.labels

    @property
    def suppressed(self) -> Ints:
        return np.flatnonzero(self.labels < 0)

    def means(self) -> dict[str, Floats]:
        """Each feature as it is released, with NaN in the suppressed rows."""
        means = cluster_means(self.layout.points, self.labels)
        by_row = np.vstack([means, np.full(means.shape[1], np.nan)])[self.labels]
        return dict(zip(self.layout.features, by_row.T, strict=True))

    @property
    def loss_percent(self) -> float:
        return self.as_percent(self.answer.guarantee.cost)

    def as_percent(self, cost: float) -> float:
        released = self.answer.task.problem.space.fingerprints(np.flatnonzero(self.labels >= 0))
        total = float(released.var(axis=0).sum()) * len(released) if cost else 0.0
        return min(100 * cost / total, 100.0) if total else 0.0

    def input_warnings(self) -> list[WarningNote]:
        found = []
        if self.unchanged:
            found.append(
                f"These columns are left as they were: {some(self.unchanged, 50)}. Remove any "
                "that can identify a person, alone or together with others."
            )
        if count := len(self.suppressed):
            found.append(
                f"{count:,} of the {len(self.labels):,} rows are suppressed, and all their cells "
                f"are empty: {self.answer.task.data.points.where(self.suppressed)}."
            )
        return list(map(WarningNote, found))


def find_groups(min_size: Any, request: Request, settings: Settings) -> Grouping:
    """The groups for a request whose data is loaded."""
    is_number = isinstance(min_size, Real) and not isinstance(min_size, bool)
    if not (is_number and min_size >= 2 and float(min_size).is_integer()):
        raise InputError(
            f"The least size of a group must be a whole number of at least 2, not {min_size!r}: "
            "a group of one row hides nothing."
        )
    if settings.effort == "exact":
        raise InputError("anonymize has no exact method. Use the effort thorough, normal or fast.")
    for note in request.data.notes if isinstance(request.data, Table) else ():
        if isinstance(note, MergedRows):
            raise InputError(
                f"{note} As it is, their raw values would be released. If the cell is meant so, "
                "save the table as .xlsx or Parquet."
            )
    constraints = [f"privacy:min={int(min_size)}", *read_constraints(request.constraints)]
    task = build_task(
        evolve(request, objective="means", constraints=constraints), may_be_wide=False
    )
    _refuse_undermining(task)
    assert task.layout is not None
    source, features = request.data, task.layout.features
    if isinstance(source, Table):
        names = list(source.columns)
    else:
        names = [f"x{at}" for at in range(source.shape[1])]
    if outside := [name for name in features if name not in names]:
        raise InputError(
            f"Only the data's own columns can be replaced, and {some(outside)} is not one. "
            "Name the features, from among the data's columns."
        )
    unchanged = tuple(name for name in names if name not in features)
    return Grouping(answer_task(task, settings), task.layout, unchanged)


def _refuse_undermining(task: Task) -> None:
    problem = task.problem
    for demand in problem.demands:
        if any(isinstance(rule, UsesRule) for rule in demand.rules):
            raise InputError(
                f"anonymize cannot take {demand}: it counts a row in several groups, but a row "
                "shows the means of only one, so groups in the result could be too small. "
                "Leave it out."
            )
        if Trait.SITE_INDEPENDENT not in demand.traits:
            raise InputError(
                f"anonymize cannot take {demand}: it is about the rows that serve as centers, "
                "and here the centers are means. Leave it out."
            )
    if problem.rulebook.unserved >= problem.n_points:
        raise InputError(
            f"The constraints allow all {problem.n_points} rows to be suppressed, and nothing "
            "would be left. Allow fewer outliers."
        )


def _released_array(source: Array, groups: Grouping) -> Array:
    # Floats would change large whole numbers in the columns that stay.
    fits = source.dtype.kind in "bf" or (
        source.dtype.kind in "iu" and not (groups.unchanged and abs(source).max() > 2**53)
    )
    released = source.astype(np.float64 if fits else object)
    released[groups.suppressed] = np.nan
    for name, means in groups.means().items():
        released[:, int(name[1:])] = means
    return released


def _released_frame(source: Table, groups: Grouping) -> Any:
    if source.frame is None:
        from composer.io.writing import typed_frame

        rows = np.arange(source.n_rows)
        return typed_frame(source.adding(released_columns(source, groups, rows)))
    frame, means = source.frame.copy(), groups.means()
    for at, name in enumerate(source.columns):
        if name in means:
            frame.isetitem(at, means[name])
        elif len(groups.suppressed):
            frame.isetitem(at, _emptied(frame.iloc[:, at], groups))
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":  # Not just row numbers.
        warnings.warn("The frame's index is left as it was, and may identify people.", stacklevel=3)
        if len(groups.suppressed):
            index = frame.index
            levels = (index.get_level_values(at).to_series() for at in range(index.nlevels))
            frame = frame.set_index([_emptied(level, groups) for level in levels])
    return frame


def _emptied(column: Any, groups: Grouping) -> Any:
    """A pandas column without the values of the suppressed rows."""
    # A nullable type, so that whole numbers do not turn into floats.
    column = column.convert_dtypes() if column.dtype.kind in "biu" else column
    column = column.where(groups.labels >= 0)
    return column.cat.remove_unused_categories() if column.dtype.name == "category" else column


def released_columns(table: Table, groups: Grouping, rows: Ints) -> dict[str, Any]:
    """The columns of `table` that change. `rows` has each point's row; other rows are emptied."""
    import polars as pl

    from composer.io.writing import typed_frame
    from composer.present.results import spread

    is_released = groups.labels >= 0
    rows, changed = rows[is_released], {}
    if len(rows) < table.n_rows:
        kept = Table(table.n_rows, {name: table.columns[name] for name in groups.unchanged})
        changed = {column.name: column.gather(rows) for column in typed_frame(kept)}
    changed |= {name: pl.Series(means[is_released]) for name, means in groups.means().items()}
    return {name: spread(column, rows, table.n_rows) for name, column in changed.items()}
