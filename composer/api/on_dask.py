"""`solve` on data that stays on the workers of a Dask cluster."""

import copyreg
from typing import Any, NoReturn

import numpy as np
from attrs import evolve, field, frozen

from composer import limits
from composer.api.binding import bind, read_constraints, remarks
from composer.api.building import collect_notes
from composer.api.geometry import coordinate_space
from composer.api.input_warnings import input_warnings
from composer.api.request import Request
from composer.api.snapshot import Snapshot
from composer.api.solution import Solution
from composer.backends.dask.answer import DaskAnswer, DaskTask
from composer.backends.dask.backend import OnDask, validate_settings
from composer.backends.dask.chunks import Chunks
from composer.backends.dask.counted import CountedTable
from composer.backends.dask.problem import DaskProblem
from composer.backends.dask.results import lazy_frame, lazy_labels
from composer.backends.dask.sources import Source, first_rows, source_of
from composer.backends.dask.space import DaskSpace
from composer.backends.dask.statistics import Reader, Statistics
from composer.backends.dask.validation import columns_read, require_dask_rules
from composer.errors import InputError
from composer.model.answer import Layout
from composer.model.constraint import Constraint
from composer.model.lowering import lowered
from composer.model.table import Table, WarningNote
from composer.planning.runner import Settings


@frozen(eq=False)
class Job:
    """A request that can run on Dask. Making one reads at most the first rows, to choose features."""

    request: Request
    settings: Settings
    source: Source
    constraints: list[Constraint]
    reader: Reader
    notes: list[str]

    @classmethod
    def of(cls, source: Source, request: Request, settings: Settings) -> "Job":
        k = _validate_request(request)
        validate_settings(settings, request.objective)
        constraints = read_constraints(request.constraints)
        grouping = columns_read(constraints, list(source.numeric), k, request.objective)
        features, notes = _features(source, request, grouping)
        return cls(request, settings, source, constraints, Reader(features, grouping), notes)

    def run(self) -> DaskAnswer:
        request, reader = self.request, self.reader
        parts = self.source.select(reader.columns)
        statistics = Statistics.take(parts, reader)
        layout, k = _layout(request, reader, statistics), _validate_request(request)
        data = CountedTable.of(statistics, reader.grouping, self.source.numeric).as_data(k)
        demands = tuple(bind(constraint, data) for constraint in self.constraints)
        for demand in demands:
            require_dask_rules(demand.constraint, demand.rules, request.objective)
        notes = [remark for constraint in self.constraints for remark in remarks(constraint, data)]
        notes += input_warnings(layout, request.scale != "none")
        is_free = request.objective == "means"
        space, power = DaskSpace(Chunks(parts, reader, statistics, layout)), request.power
        problem = DaskProblem(
            space, k, request.objective, demands, 2 if is_free else power, free_centers=is_free
        )
        task = DaskTask(lowered(problem), data, layout, collect_notes(data, [*self.notes, *notes]))
        return OnDask(task).solve(self.settings)


def _validate_request(request: Request) -> int:
    """k, if all the arguments can run on Dask."""
    if request.objective not in ("center", "means"):
        raise InputError(
            f"The objective {request.objective} cannot run on Dask. Use center or means, or solve "
            "in memory."
        )
    refused = {
        "sites": request.sites is not None,
        "site_columns": request.site_columns is not None,
        "weights": request.weights is not None,
        "reuse_sites": request.reuse_sites,
        f"metric={request.metric!r} with {request.objective}": request.metric
        in ("precomputed", "cosine")
        or (request.objective == "means" and request.metric != "euclidean"),
    }
    for name in filter(refused.__getitem__, refused):
        raise InputError(f"{name} cannot run on Dask. Leave it out, or solve in memory.")
    if request.k is None or request.k > limits.DASK_CLUSTERS:
        raise InputError(f"On Dask, give a k of at most {limits.DASK_CLUSTERS:,}.")
    return int(request.k)


def _features(source: Source, request: Request, grouping: list[str]) -> tuple[list[str], list[str]]:
    """The features, chosen as in memory but from the first rows, and the notes on that."""
    cells = {name: np.array([0 if number else "x"]) for name, number in source.numeric.items()}
    head = Table(1, cells)
    if request.features is None and not source.is_array and source.candidates:
        found = first_rows(source, source.candidates)
        n_rows = len(found[source.candidates[0]])
        head = Table(n_rows, dict.fromkeys(cells, np.full(n_rows, "x"))).adding(found)
    head.asked.update(grouping)
    # A column of text may still hold numbers, if it is named.
    zeros = Table(1, dict.fromkeys(cells, np.zeros(1)))
    zeros.asked.update(grouping)
    rows = np.zeros((1, getattr(source, "array", np.zeros((0, 0))).shape[1]))
    _, layout, notes = coordinate_space(request, rows if source.is_array else head, zeros, None)
    return list(layout.features), [note for note in notes if not isinstance(note, WarningNote)]


def _layout(request: Request, reader: Reader, statistics: Statistics) -> Layout:
    """The checks of coordinates in memory, run on the extremes."""
    extremes = np.array([statistics.lowest, statistics.highest])
    table = Table(2, dict(zip(reader.features, extremes.T, strict=True)))
    try:
        found = coordinate_space(evolve(request, features=reader.features), table, table, None)
    except InputError as error:
        raise InputError(f"Of the least (row 0) and the largest values (row 1): {error}") from None
    shift, spread = statistics.scaling(request.scale)
    # Made-up rows with the data's mean and spread, which is what the input warnings go by.
    alike = statistics.mean + np.tile([[-1.0], [1.0]], (5, 1)) * statistics.deviation
    return evolve(found[1], points=alike, sites=alike, shift=shift, spread=spread)


@frozen(eq=False, getstate_setstate=False)
class _DaskSolution(Solution):
    """`labels` is a lazy Dask array."""

    _source: Any = field(default=None, repr=False)

    @property
    def memberships(self) -> NoReturn:
        raise InputError("On Dask each point is in at most one cluster. Use labels.")

    def to_frame(self) -> Any:
        """The input's rows with the added columns, as a lazy Dask data frame."""
        assert isinstance(self._answer, DaskAnswer)
        return lazy_frame(self._answer, self._source)

    def plot(self, ax: Any = None) -> NoReturn:
        raise InputError("The points are on the workers. Plot a sample of to_frame() instead.")

    def __reduce__(self) -> tuple[Any, ...]:
        """As a plain Solution with computed labels: tasks would name private functions."""
        assert isinstance(self._answer, DaskAnswer)
        why = "A stored Solution holds no rows from Dask. Write to_frame() to Parquet instead."
        snapshot = Snapshot.without_rows(self._answer, why)
        state = evolve(self, labels=self.labels.compute(), answer=snapshot).__getstate__()  # type: ignore[attr-defined]
        return copyreg._reconstructor, (Solution, object, None), state  # type: ignore[attr-defined]


def solve_collection(request: Request, settings: Settings) -> Solution:
    source = source_of(request.data, request.columns)
    answer = Job.of(source, request, settings).run()
    return evolve(_DaskSolution._of(answer), labels=lazy_labels(answer), source=source)
