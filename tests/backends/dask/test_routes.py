"""The routes on Dask, against memory and against brute force."""

import itertools
import zlib

import numpy as np
import pytest

import composer
from composer import InfeasibleError, solve
from composer.assignment.choices import Verdict
from composer.assignment.radius import bisection
from composer.registry import installed
from helpers import seeds
from helpers.brute import Case, scattered
from helpers.dask_data import (
    CAPACITY,
    CUTS,
    FAIR,
    FRAME,
    PRIVACY,
    REPRESENTATIVE,
    STRONG,
    N,
    cut,
    pd,
    people,
    solved,
)
from helpers.large_inputs import all_large

pytestmark = pytest.mark.usefixtures("in_process")

OUTLIERS, MANY_OUTLIERS = "outliers:max=20", "outliers:max=20%"


def agreed(frame, cuts, k=5, **arguments):
    """The solution on Dask, which promises the same as that in memory."""
    expected = solve(frame, k, features=["x", "y"], effort="fast", **arguments)
    found = solved(cut(frame, cuts), frame, k, **arguments)
    for name in ("cost", "lower_bound", "factor", "route"):
        assert getattr(found, name) == getattr(expected, name), name
    return found


@pytest.fixture
def passes(monkeypatch):
    """What each pass brought to the driver."""
    from composer.backends.dask.graphs import Partitions

    merged, results = Partitions.merged, []
    monkeypatch.setattr(
        Partitions, "merged", lambda *given: results.append(merged(*given)) or results[-1]
    )
    return results


@pytest.mark.parametrize(
    "constraints, route, has_factor",
    [
        ([], "base", True),
        ([PRIVACY], "prefix", True),
        ([PRIVACY, STRONG], "prefix", True),
        ([FAIR], "fixed-centers", True),
        ([FAIR, PRIVACY, STRONG], "fixed-centers", True),
        ([OUTLIERS], "base", True),
        ([OUTLIERS, PRIVACY], "base", True),
        ([REPRESENTATIVE], "base", True),
        (["representative:min=5"], "base", True),
        ([REPRESENTATIVE, PRIVACY], "backbone", True),
        ([REPRESENTATIVE, "privacy:min=50"], "backbone", True),
        ([MANY_OUTLIERS], "search", False),
        ([CAPACITY], "search", False),
        (["capacity:max=2000/4000/6000/6000/6000"], "search", False),
        ([REPRESENTATIVE, OUTLIERS], "search", False),
        ([CAPACITY, PRIVACY, STRONG, FAIR, REPRESENTATIVE, "outliers:max=1%"], "search", False),
    ],
)
def test_the_radius_is_that_in_memory(constraints, route, has_factor):
    for seed in seeds(1):
        cuts = CUTS[1 + (seed + len(constraints)) % 2]
        found = agreed(FRAME, cuts, constraints=constraints, seed=seed)
        assert (found.route, found.factor is not None) == (route, has_factor)


@pytest.mark.parametrize("constraints", [[CAPACITY], [REPRESENTATIVE, PRIVACY], [OUTLIERS, FAIR]])
def test_ties_fall_as_in_memory(constraints):
    agreed(FRAME.round(0), CUTS[1], constraints=constraints, seed=3)


@pytest.mark.parametrize("constraints", [[], [CAPACITY]])
def test_undecided_tests_end_as_in_memory(constraints, monkeypatch):
    decide, undecided = bisection.decide, []

    def fickle(choices, slots, *rest):
        """It gives up on half the tests, and which ones depends on the order of the patterns."""
        has_choice = len(choices.units) < len(choices.counts) * len(slots)
        if has_choice and zlib.crc32(choices.counts.tobytes()) % 2:
            undecided.append(choices)
            return Verdict(None, False)
        return decide(choices, slots, *rest)

    monkeypatch.setattr(bisection, "decide", fickle)
    for cuts in CUTS[1:]:
        agreed(FRAME, cuts, constraints=["fair:by=g,tolerance=0.05", *constraints])
    assert undecided


