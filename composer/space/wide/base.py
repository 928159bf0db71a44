"""What the spaces of dense and of sparse wide rows share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from composer.arrays import Centers, Floats, Ints, Rows
from composer.space.base import Space
from composer.space.directions import as_directions

# |x|² + |y|² − 2·x·y loses digits to cancellation. Under this part of |x|² + |y|², a square is
# summed from differences instead, which keeps the relative error near 1e-13.
NEAR = 0.01


@frozen(eq=False)
class StoredRows:
    """Some rows of a matrix, which is never copied. Row r stands for `matrix[r] * scales[r]`."""

    matrix: Any
    scales: Floats
    squares: Floats
    """Each scaled row's squared distance from the space's `origin`."""
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Rows) -> "StoredRows":
        return evolve(self, rows=self.rows[rows])


class WideSpace(Space):
    """Euclidean distances in float64, between rows that are stored in another form.

    It has no `coordinates`. Searches that need some work on a `sketch`.
    """

    is_metric = True

    def __init__(
        self,
        points: StoredRows,
        metric: str,
        origin: Floats,
        sites: StoredRows | None = None,
        own_sites: Ints | None = None,
    ) -> None:
        self.points, self.sites = points, points if sites is None else sites
        self.metric, self.origin = metric, origin
        self.n_points, self.n_sites = len(points), len(self.sites)
        self.sites_are_points, self._own_sites = sites is None, own_sites
        self.sketches: dict[int, Space] = {}

    @property
    def center_width(self) -> int:
        return len(self.origin)

    @property
    def is_spherical(self) -> bool:
        return self.metric == "cosine"

    @abstractmethod
    def offsets(self, stored: StoredRows) -> Any:
        """The scaled rows less `origin`, in float64: an array, or a CSR array."""

    @abstractmethod
    def _dense(self, stored: StoredRows) -> Floats:
        """The scaled rows."""

    @abstractmethod
    def _sums(self, stored: StoredRows, clusters: Ints, weights: Floats, count: int) -> Floats:
        """For each of `count` clusters, the weighted sum of its rows' offsets."""

    @abstractmethod
    def measure(self, centers: Centers, power: float) -> Callable[[Rows], Floats]: ...

    def block(self, points: Rows, centers: Centers) -> Floats:
        return self.powers(points, centers, 1)

    def powers(self, points: Rows, centers: Centers, power: float) -> Floats:
        return self.measure(centers, power)(points)

    def fill_powers_by_center(self, centers: Centers, power: float, out: Floats) -> None:
        self.each_block(centers, out.T.__setitem__, power=power)

    def locate(self, centers: Centers) -> Floats:
        if centers.ndim == 1:
            return self._dense(self.sites.take(centers))
        if centers.shape[1] != self.center_width:
            raise ValueError(f"each center needs {self.center_width} coordinates")
        centers = np.asarray(centers, np.float64)
        return as_directions(centers) if self.is_spherical else centers

    def centers_at(self, points: Ints) -> Floats:
        return self._dense(self.points.take(points))

    def mean_offsets(self, points: Ints, clusters: Ints, weights: Floats, count: int) -> Floats:
        """Of each of `count` clusters, from `origin`; 0 for one without weight."""
        totals = np.bincount(clusters, weights, count)
        shares = weights / np.where(totals > 0, totals, 1.0)[clusters]
        return self._sums(self.points.take(points), clusters, shares, count)

    def means(self, points: Ints, clusters: Ints, weights: Floats, count: int) -> Floats:
        """The best free center of each cluster."""
        means = self.mean_offsets(points, clusters, weights, count)
        means += self.origin
        return as_directions(means, out=means) if self.is_spherical else means

    def among_points(self) -> Self:
        return type(self)(self.points, self.metric, self.origin)

    def among_sites(self) -> Self:
        return type(self)(self.sites, self.metric, self.origin)

    def take(self, points: Ints) -> Self:
        own = self._own_sites_of(points)
        return type(self)(self.points.take(points), self.metric, self.origin, self.sites, own)

    def take_sites(self, sites: Ints) -> Self:
        own = self._own_sites_among(sites)
        return type(self)(self.points, self.metric, self.origin, self.sites.take(sites), own)

    def fingerprints(self, points: Rows) -> Floats:
        return self.points.rows[points][:, None].astype(np.float64)


def raised(squares: Floats, power: float) -> Floats:
    """Squared distances to `power` / 2, in place."""
    if power == 2:
        return squares
    np.sqrt(squares, out=squares)
    return squares if power == 1 else np.power(squares, power, out=squares)
