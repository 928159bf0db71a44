"""From a request to a task."""

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve
from scipy import sparse

from composer import limits
from composer.api.binding import bind_all, read_constraints, remarks
from composer.api.distances import supplied_space
from composer.api.geometry import as_rows, coordinate_space
from composer.api.maps import on_one_map
from composer.api.neighbours import Neighbours
from composer.api.request import Request
from composer.arrays import Array, Floats
from composer.errors import InfeasibleError, InputError
from composer.io.sources import as_table, is_graph, load, with_columns
from composer.model.answer import Task
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Data
from composer.model.lowering import kept_sites, lowered
from composer.model.problem import Demand, Problem
from composer.model.rules import BarredRule, ReachRule, StrataRule, Trait, shared_traits
from composer.model.table import Table, WarningNote
from composer.space.base import Space
from composer.space.coordinates import EUCLIDEAN_METRICS
from composer.space.forbidden_pairs import ForbiddenPairsSpace
from composer.space.wide.sparse import SparseSpace


def build_task(request: Request, may_be_wide: bool = True) -> Task:
    """Unless `may_be_wide`, dense rows become the `coordinates` of the space."""
    constraints = read_constraints(request.constraints)
    space: Space | None = None
    if has_distances(request):
        space, points, sites, notes = supplied_space(request)
        data = describe(request, points, sites)
    else:
        request, source, site_source = on_one_map(request, *read_sources(request))
        data = describe(request, source, site_source)
    weights = _amounts(request.weights, data.points, "weights")
    opening_costs = _amounts(request.opening_cost, data.sites, "opening_cost")
    demands = bind_all(constraints, data, request.objective)
    if request.objective == "count":
        opening_costs = np.ones(data.sites.n_rows)
    layout = None
    if space is None:  # Now it is known which columns are not features.
        if site_source is None:
            data.points.asked.update(data.sites.asked)
        elif isinstance(site_source, Table):
            site_source = data.sites
        rules = [rule for demand in demands for rule in demand.rules]
        # No sketch can stand in for dense rows under these rules.
        may_be_wide &= not any(isinstance(r, BarredRule | ReachRule | StrataRule) for r in rules)
        space, layout, notes = coordinate_space(
            request, source, data.points, site_source, may_be_wide
        )

    is_free = request.objective == "means" and request.metric in EUCLIDEAN_METRICS
    is_free &= request.sites is None and layout is not None
    is_free &= Trait.SITE_INDEPENDENT in shared_traits([demand.traits for demand in demands])
    problem = Problem(
        _barring(space, demands),
        data.k,
        request.objective,
        demands,
        2 if request.objective == "means" else request.power * (2 if space.is_spherical else 1),
        weights,
        opening_costs,
        bool(request.reuse_sites),
        is_free,
    )
    _refuse_extreme_costs(problem)
    _refuse_huge_centers(problem)
    notes += [remark for constraint in constraints for remark in remarks(constraint, data)]
    if request.objective == "means" and request.sites is None and problem.rules_of(ReachRule):
        notes.append(
            "The centers are rows of the input, since a cluster's mean may be out of a point's "
            "reach where another center is not. Pass sites for other candidates."
        )
    fixed_cost = 0.0 if opening_costs is None else float(opening_costs[kept_sites(demands)].sum())
    return Task(lowered(problem), data, layout, collect_notes(data, notes), fixed_cost)


def collect_notes(data: Data, further: list[str]) -> tuple[str, ...]:
    """All notes about the input, each once. Warning notes are also issued as warnings."""
    notes = tuple(dict.fromkeys([*data.points.notes, *data.sites.notes, *further]))
    for note in notes:
        if isinstance(note, WarningNote):
            warnings.warn(str(note), stacklevel=5)
    return notes


def has_distances(request: Request) -> bool:
    return request.metric == "precomputed" or is_graph(request.data)


def read_sources(request: Request) -> tuple[Table | Array, Table | Array | None]:
    """The points and the separate sites, each with at least one row."""
    sites = None if request.sites is None else _with_rows(request.sites, "sites")
    return _with_rows(request.data, "data"), sites


def describe(request: Request, points: Table | Array, sites: Table | Array | None) -> Data:
    """The columns of the points and of the sites, with the user's further ones."""
    # Supplied distances have taken the further columns in already, to match their ids.
    point_table = with_columns(
        as_table(points), None if has_distances(request) else request.columns
    )
    site_table = point_table if sites is None else as_table(sites)
    kind = "column" if sites is None else "site column"
    k = None if request.k is None else int(request.k)
    site_table = with_columns(evolve(site_table, kind=kind), request.site_columns, "site_columns")
    neighbours = Neighbours(request, None if has_distances(request) else points, point_table)
    return Data(point_table.n_rows, k, point_table, site_table, neighbours)


def _with_rows(source: Any, what: str) -> Table | Array:
    loaded = load(source, what, keeps_sparse=True)
    loaded = loaded if isinstance(loaded, Table) else as_rows(loaded, what)
    if not as_table(loaded).n_rows:
        raise InputError(f"The {what} has no rows. Give at least one.")
    return loaded


def _amounts(given: Any, table: Table, name: str) -> Floats | None:
    """A number of at least 0 for each row, from a column's name, one number or an array."""
    if given is None:
        return None
    if not isinstance(given, str):
        is_one = np.isscalar(given) or getattr(given, "shape", None) == ()
        values = np.full(table.n_rows, given) if is_one else given
        table, given = Table(table.n_rows, kind="argument").adding({name: values}), name
    return table.amounts(given)


def _refuse_extreme_costs(problem: Problem) -> None:
    """A cost that overflows would look like a forbidden pair, and one that vanishes like 0."""
    space = problem.space
    if problem.power == 1 and problem.weights is None:
        return
    distances = space.table(np.zeros(1, np.int64) if space.is_metric else None)
    largest = float(distances.max(where=distances < np.inf, initial=0.0))
    heaviest = 1.0 if problem.weights is None else float(problem.weights.max())
    if not largest or not heaviest:
        return
    digits = problem.power * math.log10(largest)
    # The distances within a cluster may be a thousand times smaller, or twice as large.
    least, most = digits - 3 * problem.power, digits + problem.power * math.log10(2)
    if (
        max(most, most + math.log10(heaviest)) > 295
        or min(least, least + math.log10(heaviest)) < -300
    ):
        raise InputError(
            f"Distances near {largest:.3g} to the power {problem.power:g} give costs that a computer "
            "cannot hold. Scale the data or the weights nearer to 1, or lower the power."
        )


def _refuse_huge_centers(problem: Problem) -> None:
    """The means of sparse rows are dense."""
    if not (problem.free_centers and isinstance(problem.space, SparseSpace)):
        return
    with suppress(InfeasibleError):  # The planner explains that.
        count, width = cluster_range(problem)[1], problem.space.center_width
        if count * width > limits.CENTER_CELLS:
            raise InputError(
                f"The means of {count:,} clusters in {width:,} columns are more than "
                f"{limits.CENTER_CELLS:,} numbers. Use fewer clusters or columns, or the objective "
                "median, whose centers are rows."
            )


def _barring(space: Space, demands: tuple[Demand, ...]) -> Space:
    barred = [r.pairs for demand in demands for r in demand.rules if isinstance(r, BarredRule)]
    if not sum(map(len, barred)):
        return space
    pairs, shape = np.concatenate(barred), (space.n_points, space.n_sites)
    return ForbiddenPairsSpace(
        space, sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape)
    )
