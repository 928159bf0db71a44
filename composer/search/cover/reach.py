"""Which sites reach which points, as sparse lists."""

import math
import sys

import numpy as np
from attrs import frozen
from scipy import sparse

from composer import limits
from composer.arrays import Ints
from composer.space.base import Space
from composer.space.proximity import expected_pairs, pairs_within


@frozen(eq=False)
class Reach:
    """For all the points; or for a sample, where the pairs are too many or nothing is forbidden."""

    points: Ints
    by_point: sparse.csr_array
    """`points` × sites, with a 1 where the site is in reach."""
    by_site: sparse.csr_array
    """Its transpose."""

    @classmethod
    def of(cls, space: Space, rng: np.random.Generator) -> "Reach":
        points, pairs = np.arange(space.n_points), float(space.n_points * space.n_sites)
        most = limits.REACH_PAIRS if not space.is_finite else limits.EXACT_ROUTE_PAIRS
        if pairs > most and not space.is_finite:
            pairs = expected_pairs(space, sys.float_info.max)
        if pairs > most:
            points = np.sort(rng.choice(points, math.ceil(len(points) * most / pairs / 2), False))
            space = space.take(points)
        rows, sites, _ = pairs_within(space, sys.float_info.max)
        ends = rows.astype(np.int32), sites.astype(np.int32)
        by_point = sparse.csr_array((np.ones(len(rows)), ends), (len(points), space.n_sites))
        return cls(points, by_point, sparse.csr_array(by_point.T))

    def points_of(self, site: int) -> Ints:
        """As positions in `points`."""
        return self.by_site.indices[self.by_site.indptr[site] : self.by_site.indptr[site + 1]]
