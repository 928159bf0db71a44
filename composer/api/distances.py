"""Supplied distances: matrices and graphs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import evolve
from scipy import sparse

from composer import limits
from composer.api.geometry import numbers_in
from composer.api.request import Request
from composer.arrays import Array, Floats, Ints
from composer.errors import InputError, some
from composer.io.noise import without_noise
from composer.io.sources import as_table, is_graph, load, with_columns
from composer.model.table import Table, WarningNote
from composer.space.base import Space
from composer.space.matrix import MatrixSpace, is_proved_metric

if TYPE_CHECKING:
    from composer.io.distance_tables import Distances


def supplied_space(request: Request) -> tuple[Space, Table, Table | None, list[str]]:
    """The space, the columns of the points and of separate sites, and notes for the user."""
    if request.scale != "none" or request.features is not None:
        raise InputError("Supplied distances have no features to choose or scale. Leave both out.")
    if is_graph(request.data):
        space, nodes, site_nodes = _graph_space(request.data, request.sites)
        return (
            space,
            with_columns(nodes, request.columns),
            site_nodes,
            _edges_without_weight(request.data),
        )
    given = None if request.sites is None else load(request.sites, "sites")
    found = _distances(request, given if isinstance(given, Table) else None)
    matrix, sites, notes = found.matrix, found.sites, list(found.notes)
    site_rows = None
    if given is not None and not isinstance(given, Table):
        kept = _columns(given, matrix.shape[1])
        site_rows = kept if sites is None and not matrix.diagonal().any() else None
        matrix, sites = matrix[:, kept], (sites or found.clients).take(kept)
        sites = evolve(sites, origins=None)
    is_square = sites is None
    # A square table with no zeros on its diagonal has as many sites as clients by chance.
    sites_are_points = is_square and not matrix.diagonal().any()
    is_metric = bool(np.isfinite(matrix).all()) and (
        request.assume_metric or is_proved_metric(matrix, sites_are_points)
    )
    if not is_metric:
        notes.append(
            "The distances are not known to obey the triangle inequality, so no factor that needs "
            "it is reported. If they are finite and do obey it, pass assume_metric."
        )
    space = MatrixSpace(
        matrix, sites_are_points=sites_are_points, is_metric=is_metric, site_rows=site_rows
    )
    return space, found.clients, sites, notes


def _distances(request: Request, sites: Table | None) -> "Distances":
    """With the request's columns. If those are a file, ids in the distances are matched to it."""
    from composer.io.distance_tables import Distances, read_distances

    if isinstance(request.data, Distances):
        return request.data
    source = load(request.data, keeps_sparse=True)
    if isinstance(source, Table) and isinstance(request.columns, str | os.PathLike):
        return read_distances(source, as_table(load(request.columns, "columns")), sites)
    if isinstance(source, Table):
        found = read_distances(source, None, sites)
    else:
        notes: list[str] = []
        matrix = _matrix(source, notes)
        if sites is not None and sites.n_rows != matrix.shape[1]:
            raise InputError(
                f"The distances have {matrix.shape[1]} columns, and sites has {sites.n_rows} rows. "
                "Give one row for each column, in the same order."
            )
        if sites is None and len(matrix) != matrix.shape[1]:
            sites = Table(matrix.shape[1])
        found = Distances(matrix, Table(len(matrix)), sites, tuple(notes))
    return evolve(found, clients=with_columns(found.clients, request.columns))


def _matrix(source: Array, notes: list[str]) -> Floats:
    if source.ndim != 2 or not source.size:
        raise InputError(
            f"Precomputed distances are a table of points × sites, not of shape {source.shape}."
        )
    matrix = without_noise(numbers_in(source, "distances", allow_infinity=True), notes)
    for row, column in np.argwhere(matrix < 0)[:1]:
        raise InputError(
            f"Distances cannot be negative, but row {row}, column {column} has {matrix[row, column]}."
        )
    return matrix


