"""The routes for fairness, against brute force."""

import numpy as np
import pytest

from composer import InfeasibleError, InputError, solve
from composer.algorithms import threshold
from composer.plugin import require
from composer_plugins.fair import bundlers, monarch, rounding
from helpers import seeds
from helpers.brute import Case, scattered

EXACT, ESSENTIAL = "fair:by=g", "fair:by=g,essential=true"
RANGE = "fair:by=g,tolerance=0.2,essential=true"
PRIVACY, CAPACITY = "privacy:min=3", "capacity:max=5"
EQUAL, ONE_TO_THREE, THREE_GROUPS, UNEVEN = "aaaabbbb", "aabbbbbb", "aabbcccc", "aaabbbbb"
TWO_TO_THREE = "aaaabbbbbb"
SEEDS = seeds(2)


def cases(constraints, groups, supplier, **arguments):
    for seed in SEEDS[: len(SEEDS) // 2] if len(groups) > 8 else SEEDS:
        rng = np.random.default_rng(seed)
        places = rng.permutation(scattered(rng, len(groups) + 4))
        given = {"columns": {"g": rng.permutation(list(groups))}, **arguments}
        if supplier:
            given["sites"] = places[:4]
        yield Case(places[4:], int(rng.integers(2, 4)), constraints, **given)


def line(*places):
    return np.array(places, float)[:, None]


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize(
    ("constraints", "groups", "route", "base", "factors"),
    [
        ([EXACT], EQUAL, "fairlet", None, (3, 5)),
        (["diversity:by=g,l=2"], EQUAL, "fairlet", None, (3, 5)),
        ([EXACT], ONE_TO_THREE, "fairlet", None, (4, 5)),
        ([EXACT], THREE_GROUPS, "fairlet", None, (4, 5)),
        ([EXACT], TWO_TO_THREE, "fairlet", None, (14, 15)),
        ([EXACT], UNEVEN, "fairlet", None, (14, 15)),
        (["fair:by=g,min=0.25"], UNEVEN, "fairlet", None, (4, 5)),
        (["fair:by=g,min.a=0.25,max.a=0.5"], UNEVEN, "fairlet", None, (4, 5)),
        ([EXACT], EQUAL, "monarch", None, (5, 7)),
        ([EXACT], THREE_GROUPS, "monarch", None, (5, 7)),
        ([EXACT], TWO_TO_THREE, "monarch", None, (5, 7)),
        ([ESSENTIAL], THREE_GROUPS, "rounding", None, (3, 5)),
        ([RANGE], UNEVEN, "rounding", None, (3, 5)),
        ([RANGE], UNEVEN, "rounding", "exact", (2, 3)),
        ([EXACT, PRIVACY], EQUAL, "threshold", "farthest-first", (8, 9)),
        ([EXACT, "privacy:min=5"], THREE_GROUPS, "threshold", "farthest-first", (8, 9)),
        ([EXACT, PRIVACY], EQUAL, "threshold", "monarch", (17, 23)),
        ([EXACT, PRIVACY], EQUAL, "threshold", "exact", (6, 7)),
        ([EXACT, PRIVACY], EQUAL, "fairlet", "prefix", (8, 11)),
        ([EXACT, CAPACITY], EQUAL, "fairlet", "capacity-lp", (35, 35)),
        ([EXACT, PRIVACY, CAPACITY], EQUAL, "fairlet", "exact", (5, 5)),
        ([EXACT, PRIVACY, CAPACITY], TWO_TO_THREE, "fairlet", "exact", (25, 25)),
    ],
)
def test_route_holds_its_factor(constraints, groups, route, base, factors, supplier):
    for case in cases(constraints, groups, supplier):
        solution = case.hold(route=route, base=base, effort="fast")
        assert solution.route == route
        assert solution.factor <= factors[supplier], case
        # On some bases there are several chains, and a run may prove more than was planned.
        assert solution.factor == factors[supplier] or base is not None, case


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize(
    ("left_out", "factors"), [(bundlers.FromClusters, (28, 29)), (bundlers.FromSubsets, (11, 17))]
)
def test_privacy_holds_its_factor_on_either_kind_of_bundle(
    left_out, factors, supplier, monkeypatch
):
    monkeypatch.setattr(left_out, "inner", lambda *_: require(False, "it is left out"))
    for case in cases([EXACT, "privacy:min=6"], TWO_TO_THREE, supplier):
        solution = case.hold(route="threshold", base="farthest-first", effort="fast")
        assert solution.factor == factors[supplier], case


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("reuse", [False, True])
@pytest.mark.parametrize("base", ["khuller-sussmann", "capacity-lp"])
def test_fairness_with_privacy_and_capacity(base, reuse, supplier):
    for case in cases([EXACT, PRIVACY, CAPACITY], EQUAL, supplier, reuse_sites=reuse):
        solution = case.hold(route="fairlet", base=base, effort="fast")
        assert solution.route == "fairlet"
        assert not (reuse or base == "capacity-lp") or solution.factor <= 11 * 3 + 2


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize(
    ("constraint", "groups", "route"), [(EXACT, "aaabbb", "fairlet"), (RANGE, "aabbbb", "rounding")]
)
@pytest.mark.parametrize(
    ("arguments", "factor"),
    [
        ({"objective": "median"}, 3),
        ({"objective": "median", "weights": np.arange(6.0)}, 3),
        ({"objective": "facility", "opening_cost": 2.0}, 3),
        ({"objective": "means"}, 9),
    ],
)
def test_sums_hold_their_factor(arguments, factor, constraint, groups, route, supplier):
    is_free = arguments["objective"] == "means" and not supplier
    for case in cases([constraint], groups, supplier, **arguments):
        solution = case.hold(route=route, base=None if is_free else "exact", effort="fast")
        assert solution.route == route
        assert is_free or solution.factor == factor


def test_equal_groups_pair_up_through_a_point_between_them():
    # The direct pairs 0-4 and 2-2 are 4 wide; a leader at 2 has both within 2.
    case = Case(line(0, 2, 2, 4), 2, [EXACT], columns={"g": list("aabb")})
    solution = case.hold(route="fairlet", effort="fast")
    assert solution.cost == solution.lower_bound == 2


def test_stars_follow_each_region_s_own_majority():
    places, groups = line(0, 1, 2, 3, 100, 101, 102, 103), list("abbbbaaa")
    case = Case(places, 2, ["fair:by=g,min=0.25"], columns={"g": groups})
    assert case.hold(route="fairlet", effort="fast").cost <= 3


def test_a_remainder_is_passed_up_the_monarch_tree(monkeypatch):
    seen, whole_subsets = [], monarch._whole_subsets

    def spy(forest, amounts):
        seen.append((forest, amounts, whole_subsets(forest, amounts)))
        return seen[-1][-1]

    monkeypatch.setattr(monarch, "_whole_subsets", spy)
    for seed in seeds(10):
        rng = np.random.default_rng(seed)
        places = np.sort(rng.integers(0, 30, 100)).astype(float)[:, None]
        groups = rng.permuted(np.tile(list("aabbb"), (20, 1)), axis=1).ravel()
        solution = solve(
            places, 20, constraints=[EXACT], columns={"g": groups}, route="monarch", effort="fast"
        )
        assert solution.factor == 5 and solution.cost <= 5 * solution.lower_bound
    assert any((kept > amounts + 0.1).any() for _, amounts, kept in seen)
    assert all(kept.sum() == 20 and kept.min() >= 1 for _, _, kept in seen)


@pytest.mark.parametrize("objective", ["center", "median"])
def test_rounding_rounds_fractions(objective, monkeypatch):
    seen, rounded = [], rounding.rounded

    def spy(edges, fractions, context):
        whole = rounded(edges, fractions, context)
        seen.append((edges, fractions, whole))
        return whole

    monkeypatch.setattr(rounding, "rounded", spy)
    rng = np.random.default_rng(0)
    points = rng.random((301, 2))
    groups = (points[:, 0] * 2 + rng.random(301)).astype(int)
    arguments = {"objective": objective, "route": "rounding", "effort": "fast"}
    solution = solve(points, 6, constraints=[ESSENTIAL], columns={"g": groups}, **arguments)
    ((edges, fractions, whole),) = seen
    assert abs(fractions - whole).max() > 0.01
    assert abs(edges.counts(fractions) - edges.counts(whole)).max() < 1
    assert edges.costs @ whole <= edges.costs @ fractions + 1e-6
    assert len(solution.centers) > 1  # Exact shares would allow only one cluster.


@pytest.mark.parametrize("base", ["farthest-first", "monarch"])
def test_threshold_loop_reclusters_starved_fair_subsets(base, monkeypatch):
    parts, cluster_part = [], threshold._Loop._cluster_part

    def spy(loop, points, k, *rest):
        parts.append((len(points), k))
        return cluster_part(loop, points, k, *rest)

    monkeypatch.setattr(threshold._Loop, "_cluster_part", spy)
    places = line(0, 0, 9, 9, 500, 500, 500, 500)
    case = Case(places, 3, [EXACT, PRIVACY], columns={"g": list("abababab")})
    assert case.hold(route="threshold", base=base, effort="fast").cost == 9
    assert (2, 1) in parts


def test_sizes_that_no_number_of_fair_subsets_meets():
    constraints = [EXACT, "privacy:min=3", "capacity:max=3"]
    with pytest.raises(InfeasibleError):
        solve(line(*range(6)), 2, constraints=constraints, columns={"g": list("ababab")})


@pytest.mark.parametrize(
    ("constraints", "route"),
    [
        ([EXACT], "fairlet"),
        ([EXACT], "monarch"),
        ([ESSENTIAL], "rounding"),
        ([EXACT, "privacy:min=1"], "threshold"),
        ([EXACT, CAPACITY], "fairlet"),
    ],
)
class TestUnusualInput:
    @pytest.mark.parametrize(
        ("points", "groups", "k"),
        [
            (line(1), "a", 1),
            (line(0, 1, 5), "aaa", 2),
            (np.zeros((10, 2)), TWO_TO_THREE, 2),
            (line(0, 0, 0, 0, 1, 1), "aababb", None),
            (line(0, 1, 5, 7), "abab", 9),
            (1e9 + line(0, 1, 2, 3, 8, 9), "abbabb", 2),
            (1e-9 * line(0, 1, 2, 3, 8, 9), "abbabb", 2),
        ],
    )
    def test_ordinary_extremes(self, points, groups, k, constraints, route):
        case = Case(points, k, constraints, columns={"g": list(groups)})
        assert case.hold(route=route, effort="fast").route == route

    @pytest.mark.parametrize("groups", ["ababab", "abbabb", "aabbb"])
    def test_matrices_that_are_no_metric_earn_no_factor(self, groups, constraints, route):
        for seed in SEEDS:
            rng, shape = np.random.default_rng(seed), (len(groups), len(groups) - seed % 2)
            table = np.where(rng.random(shape) < 0.15, np.inf, rng.lognormal(0, 2, shape))
            case = Case(table, 3, constraints, metric="precomputed", columns={"g": list(groups)})
            solution = case.hold(route=route, effort="fast", may_fail=True)
            assert solution is None or solution.factor is None


@pytest.mark.parametrize(
    ("constraint", "route", "n", "reason"),
    [
        (EXACT, "fairlet", 6000, "past its size limit"),
        (EXACT, "monarch", 6000, "past its size limit"),
        (EXACT, "rounding", 10, "essential=true"),
        ("fair:by=g,tolerance=0.2", "monarch", 10, "exact shares"),
        ("fair:by=g,tolerance=0.2", "fairlet", 10, "least shares"),
    ],
)
def test_refusals_say_why(constraint, route, n, reason):
    points = np.random.default_rng(0).random((n, 2))
    with pytest.raises(InputError, match=reason):
        solve(points, 3, constraints=[constraint], columns={"g": np.arange(n) % 2}, route=route)


def test_strict_fairness_stays_with_fixed_centers():
    points, groups = np.random.default_rng(0).random((400, 2)), np.arange(400) % 2
    solution = solve(points, 20, constraints=[EXACT], columns={"g": groups}, effort="fast")
    assert (solution.route, solution.factor) == ("fixed-centers", 3)
