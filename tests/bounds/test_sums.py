"""Lower bounds on sums."""

import numpy as np
import pytest

from composer import solve
from composer.algorithms.refinement import sums as sum_refinement
from helpers import seeds
from helpers.instances import CONSTRAINTS, instance


@pytest.mark.parametrize("seed", seeds(3))
def test_block_bound_stays_under_the_optimum(seed, monkeypatch):
    objective = ["median", "means"][seed % 2]
    points, arguments = instance(2 * seed + 1, CONSTRAINTS[seed // 2], objective)
    optimum = solve(points, 4, effort="exact", **arguments).cost
    monkeypatch.setattr(sum_refinement, "MOST_SWAP_COSTS", 0)
    assert 0 < solve(points, 4, **arguments).lower_bound <= optimum


def test_spectral_bound_is_exact_for_one_cluster():
    points = np.random.default_rng(0).normal(size=(5000, 3)) + 1e6
    assert solve(points, 1, objective="means", effort="fast").optimal
