"""From any number of clusters down to k, for mergeable constraints (Arutyunova and Schmidt, §3).

The base meets the constraints with any number of clusters, at factor α. The best unconstrained base
that is affordable picks k centers, at factor γ. Moving each valid cluster whole to the one of those
that is nearest its own center keeps it valid, and gives 2α + γ. A lower bound per site need not be
met at the new center, so there the nearest of the old centers opens in its place: 3α + 2γ.

For z-th powers, α and γ are replaced by their z-th roots and the sum is raised to z, by Minkowski's
inequality. Either factor may be one that the run earned. Time n·k beside the two bases.
"""

import math

import numpy as np
from attrs import evolve

from composer import work
from composer.algorithms.earned import with_earned_factor
from composer.algorithms.requirements import require, require_sum, require_traits
from composer.arrays import ALL, Centers, Ints
from composer.errors import NoSolutionError
from composer.hookspecs import Base, Solver
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import NotApplicable, Offer, Outcome
from composer.model.problem import Problem
from composer.model.rules import Rule, SizeRule, Trait
from composer.model.validation import validated_offer, validated_outcome
from composer.registry import installed

_AFFORDABLE_SECONDS = 10.0


class Nesting:
    name = "nesting"
    route = "nesting"

    def inner(self, problem: Problem) -> Problem:
        require_sum(problem)
        require(problem.demands, "there is no constraint to add")
        require(problem.k is not None, "it needs k")
        require_traits(problem.without(filter(_is_floor_per_site, problem.rules)), Trait.MERGEABLE)
        return evolve(problem, k=None)

    def offer(self, problem: Problem, base: Offer) -> Offer:
        plain = _plain_base(problem.unconstrained())[1]
        return evolve(
            base,
            factor=_factor(problem, base.factor, plain.factor),
            seconds=base.seconds
            + plain.seconds
            + work.ROUTE(problem.n_points * problem.max_clusters),
            needs_metric=True,
        )

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        fine, unconstrained = base(self.inner(problem)), problem.unconstrained()
        coarse = _plain_base(unconstrained)[0].run(unconstrained, context)
        coarse = with_earned_factor(
            unconstrained, validated_outcome(unconstrained, coarse), context
        )
        clustering = fine.clustering
        if len(clustering.centers) > problem.max_clusters:
            merge = _at_old_centers if problem.rulebook.varies_by_site else _at_new_centers
            centers, targets = merge(problem, clustering, coarse.clustering.without_empty().centers)
            clustering = Clustering(centers, targets[clustering.labels])
        factor = _factor(problem, fine.factor, coarse.factor)
        return Outcome(clustering, factor, max(fine.lower_bound, coarse.lower_bound))


def _at_new_centers(problem: Problem, fine: Clustering, centers: Centers) -> tuple[Centers, Ints]:
    """Each cluster takes the center where it costs least, which is no worse than the nearest."""
    costs = np.empty((len(centers), len(fine.centers)))
    for at in range(len(centers)):
        distances = problem.space.block(ALL, centers[at : at + 1])[:, 0]
        point_costs = problem.point_costs(distances, problem.weights)
        costs[at] = np.bincount(fine.labels, point_costs, len(fine.centers))
    return centers, costs.argmin(axis=0)


def _at_old_centers(problem: Problem, fine: Clustering, centers: Centers) -> tuple[Centers, Ints]:
    """Sites have no distances among themselves, so the way leads over a point of the cluster."""
    own = problem.space.to_own_centers(fine.centers, fine.labels)
    ways = np.full((len(centers), len(fine.centers)), np.inf)
    for at in range(len(centers)):
        onward = problem.space.block(ALL, centers[at : at + 1])[:, 0]
        np.minimum.at(ways[at], fine.labels, own + onward)
    if np.isinf(ways.min(axis=0)).any():
        raise NoSolutionError("A cluster has no way to any of the unconstrained centers.")
    targets = np.unique(ways.argmin(axis=0), return_inverse=True)[1]
    nearest_first = np.argsort(ways.min(axis=0), kind="stable")
    leaders = nearest_first[np.unique(targets[nearest_first], return_index=True)[1]]
    return fine.centers[leaders], targets


def _plain_base(unconstrained: Problem) -> tuple[Base, Offer]:
    offers = []
    for base in installed().bases:
        try:
            offer = validated_offer(base.offer(unconstrained))
        except Exception:  # The planner has said why, if this is a fault and not a refusal.
            continue
        if not (offer.too_large or offer.on_request or offer.seconds > _AFFORDABLE_SECONDS):
            offers.append((base, offer))
    if not offers:
        raise NotApplicable("no base takes the problem without its constraints")
    return min(offers, key=lambda pair: (pair[1].factor or math.inf, pair[1].seconds))


def _is_floor_per_site(rule: Rule) -> bool:
    if not isinstance(rule, SizeRule) or rule.per != "site":
        return False
    return bool(np.isinf(rule.high).all() and (rule.load is None or (rule.load >= 0).all()))


def _factor(problem: Problem, fine: float | None, coarse: float | None) -> float | None:
    if fine is None or coarse is None:
        return None
    power = max(problem.power, 1)  # A lower power of a metric is a metric.
    fine_hops, coarse_hops = (3, 2) if problem.rulebook.varies_by_site else (2, 1)
    return (fine_hops * fine ** (1 / power) + coarse_hops * coarse ** (1 / power)) ** power
