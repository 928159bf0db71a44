"""What users see of reach, links, strata, open sites, `count` and `cover`."""

import json
import pickle

import numpy as np
import pytest
from attrs import frozen

from composer import InfeasibleError, InputError, assign, check, limits, plan, solve
from composer.plugin import Constraint, Offer, SizeRule, hookimpl, using
from composer.registry import installed
from composer.testing import check_constraint
from composer_plugins import Balance, Budget, CannotLink, Keep, MustLink, Radius, Spacing, Strata
from helpers.example_plugin import example
from helpers.placements import Placement
from helpers.terminal import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LINE = np.array([0.0, 1, 2, 10, 11, 12])
COLUMNS = {
    "zone": list("aabbbc"),
    "home": ["x", "x", "", "y", "y", ""],
    "old": [1, 0, 0, 0, 0, 1],
    "rent": [5, 1, 2, 3, 1, 5],
}


@pytest.mark.parametrize(
    "constraint",
    [
        Radius(2),
        Radius(column="rent"),
        Balance(),
        Balance("rent", 0.3),
        MustLink("home"),
        MustLink(pairs=[(0, 1), (2, 4)]),
        CannotLink("home"),
        CannotLink(pairs=[(0, 1), (2, 4)]),
        Strata("zone"),
        Keep("old"),
        Keep("zone", "c"),
        Budget("rent", 6),
        Spacing(2),
    ],
    ids=str,
)
def test_rules_and_check_agree(constraint):
    check_constraint(constraint, columns=COLUMNS)


def test_a_third_party_excludes_sites():
    rivals = example.Rivals("zone", ["a", "b"])
    check_constraint(rivals, columns=COLUMNS)
    solution = solve(LINE, 2, constraints=[rivals], columns=COLUMNS)
    assert (solution.cost, solution.optimal) == (2, True)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (["must-link:pairs=0-1/1-2", "cannot-link:pairs=0-2"], "rows 0, 2 apart.*through row 1"),
        (["must-link:pairs=0-1", "cannot-link:by=home"], "by=home keeps rows 0, 1 apart"),
        (["must-link:pairs=0-5", "strata:by=zone"], "strata:by=zone keeps rows 0, 5 apart"),
        (["must-link:by=zone", "capacity:max=2"], "rows 2, 3, 4 together"),
        (["strata:by=zone", "privacy:min=2"], r"zone = c \(row 5\)"),
        (["strata:by=zone", "capacity:max=2"], "at least 4 clusters, and k is 3"),
        (["keep:column=old", "budget:column=rent,max=9"], r"\(rows 0, 5\) come to 10"),
        (["keep:column=old", "spacing:min=13"], "rows 0, 5 open, and spacing:min=13"),
        (["keep:column=old", "keep:column=zone,value=b"], "keeps 5 sites open, and k is 3"),
        (["radius:max=0.5"], "exists with radius:max=1 or with k=6"),
    ],
)
def test_a_clash_is_named(constraints, words):
    with pytest.raises(InfeasibleError, match=words):
        solve(LINE, 3, constraints=constraints, columns=COLUMNS)


def test_the_point_that_no_site_reaches_is_named():
    with pytest.raises(
        InfeasibleError, match=r"no site reaches row 5\. The nearest site is 2 away"
    ):
        solve(LINE, sites=[1.0, 10.0], objective="count", constraints=["radius:max=1.5"])


def test_an_idle_site_is_listed_and_stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "homes.csv").write_text("x\n" + "\n".join(map(str, LINE)))
    (tmp_path / "sites.csv").write_text("x,old\n1,false\n11,\n100,true\n")
    given = "--sites sites.csv --features x -k 3 -c keep:column=old -c radius:max=1"
    found = json.loads(run(f"solve homes.csv {given} -o out.csv --json").stdout)
    assert (found["cost"], found["idle_sites"], found["sizes"]) == (1, [2], [3, 3])
    assert "idle: row 2" in run(f"check out.csv {given}").stdout
    solution = solve("homes.csv", 3, sites="sites.csv", constraints=["keep:column=old"])
    assert pickle.loads(pickle.dumps(solution)).idle_sites.tolist() == [2]
    [violation] = check("homes.csv", solution, ["keep:column=old"], k=2, sites="sites.csv")
    assert "3 sites are open" in violation


