"""Chromatic with many groups, fault tolerance, and bounds on a load, at sizes past brute force."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from composer import InfeasibleError, InputError, check, solve


@pytest.mark.parametrize(("objective", "k"), [("center", 4), ("center", 12), ("means", 4)])
def test_chromatic_with_thousands_of_groups(objective, k):
    rng = np.random.default_rng(0)
    team = np.arange(8000) // 4
    points = rng.random((2000, 2))[team] + rng.normal(0, 0.05, (8000, 2))
    solution = solve(
        points,
        k,
        objective=objective,
        constraints=["chromatic:by=team"],
        columns={"team": team},
        effort="fast",
    )
    assert solution.labels.min() == 0 and len(np.unique(team * k + solution.labels)) == 8000


def test_chromatic_names_the_group():
    columns = {"team": ["a", "a", "a", "b"]}
    with pytest.raises(InfeasibleError, match="3 points with team = a, but k is 2"):
        solve(np.arange(4.0), 2, constraints=["chromatic:by=team"], columns=columns)
    assert check(np.arange(4.0), [0, 0, 1, 1], ["chromatic:by=team"], columns=columns) == [
        "chromatic:by=team: cluster 0 has 2 points with team = a"
    ]


def test_each_point_pays_for_its_last_copy():
    rng = np.random.default_rng(0)
    points, copies = rng.random((300, 2)), rng.integers(1, 4, 300)
    solution = solve(
        points, 5, constraints=["fault-tolerant:column=c"], columns={"c": copies}, effort="fast"
    )
    assert (solution.memberships.sum(axis=1) == copies).all()
    nearest = np.sort(cdist(points, solution.centers), axis=1)
    assert solution.cost == pytest.approx(nearest[np.arange(300), copies - 1].max())


@pytest.mark.parametrize(
    ("objective", "is_whole", "n"),
    [("center", True, 600), ("center", False, 600), ("means", False, 80)],
)
def test_tight_bounds_on_a_load(objective, is_whole, n):
    rng = np.random.default_rng(0)
    points, demand = rng.normal(size=(n, 2)), rng.lognormal(3, 1, n)
    demand = np.round(demand) if is_whole else demand
    low, high = demand.sum() / 5 * 0.98, demand.sum() / 5 * 1.02
    constraints = [f"privacy:min={low},load=demand", f"capacity:max={high},load=demand"]
    solution = solve(
        points,
        5,
        objective=objective,
        constraints=constraints,
        columns={"demand": demand},
        effort="fast",
    )
    loads = np.bincount(solution.labels, demand)
    assert low - 1e-6 <= loads.min() and loads.max() <= high + 1e-6


def test_loads_that_do_not_pack_are_proved_not_to():
    with pytest.raises(InfeasibleError, match="capacity:max=5,load=d"):
        solve(np.arange(3.0), 2, constraints=["capacity:max=5,load=d"], columns={"d": [3, 3, 3]})


@pytest.mark.parametrize(("bad", "message"), [(-1, "negative"), (np.nan, "missing value")])
def test_a_bad_load_names_its_row(bad, message):
    with pytest.raises(InputError, match=f"{message}.*row 1"):
        solve(np.arange(3.0), 2, constraints=["capacity:max=5,load=d"], columns={"d": [1, bad, 1]})
