"""The list algorithm, against brute force."""

import itertools
import math

import numpy as np
import pytest

from composer import InputError, NoSolutionError, check, plan, solve
from composer.algorithms.list import route
from composer.algorithms.list.entries import entries, list_size
from composer.algorithms.list.screening import Screen
from composer.api.building import build_task
from composer.api.request import Request
from composer.model.context import Context
from composer.registry import installed
from helpers import seeds
from helpers.brute import Case, scattered

TABLE = {
    "gather": ["privacy:min=1/2/3"],
    "capacity": ["capacity:max=2/2/4"],
    "balanced": ["privacy:min=2", "capacity:max=3"],
    "chromatic": ["chromatic:by=team"],
    "fault-tolerant": ["fault-tolerant:column=copies"],
    "strongly private": ["strong-privacy:by=sex,min=1"],
    "diverse": ["diversity:by=team,l=2"],
    "fair": ["fair:by=sex+team,min.f=0.3,max.p=0.5"],
    "load": ["capacity:max=6,load=demand", "representative:min=2"],
    "weak": ["weak-lower-bound:min=3,uses=2"],
}
MERGEABLE = {"strongly private", "diverse", "fair"}


def small_case(seed, constraints, supplier, reuse_sites, power=1):
    rng = np.random.default_rng(seed)
    n = 6 if constraints[0].startswith(("fault", "weak")) else 7
    places = rng.permutation(scattered(rng, n + 4))
    columns = {
        "sex": rng.permutation(list("fffmmmf")[:n]),
        "team": rng.permutation(list("ppqqrrp")[:n]),
        "copies": rng.integers(1, 3, n),
        "demand": rng.integers(1, 4, n),
    }
    sites = {"sites": places[n:]} if supplier else {}
    constraints = [*constraints, "outliers:max=1"] if seed % 2 else constraints
    return Case(
        places[:n], 3, constraints, columns=columns, reuse_sites=reuse_sites, power=power, **sites
    )


@pytest.mark.parametrize("reuse_sites", [True, False])
@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("name", TABLE)
def test_each_problem_of_the_paper_holds_its_factor(name, supplier, reuse_sites):
    factors = (
        {2 + supplier} if reuse_sites or name in MERGEABLE else {2 + supplier, 3 + 2 * supplier}
    )
    for seed in seeds(2):
        case = small_case(seed, TABLE[name], supplier, reuse_sites)
        if solution := case.hold(route="list", effort="fast"):
            assert solution.route == "list" and solution.factor in factors, case


@pytest.mark.parametrize("seed", seeds(4))
def test_a_walk_that_tests_only_what_the_factor_needs_keeps_it(seed, monkeypatch):
    monkeypatch.setattr(route, "_PATIENCE", 0)
    case = small_case(seed, TABLE["balanced"], seed % 4 > 1, seed > 3)
    assert case.hold(route="list", effort="fast").factor is not None


@pytest.mark.parametrize("seed", seeds(2))
def test_the_cover_by_traversal_keeps_the_factor(seed, monkeypatch):
    monkeypatch.setattr("composer.limits.LIST_COVER_PAIRS", 0)
    case = small_case(seed, TABLE["balanced"], False, True)
    assert case.hold(route="list", effort="fast").factor == 2


def test_power_raises_the_factor():
    case = small_case(1, TABLE["balanced"], True, True, power=2)
    assert case.hold(route="list", effort="fast").factor == 9


def test_one_site_that_serves_well_does_not_hide_the_cost_of_distinct_sites():
    points, sites = np.zeros((4, 1)), np.array([[1.0], [50.0], [900.0]])
    case = Case(points, 2, ["capacity:max=2"], sites=sites)
    assert case.hold(route="list", effort="fast").cost == 50


@pytest.mark.parametrize("groups", [[[0, 1, 2]], [[0, 2], [1]]])
def test_the_list_holds_each_multiset_once(groups):
    copies, groups = np.array([3, 1, 2, 1]), [np.array(group) for group in groups]
    owners = np.repeat(np.arange(4), copies)
    expected = {
        picks
        for picks in itertools.product(range(4), repeat=3)
        if (np.bincount(picks, minlength=4) <= copies).all()
        and all((np.diff(np.array(picks)[group]) >= 0).all() for group in groups)
    }
    listed = entries(copies, groups)
    assert sorted(map(tuple, owners[listed].tolist())) == sorted(expected)
    assert all(len(set(entry)) == 3 for entry in listed.tolist())
    assert len(listed) <= list_size(copies, groups) <= (len(listed) if len(groups) == 1 else 99)


@pytest.mark.parametrize("name", TABLE)
def test_the_screen_passes_every_entry_that_has_an_assignment(name):
    case = small_case(1, TABLE[name], True, True)
    request = Request(case.points, case.k, constraints=case.constraints, **case.arguments)
    problem = build_task(request).problem
    context, sites = Context(problem, installed().partitioners), np.arange(4)
    listed = entries(np.ones(4, np.int64), [np.arange(3)])
    for at, entry in enumerate(listed):
        radius = context.partition(problem, sites[entry]).cost
        if math.isfinite(radius):
            assert Screen.at(problem, sites, 3, radius).first_passing(listed[at:]) == 0
        assert Screen.at(problem, sites, 3, -1.0).first_passing(listed) == len(listed)


@pytest.mark.parametrize("clumped", [False, True])
def test_a_thousand_points(clumped):
    rng = np.random.default_rng(0)
    points = rng.random((1000, 2))
    if clumped:
        points += 30 * rng.normal(size=(5, 2))[rng.choice(5, 1000, p=[0.6, 0.2, 0.1, 0.09, 0.01])]
    constraints = ["privacy:min=200", "capacity:max=280", "outliers:max=3"]
    solution = solve(points, 4, constraints=constraints, route="list", effort="fast")
    assert not check(points, solution, constraints, k=4)
    assert solution.factor in (2, 3)
    assert solution.cost <= solution.factor * solution.lower_bound * (1 + 1e-9)


def test_a_list_that_cannot_finish_is_refused_with_its_size():
    points = np.random.default_rng(0).random((2000, 2))
    with pytest.raises(InputError, match=r"at most 5,000,000 entries, and this one has about \d"):
        solve(points, 20, constraints=["capacity:max=120"], route="list")
    assert "list" not in [way.route for way in plan(points, None, constraints=["privacy:min=2"])]


def test_a_cover_that_is_larger_than_expected_is_refused_too(monkeypatch):
    monkeypatch.setattr(route, "_expected_size", lambda *_: 1.0)
    points = np.random.default_rng(0).random((300, 2))
    with pytest.raises((InputError, NoSolutionError), match=r"entries, and this one has \d"):
        solve(points, 20, constraints=["capacity:max=20"], route="list")


def test_rules_on_sites_do_not_apply():
    with pytest.raises(InputError, match="not independent of the site"):
        solve(
            np.arange(4.0),
            2,
            constraints=["capacity:column=seats"],
            columns={"seats": [2, 2, 3, 3]},
            route="list",
        )


@pytest.mark.parametrize("k", [1, 3, 9, None])
@pytest.mark.parametrize("points", [np.zeros(1), np.zeros(5), 1e9 + np.arange(5.0)])
def test_ordinary_edge_cases(points, k):
    for constraints in ([], ["capacity:max=5"], ["outliers:max=9", "privacy:min=1"]):
        assert Case(points[:, None], k, constraints).hold(route="list", effort="fast")