def test_an_audit_measures_on_the_globe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "towns.csv").write_text("lat,lon\n50,8\n50.1,8\n53,10\n")
    run("solve towns.csv --metric haversine --objective count -c radius:max=12 -o out.csv")
    assert "11.1" in run("check out.csv --metric haversine -c radius:max=12").stdout


@pytest.mark.parametrize("text", ["first,second\nann,cy\n", "0\t2\n", "id1 id2\n101 103\n"])
def test_pairs_in_a_file(text, tmp_path):
    (path := tmp_path / "pairs.txt").write_text(text)
    columns = {"name": ["ann", "bo", "cy"], "id": [101, 102, 103]}
    labels = solve([0.0, 1, 9], 2, constraints=[MustLink(pairs=path)], columns=columns).labels
    assert labels[0] == labels[2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"k": None, "constraints": ["balance"]}, "needs k"),
        ({"k": None, "objective": "cover"}, "needs k or a budget"),
        ({"objective": "count", "weights": "rent"}, "no use for weights"),
        ({"objective": "count", "route": "search"}, "routes coverage and exact"),
        ({"objective": "cover", "constraints": ["balance"]}, "tolerance"),
        ({"constraints": ["keep:column=zone"]}, "neither true nor false"),
        ({"constraints": ["keep:column=old"], "reuse_sites": True}, "reuse_sites off"),
        ({"constraints": ["must-link:pairs=0-6"]}, "no row 6"),
        ({"constraints": ["must-link:pairs=nowhere.csv"]}, "cannot be read"),
        ({"constraints": ["cannot-link:pairs=1-1"]}, "twice"),
    ],
)
def test_what_has_no_meaning_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        solve(LINE, columns=COLUMNS, **{"k": 3} | arguments)


def test_spacing_needs_distances_between_sites():
    with pytest.raises(InputError, match="between sites"):
        solve(np.ones((3, 2)), 1, metric="precomputed", constraints=["spacing:min=1"])


def test_balance_takes_k_from_given_centers():
    labels = assign(LINE, [0, 1], constraints=["balance"]).labels
    assert np.bincount(labels).tolist() == [3, 3]


def test_count_keeps_distances_short():
    solution = solve(LINE, objective="count", constraints=["radius:max=2"])
    assert (solution.cost, sorted(solution.center_indices), solution.optimal) == (2, [1, 4], True)
    assert [route.route for route in plan(LINE, objective="count")] == ["coverage"]


def test_count_with_copies():
    constraints = ["radius:max=1", "fault-tolerant:copies=2"]
    solution = solve(LINE, objective="count", constraints=constraints)
    assert (solution.cost, solution.optimal) == (6, True)


@pytest.mark.parametrize("objective", ["count", "cover"])
@pytest.mark.parametrize("seed", range(1, 7))
def test_the_searches_and_bounds_of_large_inputs_hold(seed, objective, monkeypatch):
    monkeypatch.setattr("composer.algorithms.coverage._FEW_SITE_PAIRS", 0)
    monkeypatch.setattr("composer.algorithms.coverage._FEW_PAIRS", 0)
    monkeypatch.setattr(limits, "REACH_PAIRS", 10 if seed % 3 == 0 else 1000)
    case = Placement(seed, objective)
    case.hold(case.optimum(), may_fail=True)


def test_a_plugin_keeps_a_name_that_is_now_built_in():
    @frozen
    class Theirs(Constraint):
        name = "balance"

        def check(self, clusters):
            return []

        def rules(self, data):
            return [SizeRule(low=6)]

    class Named:
        name = route = "member-centers"

        def inner(self, problem):
            return problem

        def offer(self, problem, base):
            return Offer(None, on_request=True)

        def run(self, problem, base, context):
            return base(problem)

    class Plugin:
        @hookimpl
        def kcomposer_constraints(self):
            return [Theirs]

        @hookimpl
        def kcomposer_addons(self):
            return [Named()]

    with using(Plugin()):
        assert len(solve(LINE, 2, constraints=["balance"]).centers) == 1
        assert len(solve(LINE, 2, constraints=[Balance()]).centers) == 2
        assert [type(a) for a in installed().addons if a.name == Named.name] == [Named]
    assert installed().constraints["balance"] is Balance


def test_cover_with_copies_puts_centers_side_by_side():
    points = np.repeat(100.0 * np.arange(4), 40) + np.tile(np.linspace(0, 1, 40), 4)
    constraints = ["radius:max=2", "fault-tolerant:copies=2"]
    assert solve(points, 4, objective="cover", constraints=constraints).cost == 80
