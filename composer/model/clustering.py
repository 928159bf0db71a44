"""A clustering as algorithms pass it around, and as constraints check it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from attrs import field, frozen
from scipy import sparse

from composer.arrays import Centers, Floats, Ints
from composer.errors import InputError
from composer.model.pairs import Pairs, pair_rows
from composer.model.table import Groups, Table
from composer.space.base import Space
from composer.space.triangulation import delaunay_edges


@frozen(eq=False)
class Data:
    """What a constraint may know about the input."""

    n_points: int
    k: int | None
    points: Table
    sites: Table
    _neighbours: Callable[[], Ints] | None = None
    _pair_rows: dict[Pairs, Ints] = field(factory=dict, init=False, repr=False)

    def pair_rows(self, pairs: Pairs) -> Ints:
        """Pairs × 2 rows of the points, for a key that `keys.pairs` has read."""
        if pairs not in self._pair_rows:  # A file is read once, so that rules and check agree.
            self._pair_rows[pairs] = pair_rows(pairs, self.points)
        return self._pair_rows[pairs]

    def neighbours(self, on: Sequence[str] | None = None) -> Ints:
        """Pairs of neighbouring points.

        They are the edges of the graph that is the data, the polygons that share a border, or else
        the edges of the Delaunay graph of two features; with `on`, of these columns.
        """
        if on is not None:
            return delaunay_edges(np.column_stack([self.points.numbers(name) for name in on]))
        if self._neighbours is None:
            raise InputError("the neighbours of the rows are not known here.")
        return self._neighbours()


@frozen(eq=False)
class Clustering:
    centers: Centers
    """Each cluster's site; or its coordinates, where centers are free."""
    labels: Ints
    """Each point's cluster, or its main one; -1 for a point that is left out."""
    memberships: sparse.csr_array | None = None
    """Points × clusters, where a point may be in several; None where the labels say it all."""

    @classmethod
    def of_pairs(
        cls,
        centers: Centers,
        n_points: int,
        points: Ints,
        clusters: Ints,
        amounts: Floats,
        distances: Floats,
    ) -> "Clustering":
        """From memberships. A point's label is its largest one, and among those the nearest."""
        labels = np.full(n_points, -1)
        order = np.lexsort((distances, -amounts, points))
        main = order[np.diff(points[order], prepend=-1) != 0]
        labels[points[main]] = clusters[main]
        shape = (n_points, len(centers))
        return cls(centers, labels, sparse.csr_array((amounts, (points, clusters)), shape))

    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """Every membership, by point: the point, the cluster and the amount."""
        return _pairs(self.labels, self.memberships)

    def sizes(self) -> Floats:
        return _sizes(self.labels, self.memberships, len(self.centers))

    @property
    def n_unserved(self) -> int:
        return int((self.labels < 0).sum())

    def radii(self, space: Space) -> Floats:
        """Each cluster's largest distance to its center."""
        points, clusters, _ = self.pairs()
        radii = np.zeros(len(self.centers))
        np.maximum.at(radii, clusters, space.paired(points, self.centers, clusters))
        return radii

    def without_empty(self) -> "Clustering":
        kept = np.flatnonzero(self.sizes() > 0)
        return self if len(kept) == len(self.centers) else self.keeping(kept)

    def keeping(self, kept: Ints) -> "Clustering":
        """With only these clusters, in this order."""
        renumbered = np.full(len(self.centers) + 1, -1)
        renumbered[kept] = np.arange(len(kept))
        memberships = None if self.memberships is None else self.memberships[:, kept]
        return Clustering(self.centers[kept], renumbered[self.labels], memberships)


