"""What the Python API takes as data, and what it refuses."""

import datetime
import decimal
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from composer import InputError, assign, check, solve

X = [0, 1, 2, 10, 11, 12]
POINTS = np.column_stack([X, np.zeros(6)])
BALANCED = ["strong-privacy:by=g,min=1"]


def frozen_array():
    points = POINTS.copy()
    points.flags.writeable = False
    return points


@pytest.mark.parametrize(
    "data",
    [
        X,
        POINTS.tolist(),
        POINTS.astype(np.float32),
        POINTS.astype(np.uint8),
        POINTS.astype(">f8"),
        POINTS.astype(object),
        POINTS.astype(str),
        np.asfortranarray(POINTS),
        np.repeat(POINTS, 2, axis=0)[::2],
        frozen_array(),
        POINTS + 1e9,
        np.ma.masked_array(POINTS),
        np.rec.fromarrays([X], names="x"),
        sparse.csr_array(POINTS),
        {"x": X},
        pd.Series(X),
        pd.DataFrame(POINTS),
        *(
            pd.DataFrame({"x": X}, dtype=kind)
            for kind in ("Int64", "Float32", object, "int64[pyarrow]")
        ),
        pd.DataFrame({"x": X}).astype("string"),
        pd.DataFrame({"x": pd.arrays.SparseArray(X)}),
        pd.DataFrame(
            {
                "id": range(6),
                "x": X,
                "kind": pd.Categorical([1, 99] * 3),
                "tags": [[1, 2]] * 6,
                "day": pd.date_range("2024", periods=6, tz="UTC"),
            },
            index=list("abcdef"),
        ),
        pl.Series(X),
        pl.LazyFrame({"x": X}),
        pl.DataFrame({"x": [decimal.Decimal(x) for x in X]}),
        pl.DataFrame({"x": X}, {"x": pl.Int128}),
        pl.DataFrame(
            {
                "x": X,
                "tags": [[1]] * 6,
                "none": [None] * 6,
                "raw": [b"\xff"] * 6,
                "day": [datetime.date(2024, 1, 1)] * 6,
            }
        ),
        pl.DataFrame({"x": X}).to_arrow(),
    ],
    ids=lambda data: type(data).__name__,
)
def test_any_container_gives_the_same_answer(data):
    solution = assign(data, [1, 4])
    assert (solution.cost, solution.labels.tolist()) == (1, [0, 0, 0, 1, 1, 1])
    assert list(solution.to_frame()["cluster"]) == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("column", "name"),
    [
        (list("aaabbb"), "b"),
        (np.array([b"a"] * 3 + [b"b"] * 3), "b"),
        (np.repeat([1.0, 2.0], 3), "2"),
        (np.repeat(np.float32([0.1, 0.2]), 3), "0.2"),
        (pd.Categorical(list("aaabbb"), list("zba")), "b"),
        (pd.Categorical([1, 1, 1, 2, 2, 2]), "2"),
        (pd.Series([False] * 3 + [True] * 3, dtype="boolean"), "True"),
        (pd.Series([1, 1, 1, 2, 2, 2], dtype="Int8"), "2"),
        (pl.Series(list("aaabbb"), dtype=pl.Enum(list("zba"))), "b"),
        (pl.Series([False] * 3 + [True] * 3), "True"),
    ],
)
def test_any_column_gives_groups(column, name):
    found = check(
        X, [0, 0, 0, 1, 1, 1], [f"strong-privacy:by=g,min.{name}=1"], columns={"g": column}
    )
    assert len(found) == 1
    assert f"cluster 0 has 0 points with g = {name}," in found[0]


