"""The bases and add-ons for sum objectives, against brute force."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from composer import InfeasibleError, InputError, solve
from composer_plugins.unconstrained import lagrangian
from composer_plugins.unconstrained.site_costs import SiteCosts
from helpers import seeds
from helpers.brute import Case, scattered

BASES = ["local-search", "dual-fitting", "primal-dual"]


def cases(kind, constraints=()):
    """`kind` has the objective, and then any of: sites, no-k, cubed, root, reuse, even."""
    objective, *options = kind.split()
    n = 5 if "no-k" in options else 7
    for seed in seeds(4):
        rng = np.random.default_rng(seed)
        places = rng.permutation(scattered(rng, n + 5))
        n_sites = 5 if "sites" in options else n
        arguments = {
            "objective": objective,
            "columns": {"sex": rng.permutation(list("fmfmfmff"[:n]))},
            "site_columns": {"least": rng.integers(1, 5, n_sites)},
            "reuse_sites": "reuse" in options,
        }
        if "sites" in options:
            arguments["sites"] = places[n:]
        if seed % 2:
            arguments["weights"] = rng.integers(0, 5, n) * rng.random()
        if objective == "facility":
            costs = rng.lognormal(0, 1.5, n_sites) * places.std()
            arguments["opening_cost"] = costs[0] if "even" in options else costs
        if "cubed" in options or "root" in options:
            arguments["power"] = 3 if "cubed" in options else 0.5
        k = None if "no-k" in options else int(rng.integers(1, 4))
        yield Case(places[:n], k, constraints, **arguments)


@pytest.fixture
def unpolished(monkeypatch):
    """Without the closing local search, which would hide a fault of the algorithm before it."""
    monkeypatch.setattr(lagrangian, "local_optimum", lambda costs, sites, context: (sites, False))


@pytest.mark.parametrize(
    ("kind", "factors"),
    [
        ("median", (5, 4, 6)),
        ("median sites", (5, 4, 6)),
        ("median cubed", (pytest.approx(13.82**3, rel=0.01), None, 486)),
        ("means", (26.65, None, 72)),
        ("means sites", (81, None, 36)),
        ("facility", (5, 4, 6)),
        ("facility sites", (5, 4, 6)),
        ("facility no-k", (3, 1.61, 3)),
        ("facility sites no-k", (3, 1.61, 3)),
    ],
)
def test_bases_hold_their_factors(kind, factors, unpolished):
    for case in cases(kind):
        for base, factor in zip(BASES, factors, strict=True):
            if factor is not None:
                solution = case.hold(route="base", base=base, effort="fast")
                assert solution.factor == factor, (base, case)


@pytest.mark.parametrize("base", BASES[1:])
def test_dual_bounds_certify_larger_inputs(base, unpolished):
    for seed in seeds(4):
        rng = np.random.default_rng(seed)
        points, k = scattered(rng, 80), int(rng.integers(2, 30))
        for more in [{"objective": "median"}, {"objective": "facility", "opening_cost": 0.1}]:
            solution = solve(points, k, base=base, effort="fast", **more)
            assert solution.cost <= solution.factor * solution.lower_bound * (1 + 1e-9)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_rounding_a_mixture_loses_no_more_than_claimed(power):
    for seed in seeds(40):
        rng = np.random.default_rng(seed)
        places = rng.permutation(scattered(rng, 30))
        n_few, k, n_many = np.sort(rng.choice(np.arange(1, 10), 3, replace=False))
        table = cdist(places[:10], places[10:]) ** power
        costs = SiteCosts(table, rng.random(20), rng.random(10) * table.mean() * (seed % 2), k)
        few, many = (rng.choice(10, size, replace=False) for size in (n_few, n_many))
        share = (k - n_few) / (n_many - n_few)
        mixture = (1 - share) * costs.total(few) + share * costs.total(many)
        found = lagrangian.roundings(costs, few, many, power)
        assert max(map(len, found)) <= k
        assert min(map(costs.total, found)) <= lagrangian.rounding_loss(power) * mixture + 1e-9


@pytest.mark.parametrize("k", [1, 4, None])
def test_local_search_ends_where_no_move_helps(k):
    for seed in seeds(4):
        rng = np.random.default_rng(seed)
        table, opening = rng.random((40, 15)), rng.random(15) * (seed % 3)
        how = {"objective": "facility", "opening_cost": opening, "metric": "precomputed"}
        solution = solve(table, k, base="local-search", effort="fast", **how)
        opened = set(solution.center_indices.tolist())
        for leaving, coming in itertools.product([None, *opened], [None, *range(15)]):
            sites = list((opened - {leaving} | {coming}) - {None})
            if 0 < len(sites) <= (k or 15):
                cost = table[:, sites].min(axis=1).sum() + opening[sites].sum()
                assert cost >= solution.cost - 1e-9


@pytest.mark.parametrize("base", BASES)
def test_bases_take_degenerate_input(base):
    how = {"objective": "median", "base": base, "effort": "fast"}
    points = np.random.default_rng(0).integers(0, 1000, (30, 2)).astype(float)
    assert solve(points[:1], 3, **how).cost == 0
    assert solve(np.ones((9, 2)), 2, **how).cost == 0
    assert solve(points, None, **how).cost == 0
    assert solve(points, 3, weights=np.zeros(30), **how).cost == 0
    plain = solve(points, 3, **how)
    for moved, unit in [(points + 2.0**30, 1), (points * 2.0**-40, 2.0**-40)]:
        solution = solve(moved, 3, **how)
        assert (solution.cost / unit, solution.factor) == pytest.approx((plain.cost, plain.factor))


@pytest.mark.parametrize("base", BASES)
def test_bases_avoid_forbidden_pairs(base):
    how = {"objective": "median", "metric": "precomputed", "base": base, "effort": "fast"}
    table = np.array([[1, np.inf, np.inf], [1, 9, 0], [np.inf, 5, np.inf], [3, 3, 0]])
    solution = solve(table, 2, weights=[1, 1, 0, 1], **how)
    assert (solution.cost, solution.factor) == (5, None)
    with pytest.raises(InfeasibleError, match="forbidden pairs"):
        solve(table, 1, **how)


def test_bases_refuse_what_needs_too_much_memory():
    with pytest.raises(InputError, match="25,000,000 pairs"):
        solve(np.arange(6000.0)[:, None], 3, objective="median", route="base")


@pytest.mark.parametrize(
    ("kind", "base", "factor"),
    [
        ("median", "dual-fitting", 6),
        ("median sites", "local-search", 7),
        ("facility no-k", "dual-fitting", 3.61),
        ("means sites", "primal-dual", 64),
        ("means", "local-search", (2 + 26.65**0.5) ** 2),
    ],
)
@pytest.mark.parametrize("constraint", ["privacy:min=3", "fair:by=sex,tolerance=0.4"])
def test_fixed_centers_holds_its_factor(kind, base, factor, constraint):
    for case in cases(kind, [constraint]):
        solution = case.hold(route="fixed-centers", base=base, effort="fast")
        assert solution.factor == pytest.approx(factor), case


@pytest.mark.parametrize(
    ("kind", "constraints", "factor"),
    [
        ("median", ["privacy:min=2"], 6),
        ("median sites", ["privacy:min=2", "fair:by=sex,tolerance=0.4"], 6),
        ("facility", ["privacy:min=2"], 6),
        ("means sites", ["privacy:min=2"], 64),
        ("median", ["privacy:column=least"], 11),
        ("facility sites", ["privacy:column=least", "strong-privacy:by=sex,min=1"], 11),
        ("means sites", ["privacy:column=least"], 225),
    ],
)
def test_nesting_holds_its_factor_on_an_exact_base(kind, constraints, factor):
    for case in cases(kind, constraints):
        solution = case.hold(route="nesting", base="exact", effort="fast")
        assert solution.factor == pytest.approx(factor), case


@pytest.mark.parametrize("kind", ["median", "means"])
def test_nesting_claims_only_what_its_base_proves(kind):
    for case in cases(kind, ["privacy:min=2"]):
        assert case.hold(route="nesting", effort="fast").route == "nesting"
        assert case.hold(route="nesting", base="search", effort="fast").factor >= 3


def test_nesting_opens_only_sites_whose_bound_was_met():
    points = np.array([0, 1, 5, 9, 10, 100, 101.0])[:, None]
    least = {"least": [2, 2, 7, 2, 2, 2, 2]}
    case = Case(points, 2, ["privacy:column=least"], objective="median", site_columns=least)
    solution = case.hold(route="nesting", base="exact", effort="fast")
    assert 2 in solve(points, 2, objective="median").center_indices
    assert 2 not in solution.center_indices and len(set(solution.labels[:5])) == 1


@pytest.mark.parametrize(
    ("kind", "constraints", "base", "factor"),
    [
        ("", ["privacy:min=2", "capacity:max=4"], "exact", 3),
        ("", ["privacy:min=1", "capacity:max=2"], "exact", 3),
        ("reuse", ["privacy:min=1", "capacity:max=2"], "exact", 2),
        ("reuse sites", ["privacy:min=2", "capacity:max=4"], "exact", 2),
        ("", ["privacy:min=2", "capacity:max=4"], "dual-fitting", 8.22),
        ("", ["capacity:max=2"], "dual-fitting", 4.22),
    ],
)
def test_split_holds_its_factor(kind, constraints, base, factor):
    for case in cases(f"facility even no-k {kind}", constraints):
        solution = case.hold(route="split", base=base, effort="fast")
        assert solution.factor == pytest.approx(factor), case


def test_split_cuts_a_cluster_into_parts_that_meet_both_bounds():
    how = {"objective": "facility", "opening_cost": 1000, "route": "split", "effort": "fast"}
    points = np.arange(13.0)[:, None]
    solution = solve(points, constraints=["privacy:min=3", "capacity:max=6"], **how)
    assert sorted(np.bincount(solution.labels)) == [4, 4, 5]
    assert np.count_nonzero(np.diff(solution.labels)) == 2
    with pytest.raises(InputError, match="twice the least size"):
        solve(points, constraints=["privacy:min=4", "capacity:max=6"], **how)
