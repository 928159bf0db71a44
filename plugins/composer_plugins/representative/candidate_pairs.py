"""The few pairs of a point and a site that a choice of centers can need."""

import numpy as np
from attrs import frozen

from composer.plugin import Context, Floats, Ints, Space


@frozen(eq=False)
class Pairs:
    """Four arrays, with one entry for each pair."""

    points: Ints
    sites: Ints
    groups: Ints
    """Of the sites."""
    distances: Floats


def nearest_of_each_group(space: Space, points: Ints, groups: Ints, counts: Ints) -> Pairs:
    """For each point, as a position in `points`, its `counts[g]` nearest sites of group g."""
    found = space.nearest_in_groups(points, groups, counts)
    positions, columns = at = np.nonzero(found.rows >= 0)
    return Pairs(positions, found.rows[at], found.groups[columns], found.keys[at])


def nearest_points(space: Space, groups: Ints, count: int, context: Context) -> Pairs:
    """For each site, its `count` nearest points."""
    count = min(count, space.n_points)

    def of_block(sites: Ints, table: Floats) -> tuple[Ints, Ints, Floats]:
        context.check_time()
        points = np.argpartition(table, count - 1, axis=0)[:count]
        return points.ravel(), np.tile(sites, count), np.take_along_axis(table, points, 0).ravel()

    blocks = space.each_site_block(np.arange(space.n_points), of_block)
    points, sites, distances = map(np.concatenate, zip(*blocks, strict=True))
    return Pairs(points, sites, groups[sites], distances)
