"""A space in which some pairs of a point and a site are infinitely far apart."""

import numpy as np
from scipy import sparse

from composer.arrays import Centers, Floats, Ints, Rows
from composer.space.base import Space


class ForbiddenPairsSpace(Space):
    """The distances of `inner`, but infinite at the entries of `forbidden` (n, sites)."""

    is_metric = False
    sites_are_points = False  # A point may be barred from its own site.

    def __init__(self, inner: Space, forbidden: sparse.csr_array) -> None:
        self._inner, self._forbidden = inner, forbidden
        self.n_points, self.n_sites = inner.n_points, inner.n_sites

    @property
    def is_spherical(self) -> bool:
        return self._inner.is_spherical

    def block(self, points: Rows, centers: Centers) -> Floats:
        table = self._inner.block(points, centers)
        table[self._forbidden[points][:, centers].nonzero()] = np.inf
        return table

    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        distances = self._inner.paired(points, centers, labels)
        at, sites = self._forbidden[points].nonzero()
        distances[at[centers[labels[at]] == sites]] = np.inf
        return distances

    def among_points(self) -> Space:
        return self._inner.among_points()

    def among_sites(self) -> Space | None:
        return self._inner.among_sites()

    def take(self, points: Ints) -> Space:
        return ForbiddenPairsSpace(self._inner.take(points), self._forbidden[points])

    def take_sites(self, sites: Ints) -> Space:
        return ForbiddenPairsSpace(self._inner.take_sites(sites), self._forbidden[:, sites])

    def fingerprints(self, points: Rows) -> Floats:
        barred = np.diff(self._forbidden.indptr) > 0
        identity = np.where(barred, np.arange(self.n_points), -1)[points]
        return np.column_stack([self._inner.fingerprints(points), identity])
