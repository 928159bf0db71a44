"""Malformed results of plugins are caught before a kernel reads them."""

from types import SimpleNamespace

import numpy as np
import pytest
from attrs import evolve, frozen
from scipy import sparse

from composer import solve
from composer.errors import ComposerError, PluginWarning
from composer.plugin import (
    CenterRule,
    Clustering,
    Constraint,
    GroupRule,
    Groups,
    Offer,
    Outcome,
    Partition,
    ShareRule,
    SizeRule,
    descend_radius,
    hookimpl,
    on_centroids,
    using,
)

N = 40
POINTS, HALVES, TWO = np.random.default_rng(0).random((N, 2)), np.arange(N) % 2, np.arange(2)
MALFORMED = {
    "few labels": lambda centers: Clustering(centers, HALVES[:4]),
    "many labels": lambda centers: Clustering(centers, np.tile(HALVES, 2)),
    "labels past the end": lambda centers: Clustering(centers, HALVES * 10**9),
    "a table of labels": lambda centers: Clustering(centers, np.c_[HALVES, HALVES]),
    "fractions as labels": lambda centers: Clustering(centers, HALVES / 2),
    "no such site": lambda _: Clustering(np.array([0, 10**9]), HALVES),
    "too few coordinates": lambda _: Clustering(np.zeros((2, 1)), HALVES),
    "few memberships": lambda centers: Clustering(centers, HALVES, sparse.eye_array(2).tocsr()),
    "memberships of nan": lambda centers: Clustering(
        centers, HALVES, sparse.csr_array(np.full((N, len(centers)), np.nan))
    ),
}


def solved_with(kind, objective="means", **members):
    part = SimpleNamespace(name="faulty", route="faulty", **members)
    plugin = type("Faulty", (), {f"kcomposer_{kind}": hookimpl(lambda self: [part])})()
    with using(plugin):
        return solve(POINTS, 2, objective=objective, constraints=["privacy:min=18"], effort="fast")


def survives(kind, objective="means", **members):
    with pytest.warns(PluginWarning, match="faulty"):
        found = solved_with(kind, objective, **members)
    assert len(found.labels) == N and np.bincount(found.labels).min() >= 18
    assert 0 <= found.lower_bound <= found.cost


@pytest.mark.parametrize("asks_for_cost", [False, True])
@pytest.mark.parametrize("fault", MALFORMED)
def test_a_partitioner(fault, asks_for_cost):
    def partition(problem, centers, *_):
        clustering = MALFORMED[fault](centers)
        return Partition(clustering, problem.cost(clustering) if asks_for_cost else 0.0, True)

    survives("partitioners", "center", partition=partition)


@pytest.mark.parametrize("way", ["returns", "keeps", "centroids", "descends"])
@pytest.mark.parametrize("fault", MALFORMED)
def test_a_base(fault, way):
    def run(problem, context):
        clustering = MALFORMED[fault](TWO)
        if way == "keeps":
            context.keep(problem, clustering, 0.0)
        elif way == "centroids":
            on_centroids(problem, clustering)
        elif way == "descends":
            descend_radius(problem, clustering, context, 1)
        return Outcome(clustering, 1)

    survives("bases", "center" if way == "descends" else "means", offer=lambda _: Offer(1), run=run)


@pytest.mark.parametrize("claims", [(0.5, 0), (np.nan, 0), ("2", 0), (2, np.nan), (2, None)])
def test_a_factor_or_a_bound_that_is_none(claims):
    outcome = Outcome(Clustering(TWO, HALVES), *claims)
    survives("bases", offer=lambda _: Offer(1), run=lambda *_: outcome)


def test_an_offer_without_a_time():
    survives("bases", offer=lambda _: Offer(1, None), run=None)


def test_a_bound_above_a_valid_cost_is_withdrawn():
    def run(problem, context):
        context.prove(problem, 1e6)
        return Outcome(Clustering(TWO, HALVES), 1)

    found = solved_with("bases", offer=lambda _: Offer(1), run=run)
    assert not found.optimal and found.factor is None and "withdrawn" in found.notes[0]


BAD_RULES = [
    SizeRule(high=30, load=np.ones(3)),
    SizeRule(high=30, load=np.full(N, np.inf)),
    SizeRule(high=30, per="row"),
    GroupRule(Groups(HALVES * 99, ("a", "b")), low=1),
    GroupRule(Groups(HALVES, ("a", "b")), low=np.nan),
    ShareRule(Groups(HALVES, ("a", "b")), 0.2, 0.8, below=[1, 1, 1]),
    CenterRule(low=[1, 1, 1], groups=Groups(HALVES, ("a", "b"))),
    CenterRule(high=[1, 2]),
]


@pytest.mark.parametrize("rule", BAD_RULES)
def test_a_rule_of_a_constraint(rule):
    @frozen
    class Faulty(Constraint):
        name = "faulty"

        def check(self, clusters):
            return ()

        def rules(self, data):
            yield rule

    with pytest.raises(ComposerError, match=f"faulty.*its {type(rule).__name__}"):
        solve(POINTS, 2, constraints=[Faulty()])


@pytest.mark.parametrize(
    "derive",
    [
        lambda problem: problem.adding(BAD_RULES[0]),
        lambda problem: problem.adding(BAD_RULES[3]),
        lambda problem: evolve(problem, weights=np.ones(3)),
        lambda problem: None,
    ],
)
def test_the_problem_that_an_addon_derives(derive):
    survives(
        "addons",
        inner=lambda problem: problem.unconstrained(),
        offer=lambda problem, base: Offer(1),
        run=lambda problem, base, context: base(derive(problem)),
    )
