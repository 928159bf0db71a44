"""The refutation of radii by weights, on its own."""

import math

import numpy as np
import pytest

from composer import solve
from composer.bounds.radius import ascent, climb, refutation
from composer.bounds.radius.boxes import Boxes, box_distances
from composer.bounds.radius.kernels import OUT_OF_REACH
from composer.bounds.radius.refutation import Refutation
from composer.bounds.radius.size_bound import size_bound_radii
from composer.bounds.radius.weighing import Cells, Reach, Sites
from composer.errors import InfeasibleError
from composer.model.context import Context
from composer.search.center_quota import CenterQuota
from composer.search.sites import DistinctSites
from composer.space.coordinates import METRICS, CoordinateSpace, on_sphere
from helpers.instances import CONSTRAINTS, instance
from helpers.random_cases import random_case


@pytest.fixture
def problem_of(monkeypatch):
    """Call it with a function that solves, for the problem and the solution."""
    problems, announce = [], Context.announce

    def noting(context, stage):
        problems.append(context.problem)
        announce(context, stage)

    def solved(job):
        problems.clear()
        solution = job()
        return problems[0], solution

    monkeypatch.setattr(Context, "announce", noting)
    return solved


def refuting(problem, cost, **context_arguments):
    """A context with no bound yet, and the refutation for it."""
    context, distinct = (
        Context(problem, [], cost=cost, **context_arguments),
        DistinctSites.of(problem),
    )
    size_radii = size_bound_radii(problem, distinct.sites, 1e7, context.rng())
    return context, Refutation(context, distinct, size_radii)


def bound(problem, cost, seconds):
    context, bounding = refuting(problem, cost)
    bounding.run(seconds)
    return context.lower_bound


def as_if_large(monkeypatch, count):
    """Points and sites go into about `count` cells, and few sites are open at a time."""
    for name in ("_SITE_BOXES", "_FIRST_POINTS", "_FIRST_CELLS", "_POOL"):
        monkeypatch.setattr(refutation, name, count)
    for name in ("_SITE_BOXES", "_FIRST_POINTS", "_FIRST_CELLS"):
        monkeypatch.setattr(refutation, f"{name}_PER_CENTER", 0)
    monkeypatch.setattr(refutation, "_WHOLE_PART", 0)
    monkeypatch.setattr(ascent, "_OPEN_SITES", count)
    monkeypatch.setattr(ascent, "_OPEN_SITES_PER_CENTER", 0)
    monkeypatch.setattr(climb, "_FEW_ENTRIES", 0)


@pytest.mark.parametrize("seed", range(30))
def test_no_bound_is_above_the_optimum_of_brute_force(seed, problem_of, monkeypatch):
    case = random_case(seed, "center")
    if math.isinf(optimum := case.optimum()):
        with pytest.raises(InfeasibleError):
            case.solve(effort="exact")
        return
    problem, _ = problem_of(lambda: case.solve(route="exact", effort="fast"))
    assert bound(problem, 1.5 * optimum + 1, 0.04) <= optimum
    as_if_large(monkeypatch, 2)
    assert bound(problem, 1.5 * optimum + 1, 0.04) <= optimum


@pytest.mark.parametrize("seed", range(len(CONSTRAINTS)))
def test_bounds_come_near_the_optimum_from_below(seed, problem_of, monkeypatch):
    points, arguments = instance(seed, CONSTRAINTS[seed], "center")
    problem, best = problem_of(lambda: solve(points, 4, effort="exact", **arguments))
    assert 0.7 * best.cost <= bound(problem, 1.5 * best.cost, 0.1) <= best.cost
    as_if_large(monkeypatch, 10)
    assert bound(problem, 1.5 * best.cost, 0.1) <= best.cost


@pytest.mark.parametrize(
    "constraint",
    ["capacity:max=1100", "capacity:max=2200,load=demand", "fair:by=side,tolerance=0.2"],
)
def test_cells_see_what_clusters_can_hold(constraint, problem_of):
    """Two towns 10 apart, of 2,400 and 600 points: a cluster has to span the gap."""
    side = np.arange(3000) >= 2400
    points = np.random.default_rng(0).random((3000, 2)) * 0.1 + np.outer(side, [6, 8])
    columns = {"side": side, "demand": np.arange(3000) % 3 + 1}
    problem, found = problem_of(
        lambda: solve(points, 3, constraints=[constraint], columns=columns, effort="fast")
    )
    assert 9.5 < bound(problem, 1.2 * found.cost, 0.4) <= found.cost


def test_a_cost_far_above_the_optimum_still_gives_a_bound(problem_of):
    points = np.random.default_rng(0).random((300, 2))
    problem, found = problem_of(lambda: solve(points, 3, effort="fast"))
    assert 0 < bound(problem, 100 * found.cost, 0.5) <= found.cost


def test_many_centers_on_a_line_and_going_on(problem_of):
    """To cover 1,000 points in a row within 2 takes 200 centers; 180 need 3."""
    points = np.arange(1000.0)[:, None]
    context, bounding = refuting(problem_of(lambda: solve(points, 180, effort="fast"))[0], 9.0)
    bounding.run(1e-9)
    assert context.lower_bound == 0
    bounding.run(0.3)
    assert context.lower_bound == 3


def test_the_default_effort_sees_a_capacity_on_many_points():
    points = np.random.default_rng(0).lognormal(0, 0.6, (2500, 2))
    found = solve(points, 6, constraints=["capacity:max=450"])
    assert 0.85 * found.cost <= found.lower_bound <= found.cost


def test_it_stops_at_the_deadline(problem_of):
    points = np.random.default_rng(0).random((200, 2))
    problem, found = problem_of(lambda: solve(points, 5, effort="fast"))
    context, bounding = refuting(problem, found.cost, deadline=-math.inf)
    bounding.run(1e6)
    assert context.lower_bound == bounding.seconds == 0


def test_weights_bound_the_centers_needed_and_the_weight_left_out():
    """Five sites reach all of ten points, and hold three each."""
    quota = CenterQuota(np.zeros((5, 1), np.int64), np.array([1]), np.array([2]))
    sites = Sites(np.ones(5, np.int64), np.full((1, 5), 3.0), quota)
    cells = Cells(np.ones(10), np.ones(10), np.ones((1, 10)), 0)
    table, spans = np.zeros((10, 5), np.uint8), np.tile([0, 5], (10, 1))
    weighing = Reach(cells, sites, table, spans, 0).weigh(np.ones(10))
    assert 3.99 < weighing.left_out <= 4 and weighing.least_centers(sites.copies) == 4
    table[0] = OUT_OF_REACH
    weighing = Reach(cells, sites, table, spans, 0).weigh(np.eye(10)[0])
    assert weighing.least_centers(sites.copies) == math.inf


@pytest.mark.parametrize("metric", METRICS)
def test_distances_between_boxes_are_rounded_down(metric):
    points = np.random.default_rng(0).uniform(-80, 80, (300, 2)).round(-1)
    points = on_sphere(points) if metric == "haversine" else points
    boxes = Boxes(points, np.arange(300) % 2)
    true = CoordinateSpace(points, metric).table()
    for count in (40, 300):
        boxes.split_widest(count)
        table = box_distances(boxes.corners, boxes.corners.transpose(1, 2, 0).copy(), metric)
        rounded = table[np.ix_(boxes.labels, boxes.labels)]
        assert (rounded <= true).all()
    assert rounded == pytest.approx(true)
