"""The routes for lower bounds and outliers, against brute force."""

import numpy as np
import pytest

import composer_plugins._coreset
import composer_plugins.privacy.gather
from composer import solve
from composer.algorithms import threshold
from helpers import seeds
from helpers.brute import Case, scattered

PRIVACY, STRONG, OUTLIERS = "privacy:min=3", "strong-privacy:by=sex,min=1", "outliers:max=2"


def cases(constraints, supplier):
    for seed in seeds(4):
        rng = np.random.default_rng(seed)
        places = scattered(rng, 12)
        rng.shuffle(places)
        arguments = {"columns": {"sex": rng.permutation(["f", "m"] * 3 + ["f", "f"])}}
        if supplier:
            arguments["sites"] = places[8:]
        arguments["site_columns"] = {"least": rng.integers(1, 6, 4 if supplier else 8)}
        yield Case(places[:8], int(rng.integers(1, 4)), constraints, **arguments)


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize(
    ("constraints", "route", "base", "factors"),
    [
        ([], "base", "farthest-first", (2, 3)),
        ([OUTLIERS], "base", "outlier-lp", (2, 3)),
        ([OUTLIERS], "base", "outlier-greedy", (3, 3)),
        ([OUTLIERS], "base", "outlier-coreset", (3, 3)),
        ([PRIVACY, OUTLIERS], "base", "gather", (4, 5)),
        ([PRIVACY, STRONG, OUTLIERS], "base", "gather", (4, 5)),
        (["privacy:column=least", OUTLIERS], "base", "gather", (5, 5)),
        ([PRIVACY], "prefix", None, (2, 3)),
        ([STRONG], "prefix", None, (2, 3)),
        ([PRIVACY, STRONG], "prefix", None, (2, 3)),
        ([PRIVACY], "threshold", None, (4, 5)),
        ([STRONG], "threshold", None, (4, 5)),
        ([PRIVACY, STRONG], "threshold", None, (4, 5)),
        ([PRIVACY], "threshold", "exact", (3, 3)),
        ([PRIVACY, STRONG], "fixed-centers", None, (3, 5)),
        (["fair:by=sex,tolerance=0.4", PRIVACY], "fixed-centers", None, (3, 5)),
        ([PRIVACY, STRONG, OUTLIERS], "search", None, (None, None)),
        ([PRIVACY, OUTLIERS, "capacity:max=4"], "exact", None, (1, 1)),
    ],
)
def test_route_holds_its_factor(constraints, route, base, factors, supplier):
    for case in cases(constraints, supplier):
        if solution := case.hold(route=route, base=base, effort="fast"):
            assert (solution.route, solution.factor) == (route, factors[supplier]), case


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("constraints", [[PRIVACY, OUTLIERS], [STRONG, OUTLIERS]])
def test_threshold_with_outliers_holds_its_factor(constraints, supplier):
    for case in cases(constraints, supplier):
        solution = case.hold(route="threshold", base="outlier-lp", effort="fast")
        assert solution.factor in (4 + supplier, 5)
        assert solution.cost <= solution.factor * solution.lower_bound * (1 + 1e-9)


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize(
    ("constraints", "base"), [([OUTLIERS], "outlier-coreset"), ([PRIVACY, OUTLIERS], "gather")]
)
def test_coresets_that_lose_detail_hold_their_factor(constraints, base, supplier, monkeypatch):
    monkeypatch.setattr(composer_plugins._coreset, "_MOST_POINTS", 5)
    monkeypatch.setattr(composer_plugins.privacy.gather, "_MOST_EXACT_POINTS", 5)
    factors = [case.hold(base=base, effort="fast").factor for case in cases(constraints, supplier)]
    assert max(factors) > 5


def test_counterexample_to_the_theorem_on_outliers():
    points = np.array([0, 1, 2, 10, 20, 1000, 1001.0])[:, None]
    case = Case(points, 2, [PRIVACY, OUTLIERS])
    assert case.optimum() == 10
    assert case.hold(route="threshold", effort="fast").cost <= 40


@pytest.mark.parametrize("constraint", [PRIVACY, STRONG])
def test_threshold_loop_recomputes_starved_clusters(constraint, monkeypatch):
    parts, cluster_part = [], threshold._Loop._cluster_part

    def spy(loop, points, k, *rest):
        parts.append((len(points), k))
        return cluster_part(loop, points, k, *rest)

    monkeypatch.setattr(threshold._Loop, "_cluster_part", spy)
    points = np.array([0, 1, 5, 6, 100, 101, 102.0])[:, None]
    case = Case(points, 3, [constraint], columns={"sex": list("fmfffmf")})
    solution = case.hold(route="threshold", effort="fast")
    assert (4, 1) in parts
    assert solution.factor == 4 and len(solution.centers) == 2


def test_power_raises_cost_bound_and_factor():
    points = np.random.default_rng(0).random((40, 2))
    plain, squared = (
        solve(points, 4, constraints=[PRIVACY], power=z, effort="fast") for z in (1, 2)
    )
    assert squared.factor == 4
    assert (squared.cost, squared.lower_bound) == pytest.approx(
        (plain.cost**2, plain.lower_bound**2)
    )
