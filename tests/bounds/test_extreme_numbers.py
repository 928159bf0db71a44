"""Proofs on distances, weights and loads of very different sizes, against brute force."""

import numpy as np
import pytest
from scipy import sparse

from composer import assign, solve
from composer.assignment.choices import Slots
from composer.assignment.solvers.highs_call import Reply, call_highs
from composer.assignment.sums.assigner import Assigner
from composer.bounds.sums.lagrangian import SumBound
from composer.plugin import Clustering, Context, Offer, Problem, SizeRule, UsesRule, hookimpl, using
from composer.space.coordinates import CoordinateSpace
from helpers import seeds
from helpers.brute import Case

STEPS = np.array([0, 1, 2, 5, 9.0])


def extreme_places(rng, n):
    kind = rng.integers(4)
    if kind == 0:  # Far-off groups, with ties and duplicates.
        return rng.integers(0, 6, (n, 1)) + rng.integers(0, 2, (n, 1)) * 10.0 ** rng.integers(5, 13)
    if kind == 1:
        return 10.0 ** rng.uniform(-6, 6, (n, 2))
    if kind == 2:
        return rng.random((n, 2)) + 1e7 * (np.arange(n) % rng.integers(2, 4))[:, None]
    return rng.integers(0, 4, (n, 2)) * 10.0 ** rng.integers(-9, 10)


def extreme_loads(rng, n):
    """Whole numbers, so that a sum is on one side of a bound for everyone who adds it up."""
    kind = rng.integers(3)
    if kind == 0:
        return np.round(10.0 ** rng.uniform(0, 12, n))
    heavy = rng.permutation(n) < (1 if kind == 1 else rng.integers(2, n + 1))
    return rng.integers(0, 5, n) + heavy * 10.0 ** rng.integers(5, 13)


def extreme_case(seed, objective):
    rng, n = np.random.default_rng(seed), 6
    k, loads = int(rng.integers(2, 4)), extreme_loads(rng, n)
    some = [max(loads[rng.random(n) < share].sum(), 1) for share in (0.25, 0.6)]
    families = [
        [f"privacy:min={some[0]:.0f},load=w", "privacy:min=4,load=w"],
        [f"capacity:max={max(some[1], loads.max() + 2):.0f},load=w"] * 3
        + ["capacity:max=1e16,load=w"],
        ["privacy:min=2", "capacity:max=3", "weak-lower-bound:min=3", "fault-tolerant:copies=2"],
        ["outliers:max=1", "fair:by=sex", "fair:by=sex,essential=true", "representative:min=2"],
    ]
    chosen = rng.choice(len(families), rng.integers(0, 4), replace=False)
    arguments = {"objective": objective, "columns": {"w": loads, "sex": list("fmfmmf")}}
    points = extreme_places(rng, n)
    if rng.random() < 0.25:  # A huge number for "no road".
        points = np.where(rng.random((n, n)) < 0.4, 1e13, rng.integers(0, 80, (n, n)) / 4)
        arguments["metric"] = "precomputed"
    elif objective == "means" and rng.random() < 0.7:
        arguments["sites"] = points
    if objective == "facility":
        arguments["opening_cost"] = 10.0 ** rng.uniform(-3, rng.choice([1, 9]), n)
    if objective != "center" and rng.random() < 0.4:
        arguments["weights"] = 10.0 ** rng.integers(-6, 7, n) * (rng.random(n) < 0.8)
    return Case(points, k, [str(rng.choice(families[at])) for at in chosen], **arguments)


def says_why(solution):
    return any(note.startswith("The gap is not closed: ") for note in solution.notes)


@pytest.mark.parametrize("objective", ["center", "median", "means", "facility"])
@pytest.mark.parametrize("seed", seeds(10))
def test_claims_hold_over_twelve_orders_of_size(seed, objective):
    case = extreme_case(seed, objective)
    ways = [{"effort": "fast"}] + [{"route": "exact", "effort": "fast"}] * (not case.is_free)
    if seed % 10 < 2:  # These run the searches too, which take longer.
        ways.append({"effort": "normal" if case.is_free else "exact"})
    for how in ways:
        solution = case.hold(may_fail="exact" not in how.values(), **how)
        if solution is not None:
            assert not any("withdrawn" in note for note in solution.notes), case
            assert solution.optimal or says_why(solution) == ("exact" in how.values()), case