@pytest.mark.parametrize(
    "constraints",
    [
        [],
        ["privacy:min=3"],
        ["capacity:max=3"],
        ["capacity:max=4", "privacy:min=2"],
        ["outliers:max=2"],
        ["outliers:max=1", "privacy:min=3"],
        ["fair:by=g,tolerance=0.4"],
        ["representative:by=g,count=1"],
        ["representative:by=g,min=1", "privacy:min=2"],
        ["representative:by=g,max=1", "strong-privacy:by=g,min=1", "outliers:max=1"],
    ],
)
def test_promises_hold_against_brute_force(constraints, monkeypatch):
    all_large(monkeypatch, 4)
    for seed in seeds(1):
        rng = np.random.default_rng([seed, *repr(constraints).encode()])
        points, groups = rng.permutation(scattered(rng, 7)), rng.permutation(list("aaaabbb"))
        optimum = Case(points, 3, constraints, columns={"g": groups}).optimum()
        frame = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "g": groups})
        effort = "fast" if (seed + len(constraints)) % 2 else "normal"
        data, how = cut(frame, [0, 0, 3, 7]), {"constraints": constraints, "seed": seed}
        found = solved(data, frame, 3, effort=effort, **how)
        assert found.lower_bound <= optimum * (1 + 1e-9) and optimum <= found.cost * (1 + 1e-9)
        assert found.factor is None or found.cost <= found.factor * optimum * (1 + 1e-9)


@pytest.mark.parametrize("k", [2, 20, 400])
def test_memory_plans_only_routes_that_run_in_passes_on_large_inputs(k):
    n, parts = 66_000, {part.name: part for part in (*installed().bases, *installed().addons)}
    texts = [
        f"privacy:min={n // k * 2 // 3}",
        f"capacity:max={n // k * 2}",
        "strong-privacy:by=g,min=9",
        FAIR,
        "representative:by=g,min=1",
        OUTLIERS,
    ]
    frame = people(n).assign(g=np.arange(n) % 2)[["x", "y", "g"]]
    for count in range(3):
        for constraints in itertools.combinations(texts, count):
            first = composer.plan(frame, k, features=["x", "y"], constraints=constraints)[0]
            assert all(parts[name].runs_in_passes for name in first.chain.split(" on "))


def test_the_driver_gets_no_more_rows_than_a_subsample_has(passes):
    from composer.backends.dask.chunks import Rows

    frame, constraints = people(150_000), ["capacity:max=33000", REPRESENTATIVE]
    solved(cut(frame, [0, 70_000, 150_000]), frame, constraints=constraints)
    fetched = [len(found.numbers) for found in passes if isinstance(found, Rows)]
    assert 15_000 < max(fetched) < 36_000 and len(passes) < 50


def test_centers_are_brought_into_their_own_clusters(monkeypatch):
    from composer.backends.dask import backend

    # Where all points coincide, nothing draws a center to its cluster, and every swap is free.
    frame = FRAME.assign(x=0.0, y=0.0)

    def strays():
        found = solved(cut(frame, CUTS[2]), frame, constraints=[CAPACITY, STRONG])
        return (found.labels.compute()[found.center_indices] != np.arange(len(found.centers))).sum()

    assert strays() == 0
    monkeypatch.setattr(backend, "with_self_assigned_centers", lambda _, found: found)
    assert strays() > 0


def test_a_conflict_is_explained_from_the_counts_alone(passes):
    constraints = [CAPACITY, "privacy:min=10", "representative:by=g,max=2"]
    with pytest.raises(InfeasibleError) as in_memory:
        solve(FRAME, 5, features=["x", "y"], constraints=constraints)
    with pytest.raises(InfeasibleError, match="A valid clustering exists with") as on_dask:
        solve(cut(FRAME, CUTS[1]), 5, features=["x", "y"], constraints=constraints)
    assert str(on_dask.value) == str(in_memory.value) and len(passes) == 1