@pytest.mark.parametrize(
    ("data", "arguments", "words"),
    [
        (np.zeros((0, 2)), {}, "no rows"),
        (pd.DataFrame({"x": []}), {}, "no rows"),
        (pl.DataFrame(), {}, "no rows"),
        (np.zeros((2, 0)), {}, "no columns"),
        (None, {}, "not NoneType"),
        (np.zeros((2, 2, 2)), {}, "shape"),
        ([[1, 2], [3]], {}, "differ in length"),
        ([[1, 2], [3, np.nan]], {}, "row 1, column 1"),
        ([[1, np.inf], [3, 4]], {}, "row 0, column 1"),
        ([[1, 2], [3, "four"]], {}, "'four'"),
        ([1j, 2], {}, "numbers"),
        ([1e200, 0], {}, "Multiply"),
        (np.ma.masked_array([1.0, 2.0], [False, True]), {}, "row 1"),
        (pd.DataFrame({"x": [1, None]}, dtype="Int64"), {}, "'x' has a missing value .* row 1"),
        (pl.DataFrame({"x": [True, None]}), {}, "'x' has a missing value .* row 1"),
        (pd.DataFrame({"x": ["1", "2", "three"]}), {}, "'three' in row 2"),
        (pd.DataFrame({"x": ["a"]}), {}, "No column holds numbers"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), {"features": ["x"]}, "2 columns are called"),
        (pd.DataFrame({"age": X}), {"features": ["aeg"]}, "Did you mean 'age'"),
        (pd.DataFrame({"x": [1, 2], "g": ["a", None]}), {"constraints": BALANCED}, "row 1"),
        (
            X,
            {"columns": {"g": pd.Categorical(["a"] * 5 + [None])}, "constraints": BALANCED},
            "row 5",
        ),
        (X, {"columns": {"g": [1, 2]}}, "each of the 6 rows"),
        (X, {"columns": ["g"]}, "a name for each column"),
        (X, {"constraints": BALANCED}, "columns="),
        (X, {"constraints": ["privacy:mni=2"]}, "Did you mean 'min'"),
        (X, {"constraints": [3]}, "not 3"),
        (X, {"k": 0}, "k must be"),
        (X, {"k": 1.5}, "k must be"),
        (X, {"features": [3]}, "no 3"),
        (X, {"metric": "euclid"}, "Did you mean 'euclidean'"),
        (X, {"objective": "median", "weights": [-1] * 6}, "negative"),
        (X, {"objective": "median", "weights": [[1], [1, 2]]}, "flat list"),
        (X, {"sites": POINTS}, "2 coordinates"),
        ("nowhere.csv", {}, "no file"),
        ([[151.2, -33.9]], {"metric": "haversine"}, "swapped"),
        (X, {"metric": "haversine"}, "two features"),
        ([[0, -1], [1, 0]], {"metric": "precomputed"}, "negative"),
        ([[0, np.nan], [1, 0]], {"metric": "precomputed"}, "row 0, column 1"),
        (sparse.eye_array(2), {"metric": "precomputed"}, "dense"),
        (np.eye(2), {"metric": "precomputed", "scale": "range"}, "no features"),
        (nx.Graph(), {}, "no nodes"),
        (nx.Graph([(0, 1, {"weight": -1})]), {}, "no length"),
        (nx.path_graph(2), {"sites": [5]}, "not a node"),
    ],
)
def test_bad_input_names_its_cause(data, arguments, words):
    with pytest.raises(InputError, match=words):
        solve(data, **arguments)


def test_paths_as_data_sites_and_centers(tmp_path):
    (tmp_path / "points.csv").write_text("x;name\n0,5;a\n10,5;b\n")
    (tmp_path / "sites.tsv").write_text("name\tX\nw\t0\ne\t12\n")
    np.save(tmp_path / "sites.npy", [[0], [12]])
    for sites in (tmp_path / "sites.tsv", str(tmp_path / "sites.npy")):
        assert solve(tmp_path / "points.csv", 1, sites=sites, route="exact").cost == 10.5
        assert assign(tmp_path / "points.csv", sites).cost == 1.5


@pytest.mark.parametrize(("metric", "cost"), [("euclidean", 5), ("manhattan", 7), ("chebyshev", 4)])
def test_metrics(metric, cost):
    assert assign([[0, 0], [3, 4]], [0], metric=metric).cost == cost


def test_haversine_gives_kilometres_also_across_the_date_line():
    frame = pd.DataFrame({"people": [5, 7], "Longitude": [179.5, -179.5], "Latitude": [0, 0]})
    solution = assign(frame, [0], metric="haversine")
    assert solution.cost == pytest.approx(2 * np.pi * 6371 / 360, rel=1e-4)
    assert solution.centers.tolist() == [[0, 179.5]]


def test_scaling_changes_costs_and_not_the_centers_units():
    solution = assign([[0, 7], [1000, 7]], [1], scale="standard")
    assert (solution.cost, solution.centers.tolist()) == (2, [[1000, 7]])


def test_a_matrix_that_is_no_metric_gets_no_factor():
    matrix = abs(np.subtract.outer(X, X))
    assert solve(matrix, 2, metric="precomputed", effort="fast").factor == 2
    assert solve(matrix**2, 2, metric="precomputed", effort="fast").factor in (None, 1)


