"""The bases for capacities, and privacy on top of them."""

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array

from composer import InputError, plan, solve
from composer.algorithms import threshold
from composer_plugins._monarchs import grow_forest
from composer_plugins.capacitated import per_site, uniform
from helpers import seeds
from helpers.brute import Case, scattered

UNIFORM, PER_SITE, PRIVACY = "capacity:max=3", "capacity:column=seats", "privacy:min=2"
MONARCHS, LP = "khuller-sussmann", "capacity-lp"
SEEDS = seeds(3)


def cases(constraints, supplier, reuse):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        places = rng.permutation(scattered(rng, 12))
        seats = rng.integers(0, 5, 5 if supplier else 7)
        seats[rng.choice(len(seats), 2, replace=False)] = 3, 4
        arguments = {"site_columns": {"seats": seats}, "reuse_sites": reuse}
        if supplier:
            arguments["sites"] = places[7:]
        yield Case(places[:7], int(rng.integers(3, 5)), constraints, **arguments)


def tree_distances(rng, n):
    """Long, branching trees: their threshold graphs have many monarchs."""
    tree = nx.Graph((at, max(0, at - int(rng.geometric(0.4)))) for at in range(1, n))
    return nx.floyd_warshall_numpy(tree, range(n))


def line(*places):
    return np.array(places, float)[:, None]


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize(
    ("constraint", "base", "reuse", "factors"),
    [
        (UNIFORM, MONARCHS, False, (6, None)),
        (UNIFORM, MONARCHS, True, (5, 7)),
        (UNIFORM, LP, False, (9, 11)),
        (PER_SITE, LP, False, (9, 11)),
        (PER_SITE, LP, True, (9, 11)),
    ],
)
def test_base_holds_its_factor(constraint, base, reuse, factors, supplier):
    for case in cases([constraint], supplier, reuse):
        solution = case.hold(route="base", base=base, effort="fast")
        assert (solution.route, solution.factor) == ("base", factors[supplier]), case


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("reuse", [False, True])
@pytest.mark.parametrize(("constraint", "base"), [(UNIFORM, MONARCHS), (PER_SITE, LP)])
def test_privacy_on_capacities_claims_only_what_it_proved(constraint, base, reuse, supplier):
    for case in cases([constraint, PRIVACY], supplier, reuse):
        if solution := case.hold(route="threshold", base=base, effort="fast"):
            assert solution.route == "threshold"
            if reuse:
                assert solution.factor <= (9 if base == MONARCHS else 13), case
            if solution.factor:
                assert solution.cost <= solution.factor * solution.lower_bound * (1 + 1e-9), case


@pytest.mark.parametrize(("reuse", "hops"), [(False, 6), (True, 5)])
def test_monarchs_place_no_more_centers_than_they_proved_necessary(reuse, hops):
    for seed in seeds(20):
        rng = np.random.default_rng(seed)
        table, capacity = tree_distances(rng, 90), int(rng.integers(2, 7))
        domains = uniform._Domains.of(grow_forest(table <= 1, True, 90), capacity)
        if reuse:
            centers = uniform._stacked_centers(domains)
        else:
            centers = uniform._spread_centers(domains, table, 1)
            assert len(set(centers)) == len(centers)
        assert len(centers) <= domains.centers_needed()
        assert has_room(table[:, centers] <= hops, np.full(len(centers), capacity))


def has_room(reaches, capacities, loads=1):
    n_rows, n_nodes = len(reaches), sum(reaches.shape)
    network = np.zeros((n_nodes + 2, n_nodes + 2), np.int32)
    network[:n_rows, n_rows:n_nodes] = reaches * 10**6
    network[-2, :n_rows], network[n_rows:n_nodes, -1] = loads, capacities
    flow = csgraph.maximum_flow(csr_array(network), n_nodes, n_nodes + 1)
    return flow.flow_value == network[-2].sum()


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("reuse", [False, True])
def test_rounded_openings_hold_their_factor_on_deep_trees(reuse, supplier):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        table = tree_distances(rng, 80)
        table = table[::2, 3::2] if supplier else table
        seats = rng.choice([0, 2, 3, 9], table.shape[1])
        solution = solve(
            table,
            len(table) // 4,
            metric="precomputed",
            constraints=[PER_SITE],
            site_columns={"seats": seats},
            reuse_sites=reuse,
            base=LP,
            route="base",
            effort="fast",
        )
        assert solution.factor == (11 if supplier else 9)
        assert solution.cost <= solution.factor * solution.lower_bound


