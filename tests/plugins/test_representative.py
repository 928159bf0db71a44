"""The routes for representative centers, against brute force."""

import numpy as np
import pytest

from composer import InputError, plan, solve
from composer.space.coordinates import CoordinateSpace
from composer_plugins.representative import backbone, forests, postprocessing
from composer_plugins.representative.candidate_pairs import nearest_of_each_group
from helpers import seeds
from helpers.brute import Case, scattered
from helpers.large_inputs import all_large

QUOTAS = [
    "representative:by=g,max=1",
    "representative:by=g,min=1",
    "representative:by=g,count.a=2,max.b=1",
    "representative:by=g,max.a=0",
    "representative:by=g,proportional=true",
    "representative:min=3",
]


def cases(constraints, kind):
    for seed in seeds(1):
        rng = np.random.default_rng([seed, *repr((constraints, kind)).encode()])
        places, n_sites = rng.permutation(scattered(rng, 10)), 4 if "sites" in kind else 6
        arguments = {"site_columns": {"g": rng.permutation(list("aabbba"[:n_sites]))}}
        arguments["reuse_sites"] = "reuse" in kind
        if "sites" in kind:
            arguments["sites"] = places[6:]
        yield seed, Case(places[:6], int(rng.integers(2, 4)), constraints, **arguments)


@pytest.fixture
def unpolished(monkeypatch):
    """Without the closing moves, which would hide a fault of the algorithm before them."""
    monkeypatch.setattr(postprocessing, "_MOST_ASSIGNMENTS", 0)


@pytest.mark.parametrize("kind", ["points", "sites", "points reuse", "sites reuse"])
@pytest.mark.parametrize("quota", QUOTAS)
def test_matching_holds_its_factor(quota, kind, unpolished):
    for seed, case in cases([quota], kind):
        if solution := case.hold(route="base", effort="fast", seed=seed):
            assert solution.factor == 3, case


@pytest.mark.parametrize("kind", ["points", "sites", "points reuse"])
@pytest.mark.parametrize("privacy", [[], ["privacy:min=2"]])
@pytest.mark.parametrize("quota", QUOTAS)
def test_backbone_holds_its_factor(quota, privacy, kind, unpolished):
    for seed, case in cases([quota, *privacy], kind):
        if solution := case.hold(route="backbone", effort="fast", seed=seed):
            assert solution.factor == (17 if kind == "sites" else 15), case


@pytest.mark.parametrize("is_large", [False, True])
def test_realizations_keep_their_promise(is_large, monkeypatch):
    if is_large:
        all_large(monkeypatch, 30)
    checked, realizations = [], backbone.realizations

    def spy(problem, context):
        for found in realizations(problem, context):
            checked.append(context.partition(problem, found.sites).cost <= found.promise + 1e-9)
            yield found

    monkeypatch.setattr(backbone, "realizations", spy)
    for seed in seeds(3):
        rng = np.random.default_rng(seed)
        constraints = ["representative:by=g,min=2", f"privacy:min={rng.integers(7, 11)}"]
        how = {"columns": {"g": np.arange(60) % 3}, "route": "backbone", "effort": "fast"}
        assert solve(scattered(rng, 60), 8, constraints=constraints, **how).factor == 15
    assert len(checked) >= len(seeds(3)) and all(checked)


def test_remainders_pass_along_the_forest():
    places = np.array([0, 1, 3, 100.0])
    between, sizes = abs(places[:, None] - places), np.array([4, 4, 4, 5])
    found = [
        (length, counts.tolist()) for length, counts in forests.aggregations(between, sizes, 3)
    ]
    assert found[:2] == [(0, [1, 1, 1, 1]), (2, [2, 1, 1, 1])]


def test_backbone_needs_a_transfer_to_open_enough_centers(unpolished, monkeypatch):
    # Three clumps of 4 can fill four clusters of 3, but only together; the remote 5 fill just one.
    points = np.repeat([0, 10, 20, 1000.0], [4, 4, 4, 5])[:, None]
    how = {"constraints": ["representative:min=5", "privacy:min=3"], "route": "backbone"}
    transfers, aggregations = [], backbone.aggregations

    def spy(*arguments):
        for length, counts in aggregations(*arguments):
            transfers.append((length, counts.sum()))
            yield length, counts

    monkeypatch.setattr(backbone, "aggregations", spy)
    solution = solve(points, 5, effort="fast", **how)
    assert transfers[:2] == [(0, 4), (10, 5)]
    assert solution.cost <= 20 and sorted(np.bincount(solution.labels)) == [3, 3, 3, 3, 5]


def test_matching_leaves_a_group_to_the_clump_that_has_no_other(unpolished):
    points = np.array([0, 1, 100, 101.0])[:, None]
    how = {"constraints": ["representative:by=g,max=1"], "columns": {"g": list("abaa")}}
    for seed in range(4):
        assert solve(points, 2, route="base", effort="fast", seed=seed, **how).cost == 1


@pytest.mark.parametrize("route", ["base", "backbone"])
def test_centers_are_distinct_rows_where_points_coincide(route):
    points, groups = np.repeat([0, 5.0], 200)[:, None], np.arange(400) % 2
    constraints = ["representative:by=g,count=6"]
    solution = solve(points, 12, constraints=constraints, columns={"g": groups}, route=route)
    assert solution.cost == 0 and len(set(solution.center_indices)) == 12
    assert groups[solution.center_indices].sum() == 6


def test_nearest_sites_of_each_group_are_those_of_a_sort():
    rng = np.random.default_rng(0)
    space, groups = CoordinateSpace(rng.integers(0, 50, (40_000, 2))), rng.integers(0, 3, 40_000)
    counts, points = np.array([7, 0, 2]), np.array([5, 9])
    found = nearest_of_each_group(space, points, groups, counts)
    assert (found.groups == groups[found.sites]).all()
    for at, order in enumerate(space.table(None, points).argsort(kind="stable")):
        wanted = [order[groups[order] == group][:count] for group, count in enumerate(counts)]
        assert found.sites[found.points == at].tolist() == np.concatenate(wanted).tolist()


def test_planner_takes_these_routes_and_states_the_limit():
    points = np.random.default_rng(0).random((5000, 2))
    alone, private = ["representative:min=4"], ["representative:min=4", "privacy:min=2"]
    assert plan(points, 40, constraints=alone)[0].factor == 3
    assert plan(points, 40, constraints=private)[0].route == "backbone"
    with pytest.raises(InputError, match="at most 500 centers"):
        solve(points, 600, constraints=private, route="backbone")