def test_inf_forbids_a_pair():
    matrix = [[1, np.inf], [np.inf, 2], [3, 4]]
    assert solve(matrix, 2, metric="precomputed", route="exact").cost == 3
    assert "forbid" in check(matrix, [0, 0, 0], center_indices=[0], metric="precomputed")[0]


def test_a_graph_means_shortest_paths_with_its_nodes_attributes():
    graph = nx.Graph()
    graph.add_weighted_edges_from([("a", "b", 1), ("b", "c", 2), ("a", "c", 9), ("c", "d", 4)])
    nx.set_node_attributes(graph, dict(zip("abcd", "xxxy", strict=True)), "g")
    solution = solve(graph, 2, constraints=BALANCED, route="exact")
    assert (solution.cost, solution.center_indices.tolist(), solution.centers) == (4, [2], None)
    assert solve(graph, 1, sites=["a"]).cost == 7


@pytest.mark.parametrize(
    ("data", "arguments", "words"),
    [
        ({"age": range(20), "income": range(0, 20_000, 1000)}, {}, "'income' swamps"),
        (
            {"lon": [8.5, 8.6], "lat": [47.3, 47.4]},
            {"metric": "haversine", "features": "lon,lat"},
            "swapped",
        ),
        ([[-74.0, 40.7], [-73.9, 40.8]], {"metric": "haversine"}, "swapped"),
        (
            [[47.3, 8.5], [47.4, 8.6]],
            {"metric": "haversine", "sites": [[8.5, 47.3]]},
            "swapped in the sites",
        ),
        ({"x": [1, 2], "g": ["Male", "male"]}, {"constraints": BALANCED}, "two groups"),
        ({"x": [1, 2], "g": ["a", "?"]}, {"constraints": BALANCED}, "counts as a group"),
    ],
)
def test_likely_mistakes_are_warnings(data, arguments, words):
    with pytest.warns(UserWarning, match=words):
        solution = solve(data, 1, effort="fast", **arguments)
    assert words in " ".join(solution.notes)


def test_sound_input_gets_no_warning():
    with warnings.catch_warnings(action="error"):
        scaled = solve({"age": range(20), "income": range(0, 20_000, 1000)}, 1, scale="range")
        mapped = solve([[47.3, 8.5], [47.4, 8.6]], 1, metric="haversine", sites=[[47.0, 8.0]])
    assert scaled.notes == mapped.notes == ()


@pytest.mark.parametrize(("unit", "power"), [(1e9, 35), (1e110, 3), (1e-9, 40)])
@pytest.mark.parametrize("objective", ["center", "median"])
def test_costs_that_overflow_or_vanish_are_refused(unit, power, objective):
    points = np.random.default_rng(0).random((12, 2)) * unit
    with pytest.raises(InputError, match="cannot hold"):
        solve(points, 2, power=power, objective=objective)


@pytest.mark.parametrize("objective", ["center", "median"])
def test_tiny_loads_and_huge_bounds_keep_their_meaning(objective):
    points, columns = np.random.default_rng(0).random((12, 2)), {"w": np.full(12, 1e-12)}
    constraints = ["capacity:max=4.5e-12,load=w", "capacity:max=1e20"]
    found = solve(points, 3, objective=objective, constraints=constraints, columns=columns)
    assert np.bincount(found.labels).tolist() == [4, 4, 4]


def test_an_earlier_result_is_no_feature():
    table = {
        "x": [0.0, 1, 9],
        "cluster": [0, 0, -1],
        "distance": [0, 1, None],
        "center": [0, 0, None],
    }
    assert solve(table, 2).centers.shape == (2, 1)


@pytest.mark.parametrize("make", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_graph_distances_are_those_of_networkx(make):
    rng, graph = np.random.default_rng(0), make()
    nx.add_cycle(graph, [(at, "node") for at in rng.permutation(7)], weight=9)
    nodes = list(graph)
    # With loops, parallel edges and lengths of 0.
    graph.add_weighted_edges_from(
        (nodes[a], nodes[b], w) for a, b, w in rng.integers(7, size=(25, 3))
    )
    for site in nodes[:3]:
        found = solve(graph, 1, sites=[site], objective="median", effort="fast")
        assert found.cost == sum(
            nx.shortest_path_length(graph, node, site, "weight") for node in nodes
        )


def test_a_graph_without_edges_needs_a_center_at_each_node():
    assert solve(nx.empty_graph(3), 3, effort="fast").cost == 0
