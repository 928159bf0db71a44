"""Connected clusters: against brute force, at size, and in the words of errors."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from sklearn.cluster import AgglomerativeClustering

from composer import InfeasibleError, InputError, assign, check, plan, solve
from composer.api.building import build_task
from composer.api.request import Request
from composer.model.context import Context
from composer.planning.verification import faults
from composer.plugin import NotApplicable, Partition, hookimpl, using
from composer.search.local.choice import can_search, new_search
from composer.sklearn import ConstrainedClustering
from composer.testing import check_constraint
from composer.testing._enumeration import optimum
from composer_plugins import Contiguous
from helpers import seeds
from helpers.terminal import run, run_json

MIXES = [
    [],
    ["privacy:min=2"],
    ["capacity:max=3"],
    ["capacity:max=2/3/3"],
    ["capacity:max=9,load=load"],
    ["outliers:max=2"],
    ["fair:by=group,tolerance=0.4"],
    ["chromatic:by=team"],
    ["representative:by=group,max=1"],
    ["fault-tolerant:copies=2"],
    ["fault-tolerant:copies=2", "outliers:max=1"],
    ["weak-lower-bound:min=3,uses=2"],
    ["must-link:pairs=0-3"],
    ["must-link:pairs=1-2", "fault-tolerant:copies=2"],
    ["cannot-link:pairs=0-1/2-4", "outliers:max=1"],
    ["balance"],
    ["radius:max=6"],
    ["strata:by=group", "outliers:max=1"],
]


def grid(side):
    line = sparse.diags_array([np.ones(side - 1)], offsets=[1])
    return np.column_stack(sparse.kronsum(line, line).nonzero())


def tiny(seed, mix):
    """Six points whose graph has nothing to do with their places, and now and then has islands."""
    rng = np.random.default_rng([seed, MIXES.index(mix)])
    order = rng.permutation(6)
    tree = [(order[at], order[rng.integers(at)]) for at in range(1, 6) if rng.random() < 0.93]
    edges = [*tree, *(rng.choice(6, 2, replace=False) for _ in range(rng.integers(1, 4)))]
    objective = ("center", "median", "means", "facility")[(seed + MIXES.index(mix)) % 4]
    columns = {
        "group": rng.permutation(6) % 2,
        "team": rng.permutation(6) % 4,
        "load": rng.integers(1, 6, 6),
    }
    return {
        "data": np.round(10 * rng.random((6, 2)), 1),
        "k": 3,
        "objective": objective,
        "constraints": [Contiguous(edges=np.array(edges)), *mix],
        "columns": columns,
        "opening_cost": 2 if objective == "facility" else None,
    }


@pytest.mark.parametrize("mix", MIXES, ids=" ".join)
def test_solutions_bounds_and_proofs_agree_with_brute_force(mix):
    for seed in seeds(2):
        given = tiny(seed, mix)
        task = build_task(Request(**given))
        best = optimum(task)
        effort = "normal" if task.problem.free_centers else "exact"
        if best == math.inf:
            with pytest.raises(InfeasibleError):
                solve(**given, effort=effort)
            continue
        found = solve(**given, effort=effort)
        assert found.lower_bound <= best + 1e-9 <= found.cost + 2e-9
        assert effort == "normal" or (found.optimal and found.cost == pytest.approx(best))
        if seed == 0 and effort == "exact":
            assert solve(**given, route="exact", effort="fast").cost == pytest.approx(best)


@pytest.mark.parametrize("mix", MIXES[:-1], ids=" ".join)
def test_the_search_alone_gives_only_valid_clusterings(mix):
    for seed in seeds(3):
        task = build_task(Request(**tiny(seed, mix)))
        if (best := optimum(task)) < math.inf and can_search(problem := task.problem):
            found = new_search(problem, Context(problem, [])).run(0.02)
            assert found or mix
            if found:
                assert not faults(task, found.without_empty())
                assert problem.cost(found) >= best - 1e-9


@pytest.mark.parametrize("mix", [MIXES[0], MIXES[1], MIXES[5]], ids=" ".join)
def test_assign_is_optimal(mix):
    for seed in seeds(2):
        given = tiny(seed, mix) | {
            "objective": ("median", "center")[seed % 2],
            "opening_cost": None,
        }
        if (best := optimum(build_task(Request(**given)), np.arange(3))) < math.inf:
            found = assign(**given, centers=[0, 1, 2])
            assert found.optimal
            assert found.cost == pytest.approx(best)


@pytest.mark.parametrize("objective", ["count", "cover"])
def test_count_and_cover_agree_with_enumeration(objective):
    for seed in seeds(3):
        given = tiny(seed, MIXES[0]) | {"objective": objective, "opening_cost": None}
        given["k"] = 2 if objective == "cover" else None
        graph, points = nx.Graph(given["constraints"][0].edges), given["data"]
        given["constraints"].append("radius:max=5")
        reach = np.linalg.norm(points[:, None] - points, axis=2) <= 5
        best = math.inf
        options = [[*np.flatnonzero(row), *[-1] * (objective == "cover")] for row in reach]
        for centers in map(np.array, itertools.product(*options)):
            sites = set(centers) - {-1}
            cost = len(sites) if objective == "count" else (centers < 0).sum()
            if cost < best and len(sites) <= (given["k"] or 6):
                parts = (np.flatnonzero(centers == site) for site in sites)
                graph.add_nodes_from(range(6))
                best = cost if all(nx.is_connected(graph.subgraph(p)) for p in parts) else best
        found = solve(**given, effort="exact")
        assert (found.cost, found.optimal) == (best, True)


def test_the_check_agrees_with_the_rule():
    check_constraint(Contiguous(edges=[(0, 2), (2, 4), (4, 0), (1, 4), (3, 5)]), k=2)


@pytest.mark.parametrize(
    ("objective", "mix"),
    [
        ("means", ["balance:load=load,tolerance=0.02"]),
        ("median", ["balance"]),
        ("center", ["privacy:min=30", "outliers:max=5"]),
        ("means", ["must-link:pairs=0-45/300-342", "cannot-link:pairs=210-211/50-51"]),
        ("median", ["fault-tolerant:copies=2"]),
        ("center", ["fault-tolerant:copies=2", "must-link:pairs=0-45/300-342"]),
        ("means", ["fair:by=group,tolerance=0.1"]),
    ],
)
def test_mixes_are_met_past_the_reach_of_programs(objective, mix):
    rng = np.random.default_rng(1)
    places = np.argwhere(np.ones((20, 20))) + rng.normal(0, 3, (400, 2))
    columns = {"load": rng.integers(1, 20, 400), "group": rng.integers(2, size=400)}
    given = {"constraints": [Contiguous(edges=grid(20)), *mix], "columns": columns}
    found = solve(places, 6, objective=objective, effort="fast", **given)
    graph = nx.Graph(grid(20).tolist())
    for members in found.memberships.toarray().T:
        assert nx.is_connected(graph.subgraph(np.flatnonzero(members)))
    if not mix[0].startswith("fault"):
        again = assign(places, found.centers, objective=objective, effort="fast", **given)
        assert not check(places, again, **given)


def test_regions_beat_wards_method():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20, 20, 2)).cumsum(axis=0).cumsum(axis=1).reshape(-1, 2)
    graph = sparse.csr_matrix((np.ones(760), grid(20).T), (400, 400))
    labels = AgglomerativeClustering(6, connectivity=graph).fit_predict(values)
    wards = sum(values[labels == c].var(axis=0).sum() * (labels == c).sum() for c in range(6))
    found = solve(values, 6, objective="means", constraints=[Contiguous(edges=grid(20))])
    assert found.cost < 0.95 * wards


def test_every_way_to_name_the_neighbours(tmp_path):
    """On a path whose values alternate, only its two halves are connected and cheap."""
    values, path = np.array([0, 9, 0, 20, 29, 20.0]), [(at, at + 1) for at in range(5)]
    names = list("abcdef")
    columns = {"x": np.arange(6), "y": np.zeros(6), "name": names}
    (tmp_path / "rows.csv").write_text("".join(f"{a},{b}\n" for a, b in path))
    for constraint in (
        Contiguous(edges=np.array(path)),
        Contiguous(edges=nx.path_graph(6)),
        Contiguous(edges=nx.path_graph(names)),
        f'contiguous:edges="{tmp_path / "rows.csv"}"',
        "contiguous:on=x+y",
    ):
        given = {"constraints": [constraint], "columns": columns}
        assert solve(values, 2, objective="means", **given).cost == pytest.approx(108)
        assert "cluster 0 is in 2 pieces" in check(values, [0, 1, 0, 2, 2, 2], **given)[0]
    assert check(nx.path_graph(4), [0, 1, 1, 0], ["contiguous"])
    assert not check(nx.cycle_graph(4), [0, 1, 1, 0], ["contiguous"])
    assert solve(nx.cycle_graph(12), 3, constraints=["contiguous", "capacity:max=4"]).cost == 2


def test_the_default_features_leave_out_the_columns_of_later_constraints():
    table = {"x": [0, 1, 2, 3, 0], "y": [0, 0, 1, 0, 0], "load": [1, 1, 1, 1, 1]}
    assert solve(table, 2, constraints=["contiguous", "capacity:max=3,load=load"]).optimal
    with pytest.raises(InputError, match=r"there are 3.*on=lon\+lat"):
        solve(table, 2, constraints=["contiguous"])


@pytest.mark.parametrize(
    ("k", "mix", "words"),
    [
        (2, [], "form 3 islands, which need 3 clusters, but k is 2.*island of row 7"),
        (3, ["privacy:min=2"], "island of row 7 has 1 point.*privacy:min=2 needs at least 2"),
        (3, ["capacity:max=4"], "with capacity:max=4, need 4 clusters"),
        (4, ["balance"], "island of rows 0, 1, 2, 3, 4 has 5 points.*needs 2 in a cluster, and no"),
        (3, ["must-link:pairs=0-5"], "rows 0, 5 into one cluster, but no path"),
    ],
)
def test_clashes_name_the_island(k, mix, words):
    islands = Contiguous(edges=[(0, 1), (1, 2), (2, 3), (3, 4), (5, 6)])
    with pytest.raises(InfeasibleError, match=words):
        solve(np.arange(8.0), k, constraints=[islands, *mix])


def test_a_small_island_may_be_an_outlier():
    constraints = [Contiguous(edges=grid(10)), "privacy:min=10", "outliers:max=1"]
    points = np.vstack([np.argwhere(np.ones((10, 10))), [[5, 5]]])
    assert solve(points, 3, constraints=constraints, effort="fast").labels[-1] == -1


def test_only_algorithms_that_keep_clusters_connected_are_asked():
    class Unaware:
        name, was_asked = "unaware", False

        def partition(self, *arguments) -> Partition:
            Unaware.was_asked = True
            raise NotApplicable("it only listens")

        @hookimpl
        def kcomposer_partitioners(self):
            return [self]

    points = np.random.default_rng(0).random((9, 2))
    assert {route.route for route in plan(points, 3, constraints=["contiguous"])} == {
        "search",
        "exact",
    }
    with pytest.raises(InputError, match="does not keep clusters connected"):
        solve(points, 3, constraints=["contiguous"], route="prefix")
    with using(Unaware()):
        assign(points, [0, 1], constraints=["contiguous"])
    assert not Unaware.was_asked


def test_exact_says_why_the_gap_is_open():
    points = np.random.default_rng(0).random((144, 2))
    constraints = [Contiguous(edges=grid(12))]
    found = solve(points, 4, objective="median", constraints=constraints, effort="exact")
    assert not found.optimal
    assert "with connected clusters that takes at most" in found.notes[-1]


def test_where_it_has_no_meaning_or_cannot_run():
    points = np.random.default_rng(0).random((9, 2))
    with pytest.raises(InputError, match="parts of points"):
        solve(points, 2, constraints=["contiguous", "weak-lower-bound:min=2,uses=1.5"])
    with pytest.raises(InputError, match="do not say which points are neighbours"):
        solve(np.ones((3, 3)) - np.eye(3), 2, metric="precomputed", constraints=["contiguous"])
    array = pytest.importorskip("dask.array").from_array(points)
    for constraint in ("contiguous", "contiguous:edges=0-1"):
        with pytest.raises(InputError, match="Dask"):
            solve(array, 2, constraints=[constraint])


def test_the_estimator_and_sweep(tmp_path):
    points = np.random.default_rng(0).random((25, 2))
    constraints = [Contiguous(edges=grid(5))]
    labels = ConstrainedClustering(3, 5, constraints=constraints, random_state=0).fit_predict(
        points
    )
    assert not check(points, labels, [*constraints, "privacy:min=5"])
    np.savetxt(file := tmp_path / "points.csv", points, delimiter=",", header="x,y", comments="")
    assert "infeasible" not in run(f"sweep {file} -c contiguous --vary k=2,3").stdout
    assert len(run_json(f"solve {file} -k 2 -c contiguous")["sizes"]) == 2