@pytest.mark.parametrize(("supplier", "hops"), [(False, 8), (True, 10)])
def test_rounding_whole_totals_brings_every_open_site_a_unit_from_nearby(supplier, hops):
    """This is what fills the sites to a least size. Rising capacities defer one site many times."""
    for seed in seeds(21):
        rng = np.random.default_rng(seed)
        distances = tree_distances(rng, 120)
        is_site = distances[0] % 2 == 1 if supplier else np.ones(120, bool)
        graph = distances[~is_site if supplier else is_site][:, is_site] <= 1
        forest, depths = grow_forest(graph, not supplier, 120), distances[0, is_site].astype(int)
        capacities = [rng.integers(1, 30, len(depths)), 1 + depths, 200 - depths][seed % 3]
        eighths = rng.integers(0, 2, len(depths))
        for monarch in forest.monarchs:
            while eighths[graph[monarch]].sum() < 8:
                eighths[rng.choice(np.flatnonzero(graph[monarch]))] += 1
        while eighths.sum() % 8:
            eighths[rng.choice(np.flatnonzero(eighths < 8))] += 1
        owners = per_site._site_owners(graph, forest, not supplier)
        gathered = per_site._gather(graph, forest, owners, capacities, eighths / 8)
        sites = per_site._round_forest(forest, *gathered)
        assert has_room(distances[is_site][:, is_site][sites] <= hops, eighths, 8)


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize(
    ("constraint", "reuse"), [(UNIFORM, False), (PER_SITE, False), (PER_SITE, True)]
)
def test_least_size_with_capacities_holds_its_factor(constraint, reuse, supplier):
    for case in cases([constraint, PRIVACY], supplier, reuse):
        if solution := case.hold(route="base", base=LP, effort="fast"):
            assert solution.factor == (11 if supplier else 9), case


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("seats", [[4], [0, 3, 4, 5], [4, 4, 4, 30]])
def test_least_size_near_the_capacity_holds_its_factor_on_deep_trees(seats, supplier):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        table = tree_distances(rng, 80)
        table = table[::2, 3::2] if supplier else table[:48, :48]
        solution = solve(
            table,
            len(table) // 4,
            metric="precomputed",
            constraints=[PER_SITE, "privacy:min=4"],
            site_columns={"seats": rng.choice(seats, table.shape[1])},
            base=LP,
            route="base",
            effort="fast",
        )
        assert solution.factor == (11 if supplier else 9)
        assert solution.cost <= solution.factor * solution.lower_bound


def test_a_place_that_only_fractions_of_sites_can_serve_refutes_the_guess():
    # Five points make one and a quarter to one and two thirds clusters of 3 or 4.
    case = Case(line(0, 0, 0, 0, 0, 50, 50, 50), 4, ["capacity:max=4", "privacy:min=3"])
    solution = case.hold(route="base", base=LP, effort="fast")
    assert solution.factor == 9 and solution.cost == 50 and solution.lower_bound > 40


def test_member_centers_hold_their_factor():
    crowded = Case(line(0, 0, 0, 0, 0, 0, 1, 9), 4, [UNIFORM, PRIVACY])
    for case in (*cases([UNIFORM, PRIVACY], False, False), crowded):
        assert case.hold(route="member-centers", base=MONARCHS, effort="fast").factor <= 16, case


def test_member_centers_part_clusters_that_share_the_hub_of_a_star():
    star = nx.floyd_warshall_numpy(nx.star_graph(7))
    case = Case(star, 4, ["capacity:max=2", PRIVACY], metric="precomputed")
    solution = case.hold(route="member-centers", base="exact", effort="fast")
    assert (solution.cost, solution.factor) == (2, 2)


@pytest.mark.parametrize(("n", "factor"), [(600, 9), (3000, 16)])
def test_privacy_with_one_capacity_has_a_factor_at_any_size(n, factor):
    points = np.random.default_rng(0).random((n, 2))
    routes = plan(points, 25, constraints=["privacy:min=10", f"capacity:max={n // 15}"])
    assert min(found.factor or np.inf for found in routes) == factor


@pytest.mark.parametrize(("supplier", "hops"), [(False, 8), (True, 10)])
def test_rounding_any_openings_moves_no_capacity_far(supplier, hops):
    for seed in seeds(20):
        rng = np.random.default_rng(seed)
        distances = tree_distances(rng, 120)
        is_site = distances[0] % 2 == 1 if supplier else np.ones(120, bool)
        graph = distances[~is_site if supplier else is_site][:, is_site] <= 1
        forest = grow_forest(graph, not supplier, 120)
        capacities, eighths = (
            rng.integers(1, 30, graph.shape[1]),
            rng.integers(0, 4, graph.shape[1]),
        )
        for monarch in forest.monarchs:
            while eighths[graph[monarch]].sum() < 8:
                eighths[rng.choice(np.flatnonzero(graph[monarch]))] += 1
        owners = per_site._site_owners(graph, forest, not supplier)
        gathered = per_site._gather(graph, forest, owners, capacities, eighths / 8)
        sites = per_site._round_forest(forest, *gathered)
        assert len(set(sites)) == len(sites) == np.ceil(eighths.sum() / 8)
        is_near = distances[is_site][:, is_site][:, sites] <= hops
        assert has_room(is_near, 8 * capacities[sites], eighths * capacities)


