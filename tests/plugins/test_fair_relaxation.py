"""The fair linear program on blocks, against one with a variable for every point and cluster."""

import numpy as np
import pytest
from scipy.optimize import linprog

from composer.plugin import Context, Groups, ShareRule
from composer_plugins.fair.relaxation import Relaxation, rounded
from helpers import seeds


def whole_program(costs, codes, low, high):
    n, k = costs.shape
    member = codes == np.arange(len(low))[:, None]
    shares = np.vstack([low[:, None] - member, member - high[:, None]])
    is_allowed = np.isfinite(costs).ravel()
    return linprog(
        np.where(is_allowed, costs.ravel(), 0),
        np.kron(shares, np.eye(k)),
        np.zeros(len(shares) * k),
        np.kron(np.eye(n), np.ones(k)),
        np.ones(n),
        np.column_stack([np.zeros(n * k), is_allowed]),
    )


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_blocks_reach_the_optimum_and_round_at_no_cost(scale):
    verdicts = set()
    for seed in seeds(6):
        rng = np.random.default_rng(seed)
        points, centers = rng.random((80, 2)), rng.random((4, 2))
        codes = (2 * points[:, 0] + rng.random(80)).astype(int)
        costs = np.linalg.norm(points[:, None] - centers, axis=2).round(1 + seed % 3)
        costs[costs > max(costs.min(axis=1).max(), rng.uniform(0.3, 1.2))] = np.inf
        low, high = (np.bincount(codes) / 80 * factor for factor in (0.8, 1.25))
        rule = ShareRule(Groups(codes, ("a", "b", "c")), low.tolist(), high.tolist())
        context, expected = Context(None, []), whole_program(costs, codes, low, high)
        relaxation = Relaxation.starting_at(costs.argmin(axis=1), rule, context)
        assert relaxation.is_feasible(costs * scale) == expected.success
        verdicts.add(expected.success)
        if expected.success:
            edges, amounts = relaxation.cheapest(costs * scale)
            assert edges.costs @ amounts / scale == pytest.approx(expected.fun, rel=1e-6)
            whole = rounded(edges, amounts, context)
            assert edges.costs @ whole / scale <= expected.fun * (1 + 1e-6)
            assert np.bincount(edges.blocks, whole).tolist() == edges.sizes.tolist()
            change = edges.counts(whole) - edges.counts(amounts)
            assert abs(change).max() < 1 and abs(change.sum(axis=0)).max() < 1
    assert verdicts == {False, True}
