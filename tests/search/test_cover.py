"""The set cover search, and the pairs that it works on."""

import itertools

import numpy as np
import pytest

from composer.search.cover.radius import CoverSearch
from composer.space import proximity
from composer.space.coordinates import CoordinateSpace, on_sphere
from composer.space.matrix import MatrixSpace
from helpers import seeds
from helpers.brute import scattered


@pytest.mark.parametrize("is_table", [False, True])
@pytest.mark.parametrize("seed", seeds(10))
def test_it_finds_the_least_radius(seed, is_table):
    rng = np.random.default_rng(seed)
    space = CoordinateSpace(scattered(rng, 14))
    if is_table:
        space = MatrixSpace(rng.integers(30, size=(14, 9)), sites_are_points=False, is_metric=False)
    table, start = space.table(), np.arange(3)
    radii = (
        table[:, sites].min(axis=1).max()
        for sites in itertools.combinations(range(space.n_sites), 3)
    )
    search = CoverSearch(space, start, table[:, start].min(axis=1).max(), rng)
    *_, (centers, radius) = search.run(0.002, 0.0)
    assert radius == table[:, centers].min(axis=1).max() == min(radii)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev", "haversine"])
def test_the_tree_finds_the_pairs_that_the_table_has(monkeypatch, metric):
    points = np.random.default_rng(0).integers(40, size=(90, 2)).astype(float)
    space = CoordinateSpace(on_sphere(points) if metric == "haversine" else points, metric)
    table = space.table()
    radius = np.sort(table, axis=None)[900]
    monkeypatch.setattr(proximity, "_TREE_PAIRS", 0)
    found = sorted(zip(*proximity.pairs_within(space, radius), strict=True))
    assert found == [(a, b, table[a, b]) for a, b in np.argwhere(table <= radius)]
