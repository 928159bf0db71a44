"""What every space offers: blocks of distances, and threaded passes made of them.

Centers are site numbers (k,), or coordinates (k, d) where they are free.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from composer import work
from composer.arrays import ALL, Centers, Floats, Ints, Rows
from composer.compiled import for_kernels, in_threads
from composer.space.kernels import fill_nearest
from composer.space.passes import Passes, Piece
from composer.space.shortlists import Shortlists, new_seed, random_keys

Result = TypeVar("Result")
Amount = TypeVar("Amount", float, Floats)

# A block of this many distances stays in a core's cache.
_BLOCK = 1 << 17


class Space(ABC):
    """The points, the sites where centers may stand, and the distances between them."""

    n_points: int
    n_sites: int
    sites_are_points: bool
    """Whether site i is point i, and there is no other site."""
    is_metric: bool
    """Whether all distances are finite and obey the triangle inequality."""
    is_in_memory = True
    """False where the points are on Dask workers, and only passes reach them."""
    coordinates: Floats | None = None
    """The points, scaled, where the space has coordinates."""
    _own_sites: Ints | None = None

    @property
    def own_sites(self) -> Ints | None:
        """The site at each point, if every point is a site. A subset of the points keeps them."""
        return np.arange(self.n_points) if self.sites_are_points else self._own_sites

    @property
    def has_own_sites(self) -> bool:
        return self.sites_are_points or self._own_sites is not None

    @property
    def is_finite(self) -> bool:
        """Whether no pair of a point and a site is forbidden."""
        return self.is_metric

    def locate(self, centers: Centers) -> Floats:
        """The coordinates of centers, free or at sites, where the space has coordinates."""
        raise NotImplementedError

    @property
    def n_axes(self) -> int:
        """0 without coordinates."""
        return 0 if self.coordinates is None else self.coordinates.shape[1]

    @property
    def center_width(self) -> int:
        """How many coordinates a free center has."""
        return self.n_axes

    @property
    def is_spherical(self) -> bool:
        """Whether the metric is "cosine". Distances are then the roots of the user's 1 − cos."""
        return False

    def to_user_units(self, distances: Amount) -> Amount:
        return distances * distances if self.is_spherical else distances

    def from_user_units(self, distances: Amount) -> Amount:
        return distances**0.5 if self.is_spherical else distances

    def centers_at(self, points: Ints) -> Floats:
        """Free centers that stand on these points."""
        return self.fingerprints(points)

    @property
    def seconds_per_distance(self) -> float:
        """Roughly, on one core. Budgets of work are counted with it."""
        return work.distance(self.n_axes)

    @property
    def site_counts(self) -> Ints:
        """How many sites each entry of the rules' arrays stands for: in memory, one."""
        return np.broadcast_to(1, self.n_sites)

    @abstractmethod
    def block(self, points: Rows, centers: Centers) -> Floats:
        """A new points × centers array of distances, computed in this thread."""

    @abstractmethod
    def paired(self, points: Rows, centers: Centers, labels: Ints) -> Floats:
        """The distance from each of `points` to `centers[label]`."""

    @abstractmethod
    def among_points(self) -> "Space":
        """The same points, with themselves as the sites."""

    def among_sites(self) -> "Space | None":
        """The sites as points too, where the distances between them are known."""
        return self if self.sites_are_points else None

    @abstractmethod
    def take(self, points: Ints) -> "Space":
        """Some of the points, with all the sites."""

    @abstractmethod
    def take_sites(self, sites: Ints) -> "Space":
        """All the points, with some of the sites."""

    @abstractmethod
    def fingerprints(self, points: Rows) -> Floats:
        """A row for each point; points with equal rows are at equal distances from every site."""

    def powers(self, points: Rows, centers: Centers, power: float) -> Floats:
        """`block`, raised to a power."""
        block = self.block(points, centers)
        return block if power == 1 else np.power(block, power, out=block)

    def measure(self, centers: Centers, power: float) -> Callable[[Rows], Floats]:
        """`powers` for many blocks of points. A space may prepare the centers for that."""
        return lambda points: self.powers(points, centers, power)

    def fill_powers_by_center(self, centers: Centers, power: float, out: Floats) -> None:
        """`powers` for all points, as centers × points."""
        out[:] = self.powers(ALL, centers, power).T

    def each_block(
        self,
        centers: Centers,
        job: Callable[[slice, Floats], Result],
        points: Ints | None = None,
        power: float = 1,
    ) -> list[Result]:
        """Call `job(positions, distances ** power)` on blocks of the points, on all cores."""
        count = self.n_points if points is None else len(points)
        step = max(8, _BLOCK // max(8, len(centers)))
        measured = self.measure(centers, power)

        def run(start: int) -> Result:
            positions = slice(start, min(start + step, count))
            rows = positions if points is None else points[positions]
            return job(positions, measured(rows))

        return in_threads(run, range(0, count, step))

    def table(self, centers: Centers | None = None, points: Ints | None = None) -> Floats:
        """Distances (points, centers); by default for all points and all sites."""
        centers = np.arange(self.n_sites) if centers is None else centers
        table = np.empty((self.n_points if points is None else len(points), len(centers)))
        self.each_block(centers, table.__setitem__, points)
        return table

    def nearest(self, centers: Centers, points: Ints | None = None) -> tuple[Ints, Floats]:
        """Two arrays (points,): the position in `centers` of each one's nearest, and the distance."""
        count = self.n_points if points is None else len(points)
        labels, distances = np.empty(count, np.int64), np.empty(count)
        self.each_block(
            centers, lambda at, block: fill_nearest(block, labels[at], distances[at]), points
        )
        return labels, distances

    def nearest_sites(self, points: Ints) -> tuple[Ints, Floats]:
        """The site nearest to each of `points`, and the distance."""
        if self.sites_are_points:
            return points, np.zeros(len(points))
        if self._own_sites is not None:
            return self._own_sites[points], np.zeros(len(points))
        return self.nearest(np.arange(self.n_sites), points)

    def each_site_block(self, points: Ints, job: Callable[[Ints, Floats], Result]) -> list[Result]:
        """Call `job(sites, distances)` from a few points to blocks of the sites, on all cores."""
        step = max(64, _BLOCK // max(8, len(points)))

        def run(start: int) -> Result:
            sites = np.arange(start, min(start + step, self.n_sites))
            return job(sites, self.block(points, sites))

        return in_threads(run, range(0, self.n_sites, step))

    def nearest_in_groups(self, points: Ints, groups: Ints, counts: Ints) -> Shortlists:
        """For each point, its `counts[g]` nearest sites of group g, with their distances."""
        found, lock = Shortlists.empty(len(points), counts), threading.Lock()

        def take_in(sites: Ints, table: Floats) -> None:
            with lock:
                found.offer(sites, table, groups[sites])

        self.each_site_block(points, take_in)
        return found.in_order()

    def drawn_sites(self, groups: Ints, counts: Ints, rng: np.random.Generator) -> list[Ints]:
        """Up to `counts[g]` random sites of each group g that has any."""
        found = self._drawn_sites(groups, counts, new_seed(rng)).in_order()
        each = (sites[sites >= 0] for sites in np.split(found.rows[0], found.starts[1:-1]))
        return [sites for sites in each if len(sites)]

    def _drawn_sites(self, groups: Ints, counts: Ints, seed: int) -> Shortlists:
        sites = np.arange(self.n_sites)
        return Shortlists.of(sites, random_keys(sites, seed), groups, counts)

    def passes(self, centers: Centers, labels: Ints | None = None) -> Passes:
        """Without `labels`, each point is with its nearest center."""
        return Piece(self, centers, labels)

    def to_own_centers(self, centers: Centers, labels: Ints) -> Floats:
        """Each point's distance (n,) to the center that `labels` (n,) names; 0 for a label of -1."""
        if not len(centers):
            return np.zeros(len(labels))
        if labels.min() >= 0:
            return self.paired(ALL, centers, labels)
        return np.where(labels < 0, 0.0, self.paired(ALL, centers, np.maximum(labels, 0)))

    def _own_sites_of(self, points: Ints) -> Ints | None:
        if self.sites_are_points:
            return points
        return None if self._own_sites is None else self._own_sites[points]

    def _own_sites_among(self, sites: Ints) -> Ints | None:
        """The points' own sites, as positions in `sites`, if all of them are there."""
        if (own := self.own_sites) is None or len(sites) < len(own):
            return None
        positions = np.full(self.n_sites, -1)
        positions[sites] = np.arange(len(sites))
        return positions[own] if (positions[own] >= 0).all() else None


def checked_labels(labels: Ints, n_points: int, n_centers: int) -> Ints:
    """Plugins reach `paired` through `Problem.cost`, and kernels check no index."""
    labels = for_kernels(labels, np.int64)
    is_inside = not len(labels) or (labels.min() >= 0 and labels.max() < n_centers)
    if labels.shape != (n_points,) or not is_inside:
        raise ValueError(
            f"each of the {n_points} points needs a label that names one of the {n_centers} centers"
        )
    return labels
