"""The local search by itself, against brute force and against planted clusterings."""

import time

import numpy as np
import pytest
from attrs import evolve

from composer import assign, check, solve
from composer.algorithms import search as route
from composer.plugin import using
from composer.search.local import partitioner, search, starts
from composer.search.local.tuning import Tuning
from helpers import example_plugin, seeds
from helpers.random_cases import OBJECTIVES, random_case

RNG = np.random.default_rng(0)
CORNERS = np.array([[a, b] for a in range(8) for b in range(8)]) * 100.0


def cases(objective, first, count):
    """Random ones, but for those that the search does not take."""
    drawn = (random_case(first + seed, objective) for seed in seeds(count))
    return [case for case in drawn if not any("weak" in text for text in case.constraints)]


@pytest.fixture
def only_local(monkeypatch):
    """The route `search` has no flows to fall back on, and searches as long as at normal effort."""
    monkeypatch.setattr(route, "flows_suffice", lambda problem: False)
    monkeypatch.setattr(route, "_FAST_PART", 3.0)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_it_nearly_always_finds_the_optimum_of_any_rules(only_local, objective):
    ratios = []
    for case in cases(objective, 100, 20):
        found = case.hold(base="search", effort="fast", may_fail=True)
        if 0 < (optimum := case.optimum()) < np.inf:
            ratios.append(np.inf if found is None else found.cost / optimum)
    assert np.mean(np.array(ratios) < 1 + 1e-6) >= 0.8, ratios


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_it_is_a_valid_partition_algorithm(monkeypatch, objective):
    monkeypatch.setattr(partitioner, "_FEW_PAIRS", 0)
    monkeypatch.setattr(partitioner, "_FEW_RADIUS_PAIRS", 0)
    for case in cases(objective, 1000, 12):
        case.hold(effort="fast", may_fail=True)


def towns(size):
    """64 far-apart towns, each a valid cluster, so that the towns are the optimum."""
    town = np.repeat(np.arange(64), size)
    place = np.tile(np.arange(size), 64)
    columns = {"sex": place % 2, "team": place, "load": 1 + place % 4, "kind": (town + place) % 3}
    return CORNERS[town] + RNG.normal(size=(len(town), 2)), town, columns


@pytest.mark.parametrize("objective", ["center", "median", "means"])
@pytest.mark.parametrize(
    "constraints",
    [
        ["capacity:max=21,load=load", "fair:by=sex,tolerance=0.1"],
        ["chromatic:by=team", "privacy:min=7", "outliers:max=3"],
        ["representative:by=kind,min=20", "capacity:max=20,load=load"],
        [f"capacity:max={'/'.join(['8', '9'] * 32)}", "fair:by=sex"],
    ],
    ids=lambda constraints: " ".join(text[:12] for text in constraints),
)
def test_regions_share_what_the_rules_limit_in_all(monkeypatch, objective, constraints):
    monkeypatch.setattr(search, "TUNING", Tuning(fewest_to_split=8, region_size=12))
    points, town, columns = towns(8)
    found = solve(points, 64, objective=objective, constraints=constraints, columns=columns)
    served = found.labels >= 0
    assert len(set(zip(town[served], found.labels[served], strict=True))) == 64
    assert not check(points, found, constraints, columns=columns)


def test_centers_move_across_the_map():
    """Each of 100 pairs needs one center, and the crowd needs none but its own."""
    pairs = np.repeat(RNG.random((100, 2)) * 1e4, 2, axis=0) + RNG.normal(size=(200, 2)) / 100
    points = np.vstack([pairs, RNG.normal(size=(500, 2)) / 100 - 1e3])
    assert solve(points, 101, objective="means", route="search").cost < 1


def test_swaps_end_where_clusters_are_tiny_beside_their_distances():
    points = np.repeat(RNG.random((40, 2)) * 1e7, 3, axis=0) + RNG.normal(size=(120, 2)) / 100
    found = solve(points, 40, objective="means", base="local-search", effort="fast")
    assert found.factor and found.cost < 1


def test_pairs_that_pin_down_the_clusters_are_followed():
    labels = RNG.integers(5, size=300)
    points = RNG.normal(size=(5, 2))[labels] + RNG.normal(size=(300, 2))
    drawn = RNG.integers(300, size=(2500, 2))
    drawn = drawn[drawn[:, 0] != drawn[:, 1]]
    is_same = labels[drawn[:, 0]] == labels[drawn[:, 1]]
    must, cannot = ("/".join(f"{a}-{b}" for a, b in drawn[side]) for side in (is_same, ~is_same))
    with using(example_plugin.example):
        found = solve(
            points, 5, objective="means", constraints=[f"link:must={must},cannot={cannot}"]
        )
    means = np.array([points[labels == label].mean(axis=0) for label in range(5)])
    assert found.cost <= ((points - means[labels]) ** 2).sum() * (1 + 1e-9)


