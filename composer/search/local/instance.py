"""A problem as the compiled search reads it: units, rows, pairs to keep apart, and sites."""

from contextlib import suppress
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from composer import tolerances
from composer.arrays import Array, Centers, Floats, Ints
from composer.compiled import for_kernels
from composer.errors import InfeasibleError
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.implied_rules import rules_for_rare_groups
from composer.model.problem import Problem
from composer.model.rulebook import SIZE_ROW, Rulebook, indicator
from composer.model.rules import ApartRule, ConnectedRule, TogetherRule, UnservedRule
from composer.search.local.region import ENTRY, ROW, SITE, TABLE
from composer.space.coordinates import METRICS, CoordinateSpace
from composer.space.limited import limits_of, unlimited
from composer.space.matrix import MatrixSpace

_MOST_CELLS = 20_000_000
_NEAR_SITES = 24
# A group of at most this many points, of which a cluster may hold one, becomes pairs.
_SMALL_GROUP = 8


class Instance:
    """A point that must be in several clusters is there as several copies, which stay apart."""

    def __init__(self, problem: Problem, may_close: bool) -> None:
        self.problem, space = problem, unlimited(problem.space)
        self.least, self.most = cluster_range(problem)
        on_pairs = ApartRule | TogetherRule | ConnectedRule
        others = [rule for rule in problem.rules if not isinstance(rule, on_pairs)]
        if not problem.rulebook.is_single_use:  # The copies of a point could not stay out as one.
            others = [rule for rule in others if not isinstance(rule, UnservedRule)]
        if may_close and (implied := rules_for_rare_groups(problem, self.most)):
            others += implied
            with suppress(InfeasibleError):  # Only a clustering without clusters may be left.
                self.most = cluster_range(problem.adding(*implied))[1]
        is_same = others == list(problem.rules)
        self.book = problem.rulebook if is_same else Rulebook(others, problem.n_points)
        self._read_units()
        self._read_rows()
        self._read_sites()
        if isinstance(space, CoordinateSpace):
            self.metric, self.points_at = METRICS[space.metric], space.coordinates
            self.sites_at = space.site_coordinates
        else:
            table = (
                space.by_site if isinstance(space, MatrixSpace) else for_kernels(space.table().T)
            )
            self.metric, self.points_at, self.sites_at = TABLE, table, np.zeros((0, 0))
        self.limits = limits_of(problem.space)
        """No valid center is farther from each point."""
        if not space.is_finite:
            farthest = self.points_at.max(axis=0, where=self.points_at < np.inf, initial=0.0)
            self.limits = np.minimum(self.limits, farthest)

    def _read_units(self) -> None:
        problem, book = self.problem, self.book
        self.rows_of = np.repeat(np.arange(problem.n_points), book.least_uses[book.classes])
        """The point that each copy stands for."""
        self.layers = np.arange(len(self.rows_of)) - np.searchsorted(self.rows_of, self.rows_of)
        """Which of its point's copies each is."""
        self.unit_of = np.arange(len(self.rows_of))
        if (together := _graph(problem.rules_of(TogetherRule), problem.n_points)).nnz:
            parts = connected_components(together, directed=False)[1].astype(np.int64)
            self.unit_of = parts[self.rows_of] * book.least_uses.max() + self.layers
        self.n_units = int(self.unit_of.max()) + 1
        self.copies = indicator(self.unit_of, self.n_units)
        """Units × copies."""
        self.head_copies = self.copies.indices[self.copies.indptr[:-1]]
        self.heads = self.rows_of[self.head_copies]
        """One point of each unit."""
        self._points_of = self.copies @ indicator(self.rows_of, problem.n_points).T

    @cached_property
    def links(self) -> sparse.csr_array | None:
        """Copies × copies, where clusters must be connected: the edges that all graphs have."""
        if not (graphs := self.problem.rulebook.graphs):
            return None
        shared = reduce(sparse.csr_array.multiply, graphs)
        return sparse.csr_array(shared)[self.rows_of][:, self.rows_of]

    def _read_rows(self) -> None:
        book, count = self.book, max(self.most, 1)
        low, high = book.loosest_bounds
        supply, debt = (
            side @ book.class_sizes for side in (book.rows.maximum(0), book.rows.minimum(0))
        )
        uses = book.least_uses.max()
        is_kept = (low > debt * uses) | (high < supply * uses)
        is_kept[book.rows_by_site] = True
        is_kept |= book.is_ranked
        is_exclusive = is_kept & book.counting & (low <= 0) & (high == 1) & (not book.is_ranked)
        is_exclusive[[SIZE_ROW, *book.rows_by_site]] = False
        is_exclusive &= supply <= max(
            _SMALL_GROUP, is_kept.sum() * count / _MOST_CELLS * supply.mean()
        )
        is_kept &= ~is_exclusive
        is_kept[SIZE_ROW] |= book.unserved > 0
        self.kept_rows = np.flatnonzero(is_kept)

        apart = _graph(self.problem.rules_of(ApartRule), len(book.classes))
        if is_exclusive.any():
            members = book.rows[np.flatnonzero(is_exclusive)][:, book.classes]
            apart = apart + members.T @ members
            apart = sparse.triu(apart, 1) + sparse.tril(apart, -1)
        apart = sparse.csr_array(self._points_of @ apart @ self._points_of.T)
        self.contradictory_units = np.flatnonzero(apart.diagonal())
        """Those that hold a pair that must stay apart. The kernel does not see that."""
        self.is_contradictory = bool(len(self.contradictory_units))
        if not book.is_single_use:
            apart = apart + self._points_of @ self._points_of.T
        self.apart = sparse.csr_array(sparse.triu(apart, 1) + sparse.tril(apart, -1))

        amounts = sparse.csr_array(book.rows[self.kept_rows].T)
        self.unit_classes = book.classes[self.heads]
        if self.n_units < len(self.rows_of):
            amounts = sparse.csr_array(self._points_of @ amounts[book.classes])
            self.unit_classes = np.arange(self.n_units)
        amounts.sort_indices()
        self.amounts = amounts
        """Classes of units × kept rows."""
        counts = np.bincount(self.unit_classes, minlength=amounts.shape[0])
        squares, sizes = counts @ amounts.power(2), counts @ abs(amounts)
        self.rows = np.ones(len(self.kept_rows), ROW)
        self.rows["spread"] = np.where(squares > 0, squares, 1.0)
        self.rows["amount"] = np.where(squares > 0, squares, 1.0) / np.where(
            squares > 0, sizes, 1.0
        )

    def _read_sites(self) -> None:
        problem, book = self.problem, self.book
        n_sites = 0 if problem.free_centers else problem.space.n_sites
        in_rows, *self.quota_bounds = book.center_rows(np.arange(n_sites))
        self.site_amounts = sparse.csr_array(in_rows.T)
        self.site_entries = entries_of(self.site_amounts)
        self.sites = np.zeros(n_sites, SITE)
        self.sites["first_entry"] = self.site_amounts.indptr[:-1]
        self.sites["end_entry"] = self.site_amounts.indptr[1:]
        if problem.opening_costs is not None and n_sites:
            self.sites["cost"] = problem.opening_costs
        self.site_rows = np.searchsorted(self.kept_rows, book.rows_by_site)
        self.site_bounds = np.zeros((0, 0, 2))
        if book.varies_by_site:
            self.site_bounds = self._widened(*book.site_bounds, np.array(book.rows_by_site))

    def label_bounds(self, labels: Ints) -> Floats:
        """Clusters × kept rows × low and high, whatever the site."""
        book, rows = self.book, self.kept_rows
        if book.is_ranked:
            low, high = book.bounds(labels, labels, per="cluster")
            return self._widened(low[:, rows], high[:, rows], rows)
        low, high = book.loosest_bounds
        return np.tile(self._widened(low[rows], high[rows], rows), (len(labels), 1, 1))

    def _widened(self, low: Floats, high: Floats, rows: Ints) -> Floats:
        """By half of what the rules allow for rounding."""
        counts = self.book.counting[rows]
        rounding = tolerances.ROW / 2 * np.minimum(self.book.scales[rows], 1)
        low = np.where(counts, np.ceil(low), low - rounding)
        return for_kernels(np.stack([low, np.where(counts, np.floor(high), high + rounding)], -1))

    @cached_property
    def near_sites(self) -> Ints:
        """Points × a few sites, the nearest first."""
        space = self.problem.space
        if self.problem.free_centers:
            return np.zeros((space.n_points, 1), np.int64)
        if (own := space.own_sites) is not None:
            return own[:, None]
        everyone = np.arange(space.n_points)
        return self.nearest(everyone, np.arange(space.n_sites), _NEAR_SITES)

    @cached_property
    def point_near_site(self) -> Ints:
        """For each site, a point that is near it."""
        points = np.zeros(len(self.sites), np.int64)
        for sites in self.near_sites.T[::-1] if len(points) else ():
            points[sites] = np.arange(len(sites))
        return points

    def nearest(self, points: Ints, centers: Centers, count: int) -> Ints:
        """Points × at most `count` positions in `centers`, the nearest first, or nearly so."""
        space, count = unlimited(self.problem.space), min(count, len(centers))
        if 0 < space.n_axes <= 10 and len(centers) > 100 * space.n_axes:
            from scipy.spatial import KDTree

            tree, ranks = KDTree(space.locate(centers)), np.arange(1, count + 1)
            return tree.query(space.fingerprints(points), ranks)[1]
        found = np.empty((len(points), count), np.int64)

        def rank(at: slice, table: Floats) -> None:
            if count == 1:
                found[at, 0] = table.argmin(axis=1)
                return
            near = np.argpartition(table, count - 1, axis=1)[:, :count]
            order = np.take_along_axis(table, near, axis=1).argsort(axis=1, kind="stable")
            found[at] = np.take_along_axis(near, order, axis=1)

        space.each_block(centers, rank, points)
        return found

    def unit_labels(self, clustering: Clustering) -> Ints:
        if self.book.is_single_use:
            return clustering.labels[self.heads]
        if not self.can_hold(clustering):
            return self.nearest_labels(clustering.centers)
        return clustering.pairs()[1][self.head_copies]

    def can_hold(self, clustering: Clustering) -> bool:
        """Whether it has one membership for each copy, so that labels of units say it all."""
        return self.book.is_single_use or np.array_equal(clustering.pairs()[0], self.rows_of)

    def nearest_labels(self, centers: Centers) -> Ints:
        """For each unit; the copies of a point take its nearest centers in turn."""
        if self.book.is_single_use:
            return self.nearest(self.heads, centers, 1)[:, 0]
        ranks = self.layers[self.head_copies]
        near = self.nearest(np.arange(self.problem.n_points), centers, ranks.max() + 1)
        return near[self.heads, ranks % near.shape[1]]

    def holds_loads(self, clustering: Clustering) -> bool:
        """By a fresh count. The kernel adds and subtracts loads, and so gathers rounding errors."""
        book, centers = self.book, clustering.centers
        if book.counting[self.kept_rows].all():
            return True
        points, clusters, amounts = clustering.pairs()
        shape = book.n_classes, len(centers)
        counts = sparse.csr_array((amounts, (book.classes[points], clusters)), shape)
        sites = centers if centers.ndim == 1 else np.zeros(len(centers), np.int64)
        return not book.excess(counts, *book.bounds(sites)).any()

    def clustering(self, centers: Centers, labels: Ints) -> Clustering:
        """From the labels of the units."""
        if self.book.is_single_use:
            return Clustering(centers, labels[self.unit_of])
        labels = labels[self.unit_of]
        distances = self.problem.space.paired(self.rows_of, centers, labels)
        pairs = self.rows_of, labels, np.ones(len(labels)), distances
        return Clustering.of_pairs(centers, self.problem.n_points, *pairs)


def _graph(rules: list, n_points: int) -> sparse.csr_array:
    """Points × points, symmetric."""
    pairs = np.concatenate([np.zeros((0, 2), np.int64), *(rule.pairs for rule in rules)])
    ends = np.append(pairs[:, 0], pairs[:, 1]), np.append(pairs[:, 1], pairs[:, 0])
    return sparse.csr_array((np.ones(len(ends[0])), ends), (n_points, n_points))


def entries_of(amounts: sparse.csr_array) -> Array:
    entries = np.empty(amounts.nnz, ENTRY)
    entries["amount"], entries["row"] = amounts.data, amounts.indices
    return entries
