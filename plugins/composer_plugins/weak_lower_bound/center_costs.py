"""Weak lower bounds by a reduction to center costs (Arutyunova and Schmidt, §4).

Opening a site costs what its cheapest points would, as many as its bound asks. Any valid solution
pays that, and also pays for each point's nearest center, so a base of factor γ is within 2γ. Then
each cluster that is too small takes more of its cheapest points, which its opening has paid for.
Free centers lose another 2, since the base picks points. Further steps limit each point's uses.
Time n·sites beside the base.
"""

import math

import numpy as np
from attrs import evolve

from composer.plugin import (
    Clustering,
    Context,
    Floats,
    Ints,
    NoSolutionError,
    Offer,
    Outcome,
    Problem,
    Rule,
    SizeRule,
    Solver,
    UsesRule,
    on_centroids,
    require,
    require_only,
    require_sum,
    size_limit,
)
from composer_plugins import _limits, _work
from composer_plugins.unconstrained.site_costs import loss_at_sites
from composer_plugins.weak_lower_bound.bicriteria import loss_of_single_use, to_single_use
from composer_plugins.weak_lower_bound.fractional import limit_to_fraction, loss_of_fraction
from composer_plugins.weak_lower_bound.links import Links
from composer_plugins.weak_lower_bound.two_uses import limit_to_two, loss_of_two

_MOST_REASSIGNED_PAIRS = 20_000
_BLOCK = 1 << 20


class CenterCosts:
    name = "center-costs"
    route = "center-costs"

    def inner(self, problem: Problem) -> Problem:
        require_sum(problem)
        require_only(problem, _is_handled)
        require_only(problem.strict(), _is_handled)
        require(
            _most_uses(problem) > 1 or problem.strict().rules != problem.rules,
            "it is for weak lower bounds with uses above 1, and for relaxed lower bounds",
        )
        require(_sizes_to_fill(problem).min() <= problem.n_points, "no site can fill its bound")
        return _with_center_costs(problem, np.zeros(problem.space.n_sites))

    def offer(self, problem: Problem, base: Offer) -> Offer:
        pairs = problem.n_points * problem.space.n_sites
        return evolve(
            base,
            factor=_factor(problem, base.factor),
            seconds=(2 if _most_uses(problem) == 1 else 1) * base.seconds
            + _work.CENTER_COSTS * pairs,
            too_large=base.too_large
            or size_limit(pairs, _limits.CENTER_COSTS_PAIRS, "pairs of a point and a site"),
            needs_metric=True,
        )

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        sizes, most_uses = _sizes_to_fill(problem), _most_uses(problem)
        center_costs = _center_costs(problem, sizes, context)
        usable = np.flatnonzero(np.isfinite(center_costs))
        if not len(usable):
            raise NoSolutionError("No site may serve as many points as its bound asks.")
        priced = _with_center_costs(problem, center_costs)
        found = base(priced if len(usable) == len(sizes) else priced.take_sites(usable))
        links = _filled(problem, usable[found.clustering.centers], sizes, context)
        clustering = on_centroids(problem, _within_uses(problem, links, context))
        context.keep(problem, clustering)
        # Center costs that came from the strict bounds prove nothing about the relaxed ones.
        bound = found.lower_bound / 2 if most_uses > 1 else base(self.inner(problem)).lower_bound
        return Outcome(clustering, _factor(problem, found.factor), bound / loss_at_sites(problem))


def _within_uses(problem: Problem, links: Links, context: Context) -> Clustering:
    most_uses, used = _most_uses(problem), max(map(len, links.clusters_of))
    if used <= most_uses:
        return links.clustering() if most_uses > 1 else _single_use(problem, links)
    if 1 < most_uses < 2:
        limit_to_fraction(links, most_uses, context)
    else:
        limit_to_two(links, context)
    clustering = links.clustering() if most_uses > 1 else _single_use(problem, links)
    if problem.n_points * len(links.centers) > _MOST_REASSIGNED_PAIRS:
        return clustering
    # These steps close clusters readily, so the best assignment to all the centers may be cheaper.
    at_sites = evolve(problem, free_centers=False)
    found = context.partition(at_sites, links.centers, below=problem.cost(clustering))
    return found.clustering or clustering


