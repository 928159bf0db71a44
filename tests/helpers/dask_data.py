"""Data on Dask, for the tests of it. Importing this skips them where the extra is missing."""

from itertools import pairwise

import numpy as np
import pytest

from composer import check, solve

dask, dd, pd = map(pytest.importorskip, ("dask", "dask.dataframe", "pandas"))

N = 24_000  # More than a sample.
PRIVACY, STRONG = "privacy:min=3000", "strong-privacy:by=g,min.a=900,min.b=400"
FAIR, CAPACITY = "fair:by=g,tolerance=0.2", "capacity:max=5500"
REPRESENTATIVE = "representative:by=h,min=1"


def people(n=N, seed=0):
    """Sorted by group."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.lognormal(0, 0.5, n), "y": rng.normal(size=n)})
    frame["g"] = np.where(frame.y + rng.normal(size=n) > 0, "a", "b")
    frame["h"] = np.where(np.arange(n) == 7 % n, 10, rng.integers(1, 3, n))
    return frame.sort_values("g", kind="stable", ignore_index=True)


FRAME = people()
CUTS = [[0, N], [0, 0, 1, 9_000, 9_000, 9_003, N, N], list(range(0, N + 1, 2_400))]


def cut(frame, cuts):
    parts = [frame.iloc[start:end] for start, end in pairwise(cuts)]
    return dd.from_delayed([dask.delayed(part) for part in parts], frame.iloc[:0])


def solved(data, frame, k=5, **arguments):
    """A solution whose labels have passed the checks in memory, and whose cost is theirs."""
    arguments = {"features": ["x", "y"], "effort": "fast", **arguments}
    found = solve(data, k, **arguments)
    labels, constraints = found.labels.compute(), arguments.get("constraints", ())
    sites = found.center_indices
    assert check(frame, labels, constraints=constraints, center_indices=sites, k=k) == []
    assert set(labels) - {-1} == set(range(len(found.centers)))
    if not {"scale", "metric", "power"} & arguments.keys():
        served = labels >= 0
        steps = frame[["x", "y"]].to_numpy()[served] - found.centers[labels[served]]
        squares = (steps**2).sum(axis=1)
        assert found.cost == pytest.approx(squares.sum() if sites is None else squares.max() ** 0.5)
    assert found.lower_bound <= found.cost
    return found
