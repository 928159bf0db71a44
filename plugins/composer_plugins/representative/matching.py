"""Representative centers alone: factor 3 (Jones, Nguyen and Nguyen), also with separate sites.

Call a farthest-first prefix *good* if its points can open one site each, within the quotas and nearer
than half their distance from each other. The prefix of the points that lie over two optimal radii
apart is good: each opens its optimal center. So the longest good prefix covers all points within two
optimal radii, and opens its sites within one. Further centers fill the quotas.

A center that counts towards a lower bound needs a point. It has itself where the sites are the
points, and the time is n·k. Otherwise the flow gives each such center a point of its own within the
same radius, as the optimum does, and the time is n·sites.
"""

import math

import numpy as np

from composer.plugin import (
    CenterRule,
    Clustering,
    Context,
    Ints,
    NoSolutionError,
    Offer,
    Outcome,
    Problem,
    Subsample,
    certified,
    farthest_first,
    require_only,
    require_radius,
    size_limit,
)
from composer_plugins import _limits, _work
from composer_plugins.representative.candidate_pairs import (
    Pairs,
    nearest_of_each_group,
    nearest_points,
)
from composer_plugins.representative.postprocessing import postprocessed
from composer_plugins.representative.quotas import Opened, Options, Quotas, require_quotas

_FACTOR = 3


class Matching:
    name = "matching"
    route = "base"
    runs_in_passes = True

    def offer(self, problem: Problem) -> Offer:
        require_radius(problem)
        require_only(problem, lambda rule: isinstance(rule, CenterRule))
        require_quotas(problem)
        n_points, n_sites, k = problem.n_points, problem.space.n_sites, problem.max_clusters
        options, distances = k * len(Quotas.of(problem, k).low), k * max(n_points, n_sites)
        too_large = None
        if _needs_members(problem):
            options, distances = k * n_sites, distances + n_points * n_sites
            too_large = size_limit(
                n_points * n_sites, _limits.MATCHING_PAIRS, "pairs of a point and a site"
            )
        too_large = too_large or size_limit(
            options, _limits.CENTER_OPTIONS, "choices of a site for a center"
        )
        return Offer(_FACTOR, _work.matching(distances, options), too_large)

    def run(self, problem: Problem, context: Context) -> Outcome:
        quotas, start = (
            Quotas.of(problem, problem.max_clusters),
            context.first_point(problem.n_points),
        )
        traversal = farthest_first(problem.space, quotas.most, start, context.is_late)
        context.check_time()
        heads, radii = traversal.points, traversal.radii
        anchors, options = _options(problem, quotas, heads, context)
        spare = not _needs_members(problem)

        def bounds(length: int) -> tuple[Ints, Ints]:
            count = length if spare else len(anchors)
            return (np.arange(count) < length).astype(np.int64), np.ones(count, np.int64)

        good, bad = 1, len(heads) + 1
        while bad - good > 1:
            length = (good + bad) // 2
            radius = math.nextafter(radii[length - 2] / 2, 0)
            is_good = options.within(radius, *bounds(length), spare=spare)
            good, bad = (length, bad) if is_good else (good, length)

        clusterings, lower_bound = [], float(radii[good - 1]) / 2
        # The whole traversal proves nothing, but often does better.
        for length in sorted({good, len(heads)}):
            if opened := options.nearest(*bounds(length), context, spare=spare):
                lower_bound = max(lower_bound, opened.radius if length == good else 0)
                clusterings.append(_completed(problem, opened, anchors, context))
                context.keep(problem, clusterings[-1])
        if not clusterings:
            raise NoSolutionError("It found no centers that meet the quotas.")
        best = postprocessed(problem, clusterings, context)
        return Outcome(best, certified(_FACTOR, problem.cost(best), lower_bound), lower_bound)


def _needs_members(problem: Problem) -> bool:
    has_itself = problem.space.sites_are_points and not problem.reuse_sites
    return problem.rulebook.least_clusters > 0 and not has_itself


def _options(
    problem: Problem, quotas: Quotas, heads: Ints, context: Context
) -> tuple[Ints, Options]:
    """The points that may open a site, with the heads first."""
    space, needs_members = problem.space, _needs_members(problem)
    # The heads of a good prefix share no site, so they need only the nearest of each group.
    counts = quotas.high if needs_members else np.minimum(quotas.high, 1)
    near = nearest_of_each_group(space, heads, quotas.groups, counts)
    if not needs_members:
        return heads, Options(quotas, near)
    theirs = nearest_points(space, quotas.groups, quotas.most, context)
    anchors = np.append(heads, np.setdiff1d(theirs.points, heads))
    numbers = np.zeros(space.n_points, np.int64)
    numbers[anchors] = np.arange(len(anchors))
    pairs = Pairs(
        np.append(near.points, numbers[theirs.points]),
        np.append(near.sites, theirs.sites),
        np.append(near.groups, theirs.groups),
        np.append(near.distances, theirs.distances),
    )
    return anchors, Options(quotas, pairs)


def _completed(problem: Problem, opened: Opened, anchors: Ints, context: Context) -> Clustering:
    """A clustering with further centers. They never raise the radius, so any will do."""
    needs_members = _needs_members(problem)
    centers = opened.sites if needs_members else np.unique(opened.sites)
    if problem.keeps_to_passes:
        return _completed_on_subsample(problem, centers, context)
    filled = _filled(problem, centers, context)
    if problem.rulebook.least_clusters:
        members = anchors[opened.anchors] if needs_members else filled.centers
        filled.labels[members] = np.arange(len(members))
    return filled.without_empty()


def _completed_on_subsample(problem: Problem, centers: Ints, context: Context) -> Clustering:
    if len(centers) < problem.max_clusters:
        subsample = Subsample.around(problem, centers, context.rng())
        centers = subsample.sites[
            _filled(subsample.problem, subsample.own(centers), context).centers
        ]
    if (clustering := context.partition(problem, centers).clustering) is None:
        raise NoSolutionError("It found no sites that fill the quotas.")
    return clustering


def _filled(problem: Problem, first: Ints, context: Context) -> Clustering:
    """Again and again, the farthest point opens its nearest site in a group that has room."""
    space, quotas, centers = problem.space, Quotas.of(problem, problem.max_clusters), first.tolist()
    labels, distances = space.nearest(first)
    counts = np.bincount(quotas.groups[first], minlength=len(quotas.low))
    unused = quotas.groups.copy()
    unused[first] = -1
    while (has_room := quotas.with_room(counts)).any():
        context.check_time()
        farthest = np.array([distances.argmax()])
        near = space.nearest_in_groups(farthest, unused, np.ones_like(counts))
        sites, to_sites = near.rows[0], np.where(has_room, near.keys[0], np.inf)
        group = to_sites.argmin()
        if quotas.are_met(counts) and to_sites[group] >= distances[farthest[0]]:
            break
        if to_sites[group] == np.inf:
            raise NoSolutionError("Forbidden pairs keep it from filling the quotas.")
        to_new = space.nearest(sites[[group]])[1]
        labels[to_new < distances] = len(centers)
        np.minimum(distances, to_new, out=distances)
        centers.append(sites[group])
        counts[group], unused[sites[group]] = counts[group] + 1, -1
    return Clustering(np.array(centers), labels)
