"""Representative centers with a least cluster size: factor 15, or 17 with separate sites.

Angelidakis, Kurpisz, Sering and Zenklusen, Algorithm 20. A *backbone* is a farthest-first prefix with
a private clustering of radius ρ, and the number of clusters that each of its heads can fill after
transfers of length τ. Its *realization* opens at least one and at most so many sites within Δ of each
head, within the quotas. Those centers have a valid assignment of radius ρ + τ + Δ.

For an optimal radius r, some backbone has ρ ≤ 2r, τ ≤ 5r and Δ ≤ 8r. With separate sites the optimal
centers are not points, so the heads of one optimal cluster are 6r apart, and τ ≤ 6r and Δ ≤ 9r. The
least sum is therefore a lower bound once it is divided by the factor. The centers with that sum get
their best assignment, and so do those of a few other prefixes.

Time n·k for each of about log k assignments, and up to k² small flows.
"""

import math
from collections.abc import Iterator

import numpy as np
from attrs import frozen

from composer.plugin import (
    CenterRule,
    Context,
    Ints,
    NoSolutionError,
    Offer,
    Outcome,
    Problem,
    certified,
    require_only,
    require_radius,
    size_limit,
)
from composer_plugins import _limits, _work
from composer_plugins._sizes import is_size_floor
from composer_plugins.representative.candidate_pairs import nearest_of_each_group
from composer_plugins.representative.forests import aggregations
from composer_plugins.representative.postprocessing import affordable_assignments, postprocessed
from composer_plugins.representative.prefixes import private_prefixes
from composer_plugins.representative.quotas import Options, Quotas, require_quotas

_MOST_CANDIDATES = 3


@frozen(eq=False)
class Realization:
    """The centers that a backbone opens within the quotas."""

    sites: Ints
    promise: float
    """The radius of a valid assignment to the sites."""
    private_radius: float


class Backbone:
    name = "backbone"
    route = "backbone"
    runs_in_passes = True

    def offer(self, problem: Problem) -> Offer:
        require_radius(problem)
        require_only(problem, lambda rule: isinstance(rule, CenterRule) or is_size_floor(rule))
        require_quotas(problem)
        quotas = _quotas(problem)
        k, options = quotas.most, quotas.most * int(quotas.high.sum())
        return Offer(
            _factor(problem),
            _work.backbone(k, max(problem.n_points, problem.space.n_sites), options),
            size_limit(k, _limits.BACKBONE_CENTERS, "centers")
            or size_limit(options, _limits.CENTER_OPTIONS, "choices of a site for a center"),
        )

    def run(self, problem: Problem, context: Context) -> Outcome:
        found = list(realizations(problem, context))
        if not found:
            raise NoSolutionError("No backbone has centers that meet the quotas.")
        count = min(_MOST_CANDIDATES, 1 + affordable_assignments(problem) // 2)
        clusterings = []
        for realization in found[::-1][:count]:
            assigned = context.partition(problem, realization.sites)
            if assigned.clustering is not None:
                context.keep(problem, assigned.clustering, assigned.cost)
                clusterings.append(assigned.clustering)
        if not clusterings:
            raise NoSolutionError("It found no valid assignment to its centers.")
        best, factor = postprocessed(problem, clusterings, context), _factor(problem)
        lower_bound = max(found[-1].promise / factor, found[0].private_radius / 2)
        return Outcome(best, certified(factor, problem.cost(best), lower_bound), lower_bound)


def realizations(problem: Problem, context: Context) -> Iterator[Realization]:
    """Each promises less than the one before, and no backbone promises less than the last."""
    quotas, min_size, among = _quotas(problem), _min_size(problem), problem.space.among_points()
    options, best, least_private = None, math.inf, math.inf
    for prefix in private_prefixes(problem, quotas.most, min_size, context):
        if prefix.radius >= best:
            return
        heads, least_private = prefix.heads, min(least_private, prefix.radius)
        options = options or Options(
            quotas, nearest_of_each_group(problem.space, heads, quotas.groups, quotas.high)
        )
        for transfer, counts in aggregations(among.table(heads, heads), prefix.sizes, min_size):
            context.check_time()
            if (room := best - prefix.radius - transfer) <= 0:
                break
            if opened := options.nearest(np.ones_like(counts), counts, context, below=room):
                best = prefix.radius + transfer + opened.radius
                yield Realization(opened.sites, best, least_private)


def _min_size(problem: Problem) -> int:
    return max(1, math.ceil(problem.rulebook.low[0]))


def _quotas(problem: Problem) -> Quotas:
    return Quotas.of(problem, min(problem.max_clusters, problem.n_points // _min_size(problem)))


def _factor(problem: Problem) -> int:
    return 15 if problem.space.sites_are_points else 17
