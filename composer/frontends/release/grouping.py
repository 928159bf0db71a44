"""The groups: a k-means problem with a least size, on amounts and categories."""

from numbers import Real
from typing import Any

import numpy as np
from attrs import evolve, frozen

from composer import limits
from composer.api.binding import read_constraints
from composer.api.building import build_task, collect_notes
from composer.api.request import Request
from composer.arrays import Floats, Ints
from composer.errors import InputError
from composer.frontends.release.roles import Roles, assign_roles
from composer.model.answer import Answer, Task
from composer.model.rules import Trait, UsesRule
from composer.model.table import Groups, MergedRows, Table
from composer.planning.runner import Settings
from composer.reductions.dispatch import answer_task
from composer.space.coordinates import CoordinateSpace


@frozen(eq=False)
class Grouping:
    answer: Answer
    """Its space has the amounts first, and then the axes of the categories."""
    roles: Roles
    min_size: int
    seed: int

    @property
    def table(self) -> Table:
        return self.answer.task.data.points

    @property
    def labels(self) -> Ints:
        return self.answer.clustering.labels

    @property
    def loss_percent(self) -> float:
        return self.as_percent(self.answer.guarantee.cost)

    def as_percent(self, cost: float) -> float:
        if not cost:
            return 0.0
        problem, rows = self.answer.task.problem, np.flatnonzero(self.labels >= 0)
        points = problem.space.fingerprints(rows)
        weights = np.ones(len(rows)) if problem.weights is None else problem.weights[rows]
        offsets = points - np.average(points, axis=0, weights=weights if weights.any() else None)
        total = float(weights @ np.einsum("ij,ij->i", offsets, offsets))
        return min(100 * cost / total, 100.0) if total else 0.0


def find_groups(
    min_size: Any,
    request: Request,
    settings: Settings,
    categories: Any,
    drop: Any,
    is_array: bool = False,
) -> Grouping:
    """The groups for a request whose data is a table, and whose objective is means."""
    _refuse_request(min_size, request, settings)
    roles = assign_roles(request, categories, drop, is_array)
    constraints = [f"privacy:min={int(min_size)}", *read_constraints(request.constraints)]
    request = evolve(request, constraints=constraints, features=roles.amounts)
    if not roles.amounts:  # A task needs a feature, and a constant one changes nothing.
        name = "constant" + "_" * max(map(len, request.data.columns))
        table = request.data.adding({name: np.zeros(request.data.n_rows)})
        request = evolve(request, data=table, features=[name])
    task = build_task(request, may_be_wide=False)
    _refuse_undermining(task)
    task = _with_categories(task, roles, request.scale)
    task = evolve(task, notes=(*task.notes, *collect_notes(task.data, list(roles.notes))))
    return Grouping(answer_task(task, settings), roles, int(min_size), settings.seed)


def _with_categories(task: Task, roles: Roles, scale: str) -> Task:
    if not roles.categories:
        return task
    space, columns = task.problem.space, list(map(task.data.points.groups, roles.categories))
    if space.n_points * sum(len(column.names) for column in columns) > limits.CATEGORY_CELLS:
        widest = max(columns, key=lambda column: len(column.names))
        raise InputError(
            f"The rows times the values of the categories are more than {limits.CATEGORY_CELLS:,}; "
            f"{widest.column!r} alone has {len(widest.names):,} values. Coarsen or drop it, or "
            "keep its values apart with strata:by=COLUMN."
        )
    axes = [space.fingerprints(slice(None)), *(_axes(column, scale) for column in columns)]
    return evolve(task, problem=evolve(task.problem, space=CoordinateSpace(np.hstack(axes))))


def _axes(column: Groups, scale: str) -> Floats:
    """Unequal values are 1 apart; or, in standard units, so far that the variance is 1."""
    if len(column.names) <= 2:
        axes = column.codes[:, None].astype(np.float64)
    else:
        axes = (column.codes[:, None] == np.arange(len(column.names))) * np.sqrt(0.5)
    variance = (1 - ((column.sizes / len(axes)) ** 2).sum()) / 2
    return axes / np.sqrt(variance) if scale == "standard" and variance > 0 else axes


def _refuse_request(min_size: Any, request: Request, settings: Settings) -> None:
    is_number = isinstance(min_size, Real) and not isinstance(min_size, bool)
    if not (is_number and min_size >= 2 and float(min_size).is_integer()):
        raise InputError(
            f"The least size of a group must be a whole number of at least 2, not {min_size!r}: "
            "a group of one row hides nothing."
        )
    if settings.effort == "exact":
        raise InputError("anonymize has no exact method. Use the effort thorough, normal or fast.")
    if not request.data.n_rows:
        raise InputError("The data has no rows. Give at least one.")
    for note in request.data.notes:
        if isinstance(note, MergedRows):
            raise InputError(
                f"{note} As it is, their raw values would be released. If the cell is meant so, "
                "save the table as .xlsx or Parquet."
            )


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
    if problem.weights is not None and not problem.weights.any():
        raise InputError("All weights are 0. Give some above 0, or leave the weights out.")
