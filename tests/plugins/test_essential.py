"""Essential fairness: its rows, its check and its answers, against the definition as a program."""

from fractions import Fraction

import numpy as np
import pytest

from composer import NoSolutionError, check, plan, solve
from composer.testing import check_constraint
from composer_plugins import _limits
from composer_plugins.fair.constraint import Fair
from composer_plugins.fair.essential import are_roundings, essential_rows
from helpers import seeds
from helpers.brute import Case, is_rounding, scattered

EXACT, RANGE = "fair:by=g,essential=true", "fair:by=g,tolerance=0.2,essential=true"


def random_ranges(rng, count):
    sizes = (rng.integers(1, 6, count) ** rng.integers(1, 3)).tolist()
    shares = [Fraction(size, sum(sizes)) for size in sizes]
    kept = Fraction(int(rng.integers(5, 10)), 10)
    scales = [
        [(1, 1)] * count,
        [(kept, 1 / kept)] * count,
        [(Fraction(a, 4), Fraction(a + b, 4)) for a, b in rng.integers(0, 6, (count, 2)).tolist()],
    ][rng.integers(3)]
    pairs = zip(shares, scales, strict=True)
    return zip(*([min(share * s, Fraction(1)) for s in both] for share, both in pairs), strict=True)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 7, 13])
def test_rows_and_check_agree_with_the_definition(count):
    for seed in seeds(6):
        rng = np.random.default_rng(seed)
        low, high = random_ranges(rng, count)
        edges = np.where(
            rng.random((500, count)) < 0.5, np.array(low, float), np.array(high, float)
        )
        counts = edges * rng.integers(1, 40, (500, 1)) + rng.uniform(-1.5, 1.5, edges.shape)
        counts = counts.round().clip(0, None)
        counts = counts[counts.any(axis=1)]
        rows, is_valid = essential_rows(low, high), are_roundings(counts, low, high)
        assert rows.is_exact or count > 5
        assert is_valid[rows.allow(counts)].all()
        assert not rows.is_exact or rows.allow(counts[is_valid]).all()
        for at in (*np.flatnonzero(is_valid)[:3], *np.flatnonzero(~is_valid)[:3]):
            assert is_rounding(tuple(counts[at]), low, high) == is_valid[at]


def test_counts_that_are_each_near_their_share_need_not_be_a_rounding():
    # With two a's and no b, the fair cluster would have both over 1 and under 1 of each group.
    labels, columns = np.array([0, 0, 1, 1, 0, 1]), {"g": list("aabbcc")}
    assert "no rounding" in str(check(np.arange(6.0), labels, [EXACT], columns=columns))
    assert not is_rounding((2, 0, 1), (1 / 3,) * 3, (1 / 3,) * 3)


@pytest.mark.parametrize(
    ("groups", "tolerance"), [("aaabbb", 0.2), ("aabbcc", None), ("aaabbbcd", 0.1)]
)
def test_the_rules_say_what_the_check_does(groups, tolerance):
    check_constraint(Fair(["g"], tolerance, essential=True), columns={"g": list(groups)}, k=2)


def segregated(seed, groups, constraint, objective):
    rng = np.random.default_rng(seed)
    codes = np.unique(list(groups), return_inverse=True)[1]
    points = scattered(rng, len(groups)) + (seed + 1) % 2 * 20 * codes[:, None]
    return Case(points, 3, [constraint], columns={"g": list(groups)}, objective=objective)


@pytest.mark.parametrize("objective", ["center", "median"])
@pytest.mark.parametrize(
    ("groups", "constraint"), [("aaabbb", EXACT), ("aabbccc", EXACT), ("aaabbcd", RANGE)]
)
def test_every_route_keeps_to_the_definition(groups, constraint, objective):
    for seed in seeds(1):
        case = segregated(seed, groups, constraint, objective)
        assert case.hold(route="rounding").factor
        case.hold(route="search")
        assert case.hold(effort="exact").optimal


@pytest.fixture
def few_rows(monkeypatch):
    monkeypatch.setattr(_limits, "ESSENTIAL_GROUPS", 2)
    essential_rows.cache_clear()
    yield
    essential_rows.cache_clear()


@pytest.mark.parametrize("objective", ["center", "median"])
@pytest.mark.parametrize("constraint", [EXACT, RANGE])
def test_stricter_rows_prove_no_bound(constraint, objective, few_rows):
    for seed in seeds(2):
        case = segregated(seed, "aaabbcd", constraint, objective)
        assert case.hold(route="rounding").factor
        solution = case.hold(route="exact")
        assert solution.optimal or "stricter" in " ".join(solution.notes)


def test_stricter_rows_prove_no_infeasibility(few_rows):
    case = Case(
        np.arange(6.0)[:, None], 6, [RANGE, "capacity:max=1"], columns={"g": list("aabbcc")}
    )
    assert case.optimum() == 0
    with pytest.raises(NoSolutionError, match="none was ruled out"):
        case.solve()


@pytest.mark.parametrize("how", [{}, {"objective": "means", "route": "search", "effort": "fast"}])
@pytest.mark.parametrize(
    ("count", "constraints", "k"),
    [(3, [EXACT], 4), (5, [RANGE, "privacy:min=6"], 4), (14, [RANGE], 4)],
)
def test_searches_return_only_roundings(count, constraints, k, how):
    rng = np.random.default_rng(0)
    points = rng.random((80, 2))
    codes = np.argsort(np.argsort(points[:, 0] + rng.random(80))) * count // 80
    solution = solve(points, k, constraints=constraints, columns={"g": codes}, **how)
    shares, kept = np.bincount(codes) / 80, 1 if constraints == [EXACT] else 0.8
    assert len(solution.centers) > 1 and not any("fails a check" in n for n in solution.notes)
    for label in range(len(solution.centers)):
        counts = np.bincount(codes[solution.labels == label], minlength=len(shares))
        assert is_rounding(tuple(counts), tuple(shares * kept), tuple(shares / kept))


@pytest.mark.parametrize(
    ("n", "k", "arguments"),
    [
        (1200, None, {"objective": "facility", "opening_cost": 10}),
        (4500, 8, {"objective": "median"}),
    ],
)
def test_rounding_takes_a_base_with_a_factor_at_large_sizes(n, k, arguments):
    points = np.random.default_rng(0).random((n, 2))
    job = {"constraints": [EXACT], "columns": {"g": np.arange(n) % 3}, **arguments}
    assert plan(points, k, route="rounding", **job)[0].factor
