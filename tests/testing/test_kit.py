"""`composer.testing` passes what is right, and catches what is wrong."""

import numpy as np
import pytest
from attrs import evolve, frozen

import composer_plugins as built_in
from composer import InfeasibleError, InputError
from composer.api.building import build_task
from composer.api.request import Request
from composer.plugin import Clustering, Constraint, Partition, SizeRule, Trait, key, keys
from composer.registry import installed
from composer.testing import check_algorithm, check_constraint
from composer.testing._enumeration import optimum
from helpers import seeds
from helpers.example_plugin import example
from helpers.random_cases import OBJECTIVES, Zone, random_case

COLUMNS = {
    "sex": list("fffmm"),
    "team": list("ppqqr"),
    "load": [1, 2, 3, 1, 2],
    "bar": [1, 0, 0, 1, 0],
}


@pytest.mark.parametrize(
    "constraint",
    [
        built_in.Privacy(min=4, load="load"),
        built_in.Privacy(min=(1, 2)),
        built_in.Capacity(column="load"),
        built_in.Outliers(max="40%"),
        built_in.StrongPrivacy(by="sex", min={"f": 1}),
        built_in.Fair(by="sex+team", tolerance=0.5),
        built_in.Diversity(by="team", l=2),
        built_in.Chromatic(by="team"),
        built_in.FaultTolerant(copies=2),
        built_in.Representative(by="sex", max=1),
        built_in.WeakLowerBound(min=2, uses=1),
        example.Link(must=[(0, 1)], cannot=[(1, 2), (3, 4)]),
        Zone("bar", 2),
    ],
    ids=str,
)
def test_right_constraints_pass(constraint):
    check_constraint(constraint, columns=COLUMNS, k=2)


@frozen
class AtMost(Constraint):
    name = "at-most"
    checked: int = key(keys.whole(), "what the check allows")
    ruled: int = key(keys.whole(), "what the rules allow")

    def check(self, clusters):
        return ["too large"] * int((clusters.sizes > self.checked).any())

    def rules(self, data):
        yield SizeRule(high=self.ruled)


class ByLabels(AtMost):
    def check(self, clusters):
        return ["too large"] * int(np.bincount(clusters.labels + 1)[1:].max() > self.checked)


def declaring(kind, trait):
    return type(kind.__name__, (kind,), {"traits": trait})


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (AtMost(2, 3), r"The rules of at-most.* allow the clusters \[\[.* too large"),
        (AtMost(3, 2), "breaks its rules on what a cluster holds"),
        (ByLabels(2, 2), "breaks its rules on what a cluster holds"),
        (AtMost(9, 9), "nothing was tested"),
        (declaring(AtMost, Trait.MERGEABLE)(3, 3), "declares MERGEABLE"),
        (declaring(built_in.Diversity, Trait.GROWABLE)("team", 2), "declares GROWABLE"),
        (declaring(Zone, Trait.SITE_INDEPENDENT)("bar", 2), "declares SITE_INDEPENDENT"),
        (declaring(built_in.Outliers, Trait.MERGEABLE)(1), "every point served once"),
    ],
)
def test_wrong_constraints_are_caught(constraint, message):
    with pytest.raises(AssertionError, match=message):
        check_constraint(constraint, columns=COLUMNS, k=2)


def test_true_traits_pass():
    check_constraint(
        declaring(built_in.Diversity, Trait.MERGEABLE)("team", 2), columns=COLUMNS, k=2
    )
    check_constraint(declaring(built_in.Privacy, Trait.GROWABLE)(2), columns=COLUMNS, k=2)


def test_a_text_form_that_does_not_read_back_is_caught():
    @frozen
    class Bare(Constraint):
        name = "bare"
        checked: int
        check, rules = AtMost.check, AtMost.rules

    with pytest.raises(AssertionError, match="reads as"):
        check_constraint(Bare(2))


def test_too_many_rows_are_refused():
    with pytest.raises(InputError, match="one length from 2 to 8"):
        check_constraint(AtMost(2, 2), columns={"x": range(50)})


def component(name):
    registry = installed()
    parts = [*registry.bases, *registry.addons, *registry.partitioners]
    return next(part for part in parts if part.name == name)


def test_the_example_base_passes():
    check_algorithm(example.Bottleneck())


@pytest.mark.parametrize(
    ("name", "constraints", "how"),
    [
        ("list", ["capacity:max=1/2/3", "outliers:max=1"], {}),
        ("exact", ["fault-tolerant:copies=2"], {"objective": "facility", "k": 2}),
        ("privacy", ["privacy:min=2"], {"base": "farthest-first"}),
        ("reach-patterns", ["privacy:min=2", "chromatic:by=team"], {}),
    ],
)
def test_right_algorithms_pass(name, constraints, how):
    check_algorithm(component(name), constraints, columns=COLUMNS, trials=12, **how)


class Altered(example.Bottleneck):
    def __init__(self, change):
        self.change = change

    def run(self, problem, context):
        return self.change(super().run(problem, context))


def refuse(outcome):
    raise InfeasibleError("It cannot be done.")


def shuffle(outcome, rng=np.random.default_rng(0)):  # noqa: B008
    labels = rng.permutation(outcome.clustering.labels)
    return evolve(outcome, clustering=evolve(outcome.clustering, labels=labels), factor=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda o: evolve(o, factor=1.3), r"claims factor 1.3.*\n.*points=\[\["),
        (lambda o: evolve(o, lower_bound=2 * o.lower_bound), "claims the lower bound"),
        (lambda o: evolve(o, clustering=Clustering(np.arange(6), np.arange(6))), "is invalid"),
        (lambda o: evolve(o, clustering=None), "returns no clustering"),
        (refuse, "misses a solution"),
        (shuffle, "two results for one seed"),
    ],
)
def test_wrong_bases_are_caught(change, message):
    with pytest.raises(AssertionError, match=message):
        check_algorithm(Altered(change))


def test_an_algorithm_that_never_ran_does_not_pass():
    with pytest.raises(
        AssertionError, match="applied to none of the instances: it does not handle"
    ):
        check_algorithm(example.Bottleneck(), ["privacy:min=2"], trials=3)


@pytest.mark.parametrize(
    ("constraints", "message"), [([], "is the best cost"), (["capacity:max=3"], "is invalid")]
)
def test_a_wrong_partition_algorithm_is_caught(constraints, message):
    class AllToFirst:
        name = "all-to-first"

        def partition(self, problem, centers, context, may_close, below):
            clustering = Clustering(centers, np.zeros(problem.n_points, np.int64))
            return Partition(clustering, problem.cost(clustering), True)

    with pytest.raises(AssertionError, match=message):
        check_algorithm(AllToFirst(), constraints)


@pytest.mark.parametrize("seed", seeds(12))
def test_its_optimum_agrees_with_that_of_the_tests(seed):
    case = random_case(seed, OBJECTIVES[seed % 4], with_plugins=False)
    case.arguments.pop("weights", None)
    case = type(case)(case.points, case.k, case.constraints, **case.arguments)
    task = build_task(Request(case.points, case.k, constraints=case.constraints, **case.arguments))
    assert optimum(task) == pytest.approx(case.optimum()), case
