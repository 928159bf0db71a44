"""Dividing the points into the smallest sets that are fair, each close to a *leader*.

The *spread* is the distance from a leader to its members, in optimal radii.

| shares | spread | method | source |
| --- | --- | --- | --- |
| exact | 12 | capacitated clustering of one group; matching | Rösner and Schmidt, Theorem 22 |
| exact, one point of some group | 2 | those points lead; matching | the same |
| two equal groups, sites are the points | 1 | a flow through the leaders | Bercea et al., G.4 |
| two groups, from 1 : s to t : 1 | 2 | stars, by a flow that bounds degrees | Chierichetti et al. |

Each takes about log n flows on up to n² edges.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from attrs import evolve, frozen

from composer.plugin import (
    Context,
    Ints,
    Network,
    Offer,
    Problem,
    ShareRule,
    SizeRule,
    require,
    size_limit,
)
from composer_plugins import _limits, _work
from composer_plugins._monarchs import least_threshold
from composer_plugins.capacitated.uniform import UniformCapacity
from composer_plugins.fair.shares import Recipe, fill_clusters, is_exact


@frozen(eq=False)
class Subsets:
    labels: Ints
    """Each point's subset."""
    leaders: Ints
    """For each subset, a point. It need not be a member, and may lead others too."""
    radius: float
    """The largest distance from a leader to a member."""


@frozen(eq=False)
class Division:
    """A method, chosen for one problem."""

    spread: int
    run: Callable[[Context], Subsets]
    n_points: int

    def added_to(self, base: Offer, factor: float | None) -> Offer:
        seconds = base.seconds + _work.fairlets(self.n_points)
        too_large = size_limit(self.n_points, _limits.FAIRLET_POINTS) or base.too_large
        return evolve(base, factor=factor, seconds=seconds, too_large=too_large, needs_metric=True)


def tightest_division(problem: Problem, rule: ShareRule) -> Division:
    """The method with the least spread. Raises NotApplicable."""
    if not is_exact(rule):
        most_partners = _most_partners(rule)
        return Division(
            2, partial(_stars, problem, rule.groups.codes, most_partners), problem.n_points
        )
    recipe = Recipe.of(rule)
    if recipe.is_pair and problem.space.sites_are_points:
        return Division(1, partial(_pairs, problem, recipe), problem.n_points)
    return exact_division(problem, recipe)


def exact_division(problem: Problem, recipe: Recipe) -> Division:
    """Where the spread is 2, every leader is a member of its subset."""
    spread = 2 if recipe.counts.min() == 1 else 12
    return Division(spread, partial(_around_rarest_group, problem, recipe), problem.n_points)


def _around_rarest_group(problem: Problem, recipe: Recipe, context: Context) -> Subsets:
    among = Problem(problem.space.among_points(), recipe.n_subsets, reuse_sites=True)
    rarest = int(recipe.counts.argmin())
    leaders = points = np.flatnonzero(recipe.codes == rarest)
    own_labels = np.arange(len(points))
    if recipe.counts[rarest] > 1:  # There is no room to spare, so every cluster is full.
        part = evolve(among, space=among.space.take(points).among_points())
        found = UniformCapacity().run(part.adding(SizeRule(high=recipe.counts[rarest])), context)
        leaders, own_labels = points[found.clustering.centers], found.clustering.labels
    counts = np.repeat(recipe.counts[:, None], recipe.n_subsets, axis=1)
    counts[rarest] = 0
    labels = fill_clusters(among, leaders, recipe.codes, counts, context)
    labels[points] = own_labels
    return _measured(problem, labels, leaders)


def _pairs(problem: Problem, recipe: Recipe, context: Context) -> Subsets:
    table, n_points, is_first = problem.space.table(), problem.n_points, recipe.codes == 0

    def attempt(radius: float) -> Ints | None:
        """For each point, the leader through which its unit of flow passes."""
        graph = table <= radius
        graph &= graph[is_first].any(axis=0) & graph[~is_first].any(axis=0)
        if not graph.any(axis=1).all():
            return None
        points, hubs = np.nonzero(graph)
        network, sends = Network(2 * n_points), is_first[points]
        nodes = hubs + n_points
        network.add(np.where(sends, points, nodes), np.where(sends, nodes, points), 1)
        flow = network.route(np.append(np.where(is_first, 1, -1), np.zeros(n_points)))
        return None if flow.stuck else hubs[flow.amounts > 0]

    hubs = least_threshold(table, attempt, context).result
    members, labels = recipe.members(hubs), np.empty(n_points, np.int64)
    labels[members] = np.arange(len(members))[:, None]
    return _measured(problem, labels, hubs[members[:, 0]])


def _most_partners(rule: ShareRule) -> tuple[int, int]:
    """For each of two groups, how many points of the other one of its points can balance."""
    reason = "it needs exact shares, or two groups whose least shares are 1/2, 1/3, 1/4, …"
    require(rule.is_strict and len(rule.low) == 2, reason)
    first, second = (max(rule.low[group], 1 - rule.high[1 - group]) for group in (0, 1))
    require(first.numerator == second.numerator == 1 and max(first, second) < 1, reason)
    return first.denominator - 1, second.denominator - 1


def _stars(
    problem: Problem, codes: Ints, most_partners: tuple[int, int], context: Context
) -> Subsets:
    import networkx as nx

    firsts, seconds = np.flatnonzero(codes == 0), np.flatnonzero(codes == 1)
    table, n_points = problem.space.among_points().table(seconds, firsts), problem.n_points

    def attempt(radius: float) -> Ints | None:
        """Edges between the groups that give every point from one to its most partners."""
        rows, columns = np.nonzero(table <= radius)
        network = Network(n_points + 1)
        taken = network.add(firsts[rows], seconds[columns], 1)
        network.add(n_points, firsts, min(most_partners[0], n_points), 1)
        network.add(seconds, n_points, min(most_partners[1], n_points), 1)
        flow = network.route()
        is_taken = flow.amounts[taken] > 0
        edges = np.column_stack([firsts[rows[is_taken]], seconds[columns[is_taken]]])
        return None if flow.stuck else edges

    edges = least_threshold(table, attempt, context).result.tolist()
    stars, hubs = nx.from_edgelist(edges), np.arange(n_points)
    for edge in edges:  # Without the edges that both ends can spare, only stars remain.
        if min(map(stars.degree, edge)) > 1:
            stars.remove_edge(*edge)
    for star in nx.connected_components(stars):
        hubs[list(star)] = max(star, key=lambda point: (stars.degree(point), -codes[point]))
    leaders, labels = np.unique(hubs, return_inverse=True)
    return _measured(problem, labels, leaders)


def _measured(problem: Problem, labels: Ints, leaders: Ints) -> Subsets:
    distances = problem.space.among_points().paired(np.arange(len(labels)), leaders, labels)
    return Subsets(labels, leaders, float(distances.max()))
