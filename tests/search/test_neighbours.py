"""The base for very many small clusters."""

import numpy as np
import pytest
from attrs import frozen

from composer import InputError, plan, solve
from composer.bounds import neighbours
from composer.plugin import ApartRule, Constraint, SizeRule, TogetherRule
from helpers import seeds
from helpers.brute import Case, scattered

FORCED = {"route": "search", "base": "neighbours"}
OBJECTIVES = ["means", "median", "center"]
FIVE = "privacy:min=5"


def small_case(seed, objective, constraints):
    rng = np.random.default_rng(seed)
    columns = {
        "sex": rng.permutation(list("fmfmfmf")),
        "team": rng.integers(0, 5, 7),
        "load": rng.integers(1, 5, 7),
    }
    arguments = {"objective": objective, "columns": columns}
    if objective != "center" and rng.random() < 0.3:
        arguments["weights"] = rng.integers(0, 4, 7) + rng.choice([0, 0.5])
    if objective != "means":
        arguments["power"] = rng.choice([1, 1, 0.5, 3])
    if rng.random() < 0.4:
        arguments["metric"] = str(rng.choice(["manhattan", "chebyshev"]))
    return Case(scattered(rng, 7), [None, None, 2, 3][rng.integers(4)], constraints, **arguments)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    "constraints",
    [
        [],
        ["privacy:min=2"],
        ["privacy:min=3", "outliers:max=2"],
        ["privacy:min=2", "capacity:max=3"],
        ["privacy:min=5,load=load", "outliers:max=1"],
        ["strong-privacy:by=sex,min=1"],
        ["fair:by=sex", "outliers:max=1"],
        ["diversity:by=sex,l=2", "outliers:max=1"],
        ["privacy:min=2", "chromatic:by=team"],
        ["privacy:min=2", "representative:min=3"],
    ],
    ids=" ".join,
)
def test_claims_hold_against_brute_force(objective, constraints):
    for seed in seeds(1):
        case = small_case(seed, objective, constraints)
        case.hold(may_fail=case.optimum() == np.inf, effort="fast", **FORCED)


