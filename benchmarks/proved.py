"""Benchmarks of the lower bound: the share of the cost that it proves."""

from itertools import product

import numpy as np

import datasets
from harness import Row


def share(case, runs, least):
    """The row for the mean of the bound over the cost."""
    shares = [run.lower_bound / run.cost for run in runs]
    figure = f"{np.mean(shares):.3f}" + (f"; the least is {min(shares):.3f}" if runs[1:] else "")
    if least is None:
        return Row(case, figure)
    return Row(case, figure, f"at least {least}", bool(np.mean(shares) >= least))


def sums_on_generated_data(bench):
    """The proved share of a sum, on generated data"""
    inputs = [(datasets.skewed(10_000)[0], 20), (datasets.normal(100_000, 3), 50)]
    for effort, least in (("normal", 0.5), ("thorough", 0.97)):
        runs = [bench.ours(x, k, objective="means", **bench.effort(effort)) for x, k in inputs]
        yield share(f"`means`, 10,000 × 2 and 100,000 × 3, {bench.named(effort)}", runs, least)


def sums_on_public_data(bench):
    """The proved share of a sum"""
    folder = bench.data
    points, columns = datasets.adult(folder)
    columns = {f"column_{name}": values for name, values in columns.items()}
    for name, objective, rules, effort, least in (
        ("", "median", [], "normal", 0.7),
        ("", "median", [], "thorough", 0.97),
        ("", "means", [], "thorough", 0.97),
        (" with sizes", "means", ["privacy:min=3000", "capacity:max=3500"], "thorough", 0.95),
        (" with shares", "means", ["fair:by=sex+race,tolerance=0.2"], "thorough", 0.9),
    ):
        job = {"objective": objective, "constraints": rules, **bench.effort(effort)}
        run = bench.ours(points, 10, **job, **columns)
        yield share(f"Adult, k = 10, `{objective}`{name}, {bench.named(effort)}", [run], least)


def radii_under_capacities(bench):
    """The proved share of a radius"""
    for name, points in (
        ("Adult", datasets.adult(bench.data)[0]),
        ("usa13509", datasets.tsplib(bench.data, "usa13509")),
    ):
        load, runs = np.random.default_rng(0).integers(1, 100, len(points)), []
        for k, (total, key) in product((10, 50), ((len(points), ""), (load.sum(), ",load=load"))):
            rules = [f"capacity:max={int(1.1 * total / k)}{key}"]
            runs.append(bench.ours(points, k, constraints=rules, column_load=load, once=True))
        yield share(f"{name}, k = 10 and 50, a capacity or a load 10% over the mean", runs, 0.85)
        yield Row("… slowest", f"{max(run.seconds for run in runs):.1f} s")
