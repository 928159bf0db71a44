"""The spaces of wide rows, and the metric cosine, against SciPy and against brute force."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from composer import InputError, assign, check, limits, plan, solve
from composer.api.building import build_task
from composer.api.request import Request
from composer.arrays import ALL
from composer.space.wide.base import WideSpace
from composer_plugins import Contiguous
from helpers import seeds
from helpers.brute import Case
from helpers.placements import Placement
from helpers.random_cases import OBJECTIVES, PluginCase, random_case

FORMS = {"float32": np.float32, "sparse": sparse.csr_array}


@pytest.fixture
def all_rows_are_wide(monkeypatch):
    monkeypatch.setattr(limits, "NARROW_CELLS", 0)
    monkeypatch.setattr(limits, "WIDE_COLUMNS", 1)


def padded(rows):
    """With columns of zeros, and with values that float32 holds."""
    return np.hstack([np.float32(rows), np.zeros((len(rows), 3 * rows.shape[1]))])


def case_in(form, seed, objective, metric):
    """A random case whose solver gets the rows in another form."""
    drawn = (random_case(seed + step, objective) for step in range(0, 10_000, 1000))
    case = next(case for case in drawn if "metric" not in case.arguments)
    arguments = case.arguments | {"metric": metric}
    if "sites" in arguments:
        arguments["sites"] = padded(arguments["sites"] - 0.5)
    case = PluginCase(padded(case.points - 0.5), case.k, case.constraints, **arguments)
    case.form = FORMS.get(form, np.asarray)
    return case


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", seeds(4))
def test_cosine_is_within_its_claims_under_any_constraints(seed, objective):
    case = case_in("float64", seed, objective, "cosine")
    case.hold(effort="fast")
    case.hold(effort="normal" if case.is_free or seed % 2 else "exact")


@pytest.mark.parametrize("objective", ["center", "median", "means"])
@pytest.mark.parametrize("constraints", [[], ["privacy:min=3"], ["capacity:max=3"]], ids=str)
@pytest.mark.parametrize("seed", seeds(1))
def test_each_routes_factor_holds_for_cosine(seed, constraints, objective):
    rows = np.random.default_rng(seed).normal(size=(7, 3))
    case = Case(rows, 3, constraints, objective=objective, metric="cosine")
    for route in plan(rows, 3, constraints=constraints, **case.arguments):
        if route.factor is not None and route.chain.count(" on ") < 2:
            case.hold(route=route.route, base=route.base, effort="fast", may_fail=True)


@pytest.mark.parametrize("objective", [*OBJECTIVES, "count", "cover"])
@pytest.mark.parametrize("name", ["radius", "spacing", None])
@pytest.mark.parametrize("seed", seeds(2))
def test_limits_on_distance_are_in_one_minus_cos(all_rows_are_wide, seed, name, objective):
    case = Placement(seed, objective, name and [name], [np.asarray, sparse.csr_array][seed % 2])
    case.hold(case.optimum(), effort="fast")


@pytest.mark.parametrize("objective", ["center", "means", "count"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("seed", seeds(4))
def test_many_strata_hold_for_cosine(all_rows_are_wide, monkeypatch, seed, form, objective):
    monkeypatch.setattr(limits, "STRATA_PAIRS", 0)
    case = Placement(seed, objective, ["strata"], form)
    case.hold(case.optimum(), effort="fast")


def test_a_factor_for_a_radius_is_squared():
    rows = np.random.default_rng(0).normal(size=(30, 3))
    assert (plan(rows, 3)[0].factor, plan(rows, 3, metric="cosine")[0].factor) == (2, 4)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", seeds(3))
def test_wide_rows_are_within_their_claims(all_rows_are_wide, monkeypatch, seed, form, objective):
    if seed % 3 == 2:  # No table holds the distances to the sites, so the sketch is searched.
        monkeypatch.setattr(limits, "SEARCH_TABLE", 20)
    case = case_in(form, seed + 50, objective, ["cosine", "euclidean"][seed % 2])
    case.hold()
    case.hold(route="search", effort="fast", may_fail=True)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("form", FORMS)
def test_a_distance_is_accurate_and_the_same_from_every_method(all_rows_are_wide, form, metric):
    rng = np.random.default_rng(0)
    kinds = 1000 * rng.normal(size=(9, 200)) * (rng.random((9, 200)) < 0.2)
    rows = np.float32(kinds[np.arange(90) % 9] * (1 + 1e-5 * rng.normal(size=(90, 200))))
    rows[89] = rows[0]
    space = build_task(Request(FORMS[form](rows), 3, metric=metric)).problem.space
    assert isinstance(space, WideSpace)
    placed, everyone = np.float64(rows), np.arange(90)
    if metric == "cosine":
        placed /= np.linalg.norm(placed, axis=1)[:, None] * np.sqrt(2)
    table, labels = space.table(), rng.integers(90, size=90)
    assert table == pytest.approx(cdist(placed, placed), rel=1e-9, abs=0)
    assert (table == table.T).all()
    assert (space.block(everyone[:2], everyone) == table[:2]).all()
    assert (space.paired(ALL, everyone, labels) == table[everyone, labels]).all()
    assert (space.nearest(everyone[::-3])[0] == table[:, ::-3].argmin(axis=1)).all()
    assert space.powers(ALL, everyone, 2) == pytest.approx(table**2, rel=1e-12, abs=0)
    free = space.centers_at(everyone)
    assert space.powers(ALL, free, 2) == pytest.approx(table**2, rel=1e-11, abs=0)
    assert space.paired(ALL, free, labels) == pytest.approx(table[everyone, labels], rel=1e-11)


def texts(n_texts, n_topics, n_words):
    """Text i has the topic i % n_topics."""
    rng = np.random.default_rng(0)
    own = np.arange(n_texts)[:, None] % n_topics * 60 + rng.integers(60, size=(n_texts, 15))
    words = np.hstack([own, rng.integers(n_words, size=(n_texts, 15))]).ravel()
    entries = np.ones(len(words), np.float32), (np.repeat(np.arange(n_texts), 30), words)
    return sparse.csr_array(entries, (n_texts, n_words))


def test_sparse_texts_find_their_topics_and_stay_sparse():
    rows = texts(800, 4, 1_000_000)  # Filled in, they would be past the limit.
    found = solve(rows, 4, objective="means", metric="cosine", constraints=["privacy:min=190"])
    assert len({(at % 4, label) for at, label in enumerate(found.labels)}) == 4
    assert not check(rows, found, ["privacy:min=190"])
    assert np.linalg.norm(found.centers, axis=1) == pytest.approx(1)
    cosines = (rows @ found.centers.T)[np.arange(800), found.labels]
    distances = 1 - cosines / np.sqrt(rows.multiply(rows).sum(axis=1, dtype=float))
    assert found.to_frame()["distance"].to_numpy() == pytest.approx(distances)
    assert 0.8 * found.cost < found.lower_bound < found.cost == pytest.approx(distances.sum())
    assert "the sum of cosine distances" in pickle.loads(pickle.dumps(found)).summary()
    again = assign(rows, sparse.csr_array(found.centers), metric="cosine", objective="median")
    assert again.cost == pytest.approx(found.cost)


@pytest.mark.parametrize("form", [np.asarray, *FORMS.values()])
def test_connected_clusters_by_cosine(all_rows_are_wide, form):
    rows = padded(np.random.default_rng(0).normal(size=(7, 3)))
    path = Contiguous(edges=np.column_stack([np.arange(6), np.arange(1, 7)]))
    found = solve(form(rows), 2, objective="means", metric="cosine", constraints=[path])
    units = rows / np.linalg.norm(rows, axis=1)[:, None]
    lengths = [
        [np.linalg.norm(part.sum(axis=0)) for part in np.split(units, [at])] for at in range(7)
    ]
    costs = 7 - np.sum(lengths, axis=1)
    assert found.cost == pytest.approx(costs[np.diff(found.labels).nonzero()[0].item() + 1])
    assert found.lower_bound <= costs.min() * (1 + 1e-9)


def test_float32_rows_are_not_copied_and_have_the_bound_of_float64(monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((16_000, 400), np.float32)
    rows[:, :4] += 20 * np.eye(4, dtype=np.float32)[np.arange(len(rows)) % 4]
    arguments = {"objective": "means", "constraints": ["capacity:max=4000"], "effort": "fast"}
    solve(rows[:3000], 4, **arguments)  # Compiling takes memory too.
    tracemalloc.start()
    found = solve(rows, 4, **arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes
    offsets = rows - found.centers[found.labels]
    assert found.cost == pytest.approx((offsets**2).sum(), rel=1e-12)
    monkeypatch.setattr(limits, "WIDE_COLUMNS", 1000)
    assert found.lower_bound == pytest.approx(solve(rows, 4, **arguments).lower_bound, rel=1e-9)


@pytest.mark.parametrize("form", [np.asarray, *FORMS.values()])
def test_a_zero_row_is_an_error_that_names_it(all_rows_are_wide, form):
    rows = padded(np.array([[1, 2], [0, 0], [3, 1]]))
    with pytest.raises(InputError, match="row 1 of the data"):
        solve(form(rows), 2, metric="cosine")
    with pytest.raises(InputError, match="row 0 of the sites"):
        solve(form(rows[::2]), 2, metric="cosine", sites=form(rows[1:]))


def test_bad_sparse_input_is_refused_and_good_input_is_left_alone(all_rows_are_wide):
    rows = sparse.csr_array(([1.0, 2.0, 3.0, 4.0], [5, 1, 1, 2], [0, 3, 4]), (2, 20))
    assert solve(rows, 1).cost == pytest.approx(np.sqrt(1 + 25 + 16))
    assert rows.indices.tolist() == [5, 1, 1, 2]
    rows.data[3] = np.nan
    with pytest.raises(InputError, match="row 1, column 2 has nan"):
        solve(rows, 1)


def test_means_that_would_not_fit_are_refused():
    with pytest.raises(InputError, match="objective median"):
        solve(sparse.eye_array(50_000), objective="means", constraints=["privacy:min=2"])
