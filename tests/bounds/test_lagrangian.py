"""The Lagrangian bounds on sums, against brute force and with the code for large inputs."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from composer import InfeasibleError, NoSolutionError, solve
from composer.api.building import build_task
from composer.api.request import Request
from composer.bounds.sums import at_sites, lagrangian, pricing, subspaces
from composer.bounds.sums.boxes import least_value
from composer.bounds.sums.lagrangian import SumBound
from composer.plugin import Clustering, Context, Problem, SizeRule, using
from composer.space.coordinates import CoordinateSpace
from helpers import seeds
from helpers.brute import Case, scattered
from helpers.example_plugin import example
from helpers.random_cases import Zones, random_case

SUMS = ["median", "means", "facility"]


@pytest.fixture
def small_leaves(monkeypatch):
    monkeypatch.setattr(pricing, "_leaf_size", lambda n_points: 2)


@pytest.fixture
def as_if_large(small_leaves, monkeypatch):
    """The pool lacks some sites, which only the proof visits."""
    for name, value in {"_FEW_PAIRS": 0, "_LEAST_POOL": 4, "_SITES_PER_CLUSTER": 1}.items():
        monkeypatch.setattr(at_sites, name, value)


def started(data, k, **arguments):
    """A context with a valid clustering and no bound."""
    with using(example), using(Zones()):
        problem = build_task(Request(data, k, **arguments)).problem
        found = solve(data, k, effort="fast", **arguments)
    centers = found.centers if problem.free_centers else found.center_indices
    held = None if problem.rulebook.is_single_use else found.memberships
    context = Context(problem, [])
    context.keep(problem, Clustering(centers, found.labels, held))
    return context


def proved(case, seconds=0.04):
    """The bound, which is held against the optimum; None without a solution to start from."""
    try:
        context = started(case.points, case.k, constraints=case.constraints, **case.arguments)
    except (InfeasibleError, NoSolutionError):
        return None
    SumBound(context).improve(seconds, goal=1.0)
    assert 0 <= context.lower_bound <= case.optimum() * (1 + 1e-12), case
    return context.lower_bound


def mean_share(cases, **how):
    bounds = [(proved(case, **how), case.optimum()) for case in cases]
    return np.mean([found / best for found, best in bounds if found is not None and best > 0])


@pytest.mark.parametrize("objective", SUMS)
def test_any_rules(objective, as_if_large):
    assert mean_share(random_case(seed, objective, 0) for seed in seeds(12)) > 0.8


@pytest.mark.parametrize("objective", ["median", "means"])
def test_boxes_stand_in_for_too_many_sites(objective, as_if_large, monkeypatch):
    monkeypatch.setattr(lagrangian, "least_site_seconds", lambda *_: math.inf)
    cases = (random_case(100 + seed, objective, 0) for seed in seeds(8))
    assert mean_share(case for case in cases if "metric" not in case.arguments) > 0.4


def test_subspaces_add_up(as_if_large, monkeypatch):
    monkeypatch.setattr(subspaces, "WIDTHS", (1, 2))
    rules = [[], ["outliers:max=1"], ["privacy:min=3"], ["fault-tolerant:copies=2"]]
    cases = [
        Case(
            scattered(np.random.default_rng(seed), 6, 8) + 1e6,
            2,
            rules[seed % 4],
            objective="means",
        )
        for seed in range(8)
    ]
    assert mean_share(cases, seconds=0.1) > 0.6


@pytest.mark.parametrize("metric", ["manhattan", "chebyshev", "euclidean"])
@pytest.mark.parametrize("power", [1, 1.5])
@pytest.mark.parametrize("n_axes", [3, 20])
def test_metrics_and_powers(metric, power, n_axes, small_leaves):
    points = np.random.default_rng(n_axes).normal(size=(7, n_axes))
    case = Case(points, 2, ["capacity:max=4"], objective="median", metric=metric, power=power)
    assert proved(case) > 0.9 * case.optimum()


def test_great_circles(small_leaves):
    places = np.random.default_rng(0).uniform(-80, 80, (30, 2))
    job = {"objective": "median", "metric": "haversine"}
    context = started(places, 3, **job)
    SumBound(context).improve(0.1, goal=1.0)
    table = context.problem.space.table()
    best = min(table[:, sites].min(axis=1).sum() for sites in itertools.combinations(range(30), 3))
    assert 0.97 * best < context.lower_bound <= best


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_boxes_stay_under_the_best_cluster_whenever_they_stop(seed, power, small_leaves):
    rng = np.random.default_rng(seed)
    points, weights, multipliers = rng.normal(size=(7, 2)), rng.random(7) * 2, rng.normal(0.5, 1, 7)
    problem = Problem(CoordinateSpace(points), 2, "median", power=power, weights=weights)
    low, high = (2, 4) if seed % 2 else (0, 7)
    prices = pricing.Pricing(problem.adding(SizeRule(low, high)), points)
    prices.set_bands(np.ones(7), 1e-3)
    prices.set_multipliers(multipliers[prices.order])
    grid = np.array(list(itertools.product(np.linspace(-3, 3, 301), repeat=2)) + points.tolist())
    margins = weights * np.linalg.norm(grid[:, None] - points, axis=2) ** power - multipliers
    margins.sort(axis=1)
    best = (margins[:, :low].sum(axis=1) + margins[:, low:high].clip(None, 0).sum(axis=1)).min()
    for seconds in (0, 1e-3, 0.05):
        floor = least_value(prices, 0.0, 1e-3, seconds, 4, Context(problem, [])).floor
        assert floor <= best
    assert floor > best - 0.03


def test_given_centers_reach_the_linear_relaxation():
    rng = np.random.default_rng(0)
    points, n, sites = rng.random((120, 2)), 120, np.array([3, 7, 7, 20])
    group = points[:, 0] + rng.normal(0, 0.2, n) > 0.5
    rules = ["capacity:max=33", "fair:by=g,min.True=0.35,max.True=0.65"]
    context = started(
        points, 4, objective="median", reuse_sites=True, constraints=rules, columns={"g": group}
    )
    problem, costs = context.problem, context.problem.space.table(sites)
    in_turn = np.argsort(np.argsort(group, kind="stable")) % 4
    context.cost = math.inf
    context.keep(problem, Clustering(sites, in_turn))
    SumBound(context, sites).improve(1.0, goal=1.0)
    rows = np.kron([np.ones(n), 0.35 - group, group - 0.65], np.eye(4))
    served = np.kron(np.eye(n), np.ones(4))
    best = linprog(costs.ravel(), rows, np.repeat([33, 0, 0], 4), served, np.ones(n)).fun
    assert 0.98 * best < context.lower_bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("objective", ["median", "means"])
def test_it_resumes_and_suggests_the_planted_centers(objective):
    rng = np.random.default_rng(0)
    towns = 10 * np.array(list(itertools.product(range(3), repeat=2)))
    points = towns.repeat(300, axis=0) + rng.normal(size=(2700, 2))
    problem = build_task(Request(points, 9, objective)).problem
    context, poor = Context(problem, []), np.arange(9) * 200
    centers = points[poor] if problem.free_centers else poor
    context.keep(problem, Clustering(centers, problem.space.nearest(centers)[0]))
    proof = SumBound(context)
    proof.improve(1e-4)
    assert proof.seconds == context.lower_bound == 0 and proof.suggestion() is None
    proof.improve(0.5)
    centers = proof.suggestion()
    labels = problem.space.nearest(centers)[0]
    assert (np.bincount(labels) == 300).all()
    context.keep(problem, Clustering(centers, labels))
    proof.improve(1.0)
    assert 0.97 * context.cost < context.lower_bound <= context.cost


@pytest.mark.parametrize("with_sizes", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_many_free_centers_have_a_bound_under_a_load(seed, with_sizes):
    """The prices of a wide box are thousands of times those of a point in it."""
    rng = np.random.default_rng(seed)
    points, load = rng.uniform(size=(600, 2)), rng.integers(1, 50, 600)
    rules = [f"capacity:max={int(1.2 * load.sum() / 60)},load=load"]
    rules += ["privacy:min=8", "capacity:max=12"] * with_sizes
    context = started(points, 60, objective="means", constraints=rules, columns={"load": load})
    SumBound(context).improve(0.15)
    assert 0.5 * context.cost <= context.lower_bound <= context.cost
