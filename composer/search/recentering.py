"""Moving each center to a better place for the points that its cluster holds."""

import numpy as np
from attrs import evolve

from composer.arrays import ALL, Floats, Ints
from composer.compiled import lean_kernel
from composer.model.clustering import Clustering
from composer.model.problem import Problem
from composer.model.validation import validate_clustering
from composer.search.sites import site_groups
from composer.space.grouping import split_by_group
from composer.space.wide.base import WideSpace

# Distances spent on choosing one cluster's site.
_BUDGET = 400_000
_PROBES = 48


def centroids(problem: Problem, clustering: Clustering) -> Floats:
    """Each cluster's weighted mean (k, d), or its direction; any center where it has no weight."""
    if isinstance(problem.space, WideSpace):
        rows, clusters, amounts = clustering.pairs()
        amounts = amounts if problem.weights is None else amounts * problem.weights[rows]
        return problem.space.means(rows, clusters, amounts, len(clustering.centers))
    points, old = problem.space.fingerprints(ALL), problem.space.locate(clustering.centers)
    sums, totals = np.zeros(old.shape), np.zeros(len(old))
    rows, clusters = np.arange(problem.n_points), clustering.labels
    weights = np.ones(len(rows)) if problem.weights is None else problem.weights
    if clustering.memberships is not None:
        rows, clusters, amounts = clustering.pairs()
        weights = weights[rows] * amounts
    _add_offsets(points, rows, clusters, weights, old, sums, totals)
    return problem.space.locate(old + sums / np.where(totals > 0, totals, 1.0)[:, None])


@lean_kernel
def _add_offsets(
    points: Floats,
    rows: Ints,
    clusters: Ints,
    weights: Floats,
    old: Floats,
    sums: Floats,
    totals: Floats,
) -> None:
    """Offsets from the old centers keep their precision where coordinates are large."""
    for at in range(len(rows)):
        cluster = clusters[at]
        if cluster >= 0:
            totals[cluster] += weights[at]
            for axis in range(points.shape[1]):
                sums[cluster, axis] += weights[at] * (points[rows[at], axis] - old[cluster, axis])


def better_sites(problem: Problem, clustering: Clustering, rng: np.random.Generator) -> Ints:
    """Sites (k,) at which the same assignment is valid and costs no more."""
    book, space = problem.rulebook, problem.space
    if book.opening_rules:  # No site is sure to stand in for another.
        return clustering.centers
    points, clusters, amounts = clustering.pairs()
    weights = amounts if problem.weights is None else amounts * problem.weights[points]
    centers, (groups, n_groups) = clustering.centers.copy(), site_groups(problem)
    alike, own_sites = split_by_group(groups, n_groups), space.own_sites
    is_free = np.ones(space.n_sites, bool)
    is_free[centers] = problem.reuse_sites
    for cluster, held in enumerate(split_by_group(clusters, len(centers))):
        if not len(held):
            continue
        members, now = points[held], centers[cluster]
        own = None if own_sites is None else own_sites[members]
        own = None if own is None else own[groups[own] == groups[now]]
        sites = _candidates(alike[groups[now]], own, rng)
        sites = sites[is_free[sites]]
        if book.varies_by_site:
            counts = np.bincount(book.classes[members], amounts[held], book.n_classes)
            low, high = book.bounds(sites, np.full(len(sites), cluster))
            sites = sites[~book.excess(counts[:, None], low, high).any(axis=1)]
        centers[cluster] = _best_site(problem, members, weights[held], np.append(now, sites), rng)
        is_free[now], is_free[centers[cluster]] = True, problem.reuse_sites
    return centers


def _candidates(sites: Ints, own: Ints | None, rng: np.random.Generator) -> Ints:
    """Where the sites are many, the members' own and a sample of the others."""
    most = _BUDGET // _PROBES
    if len(sites) <= most:
        return sites
    if own is None:
        return rng.choice(sites, 4 * most)
    return np.append(
        rng.choice(sites, most // 2), own if len(own) <= most else rng.choice(own, most)
    )


def _best_site(
    problem: Problem, members: Ints, weights: Floats, sites: Ints, rng: np.random.Generator
) -> int:
    """The first site wins ties."""
    if problem.is_radius:
        return _least_radius(problem, members, sites)
    if len(members) * len(sites) > _BUDGET:  # Shortlist the sites on a sample of the members.
        probes = rng.choice(len(members), max(_PROBES, _BUDGET // len(sites)))
        scale = len(members) / len(probes)
        guesses = _sums(problem, members[probes], weights[probes] * scale, sites)
        sites = sites[np.append(0, np.argsort(guesses)[: max(8, _BUDGET // len(members))])]
    return int(sites[_sums(problem, members, weights, sites).argmin()])


def _sums(problem: Problem, members: Ints, weights: Floats, sites: Ints) -> Floats:
    sums = problem.point_costs(problem.space.table(sites, members), weights[:, None]).sum(axis=0)
    return sums if problem.opening_costs is None else sums + problem.opening_costs[sites]


def _least_radius(problem: Problem, members: Ints, sites: Ints) -> int:
    """Try the site that looks best, learn its farthest member, and look again."""
    space, at_least = problem.space, np.zeros(len(sites))
    best, best_radius, trying = 0, np.inf, 0
    for _ in range(_PROBES):
        distances = space.block(members, sites[[trying]])[:, 0]
        if distances.max() < best_radius:
            best, best_radius = trying, distances.max()
        at_least = np.maximum(at_least, space.block(members[[distances.argmax()]], sites)[0])
        trying = int(at_least.argmin())
        if at_least[trying] >= best_radius:
            break
    return int(sites[best])


def on_centroids(problem: Problem, clustering: Clustering) -> Clustering:
    """Where centers are free, move each to its cluster's weighted mean, which costs no more."""
    if not problem.free_centers:
        return clustering
    validate_clustering(problem, clustering)
    return evolve(clustering, centers=centroids(problem, clustering))
