"""The back end for points on Dask workers."""

from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, cast

import numpy as np
from attrs import evolve, frozen
from distributed import KilledWorker

from composer.arrays import Floats, Ints
from composer.assignment.radius.points import points_at
from composer.backends.dask.answer import DaskAnswer, DaskTask, TalliedClustering
from composer.backends.dask.assignment import DaskPoints
from composer.backends.dask.frontier import DaskFrontier
from composer.backends.dask.local_fallback import needs_local_fallback, solve_locally
from composer.backends.dask.problem import DaskProblem
from composer.backends.dask.sampling import Sample
from composer.backends.dask.self_assignment import with_self_assigned_centers
from composer.backends.dask.space import DaskSpace
from composer.bounds.quick import raise_bound
from composer.errors import InfeasibleError, InputError, NoSolutionError, some
from composer.hookspecs import runs_in_passes
from composer.model.answer import Layout, Task
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.planning.conflict import explain, prove_infeasible
from composer.planning.runner import Settings, compose, new_context
from composer.planning.verification import violations
from composer.registry import Plugin, Registry, installed
from composer.search.radius.local_search import RadiusLocalSearch
from composer.space.traversal import frontier_of

frontier_of.register(DaskSpace, DaskFrontier)
points_at.register(DaskProblem, DaskPoints)

# The estimated work of each search on a subsample, at normal effort.
_SEARCH_SECONDS = (1.0, 2.0)
_FOR_MEANS = Registry([Plugin("core", "kcomposer", {"bases": [Sample()]})])


@frozen(eq=False)
class OnDask:
    """A `planning.backend.Backend`."""

    task: DaskTask
    can_be_exact = False
    outages = (OSError, CancelledError, KilledWorker)

    @property
    def _problem(self) -> DaskProblem:
        return cast(DaskProblem, self.task.problem)

    def components(self) -> Registry:
        return _components(self._problem.is_radius)

    def feasibility_task(self) -> Task:
        space = _SortedByKind(self._problem.dask_space.chunks)
        return evolve(self.task, problem=evolve(self._problem, space=space))

    def checked(self, clustering: Clustering) -> tuple[Clustering, list[str]]:
        clustering = TalliedClustering.counted(self._problem, clustering)
        # The view knows only a center's kind, which centers may share.
        found = violations(self.task.view(clustering), self._problem.demands, reuse_sites=True)
        if (centers := clustering.centers).ndim == 1 and len(np.unique(centers)) < len(centers):
            found.append("A row holds several centers.")
        return clustering, found

    def refine(self, context: Context) -> None:
        """For a radius, the quick bounds, and at normal effort a search on subsamples."""
        if not self._problem.is_radius:
            return
        with suppress(NoSolutionError):  # The time is up, or the patterns are too many.
            raise_bound(context)
            if context.effort != "fast":
                context.announce("refining")
                search = RadiusLocalSearch(context, on_subsamples=True)
                for seconds in _SEARCH_SECONDS:
                    search.run(seconds)
                while context.effort == "thorough" and not (
                    context.is_optimal or context.is_late()
                ):
                    search.run(_SEARCH_SECONDS[-1])

    def finished(self, clustering: Clustering) -> Clustering:
        counted = TalliedClustering.counted(self._problem, clustering)
        return with_self_assigned_centers(self._problem, counted)

    def solve(self, settings: Settings) -> DaskAnswer:
        """The runner's answer, from the driver if the data is small. It frees the workers."""
        task = self.task
        try:
            _refute(self.feasibility_task(), new_context(task, settings))
            is_local = needs_local_fallback(self._problem, settings)
            found = solve_locally(task, settings) if is_local else compose(self, settings)
        finally:
            self._problem.dask_space.chunks.release()
        parts = found.clustering, found.guarantee, found.notes, found.interrupted
        return DaskAnswer(task, *parts, coordinates=_originals(task, found.clustering))


def _components(is_radius: bool) -> Registry:
    return installed().keeping(runs_in_passes) if is_radius else _FOR_MEANS


def validate_settings(settings: Settings, objective: str) -> None:
    components = _components(objective == "center")
    parts: list[Any] = [*components.bases, *components.addons]
    for kind, name, known in (
        ("route", settings.route, sorted({part.route for part in parts})),
        ("base", settings.base, [base.name for base in components.bases]),
    ):
        if name is not None and name not in known:
            raise InputError(
                f"The {kind} {name!r} does not run on Dask for {objective}. Use {some(known, 20)}."
            )
    if settings.effort == "exact":
        raise InputError("effort='exact' does not run on Dask. Use fast, normal or thorough.")


class _SortedByKind(DaskSpace):
    """Whether a clustering exists does not depend on the order of the rows, so none is read."""

    def kinds_of(self, rows: Ints) -> Ints:
        return np.searchsorted(np.cumsum(self.site_counts), rows, "right")


def _refute(task: Task, context: Context) -> None:
    """Raises InfeasibleError if the counts alone prove it. Passes cost more than trying that."""
    try:
        cluster_range(task.problem)
    except InfeasibleError as proof:
        raise explain(task, proof, context) from None
    if isinstance(found := prove_infeasible(task, NoSolutionError(), context), InfeasibleError):
        raise found


def _originals(task: DaskTask, clustering: Clustering) -> Floats:
    """The centers in the input's units."""
    layout, centers = cast(Layout, task.layout), clustering.centers
    space = cast(DaskProblem, task.problem).dask_space
    if not len(centers):
        return np.zeros((0, len(layout.features)))
    if centers.ndim == 2:
        return centers * layout.spread + layout.shift
    rows = space.chunks.fetch(np.sort(centers))
    return rows.originals[np.searchsorted(rows.numbers, centers)]
