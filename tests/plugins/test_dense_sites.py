"""Lower bounds on any base for outliers."""

import itertools

import numpy as np
import pytest

from composer import NoSolutionError, plan, solve
from composer.algorithms import threshold
from composer.plugin import (
    Offer,
    Outcome,
    UnservedRule,
    hookimpl,
    require,
    require_only,
    require_radius,
    using,
)
from helpers import seeds
from helpers.brute import Case, scattered

PRIVACY, STRONG, OUTLIERS = "privacy:min=3", "strong-privacy:by=sex,min=1", "outliers:max=2"


class Spiteful:
    """A plugin's base that returns the worst centers that its factor allows."""

    name, route = "spiteful", "base"

    def __init__(self, factor, needs_own_sites=False):
        self.factor, self.needs_own_sites = factor, needs_own_sites

    def offer(self, problem):
        require_radius(problem)
        require_only(problem, lambda rule: isinstance(rule, UnservedRule))
        require(problem.space.has_own_sites or not self.needs_own_sites, "it needs own sites")
        return Offer(self.factor)

    def run(self, problem, context):
        table, spare = problem.space.table(), problem.rulebook.unserved
        choices = itertools.combinations(range(table.shape[1]), problem.max_clusters)
        radii = {sites: np.sort(table[:, sites].min(axis=1))[-1 - spare] for sites in choices}
        limit = self.factor * min(radii.values())
        sites = max((sites for sites in radii if radii[sites] <= limit), key=radii.get)
        return Outcome(context.partition(problem, np.array(sites)).clustering, self.factor)

    @hookimpl
    def kcomposer_bases(self):
        return [self]


@pytest.fixture
def without_the_loop(monkeypatch):
    def fail(*_):
        raise NoSolutionError("It is left out.")

    monkeypatch.setattr(threshold.Threshold, "run", fail)


@pytest.mark.parametrize("supplier", [False, True])
@pytest.mark.parametrize("constraints", [[PRIVACY], [STRONG], [PRIVACY, STRONG]])
@pytest.mark.parametrize("factor", [1, 4])
def test_the_factor_holds_on_a_black_box(factor, constraints, supplier, without_the_loop):
    for seed in seeds(3):
        rng = np.random.default_rng(seed)
        places = rng.permutation(scattered(rng, 12))
        arguments = {"columns": {"sex": rng.permutation(list("fffffmmm"))}}
        arguments |= {"sites": places[8:]} if supplier else {}
        case = Case(places[:8], int(rng.integers(1, 4)), [*constraints, OUTLIERS], **arguments)
        with using(Spiteful(factor)):
            solution = case.hold(route="threshold", base="spiteful", effort="fast")
        assert solution.factor == factor + 2, case


@pytest.mark.parametrize(("n_arms", "least"), [(3, 5), (4, 9)])
def test_groups_that_lead_the_loop_astray_at_every_guess(n_arms, least):
    """Each arm of a star has a far group that is too small, and a near one at twice the last."""
    arms, half = np.eye(n_arms), least // 2
    small = np.repeat(-1e6 * arms, least - 1, axis=0)
    offsets = sorted(range(least), key=lambda offset: abs(offset - half))
    near = [(half * 2**at - 1.5 + o) * arm for at, arm in enumerate(arms) for o in offsets]
    points = np.vstack([np.zeros((least, n_arms)), small, near])
    job = {
        "metric": "manhattan",
        "constraints": [f"privacy:min={least}", f"outliers:max={n_arms * least}"],
        "route": "threshold",
        "base": "outlier-lp",
    }
    assert plan(points, n_arms + 1, **job)[0].factor == 5
    solution = solve(points, n_arms + 1, effort="fast", **job)
    assert solution.factor <= 5 and solution.cost <= 5 * half and solution.lower_bound <= half


def test_a_base_that_needs_a_site_at_every_point_still_runs_in_the_loop():
    case = Case(np.array([0, 1, 2, 10, 11, 12, 50.0])[:, None], 2, [PRIVACY, OUTLIERS])
    with using(Spiteful(2, needs_own_sites=True)):
        assert case.hold(route="threshold", base="spiteful", effort="fast").route == "threshold"
