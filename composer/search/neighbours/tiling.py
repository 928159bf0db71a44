"""Cutting space into tiles of nearby items. Each call cuts in other places."""

import numpy as np

from composer.arrays import Floats, Ints

_SAMPLE = 48


def cut_into_tiles(places: Floats, most: int, rng: np.random.Generator) -> list[Ints]:
    """The rows of `places`, in tiles of at most `most`."""
    tiles, waiting = [], [np.arange(len(places))]
    while waiting:
        items = waiting.pop()
        if len(items) <= most:
            tiles.append(items)
            continue
        sample = places[rng.choice(items, _SAMPLE)]
        sample -= sample.mean(axis=0)
        # A random direction that leans towards the widest ones.
        axis = rng.normal(size=_SAMPLE) @ sample
        axis = (sample @ (axis / (abs(axis).max() or 1))) @ sample
        along = np.einsum("ij,j->i", places.take(items, axis=0), axis)
        cut = int(len(items) * rng.uniform(0.35, 0.65))
        waiting += np.split(items[np.argpartition(along, cut)], [cut])
    return tiles


def cluster_means(points: Floats, labels: Ints, weights: Floats | None = None) -> Floats:
    """Each cluster's mean; exact where its points are equal. Labels of -1 are passed over."""
    slots = labels + 1
    anchors = np.zeros(slots.max() + 1, np.int64)
    anchors[slots] = np.arange(len(slots))
    weights = np.ones(len(slots)) if weights is None else weights
    masses, means = np.bincount(slots, weights), points[anchors]
    for axis in range(points.shape[1]):
        offsets = np.bincount(slots, weights * (points[:, axis] - means[slots, axis]))
        means[:, axis] += offsets / np.where(masses > 0, masses, 1.0)
    return means[1:]


def renumbered(labels: Ints) -> Ints:
    """The labels without gaps."""
    is_used = np.bincount(labels + 1)[1:] > 0
    return np.append(np.cumsum(is_used) - 1, -1)[labels]
