"""`solve`, `assign` and `plan`."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from composer.api.building import build_task, has_distances
from composer.api.input_warnings import unlimited_clusters
from composer.api.request import Request, read_arguments
from composer.api.solution import Solution
from composer.arrays import Array
from composer.errors import InfeasibleError, InputError, NeedsK
from composer.io.extras import require_dask
from composer.io.sources import is_dask, is_graph, load
from composer.model.answer import Answer
from composer.model.cluster_count import cluster_range
from composer.model.constraint import Constraint
from composer.model.context import Effort
from composer.model.problem import Objective
from composer.model.table import Table
from composer.planning.clashes import refuse_clashes
from composer.planning.conflict import explain
from composer.planning.runner import Settings, new_context
from composer.reductions.dispatch import answer_task, planned_chains


def solve(
    data: Any,
    k: int | None = None,
    *,
    objective: Objective = "center",
    constraints: Iterable[str | Constraint] = (),
    features: Sequence[str | int] | None = None,
    columns: Any = None,
    scale: str = "none",
    metric: str = "euclidean",
    assume_metric: bool = False,
    sites: Any = None,
    site_columns: Any = None,
    weights: Any = None,
    opening_cost: Any = None,
    power: float = 1,
    reuse_sites: bool = False,
    effort: Effort = "normal",
    route: str | None = None,
    base: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> Solution:
    """Cluster `data` into at most `k` clusters that meet every constraint.

    Args:
        data: An array, a sparse matrix, a pandas or polars frame, a path, a networkx graph, or
            distances; or a Dask array or data frame, whose labels come back as a lazy Dask array.
        k: The most clusters; None for no limit.
        objective: "center" (the largest distance), "median" (their sum), "means" (the sum of
            their squares), "facility" (their sum plus opening costs), "count" (the number of
            open sites) or "cover" (the number, or the weights, of the points left out).
        constraints: Text of the form `NAME:key=value`, or constraint objects, in any order.
        features: The columns that hold the coordinates, or one that holds lists of them. By
            default, the numeric ones that no other argument names.
        columns: Further columns about the points: a dict by name, a frame or a path.
        scale: "none", "standard" or "range". Costs are in scaled units.
        metric: "euclidean", "manhattan", "chebyshev", "cosine" (1 − cos, which "means" does
            not square), "haversine" (latitude and longitude in degrees, giving kilometres) or
            "precomputed" (points × sites; inf forbids a pair).
        assume_metric: A promise that supplied distances obey the triangle inequality.
        sites: The candidate centers; None for the points themselves.
        site_columns: Further columns about the sites.
        weights: An array or a column that multiplies each point's cost in a sum or in "cover".
        opening_cost: A number, an array or a site column, for "facility".
        power: A point costs distance ** power, for "center" and "median".
        reuse_sites: Whether one site may hold several centers.
        effort: "fast" runs the route alone; "normal" then improves the solution and the bound
            for a fixed amount of work; "thorough" goes on with that until the two meet or
            `time_limit` ends, by default after 60 s; "exact" proves the optimum.
        route: The route to run instead of the planner's choice.
        base: The base approximator to use, by its registered name.
        time_limit: Seconds, after which the best solution so far is returned.
        seed: The same seed gives the same result, unless the time limit ends the run.

    Raises:
        InputError: The data or an argument is unusable.
        InfeasibleError: No clustering meets the constraints.
        NoSolutionError: None was found within the limits, and none was ruled out.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("data", "k")}
    request, settings = read_arguments(data, k, arguments)
    if is_dask(data):
        require_dask()
        from composer.api.on_dask import solve_collection

        return solve_collection(request, settings)
    return Solution._of(answer_request(request, settings))


def assign(data: Any, centers: Any, k: int | None = None, **arguments: Any) -> Solution:
    """Assign the points to given centers, some of which may stay unused.

    `centers` has one row of coordinates for each center, or is a flat list of row numbers in the
    sites or the data (of nodes, for a graph). The other arguments are those of `solve`. The factor
    and the lower bound compare with other assignments to the same centers.
    """
    request, settings = read_arguments(data, k, arguments)
    return Solution._of(answer_assignment(request, centers, settings))


@frozen
class Route:
    """One way to solve a problem."""

    route: str
    factor: float | None
    """What it is sure to prove, or, where its assignment is an integer program, if that is solved."""
    base: str
    """With `route`, this forces it in `solve`."""
    chain: str
    """All its components, outermost first."""


def plan(data: Any, k: int | None = None, **arguments: Any) -> list[Route]:
    """The routes that apply, the planner's choice first. Takes what `solve` takes; runs nothing."""
    request, settings = read_arguments(data, k, arguments)
    task = build_task(request)
    refuse_clashes(task)
    problem = task.problem
    try:
        cluster_range(task.problem)
    except InfeasibleError as proof:
        raise explain(task, proof, new_context(task, settings)) from None
    return [
        Route(chain.route, problem.reported(chain.offer.factor), chain.base.name, str(chain))
        for chain in planned_chains(task, settings)[1]
    ]


def answer_request(request: Request, settings: Settings) -> Answer:
    task = build_task(request)
    if settings.effort == "exact" and task.problem.free_centers:
        raise InputError(
            "effort='exact' needs centers at sites, and means places them anywhere. "
            "Pass sites (the data itself will do), or use effort='normal'."
        )
    for remark in unlimited_clusters(task.problem):
        warnings.warn(str(remark), stacklevel=3)
        task = evolve(task, notes=(*task.notes, remark))
    return answer_task(task, settings)


def answer_assignment(request: Request, centers: Any, settings: Settings) -> Answer:
    if settings.route is not None or settings.base is not None:
        raise InputError("assign chooses no centers, so it has no route or base. Leave them out.")
    given: Table | Array
    if is_graph(request.data):
        given = Table(0)
        centers = list(centers)
    else:
        given = load(centers, "centers", keeps_sparse=not has_distances(request))
    rows = None
    if not isinstance(given, Table) and not given.size:
        raise InputError("centers is empty. Give at least one center.")
    if not isinstance(given, Table) and given.ndim == 1 and given.dtype.kind in "iu":
        rows = given.astype(np.int64)
    elif request.sites is not None:
        raise InputError("With sites, give the centers as row numbers in the sites.")
    elif has_distances(request) and not isinstance(given, Table):
        raise InputError("With supplied distances, give the centers as column numbers.")
    else:
        request = evolve(request, sites=centers if is_graph(request.data) else given)
    try:
        task = build_task(request)
    except NeedsK:
        count = given.n_rows if isinstance(given, Table) else len(given)
        task = build_task(evolve(request, k=count or len(centers)))
    except InputError as error:
        if rows is not None or "sites" not in str(error):
            raise
        raise InputError(
            f"{error} Here the sites are the centers: rows of coordinates, or whole row numbers."
        ) from None
    n_sites = task.problem.space.n_sites
    rows = np.arange(n_sites) if rows is None else rows
    if not len(rows) or rows.min() < 0 or rows.max() >= n_sites:
        raise InputError(f"centers must be one or more row numbers from 0 to {n_sites - 1}.")
    if not request.reuse_sites and len(np.unique(rows)) < len(rows):
        raise InputError("centers names a row twice. Name it once, or pass reuse_sites.")
    k = min(task.problem.k or len(rows), len(rows))
    problem = evolve(task.problem, k=k, free_centers=False)
    if problem.rulebook.is_ranked and problem.rulebook.least_clusters != len(rows):
        raise InputError(f"Bounds per cluster need one value for each of the {len(rows)} centers.")
    return answer_task(evolve(task, problem=problem), settings, rows)
