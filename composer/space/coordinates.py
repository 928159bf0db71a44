"""Points with coordinates. Distances are computed when needed and never stored."""

from functools import cached_property

import numpy as np

from composer.arrays import Centers, Floats, Ints, Rows
from composer.compiled import for_kernels
from composer.space import kernels
from composer.space.base import Space, checked_labels
from composer.space.directions import as_directions

METRICS = {
    "euclidean": kernels.EUCLIDEAN,
    "manhattan": kernels.MANHATTAN,
    "chebyshev": kernels.CHEBYSHEV,
    "haversine": kernels.GREAT_CIRCLE,
    "cosine": kernels.EUCLIDEAN,
}
# Those whose distances, as a space measures them, are Euclidean.
EUCLIDEAN_METRICS = ("euclidean", "cosine")


class CoordinateSpace(Space):
    """For "haversine" the coordinates come from `on_sphere`, and for "cosine" are directions."""

    coordinates: Floats
    is_metric = True

    def __init__(
        self,
        points: Floats,
        metric: str = "euclidean",
        sites: Floats | None = None,
        own_sites: Ints | None = None,
    ) -> None:
        self.coordinates = for_kernels(points)
        self.site_coordinates = self.coordinates if sites is None else for_kernels(sites)
        self.metric = metric
        self.n_points, self.n_sites = len(points), len(self.site_coordinates)
        self.sites_are_points = sites is None
        self._own_sites = own_sites

    @property
    def is_spherical(self) -> bool:
        return self.metric == "cosine"

    def locate(self, centers: Centers) -> Floats:
        if centers.ndim == 2:
            if centers.shape[1] != self.n_axes:
                raise ValueError(f"each center needs {self.n_axes} coordinates")
            return for_kernels(as_directions(centers) if self.is_spherical else centers)
        return self.site_coordinates.take(centers, axis=0)

    def block(self, points: Rows, centers: Centers) -> Floats:
        return distance_table(self.fingerprints(points), self.locate(centers), METRICS[self.metric])

    def powers(self, points: Rows, centers: Centers, power: float) -> Floats:
        if (METRICS[self.metric], power) != (kernels.EUCLIDEAN, 2):
            return super().powers(points, centers, power)
        return distance_table(self.fingerprints(points), self.locate(centers), kernels.SQUARED)

    def fill_powers_by_center(self, centers: Centers, power: float, out: Floats) -> None:
        is_squared = (METRICS[self.metric], power) == (kernels.EUCLIDEAN, 2)
        metric = kernels.SQUARED if is_squared else METRICS[self.metric]
        kernels.fill_table(self.locate(centers), self._by_axis, metric, out.reshape(-1))
        if power != 1 and not is_squared:
            np.power(out, power, out=out)

    @cached_property
    def _by_axis(self) -> Floats:
        return self.coordinates.T.copy()

    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        here, out = self.fingerprints(points), np.empty(len(labels))
        labels = checked_labels(labels, len(here), len(centers))
        kernels.fill_pairs(here, self.locate(centers), labels, METRICS[self.metric], out)
        return out

    def among_points(self) -> "CoordinateSpace":
        return CoordinateSpace(self.coordinates, self.metric)

    def among_sites(self) -> "CoordinateSpace":
        return CoordinateSpace(self.site_coordinates, self.metric)

    def take(self, points: Ints) -> "CoordinateSpace":
        kept = self.fingerprints(points)
        return CoordinateSpace(kept, self.metric, self.site_coordinates, self._own_sites_of(points))

    def take_sites(self, sites: Ints) -> "CoordinateSpace":
        own = self._own_sites_among(sites)
        return CoordinateSpace(self.coordinates, self.metric, self.locate(sites), own)

    def fingerprints(self, points: Rows) -> Floats:
        if isinstance(points, slice):
            return self.coordinates[points]
        return self.coordinates.take(points, axis=0)


def distance_table(here: Floats, there: Floats, metric: int) -> Floats:
    table = np.empty((len(here), len(there)))
    if len(there) == 1:
        kernels.fill_pairs(here, there, np.zeros(len(here), np.int64), metric, table.reshape(-1))
    elif len(there) < 16 < len(here):  # The inner loop needs length, so give it the points.
        kernels.fill_table(there, here.T.copy(), metric, table.reshape(-1))
        return table.reshape(len(there), len(here)).T.copy()
    else:
        kernels.fill_table(here, there.T.copy(), metric, table.reshape(-1))
    return table


def on_sphere(degrees: Floats) -> Floats:
    """Unit vectors (n, 3) for latitudes and longitudes (n, 2)."""
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
