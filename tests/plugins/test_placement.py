"""Reach, balance, links, strata and open sites, alone and mixed, against brute force."""

import math

import pytest

from composer import assign, limits
from helpers import seeds
from helpers.placements import NEW, Placement

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OBJECTIVES = ["center", "median", "means", "facility", "count", "cover"]


def hold(case):
    optimum = case.optimum()
    case.hold(optimum, effort="fast")
    case.hold(optimum)
    # With outliers, the rules of `balance` settle on one range of sizes.
    is_stricter = case.forms.get("balance") == "" and "outliers" in case.forms
    if not case.is_free and not is_stricter:
        solution = case.hold(optimum, effort="exact")
        assert optimum == math.inf or solution.optimal, case


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("name", NEW)
def test_alone(name, objective):
    hold(Placement(NEW.index(name) + 1, objective, [name]))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", seeds(8))
def test_mixed(seed, objective):
    hold(Placement(seed, objective))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", seeds(4))
def test_given_centers(seed, objective):
    case = Placement(100 + seed, objective)
    case.is_free = False
    case.hold(case.optimum([0, 1, 3]), assign, True, centers=[0, 1, 3], effort="exact")


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", seeds(4))
def test_strata_as_on_a_large_input(seed, objective, monkeypatch):
    monkeypatch.setattr(limits, "STRATA_PAIRS", 0)
    monkeypatch.setattr(limits, "STRATA_COPIED_PAIRS", seed % 2 * 1000)
    other = ["privacy", "budget", "radius", "outliers", "keep", "capacity", "spacing"][seed % 7]
    case = Placement(seed, objective, ["strata", other])
    case.hold(case.optimum(), may_fail=other != "privacy")
    case.is_free = False
    case.hold(case.optimum([0, 1, 3]), assign, True, centers=[0, 1, 3])
