"""A space in which each point reaches only the sites within its limit."""

import numpy as np

from composer import tolerances
from composer.arrays import Centers, Floats, Ints, Rows
from composer.space.base import Space


class LimitedSpace(Space):
    """The distances of `inner`, but infinite beyond each point's entry in `limits`."""

    is_metric = False

    def __init__(self, inner: Space, limits: Floats) -> None:
        self.inner, self.limits = inner, limits
        self.n_points, self.n_sites = inner.n_points, inner.n_sites
        self.sites_are_points, self._own_sites = inner.sites_are_points, inner._own_sites

    @property
    def seconds_per_distance(self) -> float:
        return self.inner.seconds_per_distance

    @property
    def is_spherical(self) -> bool:
        return self.inner.is_spherical

    def locate(self, centers: Centers) -> Floats:
        return self.inner.locate(centers)

    def block(self, points: Rows, centers: Centers) -> Floats:
        table = self.inner.block(points, centers)
        np.putmask(table, table > self.limits[points, None], np.inf)
        return table

    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        distances = self.inner.paired(points, centers, labels)
        return np.where(distances > self.limits[points], np.inf, distances)

    def among_points(self) -> Space:
        return self.inner.among_points()

    def among_sites(self) -> Space | None:
        return self.inner.among_sites()

    def take(self, points: Ints) -> Space:
        return LimitedSpace(self.inner.take(points), self.limits[points])

    def take_sites(self, sites: Ints) -> Space:
        return LimitedSpace(self.inner.take_sites(sites), self.limits)

    def fingerprints(self, points: Rows) -> Floats:
        return np.column_stack([self.inner.fingerprints(points), self.limits[points]])


def unlimited(space: Space) -> Space:
    return space.inner if isinstance(space, LimitedSpace) else space


def limits_of(space: Space) -> Floats:
    return space.limits if isinstance(space, LimitedSpace) else np.full(space.n_points, np.inf)


def limited(space: Space, limits: Floats | float) -> Space:
    """With these limits beside its own. A distance that only rounding puts beyond is within."""
    widened = np.minimum(limits_of(space), limits * (1 + tolerances.DISTANCE))
    return LimitedSpace(unlimited(space), widened) if np.isfinite(widened).any() else space