def _single_use(problem: Problem, links: Links) -> Clustering:
    return to_single_use(links, _sizes(problem)[links.centers])


def _center_costs(problem: Problem, sizes: Ints, context: Context) -> Floats:
    """Infinite where a site cannot fill its bound."""
    n_points, totals = problem.n_points, np.full(len(sizes), np.inf)
    step = max(1, _BLOCK // n_points)
    weights = None if problem.weights is None else problem.weights[:, None]
    for size in np.unique(sizes[sizes <= n_points]):
        alike = np.flatnonzero(sizes == size)
        for sites in np.split(alike, np.arange(step, len(alike), step)):
            context.check_time()
            costs = problem.point_costs(problem.space.table(sites), weights).T.copy()
            costs.partition(max(size - 1, 0))
            totals[sites] = costs[:, :size].sum(axis=1)
    return totals


def _with_center_costs(problem: Problem, center_costs: Floats) -> Problem:
    if problem.opening_costs is not None:
        center_costs = center_costs + problem.opening_costs
    return evolve(
        problem.unconstrained(), opening_costs=center_costs, free_centers=False, reuse_sites=False
    )


def _filled(problem: Problem, centers: Ints, sizes: Ints, context: Context) -> Links:
    """Each point at its nearest center, and each cluster filled up with its cheapest others."""
    nearest = Clustering(centers, problem.space.nearest(centers)[0]).without_empty()
    links = Links(problem.space, nearest.centers, np.arange(problem.n_points), nearest.labels)
    missing = sizes[nearest.centers] - nearest.sizes().astype(np.int64)
    for cluster in np.flatnonzero(missing > 0).tolist():
        context.check_time()
        others = np.flatnonzero(nearest.labels != cluster)
        distances = problem.space.table(nearest.centers[[cluster]], others)[:, 0]
        weights = None if problem.weights is None else problem.weights[others]
        cheapest = np.argsort(problem.point_costs(distances, weights), kind="stable")
        for point in others[cheapest[: missing[cluster]]].tolist():
            links.add(point, cluster)
    return links


def _is_handled(rule: Rule) -> bool:
    if isinstance(rule, UsesRule):
        return bool((rule.least == 1).all())
    if not isinstance(rule, SizeRule) or rule.per == "cluster" or rule.load is not None:
        return False
    return bool(np.isinf(rule.high).all() and (np.maximum(rule.low, 0) % 1 == 0).all())


def _most_uses(problem: Problem) -> float:
    rules = problem.rules_of(UsesRule)
    least = max([1, *(int(rule.least.max()) for rule in rules)])
    return float(min((rule.most for rule in rules if rule.most is not None), default=least))


def _sizes(problem: Problem) -> Ints:
    """The lower bound at each site; n + 1 stands for any that is out of reach."""
    low = problem.rulebook.bounds(np.arange(problem.space.n_sites))[0][:, 0]
    return np.minimum(low, problem.n_points + 1).astype(np.int64)


def _sizes_to_fill(problem: Problem) -> Ints:
    """The bicriteria algorithm starts from a solution that meets the strict bounds weakly."""
    return _sizes(problem if _most_uses(problem) > 1 else problem.strict())


def _factor(problem: Problem, base_factor: float | None) -> float | None:
    if base_factor is None:
        return None
    factor, most_uses = 2 * loss_at_sites(problem) * base_factor, _most_uses(problem)
    if most_uses == math.inf:
        return factor
    if problem.weights is not None and np.ptp(problem.weights) > 0:
        return None  # The further steps pay for one point's move with another point's cost.
    relaxation = 2 ** max(problem.power - 1, 0)
    if 1 < most_uses < 2:
        return factor * loss_of_fraction(relaxation, most_uses)
    factor *= loss_of_two(relaxation)
    if most_uses == 1:
        strict = _sizes_to_fill(problem)
        usable = strict <= problem.n_points
        factor *= loss_of_single_use(relaxation, strict[usable], _sizes(problem)[usable])
    return factor
