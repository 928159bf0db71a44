"""The engine for sums against a linear or integer program with a variable for every pair."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import cdist

from composer import InfeasibleError, assign
from composer.assignment.sums import assigner, laminar, linear
from helpers import seeds


def instance(seed, n):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 4, (n, 2)) * 1.0 if seed % 3 == 0 else rng.lognormal(size=(n, 2))
    scale, shift = [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e9)][seed % 4]
    points = points * scale + shift
    centers = points[rng.choice(n, rng.integers(2, 7))] + rng.integers(0, 2, 2) * scale
    return rng, points, centers


def oracle(costs, rows, unserved=0, uses=1, integer=False):
    """`rows` are (a coefficient for each point, low, high), and hold in every cluster."""
    n, k = costs.shape
    unit = costs.mean() or 1.0
    per_point = sparse.hstack([sparse.kron(sparse.eye(n), np.ones((1, k))), uses * sparse.eye(n)])
    constraints = [
        LinearConstraint(per_point, uses, uses),
        LinearConstraint(np.append(np.zeros(n * k), np.ones(n)), 0, unserved),
    ]
    for coefficients, low, high in rows:
        matrix = sparse.kron(np.array([coefficients], float), sparse.eye(k))
        constraints.append(LinearConstraint(sparse.hstack([matrix, np.zeros((k, n))]), low, high))
    objective = np.append(costs.ravel() / unit * 1e3, np.zeros(n))
    options = {"mip_rel_gap": 0}
    found = milp(
        objective, constraints=constraints, bounds=(0, 1), integrality=integer, options=options
    )
    return found.fun * unit / 1e3 if found.success else np.inf


def cost_of(points, centers, constraints, **arguments):
    constraints = [*constraints, f"representative:min={len(centers)}"]
    try:
        return assign(points, centers, objective="means", constraints=constraints, **arguments)
    except InfeasibleError:
        return None


@pytest.mark.parametrize("in_passes", [False, True])
@pytest.mark.parametrize("seed", seeds(12))
def test_nested_counts_equal_the_linear_program(seed, in_passes, monkeypatch):
    if in_passes:
        monkeypatch.setattr(laminar, "MOST_STORED_COSTS", 100)
        monkeypatch.setattr(laminar, "_LEAST_IN_DOUBT", 4)
    rng, points, centers = instance(seed, 150)
    even, groups = 150 // len(centers), rng.integers(3, size=150)
    low, high, floor = even - rng.integers(0, 9), even + rng.integers(0, 9), rng.integers(even // 3)
    unserved, weights = (
        rng.choice([0, 7]),
        rng.integers(0, 4, 150) if seed % 5 == 0 else np.ones(150),
    )
    constraints = [
        f"privacy:min={low}",
        f"capacity:max={high}",
        f"strong-privacy:by=group,min={floor}",
        f"outliers:max={unserved}",
    ]
    rows = [(np.ones(150), low, high), *((groups == g, floor, np.inf) for g in range(3))]
    optimum = oracle(cdist(points, centers, "sqeuclidean") * weights[:, None], rows, unserved)
    found = cost_of(points, centers, constraints, columns={"group": groups}, weights=weights)
    assert (found.cost if found else np.inf) == pytest.approx(optimum, rel=1e-8)
    assert found is None or found.optimal


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("kind", ["shares", "loads", "copies"])
def test_bundled_points_come_close_to_the_integer_program(kind, seed, monkeypatch):
    monkeypatch.setattr(linear, "_FEW_PAIRS", 0)
    monkeypatch.setattr(linear, "_ALONE", 24)
    rng, points, centers = instance(seed, 120)
    is_left, loads = points[:, 0] <= np.median(points[:, 0]), rng.uniform(1, 5, 120)
    most_load, most = 1.1 * loads.sum() / len(centers), 260 // len(centers)
    constraints, rows = {
        "shares": (["fair:by=left,min.True=0.4"], [(is_left - 0.4, 0, np.inf)]),
        "loads": ([f"capacity:max={most_load},load=load"], [(loads, 0, most_load)]),
        "copies": (["fault-tolerant:copies=2", f"capacity:max={most}"], [(np.ones(120), 0, most)]),
    }[kind]
    costs, uses = cdist(points, centers, "sqeuclidean"), 2 if kind == "copies" else 1
    optimum = oracle(costs, [*rows, (np.ones(120), 1, np.inf)], seed % 2, uses, integer=True)
    constraints.append(f"outliers:max={seed % 2}")
    found = cost_of(points, centers, constraints, columns={"left": is_left, "load": loads})
    assert optimum * (1 - 1e-7) <= found.cost <= optimum * (1 + (1e-7 if found.optimal else 0.01))


@pytest.mark.parametrize("seed", seeds(6))
def test_branching_closes_the_same_clusters_as_the_integer_program(seed, monkeypatch):
    _, points, centers = instance(seed, 60)
    arguments = {"constraints": ["privacy:min=16"], "objective": "median", "k": 2 + seed % 3}
    if seed % 2:
        arguments |= {"objective": "facility", "opening_cost": 5 * points.std()}
    by_program = assign(points, centers, **arguments)
    monkeypatch.setattr(assigner, "_MOST_PROGRAM_PAIRS", 0)
    by_branching = assign(points, centers, **arguments)
    assert by_branching.optimal
    assert by_branching.cost == pytest.approx(by_program.cost, rel=1e-8)
