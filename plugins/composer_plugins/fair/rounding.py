"""Essential fairness on any unconstrained base: α + 1, or α + 2 with separate sites and for sums.

Bercea et al., "On the cost of essentially fair clusterings", §2. A linear program assigns the points
to the base's centers in strictly fair fractions. A flow then rounds each cluster's size, and its
count of each group, up or down at no cost. The program is no worse than any fair assignment to
those centers, so sums of z-th powers get (2 + γ^(1/z))^z, which for means is below the paper's 8γ + 12.
The result meets the whole of their Definition 2: the fractional clusters add up to all the points.

Memory n × k. The program is on blocks of points; for a radius, there is one for each of log nk guesses.
"""

import numpy as np
from attrs import evolve

from composer.plugin import (
    Clustering,
    Context,
    Ints,
    NoSolutionError,
    Offer,
    Outcome,
    Problem,
    ShareRule,
    Solver,
    fixed_centers_factor,
    least_distance,
    require,
    size_limit,
)
from composer_plugins import _limits, _work
from composer_plugins.fair.constraint import Fair
from composer_plugins.fair.relaxation import Relaxation, rounded
from composer_plugins.fair.shares import fill_clusters, share_rule

_DISTANCE_GAP = 0.05


class Rounding:
    name = "rounding"
    route = "rounding"

    def inner(self, problem: Problem) -> Problem:
        strict = share_rule(problem.strict())
        require(
            strict.is_strict and _allows_rounding(problem, strict),
            "it needs shares that may be off by rounding: essential=true",
        )
        return problem.unconstrained()

    def offer(self, problem: Problem, base: Offer) -> Offer:
        pairs = problem.n_points * problem.max_clusters
        counts = problem.max_clusters * len(share_rule(problem.strict()).low)
        too_large = _too_many_pairs(problem, problem.max_clusters) or size_limit(
            counts, _limits.ROUNDING_COUNTS, "pairs of a group and a cluster"
        )
        if problem.opening_costs is not None:  # Only the base's run tells how many centers open.
            too_large = None
        return evolve(
            base,
            factor=fixed_centers_factor(problem, base.factor),
            seconds=base.seconds + _work.fair_rounding(pairs, counts),
            too_large=too_large or base.too_large,
            needs_metric=True,
        )

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        found = base(problem.unconstrained())
        centers = found.clustering.centers
        too_large = _too_many_pairs(problem, len(centers))
        require(not too_large, too_large or "")
        assign = _least_radius if problem.is_radius else _least_sum
        labels = assign(problem, share_rule(problem.strict()), centers, context)
        factor = fixed_centers_factor(problem, found.factor)
        return Outcome(Clustering(centers, labels), factor, found.lower_bound)


def _allows_rounding(problem: Problem, strict: ShareRule) -> bool:
    """Whether the constraint is essential fairness, or a plugin's with at least as much room."""
    first, *others = (demand.constraint for demand in problem.demands)
    if isinstance(first, Fair) and not others:  # Its rules may allow less than its check.
        return first.essential
    rule = share_rule(problem)
    low, high = np.array(rule.low, float), np.array(rule.high, float)
    has_room = (rule.below >= low + 1).all() and (rule.above >= high + 1).all()
    return bool(has_room) and (rule.low, rule.high) == (strict.low, strict.high)


def _too_many_pairs(problem: Problem, n_clusters: int) -> str | None:
    pairs = problem.n_points * n_clusters
    return size_limit(pairs, _limits.ROUNDING_PAIRS, "pairs of a point and a cluster")


def _least_radius(problem: Problem, rule: ShareRule, centers: Ints, context: Context) -> Ints:
    table = problem.space.table(centers)
    relaxation = Relaxation.starting_at(table.argmin(axis=1), rule, context)

    def attempt(radius: float) -> bool | None:
        return relaxation.is_feasible(np.where(table <= radius, table, np.inf)) or None

    radius = float(table.min(axis=1).max())
    if not attempt(radius):
        radius = least_distance(table[table > radius], attempt, context).radius
    # Among the fractions within that radius, take some that keep points near their centers.
    edges, amounts = relaxation.cheapest(np.where(table <= radius, table, np.inf), _DISTANCE_GAP)
    counts = edges.counts(rounded(edges, amounts, context)).astype(np.int64)
    return fill_clusters(problem, centers, rule.groups.codes, counts, context)


def _least_sum(problem: Problem, rule: ShareRule, centers: Ints, context: Context) -> Ints:
    weights = None if problem.weights is None else problem.weights[:, None]
    costs = problem.point_costs(problem.space.table(centers), weights)
    relaxation = Relaxation.starting_at(costs.argmin(axis=1), rule, context)
    if not relaxation.is_feasible(costs):
        raise NoSolutionError(
            "No assignment to the unconstrained centers is strictly fair, even in fractions."
        )
    edges, amounts = relaxation.cheapest(costs)
    # Where a block goes several ways, all its points are indifferent between them.
    labels = np.empty(problem.n_points, np.int64)
    by_block = np.argsort(relaxation.blocks, kind="stable")
    labels[by_block] = np.repeat(edges.clusters, rounded(edges, amounts, context))
    return labels
