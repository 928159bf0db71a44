"""The route center-costs against brute force, and each of its steps against its own bound."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from composer import InputError, solve
from composer.plugin import Context, Problem
from composer.space.coordinates import CoordinateSpace
from composer_plugins.weak_lower_bound.bicriteria import loss_of_single_use, to_single_use
from composer_plugins.weak_lower_bound.fractional import limit_to_fraction
from composer_plugins.weak_lower_bound.links import Links
from composer_plugins.weak_lower_bound.two_uses import limit_to_two
from helpers import seeds
from helpers.brute import Case, scattered

HOW = {"route": "center-costs", "effort": "fast"}


def cases(constraint, objective, supplier=False, weighted=False):
    for seed in seeds(2):
        rng = np.random.default_rng(seed)
        places, n_sites = rng.permutation(scattered(rng, 10)), 4 if supplier else 6
        least = np.append(4, rng.integers(0, 8, n_sites - 1))
        arguments = {"objective": objective, "site_columns": {"least": least}}
        if supplier:
            arguments["sites"] = places[6:]
        if weighted:
            arguments["weights"] = rng.lognormal(0, 2, 6)
        if objective == "facility":
            arguments["opening_cost"] = rng.random(n_sites) * places.std()
        text = constraint.replace("SIZE", str(rng.integers(2, 6)))
        yield Case(places[:6], int(rng.integers(2, 4)), [text], **arguments)


@pytest.mark.parametrize(
    ("keys", "objective", "supplier", "factor"),
    [
        ("min=SIZE", "median", False, 8),
        ("min=SIZE", "facility", True, 8),
        ("column=least", "median", True, 8),
        ("column=least", "means", False, 72),
        ("min=SIZE", "means", False, 144),
        ("min=SIZE,uses=2", "median", False, 16),
        ("column=least,uses=2", "median", True, 16),
        ("min=SIZE,uses=2", "means", False, 864),
    ],
)
def test_route_holds_its_factor(keys, objective, supplier, factor):
    for case in cases(f"weak-lower-bound:{keys}", objective, supplier):
        # It is lower where k is no limit, because few sites can fill their bound.
        assert case.hold(**HOW).factor <= factor, case


def test_weights_keep_only_the_factor_of_the_first_step():
    for keys, factor in [("", 8), (",uses=2", None)]:
        for case in cases(f"weak-lower-bound:min=SIZE{keys}", "median", weighted=True):
            assert case.hold(**HOW).factor == factor, case


def fractional_optimum(table, k, size, uses):
    best, n = math.inf, len(table)
    for count in range(1, k + 1):
        by_point, by_cluster = np.kron(np.eye(n), np.ones(count)), np.tile(np.eye(count), n)
        rows = np.vstack([-by_point, by_point, -by_cluster])
        limits = np.repeat([-1, uses, -size], [n, n, count])
        for sites in itertools.combinations(range(table.shape[1]), count):
            found = linprog(table[:, sites].ravel(), rows, limits, bounds=(0, 1))
            best = min(best, found.fun if found.success else math.inf)
    return best


@pytest.mark.parametrize(("uses", "factor"), [(1.5, 40), (1.2, 88)])
def test_fractional_form_holds_its_factor(uses, factor):
    for case in cases(f"weak-lower-bound:min=3,uses={uses}", "median", supplier=True):
        solution, optimum = case.solve(**HOW), fractional_optimum(case.table, case.k, 3, uses)
        case.verify(solution)
        assert solution.factor == factor
        assert solution.lower_bound - 1e-7 <= optimum <= solution.cost + 1e-7
        assert solution.cost <= factor * optimum + 1e-7


@pytest.mark.parametrize(
    ("keys", "objective", "factor"),
    [
        ("min=SIZE,relax=0.5", "median", 32),
        ("min=SIZE,relax=0.75", "median", 64),
        ("column=least,relax=0.5", "median", 32),
        ("min=SIZE,relax=0.3", "facility", 32),
        ("min=SIZE,relax=0.5", "means", 3456),
    ],
)
def test_bicriteria_holds_its_factor_against_the_strict_problem(keys, objective, factor):
    for case in cases(f"privacy:{keys}", objective):
        assert case.hold(**HOW).factor <= factor, case


def test_weak_bounds_cost_two_gaps_where_strict_ones_cost_many():
    size, gap = 7, 10.0
    points = np.repeat([0, gap], size - 1)[:, None]

    def cost(constraint, **how):
        return solve(points, 2, objective="median", constraints=[constraint], **how).cost

    assert cost(f"privacy:min={size}", route="exact") == (size - 1) * gap
    for uses in ["", ",uses=2", ",uses=1.25"]:
        assert cost(f"weak-lower-bound:min={size}{uses}", **HOW) == pytest.approx(2 * gap)


def test_a_point_between_three_clusters_serves_only_two():
    points = np.array([[0, 0]] + [[1, 0], [-1, 0], [0, 1]] * 5, float)
    for keys, most in [("", 3), (",uses=2", 2), (",uses=1.5", 1.5)]:
        constraints = [f"weak-lower-bound:min=6{keys}"]
        solution = solve(points, 3, objective="median", constraints=constraints, **HOW)
        assert solution.memberships.sum(axis=1).max() == most
        assert len(solution.centers) == 3


def test_plain_lower_bounds_are_refused():
    with pytest.raises(InputError, match="for weak lower bounds"):
        solve(np.eye(4), 2, objective="median", constraints=["privacy:min=2"], **HOW)


def overlapping(power, most_links=None):
    """Random clusters that overlap heavily; with a problem that prices them, and their sizes."""
    for seed in seeds(90):
        rng = np.random.default_rng(seed)
        n, k = int(rng.integers(3, 30)), int(rng.integers(2, 7))
        space = CoordinateSpace(rng.permutation(scattered(rng, n + k))).take(np.arange(n))
        centers = np.arange(n, n + k)
        ranks = (space.table(centers) * rng.lognormal(0, seed % 3, (n, k))).argsort().argsort()
        counts = np.minimum(rng.geometric(rng.uniform(0.2, 0.9), n), most_links or k)
        links = Links(space, centers, *np.nonzero(ranks < counts[:, None]))
        yield links, Problem(space, k, "median", power=power), links.clustering().sizes()


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("uses", [2, 1.9, 1.5, 1.25])
def test_limiting_the_uses_keeps_the_sizes_and_its_bound(uses, power):
    loss = power * (power + 1)
    loss = loss if uses == 2 else math.ceil(1 / (uses - 1)) * loss + 1
    for links, problem, sizes in overlapping(power):
        before, context = problem.cost(links.clustering()), Context(problem, ())
        if uses == 2:
            limit_to_two(links, context)
        else:
            limit_to_fraction(links, uses, context)
        after = links.clustering()
        held = after.memberships.sum(axis=1)
        assert held.min() >= 1 and held.max() <= uses and after.memberships.max() == 1
        assert ((after.sizes() >= sizes - 1e-9) | (after.sizes() == 0)).all()
        assert problem.cost(after) <= loss * before + 1e-9


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("part", [0.5, 0.8])
def test_single_use_keeps_a_part_of_the_sizes_and_its_bound(part, power):
    for links, problem, sizes in overlapping(power, most_links=2):
        enough, ratio = np.ceil(part * sizes), part / (1 - part)
        after, loss = to_single_use(links, enough), loss_of_single_use(power, sizes, enough)
        assert (after.sizes() >= enough[after.centers - problem.n_points]).all()
        assert loss <= max(power * ratio + 1, power**2 * ratio) + 1e-9
        assert problem.cost(after) <= loss * problem.cost(links.clustering()) + 1e-9