def test_far_off_groups_keep_their_small_costs():
    points = np.r_[STEPS, STEPS + 1e7][:, None]
    found = solve(points, 2, objective="means", sites=points, route="exact", effort="fast")
    assert found.optimal and found.cost == pytest.approx(2 * 63)
    points = np.r_[STEPS, STEPS + 1e7, STEPS + 2e7][:, None]
    found = assign(points, np.arange(15), objective="means", constraints=["privacy:min=5"])
    assert found.optimal and found.cost == pytest.approx(3 * 63)


@pytest.mark.parametrize("heavy", [1e9, 1e12])
@pytest.mark.parametrize("kind", ["privacy", "capacity"])
def test_light_loads_count_beside_a_heavy_one(kind, heavy):
    bound = "privacy:min=3" if kind == "privacy" else f"capacity:max={heavy + 1:.0f}"
    points, loads = np.array([0, 1, 2, 3, 50, 51.0])[:, None], [heavy, 1, 1, 1, 1, 1]
    case = Case(points, 2, [f"{bound},load=w"], objective="median", columns={"w": loads})
    assert case.hold(route="exact", effort="fast").optimal


@pytest.mark.parametrize("objective", ["center", "median"])
def test_huge_loads_that_differ_in_their_last_digit(objective):
    bounds = ["privacy:min=3000000006,load=w", "capacity:max=3000000007,load=w"]
    for rng in map(np.random.default_rng, range(2)):
        job = {"columns": {"w": 1e9 + np.array([3, 1, 2, 3, 1, 4])}, "sites": rng.random((3, 2))}
        case = Case(rng.random((6, 2)), 2, bounds, objective=objective, **job)
        found = case.hold(route="exact", effort="fast")
        assert found.optimal or says_why(found)


def test_the_bound_prunes_no_pair_that_a_part_of_a_point_can_use():
    """The left site needs half a point from the right. A whole one would cost twice the optimum."""
    places = np.array([0, 0, 10, 10, 10.0])[:, None]
    rules = SizeRule(low=2.5), UsesRule(most=1.5)
    space = CoordinateSpace(places, sites=places[[0, 2]])
    context = Context(Problem(space, 2, "median").adding(*rules), [])
    held = sparse.csr_array([[1, 0], [1, 0], [0.5, 1], [0, 1], [0, 1]])
    context.keep(context.problem, Clustering(np.arange(2), np.array([0, 0, 1, 1, 1]), held))
    bound = SumBound(context)
    bound.improve(1.0, goal=1.0)
    assert context.lower_bound <= context.cost == 5
    assert bound.possible_pairs(space.table(), 5.0)[2:, 0].all()


def test_prices_from_far_off_centers_do_not_blur_the_next_assignment():
    points = np.random.default_rng(0).random((40, 1))
    space = CoordinateSpace(points, sites=np.array([[0.2], [0.3], [0.9], [1e15]]))
    problem = Problem(space, 3, "median").adding(SizeRule(high=14))
    warm, cold = (Assigner(problem, Context(problem, [])) for _ in range(2))
    warm.partition(Slots.at(problem, np.array([0, 1, 3])))
    near = Slots.at(problem, np.arange(3))
    assert warm.partition(near).cost == pytest.approx(cold.partition(near).cost, rel=1e-12)


def test_a_time_limit_is_named_as_the_cause_of_a_gap():
    class Slow:
        name = route = "slow"

        def offer(self, problem):
            return Offer(None)

        def run(self, problem, context):
            context.keep(problem, Clustering(np.array([0]), np.zeros(5, np.int64)))
            context.deadline = 0.0
            context.check_time()

        @hookimpl
        def kcomposer_bases(self):
            return [self]

    with using(Slow()):
        found = solve(STEPS[:, None], 2, route="slow", time_limit=600)
    assert found.notes == ("The gap is not closed: the time limit ended the run.",)


def test_an_unsettled_program_is_named_as_the_cause_of_a_gap(monkeypatch):
    def without_bound(*arguments):
        return Reply(call_highs(*arguments).values)

    monkeypatch.setattr("composer.assignment.solvers.highs.call_highs", without_bound)
    found = solve(STEPS[:, None], 2, objective="median", route="exact", effort="fast")
    assert not found.optimal and found.factor is None and "HiGHS could not" in found.notes[-1]
