"""The pairs of a point and a site that are near each other, without a table of all pairs."""

import numpy as np
from attrs import frozen

from composer.arrays import Array, Floats, Ints
from composer.space.base import Space
from composer.space.coordinates import CoordinateSpace
from composer.space.kernels import EARTH_RADIUS_KM
from composer.space.limited import LimitedSpace

# A k-d tree pays in up to this many dimensions, and from this many pairs.
_TREE_AXES, _TREE_PAIRS = 6, 20_000_000
_NORMS = {"euclidean": 2, "cosine": 2, "haversine": 2, "manhattan": 1, "chebyshev": np.inf}
_PROBES = 200


@frozen(eq=False)
class NearLists:
    """For each item, the items of the other side that are near it, the nearest first."""

    starts: Ints
    others: Array
    distances: Floats

    @classmethod
    def of(cls, items: Ints, others: Ints, distances: Floats, n_items: int) -> "NearLists":
        order = np.argsort(distances, kind="stable")
        order = order[np.argsort(items[order].astype(np.min_scalar_type(n_items)), kind="stable")]
        starts = np.append(0, np.cumsum(np.bincount(items, minlength=n_items)))
        return cls(starts, others[order].astype(np.int32), distances[order])


def expected_pairs(space: Space, radius: float) -> float:
    """About how many pairs `pairs_within` returns."""
    probes = np.arange(0, space.n_points, max(space.n_points // _PROBES, 1))
    counts = space.each_site_block(probes, lambda _, table: int((table <= radius).sum()))
    return sum(counts) * space.n_points / len(probes)


def pairs_within(space: Space, radius: float) -> tuple[Ints, Ints, Floats]:
    """The point, the site and the distance of each pair that is at most `radius` apart."""
    if isinstance(space, LimitedSpace) and (reach := space.limits.max()) <= 2 * space.limits.min():
        points, sites, distances = pairs_within(space.inner, min(radius, reach))
        is_near = distances <= space.limits[points]
        return points[is_near], sites[is_near], distances[is_near]
    sites = np.arange(space.n_sites)
    is_large = space.n_points * space.n_sites > _TREE_PAIRS
    if isinstance(space, CoordinateSpace) and space.n_axes <= _TREE_AXES and is_large:
        from scipy.spatial import KDTree

        # A chord is shorter than its arc, and the tree rounds in its own way.
        reach = radius / (EARTH_RADIUS_KM if space.metric == "haversine" else 1) * (1 + 1e-9)
        found = KDTree(space.coordinates).sparse_distance_matrix(
            KDTree(space.site_coordinates), reach, _NORMS[space.metric], output_type="ndarray"
        )
        distances = space.paired(found["i"], sites, found["j"])
        is_near = distances <= radius
        return found["i"][is_near], found["j"][is_near], distances[is_near]

    def near(at: slice, table: Floats) -> tuple[Ints, Ints, Floats]:
        rows, columns = np.nonzero(table <= radius)
        return rows + at.start, columns, table[rows, columns]

    points, near_sites, distances = map(
        np.concatenate, zip(*space.each_block(sites, near), strict=True)
    )
    return points, near_sites, distances
