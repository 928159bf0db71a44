"""The farthest-first traversal in batches, against the textbook's."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from composer.space import traversal
from composer.space.coordinates import CoordinateSpace
from composer.space.traversal import farthest_first


@pytest.mark.parametrize("dimensions", [1, 2, 9])
@pytest.mark.parametrize("decimals", [0, 9])
def test_batched_traversal_is_the_textbook_one(dimensions, decimals):
    points = np.random.default_rng(0).normal(0, 9, (20_000, dimensions)).round(decimals)
    picks, distances = [5], cdist(points, points[[5]], "chebyshev")[:, 0]
    while len(picks) < 40:
        picks.append(distances.argmax())
        distances = np.minimum(distances, cdist(points, points[picks[-1:]], "chebyshev")[:, 0])
    found = farthest_first(CoordinateSpace(points, "chebyshev"), 40, 5)
    assert found.points.tolist() == picks and found.radii[-1] == distances.max()


@pytest.mark.parametrize("seed", range(5))
def test_a_traversal_through_small_pools_of_ties_has_the_textbook_order(seed, monkeypatch):
    monkeypatch.setattr(traversal, "_POOL", 4)
    space = CoordinateSpace(np.random.default_rng(seed).integers(0, 9, (400, 2)), "manhattan")
    picks = [0]
    while (distances := space.nearest(np.array(picks))[1]).any():
        picks.append(distances.argmax())
    assert traversal.farthest_first(space, 400).points.tolist() == picks