def test_overflow_is_passed_up_the_monarch_tree():
    # The child at 3 has five points to itself, and the root at 0 has room for one more.
    places = line(0, 1, 2, 3, 4, 4, 5, 5)
    forest = grow_forest(abs(places - places.T) <= 1, True, 2)
    assert forest.monarchs.tolist() == [0, 3] and forest.parents.tolist() == [-1, 0]
    domains = uniform._Domains.of(forest, 4)
    assert domains.sizes.tolist() == [3, 4] and domains.is_left.sum() == 1
    assert uniform._stacked_centers(domains).tolist() == [0, 3]
    assert uniform._spread_centers(domains, abs(places - places.T), 1).tolist() == [0, 3]


def test_fractions_of_two_monarchs_open_one_site():
    places = line(0, 1, 2, 3)
    forest, opening = grow_forest(abs(places - places.T) <= 1, True, 2), per_site._Opening
    wholes = [opening(9, 1.0, 0), opening(8, 1.0, 3)]
    leaves = [[opening(2, 0.5, 1)], [opening(5, 0.5, 2)]]
    assert sorted(per_site._round_forest(forest, wholes, leaves)) == [0, 2, 3]


def test_recomputed_part_avoids_a_site_that_is_already_open(monkeypatch):
    hidden, solve_part = [], threshold._Loop._solve

    def spy(loop, part, allowed):
        hidden.append(np.flatnonzero(~allowed).tolist())
        return solve_part(loop, part, allowed)

    monkeypatch.setattr(threshold._Loop, "_solve", spy)
    # The four points on the left starve two clusters, and would fit into the one at 10.
    case = Case(
        line(0, 0, 2, 2, 10, 10, 10),
        3,
        [PER_SITE, "privacy:min=3"],
        sites=line(0, 2, 10, -9),
        site_columns={"seats": [3, 3, 4, 4]},
    )
    solution = case.hold(route="threshold", base=LP, effort="fast")
    assert [2] in hidden
    assert sorted(solution.center_indices) == [2, 3]


@pytest.mark.parametrize("base", [MONARCHS, LP])
@pytest.mark.parametrize("reuse", [False, True])
@pytest.mark.parametrize(
    ("points", "k"),
    [
        (line(1), 1),
        (np.zeros((7, 2)), 3),
        (line(0, 0, 0, 0, 1, 1), None),
        (line(0, 1, 5), 9),
        (1e9 + line(0, 1, 2, 3, 9), 2),
        (1e-9 * line(0, 1, 2, 3, 9), 2),
    ],
)
def test_ordinary_extremes(points, k, reuse, base):
    case = Case(points, k, [UNIFORM], reuse_sites=reuse)
    assert case.hold(route="base", base=base, effort="fast").factor is not None


@pytest.mark.parametrize("base", [MONARCHS, LP])
def test_matrices_that_are_no_metric_earn_no_factor(base):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        table = np.where(rng.random((6, 6)) < 0.2, np.inf, rng.lognormal(0, 2, (6, 6)))
        case = Case(table, 3, [UNIFORM], metric="precomputed")
        solution = case.hold(route="base", base=base, effort="fast", may_fail=True)
        assert solution is None or solution.factor is None


@pytest.mark.parametrize("base", [MONARCHS, LP])
def test_large_inputs_are_refused(base):
    points = np.random.default_rng(0).random((6000, 2))
    with pytest.raises(InputError, match="past its size limit"):
        solve(points, 10, constraints=["capacity:max=700"], base=base)


def test_plan_for_privacy_counts_the_factor_on_parts():
    points = np.random.default_rng(0).random((60, 2))
    for reuse, factor in ((True, 8), (False, None)):
        routes = plan(points, 30, constraints=[UNIFORM, PRIVACY], reuse_sites=reuse)
        assert next(found.factor for found in routes if found.route == "threshold") == factor


def test_forced_threshold_takes_a_base_that_can_earn_a_factor():
    points = np.random.default_rng(0).random((300, 2))
    constraints = ["capacity:max=20", "privacy:min=5"]
    assert solve(points, 30, constraints=constraints, route="threshold", effort="fast").factor == 8
