"""Choosing centers near given points, within the bounds on each group of sites: a flow."""

import math

import numpy as np
from attrs import frozen

from composer.plugin import (
    Bools,
    CenterRule,
    Context,
    Ints,
    Network,
    Problem,
    least_distance,
    require,
)
from composer_plugins.representative.candidate_pairs import Pairs


@frozen(eq=False)
class Quotas:
    """The least and the most centers of each group of sites (groups,), in all, and at one site."""

    groups: Ints
    """Each site's group. The last group has the sites that no rule counts."""
    low: Ints
    high: Ints
    least: int
    """Centers in all."""
    most: int
    per_site: int

    @classmethod
    def of(cls, problem: Problem, most: int) -> "Quotas":
        book, site_counts = problem.rulebook, problem.space.site_counts
        codes, at_least, at_most = np.full(len(site_counts), -1), np.zeros(0), np.zeros(0)
        for rule in problem.rules_of(CenterRule):
            if rule.groups is not None:
                codes, each = rule.groups.codes, np.ones(len(rule.groups.names))
                at_least, at_most = np.ceil(rule.low) * each, np.floor(rule.high) * each
        groups, per_site = (
            np.where(codes < 0, len(at_least), codes),
            most if problem.reuse_sites else 1,
        )
        low = np.append(np.maximum(at_least, 0), 0).astype(np.int64)
        high = np.minimum(np.append(at_most, most), most - low.sum() + low).astype(np.int64)
        high = np.minimum(
            high, per_site * np.bincount(groups, site_counts, len(low)).astype(np.int64)
        )
        return cls(groups, low, high, book.least_clusters, most, per_site)

    def are_met(self, counts: Ints) -> bool:
        return bool((counts >= self.low).all() and counts.sum() >= self.least)

    def with_room(self, counts: Ints) -> Bools:
        """The groups that can take one more center, so that all lower bounds can still be met."""
        has_slack = np.maximum(counts, self.low).sum() < self.most
        return (counts < self.high) & (has_slack | (counts < self.low))


def require_quotas(problem: Problem) -> None:
    require(rules := problem.rules_of(CenterRule), "it is for bounds on the number of centers")
    n_columns = sum(rule.groups is not None for rule in rules)
    require(n_columns <= 1, "it takes one column of groups of centers")


@frozen(eq=False)
class Opened:
    sites: Ints
    anchors: Ints
    """For each site, the anchor that opened it."""
    radius: float


class Options:
    """Pairs of an anchor, which is a point, and a site that it may open."""

    def __init__(self, quotas: Quotas, pairs: Pairs) -> None:
        nearest_first = np.argsort(pairs.distances, kind="stable")
        self._quotas, self._anchors = quotas, pairs.points[nearest_first]
        self._distances = pairs.distances[nearest_first]
        self._sites, firsts, self._slots = np.unique(
            pairs.sites[nearest_first], return_index=True, return_inverse=True
        )
        self._groups = pairs.groups[nearest_first[firsts]]

    def within(self, radius: float, low: Ints, high: Ints, *, spare: bool = False) -> Opened | None:
        """Each anchor opens from `low` to `high` sites; anchors past their end open none.

        With `spare`, the rest of the quotas may be filled later from any sites.
        """
        quotas, n_anchors = self._quotas, len(low)
        near = np.flatnonzero(self._anchors[: self._count(radius)] < n_anchors)
        sites = n_anchors + np.arange(len(self._sites))
        groups = n_anchors + len(sites) + np.arange(len(quotas.low))
        source, sink = groups[-1] + 1, groups[-1] + 2
        network = Network(sink + 1)
        taken = network.add(self._anchors[near], sites[self._slots[near]])
        network.add(sites, groups[self._groups], quotas.per_site)
        network.add(source, np.arange(n_anchors), high, low)
        network.add(groups, sink, quotas.high, quotas.low)
        network.add(sink, source, quotas.most, quotas.least)
        if spare:
            network.add(source, groups)
        flow = network.route()
        if flow.stuck:
            return None
        chosen = np.repeat(near, flow.amounts[taken])
        radius = float(self._distances[chosen].max())
        return Opened(self._sites[self._slots[chosen]], self._anchors[chosen], radius)

    def nearest(
        self,
        low: Ints,
        high: Ints,
        context: Context,
        *,
        below: float = math.inf,
        spare: bool = False,
    ) -> Opened | None:
        """The opening with the least radius, if that is under `below`."""
        found = self.within(math.nextafter(below, -math.inf), low, high, spare=spare)
        if found is None:
            return None
        radii = np.unique(self._distances[: self._count(found.radius)])
        return least_distance(
            radii, lambda radius: self.within(radius, low, high, spare=spare), context
        ).result

    def _count(self, radius: float) -> int:
        return int(np.searchsorted(self._distances, radius, "right"))
