"""Benchmarks of the lower bound: the share of the cost that it proves."""

import numpy as np

import datasets
from harness import Row


def share(case, runs, least):
    """The row for the mean of the bound over the cost."""
    shares = [run.lower_bound / run.cost for run in runs]
    figure = f"{np.mean(shares):.3f}" + (f"; the least is {min(shares):.3f}" if runs[1:] else "")
    return Row(case, figure, f"at least {least}", bool(np.mean(shares) >= least))


def sums_on_generated_data(bench):
    """The proved share of a sum, on generated data"""
    inputs = [(datasets.skewed(10_000)[0], 20), (datasets.normal(100_000, 3), 50)]
    for effort, least in (("normal", 0.5), ("thorough", 0.97)):
        runs = [bench.ours(x, k, objective="means", effort=effort) for x, k in inputs]
        yield share(f"`means`, 10,000 × 2 and 100,000 × 3, `{effort}`", runs, least)

    homes, is_aided = datasets.pupils(50_000)
    rules = ["capacity:max=275", "fair:by=aided,tolerance=0.3"]
    run = bench.ours(homes, 200, "kcomposer_assign", aided=is_aided, constraints=rules)
    yield share("`assign`, 50,000 pupils to 200 schools with seats and shares", [run], 0.99)


def sums_on_public_data(bench):
    """The proved share of a sum"""
    folder = bench.data
    runs = [
        bench.ours(datasets.tsplib(folder, row["instance"]), int(row["k"]), objective="median")
        for row in datasets.reference(folder, "tsplib_median")[::4]
    ]
    yield share(f"TSPLIB p-median, {len(runs)} instances", runs, 0.97)

    runs = []
    for row in datasets.reference(folder, "cpmedian")[::2]:
        points, capacity, demands = datasets.cpmedian(folder, row["instance"])
        job = {"constraints": [f"capacity:max={capacity},load=w"], "column_w": demands}
        runs.append(bench.ours(points, int(row["k"]), objective="median", **job))
    yield share(f"Capacitated p-median, {len(runs)} instances", runs, 0.93)

    points, columns = datasets.adult(folder)
    columns = {f"column_{name}": values for name, values in columns.items()}
    for name, objective, rules, effort, least in (
        ("", "median", [], "normal", 0.7),
        ("", "median", [], "thorough", 0.97),
        ("", "means", [], "thorough", 0.97),
        (" with sizes", "means", ["privacy:min=3000", "capacity:max=3500"], "thorough", 0.95),
        (" with shares", "means", ["fair:by=sex+race,tolerance=0.2"], "thorough", 0.9),
    ):
        job = {"objective": objective, "constraints": rules, "effort": effort}
        run = bench.ours(points, 10, **job, **columns)
        yield share(f"Adult, k = 10, `{objective}`{name}, `{effort}`", [run], least)

    runs = []
    for row in datasets.reference(folder, "balanced")[::2]:
        points, k = datasets.balanced(folder, row["instance"]), int(row["k"])
        sizes = [f"privacy:min={len(points) // k}", f"capacity:max={-(-len(points) // k)}"]
        runs.append(bench.ours(points, k, objective="means", constraints=sizes, effort="thorough"))
    yield share(f"Balanced k-means, {len(runs)} instances, `thorough`", runs, 0.75)