def test_assign_under_shares_is_near_the_best():
    points, centers = RNG.random((300, 2)), RNG.random((6, 2))
    job = {
        "objective": "median",
        "constraints": ["capacity:max=55", "fair:by=east,tolerance=0.2"],
        "columns": {"east": points[:, 0] + RNG.normal(size=300) / 3 > 0.6},
    }
    best = assign(points, centers, effort="exact", **job)
    assert best.optimal and assign(points, centers, **job).cost <= 1.005 * best.cost


@pytest.mark.parametrize("objective", ["center", "means"])
def test_the_number_of_threads_does_not_change_the_answer(monkeypatch, objective):
    points, _, columns = towns(4)
    job = {"objective": objective, "constraints": ["capacity:max=16,load=load"], "columns": columns}
    found = []
    for threads in (1, 2):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", threads)
        found.append(solve(points, 50, effort="fast", **job).labels.tolist())
    assert found[0] == found[1]


@pytest.mark.parametrize("objective", ["center", "median", "means"])
def test_thorough_goes_on_until_the_gap_closes_or_the_time_ends(objective):
    points = RNG.random((150, 2))
    job = {
        "objective": objective,
        "constraints": ["capacity:max=40,load=w"],
        "columns": {"w": RNG.integers(1, 5, 150)},
    }
    started = time.monotonic()
    normal = solve(points, 11, **job)
    limit = 0.5 + 2 * min(time.monotonic() - started, 2)
    thorough = solve(points, 11, effort="thorough", time_limit=limit, **job)
    assert thorough.optimal or "the time limit ended the run" in thorough.notes[-1]
    assert thorough.lower_bound <= normal.cost and normal.lower_bound <= thorough.cost


@pytest.mark.parametrize("objective", ["center", "median"])
def test_a_sample_that_has_no_solution_proves_nothing(monkeypatch, objective):
    """One point has nearly all the load, and most samples lack it."""
    monkeypatch.setattr(starts, "_SAMPLE_PER_CLUSTER", 2)
    monkeypatch.setattr(starts, "_LEAST_SAMPLE", 4)
    columns = {"w": np.r_[1000, RNG.random(59) / 100]}
    job = {"objective": objective, "constraints": ["privacy:min=1000,load=w"], "columns": columns}
    assert not solve(RNG.random((60, 2)), 2, route="search", **job).labels.any()


def test_clusters_do_not_die_out_for_want_of_a_rare_point():
    points, groups = RNG.lognormal(size=(600, 3)), np.arange(600) < 6
    job = {"constraints": ["fair:by=g,tolerance=0.2"], "columns": {"g": groups}}
    assert len(solve(points, 6, objective="means", effort="fast", **job).centers) == 6


def test_fast_places_the_centers_that_an_assignment_closed():
    points = np.r_[RNG.random((80, 2)), [[50, 0], [0, 50]]]
    found = solve(points, 3, objective="median", constraints=["privacy:min=20"], effort="fast")
    assert found.route == "fixed-centers" and found.factor and len(found.centers) == 3


@pytest.mark.parametrize("objective", ["center", "median", "means"])
def test_small_groups_are_assigned_exactly_where_descents_fail(monkeypatch, objective):
    """Every cluster needs its one point of each team, and every descent with prices fails."""
    descend = search.LocalSearch.descend

    def only_firm(self, states, *arguments, is_firm=False):
        if is_firm:
            return descend(self, states, *arguments, is_firm=True)
        return [evolve(state, cost=np.inf) for state in states]

    monkeypatch.setattr(search.LocalSearch, "descend", only_firm)
    points, _, columns = towns(8)
    columns["team"] = np.random.default_rng(1).permutation(columns["team"])
    constraints = ["chromatic:by=team", "capacity:max=26,load=load"]
    job = {"objective": objective, "constraints": constraints, "columns": columns}
    found = solve(points, 64, route="search", effort="fast", time_limit=60, **job)
    assert not check(points, found, constraints, columns=columns)

    job["constraints"] = constraints[:1]
    monkeypatch.undo()
    assert found.cost <= 1.5 * assign(points, found.centers, **job).cost
