"""The best assignment to the centers of an unconstrained solution, for mergeable constraints.

Send each optimal cluster whole to the center nearest its own: the result is valid, so the best
assignment, with clusters allowed to close, is no worse. On a base of factor α that gives α + 1 for
the radius, or α + 2 with separate sites, and (2 + α^(1/z))^z for sums of z-th powers.

The argument follows Bercea et al., §2. Time: the base's, and one call of a partition algorithm.
"""

from contextlib import suppress

from attrs import evolve

from composer import work
from composer.algorithms.requirements import certified, require, require_traits
from composer.algorithms.search import Search
from composer.assignment.choices import Slots
from composer.assignment.sums.assigner import Assigner
from composer.errors import NoSolutionError
from composer.hookspecs import Solver
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import Offer, Outcome, Partition
from composer.model.problem import Problem
from composer.model.rules import Trait

_NEEDED = Trait.MERGEABLE | Trait.SITE_INDEPENDENT
_PROGRAM_PAIRS = 3_000


class FixedCenters:
    name = "fixed-centers"
    route = "fixed-centers"
    runs_in_passes = True

    def inner(self, problem: Problem) -> Problem:
        require(problem.demands, "there is no constraint to add")
        if _NEEDED not in problem.traits:  # The factor compares with the strict problem.
            require_traits(problem.strict(), _NEEDED)
        return problem.unconstrained()

    def offer(self, problem: Problem, base: Offer) -> Offer:
        pairs = problem.n_points * problem.max_clusters
        seconds = work.ROUTE(pairs) if problem.is_radius else work.SUM_ROUTE(pairs)
        factor = fixed_centers_factor(problem, base.factor)
        return evolve(base, factor=factor, seconds=base.seconds + seconds, needs_metric=True)

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        unconstrained = base(problem.unconstrained())
        found = context.partition(problem, unconstrained.clustering.centers, may_close=True)
        if found.clustering is None:
            raise NoSolutionError("It found no valid assignment to the unconstrained centers.")
        factor = fixed_centers_factor(problem, unconstrained.factor)
        is_certified = certified(factor, found.cost, unconstrained.lower_bound)
        if factor and not (found.proved or is_certified or problem.is_radius):
            found = _with_proof(problem, found, context)
        if not found.proved:
            factor = certified(factor, found.cost, unconstrained.lower_bound)
        assert found.clustering is not None
        clustering = _with_closed_centers(problem, found.clustering, context)
        return Outcome(clustering, factor, unconstrained.lower_bound)


def _with_closed_centers(problem: Problem, clustering: Clustering, context: Context) -> Clustering:
    """If no refinement follows, a short search places the centers that the assignment closed."""
    is_last = context.effort == "fast" and not problem.is_radius and problem.opening_costs is None
    if not is_last or (clustering.sizes() > 0).sum() >= cluster_range(problem)[1]:
        return clustering
    context.keep(problem, clustering)
    with suppress(NoSolutionError):
        if not Search().offer(problem).too_large:
            return min(clustering, Search().run(problem, context).clustering, key=problem.cost)
    return clustering


def _with_proof(problem: Problem, found: Partition, context: Context) -> Partition:
    """An assignment that is proved the best, if a small program gives one."""
    assert found.clustering is not None
    if problem.n_points * len(centers := found.clustering.centers) > _PROGRAM_PAIRS:
        return found
    exact = Assigner(problem, context).partition(Slots.at(problem, centers, may_close=True))
    return exact if exact.proved and exact.clustering is not None else found


def fixed_centers_factor(problem: Problem, base_factor: float | None) -> float | None:
    """What it costs at worst to send each optimal cluster whole to one of the base's centers."""
    if base_factor is None:
        return None
    if problem.is_radius:
        return base_factor + (1 if problem.space.sites_are_points else 2)
    if problem.power < 1:  # Such a power of a metric is a metric.
        return base_factor + 2
    return (2 + base_factor ** (1 / problem.power)) ** problem.power
