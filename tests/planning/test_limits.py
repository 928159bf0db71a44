"""Each limit in docs/limits.md. One that takes long to reach is checked by value, then lowered."""

import re

import networkx as nx
import numpy as np
import pytest

from composer import InputError, limits, plan, solve
from composer.algorithms.refinement.radius import RadiusRefinement
from composer_plugins import _limits
from helpers import ROOT

DOC = (ROOT / "docs" / "limits.md").read_text()
RNG = np.random.default_rng(0)
FEW = RNG.random((60, 2))


@pytest.mark.parametrize(("heading", "table"), [("Size", limits), ("Size, by plugin", _limits)])
def test_the_page_states_every_limit_in_order(heading, table):
    section = DOC.split(f"## {heading}\n")[1].split("\n## ")[0]
    cells = " ".join(line.split("|")[2] for line in section.splitlines() if line.startswith("|"))
    stated = [float(text.replace(",", "")) for text in re.findall(r"\d[\d,]*(?:e-?\d+)?", cells)]
    assert stated == [value for name, value in vars(table).items() if name.isupper()]


def chains(*given, **job):
    return [route.chain for route in plan(*given, **job)]


def test_the_planner_passes_over_a_route_that_is_past_its_limit():
    assert "exact" in chains(RNG.random((500, 2)), 3)
    points = RNG.random((501, 2))
    assert "exact" not in chains(points, 3)
    with pytest.raises(InputError, match=r"route 'exact' is past .* 250,000 .* use one of: \w"):
        plan(points, 3, route="exact")


def test_the_local_search_has_no_limit_on_size():
    points = RNG.random((200_000, 1))
    job = {
        "constraints": ["capacity:max=30,load=w"],
        "columns": {"w": RNG.integers(1, 4, len(points))},
    }
    for objective in ("median", "center"):
        assert "search" in chains(points, 150_000, objective=objective, **job)


def test_what_the_local_search_cannot_take_has_a_limit():
    points = RNG.random((200_000, 2))
    job = {"objective": "median", "constraints": ["fault-tolerant:copies=2", "outliers:max=1"]}
    assert "search" in chains(points, 250, **job)
    refusal = r"^No route takes .*for search, it takes at most 50,000,000 .* 60,000,000.* Use fewer"
    for forced in ({}, {"route": "search"}, {"route": "prefix"}):
        with pytest.raises(InputError, match=refusal):
            solve(points, 300, **job, **forced)
    assert "search" in chains(points, 100_000, constraints=job["constraints"])
    with pytest.raises(InputError, match="20,000,000,000"):
        plan(points, 100_001, constraints=job["constraints"], route="search")


@pytest.mark.parametrize("name", ["FLOW_SEARCH_CLUSTERS", "FLOW_SEARCH_PAIRS", "COVER_PAIRS"])
def test_past_the_limit_of_one_search_another_improves_the_radius(monkeypatch, name):
    monkeypatch.setattr(limits, name, 2)
    job = {"constraints": [] if name == "COVER_PAIRS" else ["capacity:max=13"]}
    fast, normal, exact = (solve(FEW, 5, effort=e, **job) for e in ("fast", "normal", "exact"))
    assert normal.cost < fast.cost and not normal.notes
    assert exact.optimal or "The gap is not closed: that takes at most" in exact.notes[-1]


def test_exact_says_that_a_sum_has_too_many_pairs(monkeypatch):
    monkeypatch.setattr("composer.bounds.sums.lagrangian.SumBound.improve", lambda *_: None)
    monkeypatch.setattr(limits, "EXACT_EFFORT_PAIRS", 100)
    found = solve(FEW, 5, objective="median", effort="exact")
    assert not found.optimal and "not closed: that takes at most 100 pairs" in found.notes[-1]


def test_exact_says_that_a_radius_has_too_many_pairs_unless_covering_settles_it(monkeypatch):
    monkeypatch.setattr(limits, "EXACT_EFFORT_PAIRS", 1)
    assert solve(FEW, 5, effort="exact").optimal
    monkeypatch.setattr(RadiusRefinement, "_bound", lambda *_: None)  # It would prove this case.
    line = np.r_[np.arange(9) / 100, 5, 5.5, 9][:, None]
    groups = {"g": list("aaaaaabbbbbb")}
    found = solve(
        line, 3, constraints=["fair:by=g", "capacity:max=4"], columns=groups, effort="exact"
    )
    assert not found.optimal and "an integer program with over 1 pairs" in found.notes[-1]


def test_shares_of_too_many_groups_are_refused():
    job = {"constraints": ["diversity:by=g,l=2"], "columns": {"g": np.arange(7_072).astype(str)}}
    with pytest.raises(InputError, match="50,000,000"):
        solve(RNG.random((7_072, 1)), 2, **job)


def test_a_large_graph_needs_fewer_sites():
    graph = nx.path_graph(20_001)
    with pytest.raises(InputError, match="400,000,000"):
        plan(graph, 2)
    assert plan(graph, 2, sites=[0, 9_000, 20_000])


def test_a_large_matrix_has_a_factor_only_on_trust():
    distances = abs(np.arange(1_501.0) - np.arange(1_501)[:, None])
    assert plan(distances[:50, :50], 3, metric="precomputed")[0].factor
    assert plan(distances, 3, metric="precomputed")[0].factor is None
    assert plan(distances, 3, metric="precomputed", assume_metric=True)[0].factor


@pytest.mark.parametrize(
    ("inside", "beyond", "power"),
    [(1e140, 1e141, 1), (1e-139, 1e-141, 1), (1e97, 1e99, 3), (1e-96, 1e-98, 3)],
)
def test_the_range_of_coordinates_and_costs(inside, beyond, power):
    points, job = np.array([[0], [0.25], [1]]), {"objective": "median", "power": power}
    found = solve(points * inside, 2, effort="exact", **job)
    assert found.optimal and found.cost == pytest.approx((inside / 4) ** power, abs=0)
    with pytest.raises(InputError, match="a computer cannot hold"):
        solve(points * beyond, 2, **job)
