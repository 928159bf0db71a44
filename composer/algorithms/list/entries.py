"""The list itself: every multiset of the cover's sites, as rows of an array."""

import math

import numpy as np
from attrs import frozen

from composer.arrays import Array, Floats, Ints
from composer.model.problem import Problem
from composer.space.grouping import ranks_in_groups


@frozen(eq=False)
class Candidates:
    """For each site of the cover, the sites at which its first, second, … copy stands."""

    sites: Ints
    """Those of the cover's first site, then those of the second, and so on."""
    copies: Ints
    """How many each site of the cover has."""
    radius: float
    """The farthest that a point is from the cover."""

    @classmethod
    def of(cls, problem: Problem, cover: Ints, most_copies: int) -> "Candidates":
        """Where sites cannot be reused, the copies stand at the nearest sites in the site's cell.

        The cells are disjoint, so no entry names a site twice. A cell that holds t optimal centers
        has t sites that are no farther from its own than they are.
        """
        space = problem.space
        cells, distances = space.nearest(cover)
        radius = float(distances.max())
        if problem.reuse_sites or most_copies == 1:
            return cls(np.repeat(cover, most_copies), np.full(len(cover), most_copies), radius)
        if not space.sites_are_points:  # Supplied distances have no way from site to site.
            points, to_points = _nearest_points(problem)
            cells, distances = cells[points], distances[points] + to_points
        cells[cover], distances[cover] = np.arange(len(cover)), -1.0
        order, sizes = np.lexsort((distances, cells)), np.bincount(cells)
        ranks = ranks_in_groups(cells[order])
        return cls(order[ranks < most_copies], np.minimum(sizes, most_copies), radius)


def _nearest_points(problem: Problem) -> tuple[Ints, Floats]:
    parts = problem.space.each_site_block(
        np.arange(problem.n_points), lambda _, table: (table.argmin(axis=0), table.min(axis=0))
    )
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def alike_clusters(problem: Problem, count: int) -> list[Ints]:
    """The labels, in groups that have the same bounds. Order matters only between groups."""
    if not problem.rulebook.is_ranked:
        return [np.arange(count)]
    bounds = np.hstack(problem.rulebook.bounds(np.zeros(count, np.int64)))
    numbers = np.unique(bounds, axis=0, return_inverse=True)[1]
    return [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]


def list_size(copies: Ints, groups: list[Ints]) -> float:
    """The number of entries; an upper bound on it where there are several groups."""
    ways = np.zeros(max(map(len, groups)) + 1)
    ways[0] = 1
    for most in copies.tolist():
        ways = np.convolve(ways, np.ones(most + 1))[: len(ways)].clip(max=1e300 / len(ways))
    return min(math.prod(float(ways[len(group)]) for group in groups), 1e300)


def entries(copies: Ints, groups: list[Ints]) -> Array:
    """Entries × labels: positions in `Candidates.sites`."""
    firsts = np.cumsum(copies) - copies
    owners = np.repeat(np.arange(len(copies)), copies).astype(np.int32)
    room_from = np.cumsum(copies[::-1])[::-1]
    listed = np.zeros((1, 0), np.int32)
    for group in groups:
        for done in range(len(group)):
            held, longer = owners[listed], []
            for site in range(len(copies)):
                rows = np.flatnonzero(held[:, -1] <= site) if done else np.arange(len(held))
                used = (held[rows] == site).sum(axis=1)
                fits = (used < copies[site]) & (room_from[site] - used >= len(group) - done)
                column = (firsts[site] + used[fits]).astype(np.int32)
                longer.append(np.column_stack([listed[rows[fits]], column]))
            listed = np.concatenate(longer)
    return np.ascontiguousarray(listed[:, np.argsort(np.concatenate(groups))])
