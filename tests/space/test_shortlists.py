"""What passes are built from gives the same result however the rows are cut."""

import numpy as np
import pytest

from composer.space.shortlists import Shortlists, random_keys


@pytest.mark.parametrize("seed", range(10))
def test_shortlists_of_pieces_merge_into_those_of_a_sort(seed):
    rng, rows = np.random.default_rng(seed), np.arange(60)
    keys = rng.choice([-np.inf, 0, 1, 2, 3, np.inf], 60)
    groups, counts = rng.integers(-1, 4, 60), rng.integers(0, 16, 4)
    pieces = np.split(rows, np.sort(rng.integers(60, size=4)))
    parts = [Shortlists.of(at, keys[at], groups[at], counts) for at in pieces]
    found = Shortlists.merged(parts[::-1]).in_order()
    order = keys.argsort(kind="stable")[: (keys < np.inf).sum()]
    for group, count in enumerate(counts):
        listed = found.rows[0, found.groups == group]
        assert listed[listed >= 0].tolist() == order[groups[order] == group][:count].tolist()


def test_random_keys_draw_rows_evenly_and_follow_the_seed():
    rows = np.arange(100_000)
    first, second = (random_keys(rows, seed).argsort()[:5000] for seed in (1, 2))
    for strata in (first // 10_000, first % 10):
        assert abs(np.bincount(strata) - 500).max() < 90
    assert len(np.intersect1d(first, second)) < 350