@frozen(eq=False, slots=False)
class Clusters:
    """A clustering as a constraint's check sees it. Counts include every membership of a point."""

    data: Data
    labels: Ints
    names: tuple[str, ...]
    """What a message calls each cluster."""
    _center_indices: Ints | None = None
    _memberships: sparse.csr_array | None = None
    _space: Callable[[], Space] | None = None
    """Gives the distances without any limits. An audit works them out only if a check asks."""
    _kept_sites: Ints = field(factory=lambda: np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def center_indices(self) -> Ints:
        """Each cluster's site."""
        if self._center_indices is None:
            raise InputError(
                "It needs to know each cluster's center. Pass center_indices or a whole Solution; "
                "on the command line, --centers COLUMN."
            )
        return self._center_indices

    @property
    def open_sites(self) -> Ints:
        """Each cluster's site, and then the idle sites: those that are kept and serve nobody."""
        return np.append(self.center_indices, np.setdiff1d(self._kept_sites, self.center_indices))

    @property
    def distances(self) -> Floats:
        """From each point to the farthest of its centers; 0 for a point that is left out."""
        points, clusters, _ = _pairs(self.labels, self._memberships)
        sites, farthest = self.center_indices, np.zeros(len(self.labels))
        np.maximum.at(farthest, points, self._measured().paired(points, sites, clusters))
        return self._measured().to_user_units(farthest)

    @property
    def site_gaps(self) -> tuple[Floats, Ints]:
        """For each of `open_sites`, the distance to the nearest other one, and its position."""
        sites = self.open_sites
        if (among := self._measured().among_sites()) is None:
            raise InputError("It needs the distances between sites, and these have none.")
        gaps, nearest = np.full(len(sites), np.inf), np.zeros(len(sites), np.int64)

        def fill(at: slice, table: Floats) -> None:
            table[np.arange(len(table)), np.arange(len(sites))[at]] = np.inf
            gaps[at], nearest[at] = table.min(axis=1), table.argmin(axis=1)

        among.each_block(sites, fill, sites)
        return self._measured().to_user_units(gaps), nearest

    def _measured(self) -> Space:
        if self._space is None:
            raise InputError("It needs the distances, and they are not known here.")
        return self._space()

    @property
    def memberships(self) -> sparse.csr_array:
        """Points × clusters: how much of each point each cluster holds."""
        points, clusters, amounts = _pairs(self.labels, self._memberships)
        return sparse.csr_array((amounts, (points, clusters)), (len(self.labels), len(self)))

    @property
    def has_centers(self) -> bool:
        return self._center_indices is not None

    @property
    def has_memberships(self) -> bool:
        """Whether more than the labels is known."""
        return self._memberships is not None

    @cached_property
    def sizes(self) -> Floats:
        return _sizes(self.labels, self._memberships, len(self))

    @property
    def n_unserved(self) -> int:
        return int((self.labels < 0).sum())

    @property
    def uses(self) -> Floats:
        """The sum of each point's memberships."""
        if self._memberships is None:
            return (self.labels >= 0).astype(np.float64)
        return self._memberships.sum(axis=1)

    def totals(self, values: Floats) -> Floats:
        """The sum, in each cluster, of a value for each point."""
        points, clusters, amounts = _pairs(self.labels, self._memberships)
        return np.bincount(clusters, values[points] * amounts, len(self)).astype(np.float64)

    def counts(self, groups: Groups) -> Floats:
        """Clusters × groups: how many points of each group each cluster holds."""
        points, clusters, amounts = _pairs(self.labels, self._memberships)
        width = len(groups.names) + 1
        cells = np.bincount(clusters * width + groups.codes[points] + 1, amounts, len(self) * width)
        return cells.reshape(len(self), width)[:, 1:].astype(np.float64, copy=False)


def _pairs(labels: Ints, memberships: sparse.csr_array | None) -> tuple[Ints, Ints, Floats]:
    if memberships is None:
        points = np.flatnonzero(labels >= 0)
        return points, labels[points], np.ones(len(points))
    listed = memberships.tocoo()
    held = listed.data > 0
    return listed.row[held].astype(np.int64), listed.col[held].astype(np.int64), listed.data[held]


def _sizes(labels: Ints, memberships: sparse.csr_array | None, n_clusters: int) -> Floats:
    if memberships is not None:
        return memberships.sum(axis=0)
    return np.bincount(labels + 1, minlength=n_clusters + 1)[1:].astype(np.float64)
