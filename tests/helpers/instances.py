"""Inputs that are too large for enumeration, and small enough for `exact`."""

import numpy as np

CONSTRAINTS = [
    [],
    ["outliers:max=3"],
    ["privacy:min=9"],
    ["capacity:max=11"],
    ["capacity:column=seats", "outliers:max=2"],
    ["privacy:min=5/5/10/12"],
    ["privacy:min=22,load=demand"],
    ["strong-privacy:by=sex,min=3", "capacity:max=13"],
    ["fair:by=sex,tolerance=0.3"],
    ["representative:by=kind,count.0=1,count.1=3", "privacy:min=6"],
    ["fault-tolerant:copies=2"],
    ["weak-lower-bound:min=14,uses=2"],
]


def instance(seed, constraints, objective, n=40):
    rng = np.random.default_rng(seed)
    points, n_sites = rng.lognormal(0, 0.7, (n, 2)).round(1), 12 if seed % 2 else n
    arguments = {
        "constraints": constraints,
        "objective": objective,
        "columns": {"sex": np.arange(n) % 2, "demand": rng.integers(1, 5, n)},
        "site_columns": {"seats": rng.integers(8, 16, n_sites), "kind": np.arange(n_sites) % 2},
    }
    return points, arguments | ({"sites": rng.lognormal(0, 0.7, (12, 2))} if seed % 2 else {})
