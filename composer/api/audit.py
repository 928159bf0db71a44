"""`check`: the audit of any clustering, also one made elsewhere."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from attrs import evolve
from scipy import sparse

from composer.api.binding import bind_all, read_constraints
from composer.api.building import collect_notes, describe, has_distances, read_sources
from composer.api.distances import supplied_space
from composer.api.geometry import coordinate_space
from composer.api.maps import on_one_map
from composer.api.request import Request, read_arguments
from composer.api.solution import Solution
from composer.arrays import Ints
from composer.errors import InputError
from composer.model.clustering import Clusters, Data
from composer.model.constraint import Constraint
from composer.model.lowering import kept_sites
from composer.model.problem import Demand
from composer.model.table import Table
from composer.planning.verification import violations
from composer.space.base import Space


def check(
    data: Any,
    labels: Any,
    constraints: Iterable[str | Constraint] = (),
    *,
    k: int | None = None,
    center_indices: Any = None,
    memberships: Any = None,
    **arguments: Any,
) -> list[str]:
    """The violations of a clustering, one sentence each; empty if there is none.

    `labels` is a Solution, a column's name, or one label for each point, with -1 for an outlier.
    `center_indices` and `memberships` are as in a Solution, and need the labels 0, 1, …. The other
    arguments are those of `solve`.
    """
    request, _ = read_arguments(data, k, {**arguments, "constraints": constraints})
    if isinstance(labels, Solution):
        labels, center_indices, memberships = (
            labels.labels,
            labels.center_indices,
            labels.memberships,
        )
    described, demands, space = read_audit(request)
    clusters = read_clusters(described, labels, center_indices, memberships)
    return audit(measured(clusters, request, demands, space), demands, space, request.reuse_sites)


def read_audit(request: Request) -> tuple[Data, list[Demand], Space | None]:
    """What an audit needs of a request. There is a space only where distances are supplied."""
    space = None
    if has_distances(request):
        space, points, sites, _ = supplied_space(request)
        data = describe(request, points, sites)
    else:
        data = describe(*on_one_map(request, *read_sources(request)))
    demands = list(bind_all(read_constraints(request.constraints), data, request.objective))
    collect_notes(data, [])
    return data, demands, space


def measured(
    clusters: Clusters, request: Request, demands: list[Demand], space: Space | None
) -> Clusters:
    """With the distances and the idle sites, for the checks that ask for them."""

    def from_coordinates() -> Space:
        data, (placed, source, sites) = clusters.data, on_one_map(request, *read_sources(request))
        if sites is None:
            data.points.asked.update(data.sites.asked)
        for table, name in ((data.points, request.weights), (data.sites, request.opening_cost)):
            if isinstance(name, str):  # As in `solve`, it is no feature.
                (data.points if sites is None else table).asked.add(table.find(name))
        sites = data.sites if isinstance(sites, Table) else sites
        return coordinate_space(placed, source, data.points, sites)[0]

    distances = cache(from_coordinates) if space is None else lambda: space
    return evolve(clusters, space=distances, kept_sites=kept_sites(demands))


def audit(
    clusters: Clusters, demands: list[Demand], space: Space | None, reuse_sites: bool
) -> list[str]:
    found = violations(clusters, demands, reuse_sites)
    if space is not None and clusters.has_centers and not space.is_finite:
        rows, held = clusters.memberships.nonzero()
        distances = space.paired(rows, clusters.center_indices, held)
        if len(barred := rows[np.isinf(distances)]):
            found.append(
                f"The distances forbid the center of {clusters.data.points.where(barred)}."
            )
    return found


def read_clusters(data: Data, labels: Any, center_indices: Any, memberships: Any) -> Clusters:
    table = data.points
    if not isinstance(labels, str):
        table, labels = Table(data.n_points, kind="argument").adding({"labels": labels}), "labels"
    groups, numbers = table.groups(labels), table.parsed(table.find(labels))
    if np.isfinite(numbers).all():  # As text, 10 would come before 2, and 1.0 differ from 1.
        groups = (
            Table(data.n_points, {labels: numbers}).groups(labels)
            if abs(numbers).max() < 2**53
            else groups
        )
    if (numbers < -1).any():
        raise InputError(
            f"The only negative label is -1; see {table.where(np.flatnonzero(numbers < -1))}."
        )
    if center_indices is None and memberships is None:
        used, codes = np.unique(np.where(numbers == -1, -1, groups.codes), return_inverse=True)
        names = tuple(groups.names[code] for code in used if code >= 0)
        return Clusters(data, codes - (used[0] < 0), names)

    sites = None if center_indices is None else _read_sites(center_indices, data.sites.n_rows)
    held = None if memberships is None else _read_memberships(memberships, data.n_points)
    count = len(sites) if sites is not None else held.shape[1] if held is not None else 0
    if not np.isin(numbers, np.arange(-1, count)).all() or (
        held is not None and held.shape[1] != count
    ):
        raise InputError(
            f"center_indices and memberships describe {count} clusters, so both need that many, "
            f"and the labels must be whole numbers from -1 to {count - 1}."
        )
    codes = numbers.astype(np.int64)
    is_used = np.isin(np.arange(count), codes)
    used = np.flatnonzero(is_used if held is None else is_used | (held.sum(axis=0) > 0))
    return Clusters(
        data,
        np.where(codes < 0, -1, np.searchsorted(used, codes)),
        tuple(map(str, used)),
        None if sites is None else sites[used],
        None if held is None else held[:, used],
    )


def _read_sites(center_indices: Any, n_sites: int) -> Ints:
    sites = np.asarray(center_indices)
    if sites.ndim != 1 or not np.isin(sites, np.arange(n_sites)).all():
        raise InputError(f"center_indices must be a list of row numbers from 0 to {n_sites - 1}.")
    return sites.astype(np.int64)


def _read_memberships(memberships: Any, n_points: int) -> sparse.csr_array:
    try:
        held = sparse.csr_array(memberships, dtype=np.float64)
    except (TypeError, ValueError):
        held = None
    if held is None or held.ndim != 2 or held.shape[0] != n_points or not (held.data >= 0).all():
        raise InputError(
            f"memberships must be an array of {n_points} points × clusters, with no negative entry."
        )
    return held
