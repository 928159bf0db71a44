"""Supplied distances: points × sites, where `inf` forbids a pair."""

from functools import cached_property

import numpy as np

from composer import limits, tolerances
from composer.arrays import Centers, Floats, Ints, Rows
from composer.compiled import for_kernels, in_threads
from composer.space.base import Space
from composer.space.kernels import fill_detours


class MatrixSpace(Space):
    """A stored `matrix` (n, sites). The caller vouches for `is_metric`; see `is_proved_metric`."""

    def __init__(
        self,
        matrix: Floats,
        *,
        sites_are_points: bool,
        is_metric: bool,
        own_sites: Ints | None = None,
        site_rows: Ints | None = None,
    ) -> None:
        """`site_rows` has the point at each site, if every site is a point."""
        self._site_rows = site_rows
        self.matrix = for_kernels(matrix)
        self.n_points, self.n_sites = matrix.shape
        self.sites_are_points, self.is_metric = sites_are_points, is_metric
        self._own_sites = own_sites

    @cached_property
    def is_finite(self) -> bool:
        return self.is_metric or bool(np.isfinite(self.matrix).all())

    @cached_property
    def by_site(self) -> Floats:
        """The matrix as (sites, n), so that one site's distances share cache lines."""
        is_symmetric = self.n_points == self.n_sites and np.array_equal(self.matrix, self.matrix.T)
        return self.matrix if is_symmetric else for_kernels(self.matrix.T)

    def block(self, points: Rows, centers: Centers) -> Floats:
        if isinstance(points, slice) or 4 * len(centers) > self.n_sites:
            return self.matrix[points].take(centers, axis=1)
        return self.matrix[np.ix_(points, centers)]

    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        return self.matrix[np.arange(self.n_points)[points], centers[labels]]

    def among_points(self) -> Space:
        return self if self.sites_are_points else self._among_points

    @cached_property
    def _among_points(self) -> Space:
        if self._own_sites is None:
            return _ThroughSites(self.matrix, self.matrix, self.is_metric, None)
        square = self.matrix.take(self._own_sites, axis=1)
        return MatrixSpace(square, sites_are_points=True, is_metric=self.is_metric)

    def among_sites(self) -> Space | None:
        if self.sites_are_points or self._site_rows is None:
            return super().among_sites()
        square = self.matrix[self._site_rows]
        return MatrixSpace(square, sites_are_points=True, is_metric=self.is_metric)

    def take(self, points: Ints) -> "MatrixSpace":
        return MatrixSpace(
            self.matrix[points],
            sites_are_points=False,
            is_metric=self.is_metric,
            own_sites=self._own_sites_of(points),
        )

    def take_sites(self, sites: Ints) -> "MatrixSpace":
        kept, own = self.matrix.take(sites, axis=1), self._own_sites_among(sites)
        return MatrixSpace(kept, sites_are_points=False, is_metric=self.is_metric, own_sites=own)

    def fingerprints(self, points: Rows) -> Floats:
        return self.matrix[points]


class _ThroughSites(Space):
    """Distances between clients of a clients × sites table: the shortest way over one site."""

    def __init__(self, starts: Floats, ends: Floats, is_metric: bool, own: Ints | None) -> None:
        self._starts, self._ends, self._own_sites = starts, ends, own
        self.n_points, self.n_sites = len(starts), len(ends)
        self.sites_are_points, self.is_metric = own is None, is_metric

    def block(self, points: Rows, centers: Centers) -> Floats:
        starts = self._starts[points]
        table = np.empty((len(starts), len(centers)))
        fill_detours(starts, self._ends[centers].T.copy(), table)
        table[self._selves(points)[:, None] == centers] = 0.0
        return table

    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        ways = (self._starts[points] + self._ends[centers[labels]]).min(axis=1)
        return np.where(self._selves(points) == centers[labels], 0.0, ways)

    def among_points(self) -> Space:
        return _ThroughSites(self._starts, self._starts, self.is_metric, None)

    def take(self, points: Ints) -> Space:
        return _ThroughSites(self._starts[points], self._ends, self.is_metric, self._selves(points))

    def take_sites(self, sites: Ints) -> Space:
        return MatrixSpace(self.table(sites), sites_are_points=False, is_metric=self.is_metric)

    def fingerprints(self, points: Rows) -> Floats:
        return self._selves(points)[:, None].astype(np.float64)

    def _selves(self, points: Rows) -> Ints:
        return (np.arange(self.n_points) if self._own_sites is None else self._own_sites)[points]


def is_proved_metric(matrix: Floats, sites_are_points: bool) -> bool:
    """Whether a check, if it is affordable, shows that no detour is shorter than a direct way."""
    n_points, n_sites = matrix.shape
    if n_points * n_sites * min(n_points, n_sites) > limits.TRIANGLE_CHECK_POINTS**3:
        return False
    if sites_are_points:
        if matrix.diagonal().any() or not np.allclose(matrix, matrix.T, tolerances.DISTANCE, 0):
            return False
        detours = _min_plus(matrix, matrix)
    else:  # The shortest detour from a client to a site passes another site and another client.
        matrix = matrix if n_points >= n_sites else matrix.T
        detours = _min_plus(matrix, _min_plus(matrix.T, matrix))
    return bool((matrix <= detours * (1 + tolerances.DISTANCE)).all())


def _min_plus(left: Floats, right: Floats) -> Floats:
    left, right = for_kernels(left), for_kernels(right)
    out = np.empty((len(left), right.shape[1]))
    in_threads(
        lambda at: fill_detours(left[at : at + 64], right, out[at : at + 64]),
        range(0, len(left), 64),
    )
    return out
