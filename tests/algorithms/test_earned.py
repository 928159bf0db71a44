"""Factors that an add-on earns on a base without one."""

import numpy as np
import pytest

from composer import plan, solve
from composer.algorithms import nesting
from composer.plugin import Offer, Outcome, hookimpl, using
from helpers import seeds
from helpers.brute import Case, scattered

PRIVACY, CAPACITY = "privacy:min=2", "capacity:max=4"


class Careless:
    """A base that opens random sites, so that a factor must be large to be true."""

    name, route = "careless", "base"

    def offer(self, problem):
        return Offer(None, needs_metric=False)

    def run(self, problem, context):
        sites = context.rng().permutation(problem.space.n_sites)[: min(problem.max_clusters, 2)]
        return Outcome(context.partition(problem, sites, may_close=True).clustering, None)

    @hookimpl
    def kcomposer_bases(self):
        return [self]


@pytest.mark.parametrize("base", ["search", "careless"])
@pytest.mark.parametrize(
    ("route", "k", "constraints", "arguments"),
    [
        ("nesting", 2, [PRIVACY], {"objective": "median"}),
        ("nesting", 2, ["privacy:column=least"], {"objective": "median", "power": 2}),
        ("split", None, [PRIVACY, CAPACITY], {"objective": "facility", "opening_cost": 0.5}),
        ("fixed-centers", 2, [PRIVACY], {"objective": "median"}),
        ("fixed-centers", 2, [PRIVACY], {}),
        ("threshold", 2, [PRIVACY], {}),
        ("fairlet", 2, ["fair:by=g"], {}),
        ("rounding", 2, ["fair:by=g,essential=true"], {"objective": "median"}),
        ("center-costs", 2, ["weak-lower-bound:min=4"], {"objective": "median"}),
    ],
)
def test_an_earned_factor_holds(route, k, constraints, arguments, base, monkeypatch):
    if base == "careless":
        monkeypatch.setattr(nesting, "_plain_base", lambda _: (Careless(), Offer(None)))
    factors = []
    for seed in seeds(3):
        rng = np.random.default_rng(seed)
        columns = {"g": rng.permutation(list("aaabbb")), "least": rng.integers(1, 4, 6)}
        case = Case(scattered(rng, 6), k, constraints, columns=columns, **arguments)
        with using(Careless()):
            factors.append(case.hold(route=route, base=base, effort="fast").factor)
    assert any(factors)


@pytest.mark.parametrize(
    ("route", "k", "job"),
    [
        ("nesting", 8, {"objective": "median", "constraints": ["privacy:min=20"]}),
        (
            "split",
            None,
            {
                "objective": "facility",
                "opening_cost": 2,
                "constraints": ["privacy:min=20", "capacity:max=45"],
            },
        ),
    ],
)
def test_routes_that_need_lower_bounds_earn_a_factor_past_the_exact_base(route, k, job):
    points = np.random.default_rng(0).random((600, 2))
    assert plan(points, k, route=route, **job)[0].factor is None
    solution = solve(points, k, route=route, effort="fast", **job)
    assert solution.route == route and solution.factor < 10
