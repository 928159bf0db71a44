"""Refinement and lower bounds, on inputs that are too large for enumeration."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from composer import check, solve
from composer.bounds.radius import refutation
from composer.model.context import Context
from composer.search.radius import local_search as radius_local_search
from helpers.instances import CONSTRAINTS, instance
from helpers.large_inputs import all_large


@pytest.mark.parametrize("objective", ["center", "median"])
@pytest.mark.parametrize("seed", range(len(CONSTRAINTS)))
def test_bounds_stay_under_the_optimum_and_costs_come_near(seed, objective):
    points, arguments = instance(seed, CONSTRAINTS[seed], objective)
    optimum = solve(points, 4, route="exact", effort="fast", **arguments).cost
    fast, normal, exact = (
        solve(points, 4, effort=e, **arguments) for e in ("fast", "normal", "exact")
    )
    assert fast.lower_bound <= normal.lower_bound <= optimum * (1 + 1e-9)
    assert normal.cost <= min(fast.cost, optimum * 1.1)
    assert exact.optimal and exact.cost == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("seed", range(len(CONSTRAINTS)))
def test_radius_search_and_bounds_on_samples(seed, monkeypatch):
    points, arguments = instance(seed, CONSTRAINTS[seed], "center")
    optimum = solve(points, 4, effort="exact", **arguments).cost
    if seed % 3:
        all_large(monkeypatch, 24)
        monkeypatch.setattr(radius_local_search, "_MOST_POINTS", 32)
    monkeypatch.setattr(radius_local_search, "_COVER_POINTS", 16)
    monkeypatch.setattr(radius_local_search, "_MOST_TABLE", 300)
    monkeypatch.setattr(refutation, "_POOL", 8)
    found = solve(points, 4, **arguments)
    assert found.lower_bound <= optimum * (1 + 1e-9) and optimum <= found.cost * (1 + 1e-9)
    assert check(points, found, **arguments) == []


@pytest.mark.parametrize("constraints", [[], ["privacy:min=20"], ["capacity:max=70"]])
def test_no_point_could_move_to_a_nearer_center(constraints):
    points = np.random.default_rng(1).lognormal(size=(400, 2))
    found = solve(points, 7, constraints=constraints)
    distances = cdist(points, found.centers)
    assert len(found.centers) == 7
    assert (found.labels[found.center_indices] == np.arange(7)).all()
    for point, cluster in np.argwhere(
        distances < distances[np.arange(400), found.labels, None] - 1e-9
    ):
        labels = found.labels.copy()
        labels[point] = cluster
        assert check(points, labels, constraints)


def test_free_centers_end_on_their_centroids():
    points = np.random.default_rng(2).normal(size=(900, 3))
    found = solve(points, 6, objective="means", constraints=["privacy:min=140", "capacity:max=160"])
    means = [points[found.labels == cluster].mean(axis=0) for cluster in range(6)]
    assert found.centers == pytest.approx(np.array(means))


@pytest.mark.parametrize("objective", ["center", "median", "means"])
def test_a_run_that_is_out_of_time_returns_what_it_has(objective, monkeypatch):
    points = np.random.default_rng(3).normal(size=(3000, 2))
    arguments = {"objective": objective, "constraints": ["privacy:min=200", "capacity:max=400"]}
    whole = solve(points, 10, **arguments)
    monkeypatch.setattr(Context, "seconds_left", property(lambda c: 9.0 if c.best is None else 0.0))
    cut = solve(points, 10, time_limit=100, **arguments)
    assert check(points, cut, **arguments) == []
    assert cut.lower_bound <= whole.cost < cut.cost


def test_the_number_of_threads_does_not_change_the_answer():
    script = """
import json, numpy as np
from composer import solve
points = np.random.default_rng(0).lognormal(size=(1500, 3))
job = {"constraints": ["privacy:min=150"], "seed": 4}
found = [solve(points, 6, objective=objective, **job) for objective in ("center", "means")]
print(json.dumps([[s.cost, s.lower_bound, s.labels.tolist()] for s in found]))
"""
    answers = []
    for n_threads in ("1", "3"):
        variables = os.environ | {"NUMBA_NUM_THREADS": n_threads}
        ran = subprocess.run(
            [sys.executable, "-c", script], env=variables, capture_output=True, check=True
        )
        answers.append(json.loads(ran.stdout))
    assert answers[0] == answers[1]


def test_a_large_radius_without_rules_comes_near_that_of_a_honeycomb():
    points, k = np.random.default_rng(0).random((60_000, 2)), 12
    honeycomb = (2 / (3 * 3**0.5 * k)) ** 0.5  # The radius of k hexagons with the square's area.
    assert solve(points, k).cost <= 1.2 * honeycomb < solve(points, k, effort="fast").cost