@pytest.mark.parametrize("n", [1, 300])
@pytest.mark.parametrize("constraint", ["privacy:min=1", "capacity:max=70", "outliers:max=3"])
def test_small_data_takes_the_route_that_it_does_in_memory(n, constraint):
    agreed(people(n), [0, 0, n // 2, n], constraints=[constraint])


def test_many_small_clusters_take_the_route_that_they_do_in_memory():
    agreed(FRAME, CUTS[1], 600, constraints=["privacy:min=30", "capacity:max=60"])


@pytest.mark.parametrize(
    "arguments", [{"scale": "standard"}, {"scale": "range"}, {"metric": "haversine"}, {"power": 2}]
)
def test_scales_and_metrics(arguments):
    arguments = {"constraints": [CAPACITY], **arguments}
    found = solved(cut(FRAME, CUTS[1]), FRAME, **arguments)
    expected = solve(FRAME, 5, features=["x", "y"], effort="fast", **arguments)
    assert found.cost == pytest.approx(expected.cost, rel=1e-12)
    assert (found.centers == expected.centers).all()


@pytest.mark.parametrize("constraints, factor", [([], 2), ([FAIR], 3)])
def test_normal_effort_keeps_the_factor_and_lowers_the_radius(constraints, factor):
    data, how = cut(FRAME, CUTS[0]), {"constraints": constraints}
    fast, normal = (solved(data, FRAME, 3, effort=effort, **how) for effort in ("fast", "normal"))
    assert normal.cost < fast.cost and normal.factor == factor


def test_means_meets_its_bounds_at_nearly_the_least_cost_for_its_centers():
    frame, constraints = people(250_000), ["privacy:min=45000", "capacity:max=52000"]
    arguments = {"objective": "means", "constraints": constraints}
    found = solved(cut(frame, [0, 0, 100_000, 250_000]), frame, **arguments)
    best = composer.assign(frame, found.centers, features=["x", "y"], **arguments)
    assert best.cost <= found.cost < 1.002 * best.cost


@pytest.mark.parametrize("k", [1, 2])
def test_means_has_the_spectral_bound(k):
    frame = FRAME.assign(x=FRAME.x + 1e6)
    found = solved(cut(frame, CUTS[1]), frame, k, objective="means")
    spectrum = np.linalg.eigvalsh(np.cov(frame[["x", "y"]].T, bias=True) * N)
    assert found.lower_bound == pytest.approx(spectrum[: 3 - k].sum(), rel=1e-8)
    assert found.optimal == (k == 1)


@pytest.mark.parametrize("constraints", [[], ["privacy:min=3"], ["capacity:max=4"]])
def test_the_bound_on_means_holds_against_brute_force(constraints, monkeypatch):
    all_large(monkeypatch, 4)
    for seed in seeds(2):
        points = np.random.default_rng(seed).normal(size=(7, 2))
        optimum = Case(points, 2, constraints, objective="means").optimum()
        frame, how = pd.DataFrame(points, columns=["x", "y"]), {"constraints": constraints}
        found = solved(cut(frame, [0, 0, 3, 7]), frame, 2, objective="means", **how)
        assert found.route == "sample"
        assert 0 < found.lower_bound <= optimum <= found.cost * (1 + 1e-9)


def test_passes_are_few_when_a_gap_lies_below_the_radius(passes):
    frame = FRAME.assign(x=FRAME.x + 200 * (FRAME.index < 5))
    solved(cut(frame, CUTS[0]), frame, constraints=[PRIVACY], k=2)
    assert len(passes) < 24


def test_passes_are_few_when_many_distances_tie(passes):
    frame = (FRAME[["x", "y"]] * 8).round()
    solved(cut(frame, CUTS[0]), frame, constraints=["outliers:max=900"])
    assert len(passes) < 40


@pytest.mark.parametrize("objective", ["center", "means"])
@pytest.mark.parametrize("n_places", [1, 3])
def test_equal_points_are_divided(objective, n_places):
    frame = pd.DataFrame({"x": 1e9 + np.arange(N) % n_places, "y": 0.0})
    constraints = [f"capacity:max={N // 5}"]
    solved(cut(frame, CUTS[1]), frame, objective=objective, constraints=constraints)


@pytest.mark.parametrize("most_listed", [0, 40])
@pytest.mark.parametrize("constraints", [[MANY_OUTLIERS], [REPRESENTATIVE, PRIVACY]])
def test_the_distance_of_any_rank_is_exact(constraints, most_listed, monkeypatch):
    from composer.backends.dask import passes

    monkeypatch.setattr(passes, "_MOST_LISTED", most_listed)
    agreed(FRAME.round(1) if most_listed else FRAME, CUTS[1], constraints=constraints)
