"""The flow, the traversal and the reach-pattern engine, against slow oracles."""

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from composer import InfeasibleError, InputError, assign, check, solve
from composer.assignment import feasibility
from composer.assignment.solvers import flow_assignment


def is_assignable(distances, radius, low, high, unserved):
    graph, (n, k) = nx.DiGraph(), distances.shape
    graph.add_nodes_from(range(n), demand=-1)
    graph.add_node("sink", demand=n - k * low)
    graph.add_edge("out", "sink", capacity=unserved)
    graph.add_edges_from((point, "out") for point in range(n))
    for cluster in range(k):
        graph.add_node(("cluster", cluster), demand=low)
        graph.add_edge(("cluster", cluster), "sink", capacity=high - low)
    graph.add_edges_from((p, ("cluster", c)) for p, c in np.argwhere(distances <= radius).tolist())
    try:
        return nx.network_simplex(graph)[0] == 0
    except nx.NetworkXUnfeasible:
        return False


@pytest.mark.parametrize(("k", "decimals"), [(3, 9), (7, 0), (70, 9), (130, 1)])
def test_best_radius_for_any_number_of_centers(k, decimals, monkeypatch):
    if k > 100:
        monkeypatch.setattr(flow_assignment, "_MANY_EDGES", 0)
    rng = np.random.default_rng(k)
    points, centers = rng.normal(0, 2, (400, 2)).round(decimals), rng.normal(size=(k, 2))
    low, high = 390 // k, 400 // k + 1
    constraints = [
        f"privacy:min={low}",
        f"capacity:max={high}",
        "outliers:max=4",
        f"representative:min={k}",
    ]
    found, distances = assign(points, centers, constraints=constraints), cdist(points, centers)
    assert found.optimal and is_assignable(distances, found.cost * (1 + 1e-12), low, high, 4)
    assert not is_assignable(distances, found.cost * (1 - 1e-12), low, high, 4)


@pytest.mark.parametrize(
    "constraint", ["fair:by=left,tolerance=0.1", "capacity:max=2600,load=demand", "privacy:min=700"]
)
def test_programs_that_are_too_large_still_give_a_valid_answer(constraint, monkeypatch):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2000, 2))
    columns = {"left": points[:, 0] < 0, "demand": rng.uniform(1, 9, 2000)}
    arguments = {"constraints": [constraint], "columns": columns}
    monkeypatch.setattr(feasibility, "_MOST_EDGES", 0)
    monkeypatch.setattr(feasibility, "_NEIGHBOURHOOD_EDGES", 300)
    found = assign(points, [0, 1, 2, 3], **arguments)
    assert check(points, found, **arguments) == []
    assert 0 < found.lower_bound <= found.cost and (found.factor == 1) == found.optimal


def test_assign_leaves_a_center_unused_unless_that_is_forbidden():
    points = np.array([0, 1, 2, 3, 4, 50.0])
    loose = assign(points, [[2], [100]], constraints=["privacy:min=3"])
    forced = assign(points, [[2], [100]], constraints=["privacy:min=3", "representative:min=2"])
    assert (loose.center_indices.tolist(), loose.cost) == ([0], 48)
    assert (forced.center_indices.tolist(), forced.cost) == ([0, 1], 97)
    with pytest.raises(InfeasibleError, match="3 clusters for 6 points"):
        assign(points, [0, 5], constraints=["capacity:max=2"])
    with pytest.raises(InputError, match="from 0 to 5"):
        assign(points, [0, 6])


def test_a_center_is_in_its_own_cluster_where_that_is_free():
    for seed in range(30):
        points = np.random.default_rng(seed).integers(0, 3, (12, 1))
        found = solve(points, 4, constraints=["capacity:max=3"], effort="fast", seed=seed)
        for cluster, away in enumerate(found.labels[found.center_indices]):
            trades = abs(points[found.labels == cluster] - found.centers[away]) <= found.cost
            assert away == cluster or not trades.any(), seed
