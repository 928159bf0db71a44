"""Lower bounds on sums."""

import numpy as np
import pytest

from composer import assign, solve
from composer.algorithms.refinement import sums as sum_refinement
from helpers import seeds
from helpers.instances import CONSTRAINTS, instance


@pytest.mark.parametrize("seed", seeds(4))
def test_the_bound_at_normal_effort_stays_under_the_optimum(seed, monkeypatch):
    objective = ["median", "means"][seed % 2]
    points, arguments = instance(2 * seed + 1, CONSTRAINTS[seed % len(CONSTRAINTS)], objective)
    optimum = solve(points, 4, route="exact", effort="fast", **arguments).cost
    monkeypatch.setattr(sum_refinement, "_SMALL_PAIRS", 0)
    monkeypatch.setattr(sum_refinement, "_FEW_PAIRS", 0)
    assert 0.7 * optimum < solve(points, 4, **arguments).lower_bound <= optimum * (1 + 1e-9)


def test_k_means_in_the_plane_has_a_close_bound():
    found = solve(np.random.default_rng(0).lognormal(0, 0.5, (3000, 2)), 8, objective="means")
    assert found.lower_bound > 0.9 * found.cost and "weak" not in found.summary()


def test_assign_proves_its_cost_under_shares():
    rng = np.random.default_rng(0)
    points = rng.random((2000, 2))
    job = {
        "columns": {"g": points[:, 0] + rng.normal(0, 0.4, 2000) > 0.7},
        "constraints": ["capacity:max=110", "fair:by=g,tolerance=0.2"],
    }
    found = assign(points, points[:20] + 0.01, objective="median", **job)
    assert 0.99 * found.cost < found.lower_bound <= found.cost


def test_the_summary_says_that_a_bound_is_weak():
    points = np.random.default_rng(0).normal(size=(200, 2))
    summary = solve(points, 5, objective="means", effort="fast", route="search").summary()
    assert "the bound is weak" in summary and "--effort thorough" in summary


def test_spectral_bound_is_exact_for_one_cluster():
    points = np.random.default_rng(0).normal(size=(5000, 3)) + 1e6
    assert solve(points, 1, objective="means", effort="fast").optimal


def test_small_clusters_reach_the_bound(monkeypatch):
    """By a program on the pairs near the bound, even if the search finds nothing."""
    monkeypatch.setattr(sum_refinement.SumRefinement, "_search", lambda *_: None)
    monkeypatch.setattr(sum_refinement, "_FEW_PAIRS", 0)
    points = np.random.default_rng(0).random((120, 2))
    job = {"objective": "median", "route": "search"}
    found = solve(points, 30, **job)
    assert found.cost < min(1.001 * found.lower_bound, solve(points, 30, effort="fast", **job).cost)