def _columns(sites: Array, n_columns: int) -> Array:
    is_listed = sites.ndim == 1 and sites.dtype.kind in "iu" and len(np.unique(sites)) == len(sites)
    if not is_listed or not len(sites) or sites.min() < 0 or sites.max() >= n_columns:
        raise InputError(
            "With precomputed distances, sites is a table with a row for each column of the "
            f"distances, or a list of distinct column numbers from 0 to {n_columns - 1}."
        )
    return sites


def _graph_space(graph: Any, site_nodes: Any) -> tuple[Space, Table, Table | None]:
    rows = {node: row for row, node in enumerate(graph)}
    if not rows:
        raise InputError("The graph has no nodes.")
    if site_nodes is not None and not isinstance(site_nodes, Iterable):
        raise InputError(f"With a graph, sites is a list of nodes, such as [{site_nodes!r}].")
    for node in site_nodes if site_nodes is not None else ():
        if node not in graph:
            raise InputError(f"The site {node!r} is not a node of the graph.")
    sites = np.array([rows[node] for node in (graph if site_nodes is None else site_nodes)], int)
    if not 0 < len(rows) * len(sites) <= limits.SUPPLIED_DISTANCES:
        raise InputError(
            f"A graph needs from 1 to {limits.SUPPLIED_DISTANCES:,} pairs of a node and a site, "
            f"and this has {len(rows) * len(sites):,}. Pass the nodes that may be centers as sites."
        )
    matrix = _shortest_paths(graph, sites)
    is_metric = bool(np.isfinite(matrix).all()) and (
        not graph.is_directed() or is_proved_metric(matrix, site_nodes is None)
    )
    names = dict.fromkeys(name for _, values in graph.nodes(data=True) for name in values)
    columns = {str(name): _objects(v for _, v in graph.nodes(data=name)) for name in names}
    table = Table(len(rows), columns)
    space = MatrixSpace(
        matrix, sites_are_points=site_nodes is None, is_metric=is_metric, site_rows=sites
    )
    return space, table, None if site_nodes is None else evolve(table.take(sites), origins=None)


def _shortest_paths(graph: Any, sites: Ints) -> Floats:
    """Nodes × sites. SciPy's search is compiled, and that of networkx is not."""
    import networkx as nx
    from scipy.sparse.csgraph import dijkstra

    edges = list(graph.edges(data="weight", default=1))
    for start, end, length in edges:
        if not isinstance(length, Real) or not float(length) >= 0:
            raise InputError(
                f"The edge {start!r}–{end!r} has the weight {length!r}: it is no length."
            )
    # Of parallel edges the shortest comes last, and replaces the others.
    simple = nx.empty_graph(list(graph), nx.DiGraph)
    simple.add_weighted_edges_from(sorted(edges, key=lambda edge: -float(edge[2])))
    # Reversed, since the search starts at the sites; older SciPy takes only 32-bit indices.
    listed = nx.to_scipy_sparse_array(simple, dtype=float, format="coo")
    ends = listed.col.astype(np.int32), listed.row.astype(np.int32)
    return dijkstra(
        sparse.csr_array((listed.data, ends), listed.shape), graph.is_directed(), sites
    ).T


def _edges_without_weight(graph: Any) -> list[str]:
    """A warning, unless no edge has a number on it and so hops must be meant."""
    bare = [values for *_, values in graph.edges(data=True) if "weight" not in values]
    others = {name: None for values in bare for name in values if _is_length(values[name])}
    if not others and len(bare) in (0, graph.number_of_edges()):
        return []
    fix = "Give each edge a weight."
    if others:
        fix = (
            f"They have {some(map(repr, others))}. To use that, call networkx.set_edge_attributes("
            f"graph, networkx.get_edge_attributes(graph, {next(iter(others))!r}), 'weight')."
        )
    count = f"{len(bare):,} of the {graph.number_of_edges():,} edges"
    return [
        WarningNote(f"There is no 'weight' on {count}, so each of them has the length 1. {fix}")
    ]


def _is_length(value: object) -> bool:
    with suppress(TypeError, ValueError, OverflowError):  # GraphML often keeps numbers as text.
        return not isinstance(value, bool) and float(value) >= 0  # type: ignore[arg-type]
    return False


def _objects(values: Any) -> Array:
    return np.fromiter(values, object)