def correlated(n):
    """Points, and columns that follow their coordinates."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(n, 3))

    def bands(values, shares):
        return np.searchsorted(np.quantile(values, np.cumsum(shares)[:-1]), values)

    return points, {
        "third": bands(points[:, 0], [1 / 3] * 3),
        "uneven": bands(points[:, 0], [0.34, 0.33, 0.33]),
        "illness": bands(points[:, 0] + 0.3 * rng.normal(size=n), [0.3, 0.25, 0.2, 0.15, 0.1]),
        "sex": bands(points[:, 1] + 0.5 * rng.normal(size=n), [0.35, 0.65]),
        "home": bands(points[:, 0], [4 / n] * (n // 4)),
        "load": rng.uniform(1, 10, n),
    }


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    "constraints",
    [
        ["diversity:by=third,l=3"],
        ["diversity:by=uneven,l=3", "outliers:max=2%"],
        ["diversity:by=illness,l=3", "capacity:max=6", "chromatic:by=home"],
        ["fair:by=sex,tolerance=0.2", "diversity:by=illness,l=2"],
        ["strong-privacy:by=sex,min=2"],
        ["capacity:max=29,load=load"],
    ],
    ids=" ".join,
)
def test_tight_rules_on_correlated_columns_still_give_small_clusters(objective, constraints):
    points, columns = correlated(1200)
    how = {"objective": objective, "columns": columns, "effort": "fast", **FORCED}
    solution = solve(points, constraints=[FIVE, *constraints], **how)  # It checks its answer.
    assert len(solution.centers) >= 1200 / 15
    assert 0 < solution.lower_bound <= solution.cost


def test_third_party_rows():
    couples, rivals = np.arange(60).reshape(-1, 2), np.arange(60, 160).reshape(-1, 2)
    balance = np.resize([1.0, -1.0, 0.5, -0.5], 400)

    @frozen
    class Seating(Constraint):
        name = "seating"

        def check(self, clusters):
            return []

        def rules(self, data):
            return [TogetherRule(couples), ApartRule(rivals), SizeRule(-1, 1, balance)]

    points = np.random.default_rng(0).random((400, 2))
    points[rivals[:, 1]] = points[rivals[:, 0]]
    how = {"objective": "means", "effort": "fast", **FORCED}
    labels = solve(points, constraints=[FIVE, Seating()], **how).labels
    assert (labels[couples[:, 0]] == labels[couples[:, 1]]).all()
    assert (labels[rivals[:, 0]] != labels[rivals[:, 1]]).all()
    assert abs(np.bincount(labels, balance)).max() <= 1
    assert labels.max() >= 40


def best_on_a_line(values, size):
    """On a line, optimal clusters are runs of the sorted values."""
    values, best = np.sort(values), [0.0]
    for end in range(1, len(values) + 1):
        starts = range(max(0, end - 2 * size + 1), end - size + 1)
        best.append(
            min((best[s] + values[s:end].var() * (end - s) for s in starts), default=np.inf)
        )
    return best[-1]


def test_close_to_the_optimum_on_a_line():
    values = np.random.default_rng(1).lognormal(size=300)
    solution = solve(values, objective="means", constraints=["privacy:min=4"])
    assert solution.lower_bound <= best_on_a_line(values, 4) <= solution.cost * (1 + 1e-9)
    assert solution.cost <= 1.01 * best_on_a_line(values, 4)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e9, 1), (0, 1e-9)])
def test_finds_clumps_of_uneven_size_and_the_outliers(objective, shift, scale):
    rng = np.random.default_rng(0)
    clumps = np.repeat(np.arange(60), rng.integers(5, 10, 60))
    points = rng.normal(size=(60, 20))[clumps] + 0.01 * rng.normal(size=(len(clumps), 20))
    points = np.vstack([points, 5 * rng.normal(size=(3, 20))]) * scale + shift
    solution = solve(points, objective=objective, constraints=[FIVE, "outliers:max=3"], **FORCED)
    assert (solution.labels[-3:] == -1).all()
    assert len(set(zip(solution.labels[:-3], clumps, strict=True))) == len(solution.centers) == 60


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_duplicates_cost_nothing_and_none_is_left_out(objective):
    rng = np.random.default_rng(0)
    points = rng.permutation(np.repeat(rng.random((40, 3)), rng.integers(5, 600, 40), axis=0))
    solution = solve(points, objective=objective, constraints=[FIVE, "outliers:max=9"], **FORCED)
    assert solution.cost == 0 and solution.optimal and solution.labels.min() == 0


def test_a_k_that_binds():
    points = np.random.default_rng(0).random((1000, 2))
    solution = solve(points, 150, objective="means", constraints=[FIVE], effort="fast")
    assert 140 <= len(solution.centers) <= 150


def test_great_circles_across_the_date_line():
    rng = np.random.default_rng(0)
    places = np.column_stack(
        [np.repeat(np.arange(-60, 60, 4), 6), np.resize([179.99, -179.99], 180)]
    )
    solution = solve(
        rng.permutation(places), metric="haversine", constraints=["privacy:min=6"], **FORCED
    )
    assert solution.cost == pytest.approx(2.224, rel=1e-3) and solution.optimal


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_projection_only_weakens_the_bound(monkeypatch, metric, objective):
    points = np.random.default_rng(0).normal(size=(300, 8))
    how = {"objective": objective, "metric": metric, "effort": "fast", **FORCED}
    whole = solve(points, constraints=[FIVE], **how).lower_bound
    monkeypatch.setattr(neighbours, "_BUDGET", 1)
    monkeypatch.setattr(neighbours, "_BUDGET_PER_POINT", 1)
    assert 0 < solve(points, constraints=[FIVE], **how).lower_bound < whole


def test_the_same_result_with_any_number_of_threads(monkeypatch):
    points, found = np.random.default_rng(0).normal(size=(8000, 4)), []
    for threads in (1, 2):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", threads)
        how = {"objective": "means", "effort": "fast", "seed": 3}
        found.append(solve(points, constraints=[FIVE, "outliers:max=20"], **how).labels)
    assert (found[0] == found[1]).all()


def test_the_planner_takes_it_for_many_clusters_only():
    points = np.random.default_rng(0).random((50_000, 2))
    assert plan(points, objective="means", constraints=[FIVE])[0].base == "neighbours"
    assert plan(points, 10, objective="means", constraints=[FIVE])[0].base != "neighbours"


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"metric": "precomputed"}, "needs coordinates"),
        ({"sites": np.eye(4)[:2]}, "the points themselves as the sites"),
        ({"constraints": ["fault-tolerant:copies=2"]}, "one cluster only"),
        ({"constraints": ["privacy:min=1/2"]}, "the same bounds"),
    ],
)
def test_says_what_it_cannot_take(arguments, reason):
    with pytest.raises(InputError, match=reason):
        solve(1 - np.eye(4), **arguments, **FORCED)


def test_on_a_grid_only_the_rare_places_are_left_out():
    points = np.random.default_rng(0).integers(0, 6, (12_000, 4))
    solution = solve(points, constraints=[FIVE, "outliers:max=20%"], effort="fast", **FORCED)
    counts = np.unique(points, axis=0, return_counts=True)[1]
    assert solution.cost == 0 and (solution.labels < 0).sum() == counts[counts < 5].sum()
