"""Benchmarks of the objective center."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import datasets
from harness import Row, at_most, geometric_mean, versus


def start_up(bench):
    """Start-up"""
    command = [str(Path(sys.executable).with_name("kcomposer"))]
    root = Path(__file__).parent.parent
    first = [
        *("solve", "composer/data/people.csv", "-k", "5", "--features", "age,income"),
        *("--scale", "standard", "-c", "privacy:min=80", "-c", "fair:by=sex,tolerance=0.2"),
        *("-c", "outliers:max=5"),
    ]

    def seconds(arguments, **variables):
        started = time.perf_counter()
        settings = {"cwd": root, "env": os.environ | variables, "capture_output": True}
        subprocess.run(command + arguments, check=True, **settings)
        return time.perf_counter() - started

    yield at_most("`kcomposer --help`", min(seconds(["--help"]) for _ in range(3)), 0.3, "{:.2f} s")
    # Kernels are also read from beside the source, so only a copy without them starts cold.
    with tempfile.TemporaryDirectory() as copy:
        for package in (root / "composer", root / "plugins" / "composer_plugins"):
            shutil.copytree(
                package, Path(copy, package.name), ignore=shutil.ignore_patterns("*.nbi")
            )
        yield at_most(
            "The README's first command, first run", seconds(first, PYTHONPATH=copy), 12, "{:.1f} s"
        )
        again = min(seconds(first, PYTHONPATH=copy) for _ in range(3))
        yield at_most("… once compiled", again, 3, "{:.1f} s")


def radius_at_scale(bench):
    """Radius, on generated data"""
    points = datasets.normal(1_000_000, 16)
    fast, normal = (bench.ours(points, 100, effort=effort) for effort in ("fast", "normal"))
    peer = bench.peer("fpsample", x=points, k=100)
    yield versus("1,000,000 × 16, k = 100, `fast`", fast, peer, "fpsample", 1)
    yield _default_effort(fast, normal)

    points, groups = datasets.skewed()
    plain = bench.ours(points, 32, effort="fast")
    private, normal = (
        bench.ours(points, 32, constraints=["privacy:min=30000"], effort=effort)
        for effort in ("fast", "normal")
    )
    case = f"skewed2m, k = 32, `privacy:min=30000`, `fast` ({private.seconds:.2f} s)"
    yield at_most(case, private.seconds / plain.seconds, 15, "{:.1f} times the unconstrained time")
    yield at_most("… memory", private.megabytes, 1000, "{:.0f} MB")
    tenth = bench.ours(points[:200_000], 32, constraints=["privacy:min=3000"], effort="fast")
    yield at_most(
        "… against a tenth of the points",
        private.seconds / tenth.seconds,
        12,
        "{:.1f} times the time",
    )
    yield _default_effort(private, normal)

    job = {"k": 32, "min_size": 30_000, "counts": [1] * 32}
    ours = _summary(bench, points, groups, **job, effort="fast")
    peer = bench.peer("ff_k_center", x=points, column_group=groups, **job)
    case = "skewed2m with one center from each of 32 groups, `fast`"
    yield versus(case, ours, peer, "ff_k_center", 10)
    yield at_most("… memory", ours.megabytes, 1000, "{:.0f} MB")
    theirs = f"; the peer has {peer.cost:.4g}, with {peer.megabytes:.0f} MB" if peer else ""
    yield Row("… radius", f"{ours.cost:.4g}, bound {ours.lower_bound:.4g}{theirs}")

    constraints = ["privacy:min=200", "capacity:max=300", "outliers:max=3"]
    listed = bench.ours(
        datasets.normal(1000, 2), 4, constraints=constraints, route="list", effort="fast"
    )
    yield at_most(
        "`list`: 1,000 points, k = 4, privacy, capacity, 3 outliers", listed.seconds, 60, "{:.2g} s"
    )


def _default_effort(fast, normal):
    case = f"… the default effort, for {normal.cost / fast.cost:.2f} of the cost"
    return at_most(case, normal.seconds / fast.seconds, 5, "{:.1f} times the time of `fast`")


def _summary(bench, points, groups, k, min_size, counts, effort):
    quotas = ",".join(f"count.{group}={count}" for group, count in enumerate(counts))
    constraints = [f"privacy:min={min_size}", f"representative:by=group,{quotas}"]
    return bench.ours(points, k, constraints=constraints, column_group=groups, effort=effort)


def summaries(bench):
    """Private, representative summaries"""
    ratios, gaps, seconds = [], [], []
    for row in datasets.reference(bench.data, "summarization"):
        points, groups = datasets.summary(bench.data, row["data"])
        counts = list(map(int, row["centers_per_group"].split("/")))
        job = {"k": int(row["k"]), "min_size": int(row["min_size"]), "counts": counts}
        fast, normal = (
            _summary(bench, points, groups, **job, effort=e) for e in ("fast", "normal")
        )
        peer = bench.peer("ff_k_center", x=points, column_group=groups, **job)
        ratios.append(normal.cost / float(row["ff_k_center_radius"]))
        gaps.append(normal.cost / normal.lower_bound)
        seconds.append(normal.seconds)
        name = f"{row['data'].removeprefix('summary_').title()}, min {row['min_size']}"
        least = 1 if peer and peer.seconds > 0.5 else 0
        yield versus(f"{name}, `fast`", fast, peer, "ff_k_center", least)
    yield at_most("Default effort, radius over the peer's: worst row", max(ratios), 1, "{:.3f}")
    yield at_most("… geometric mean", geometric_mean(ratios), 0.75, "{:.3f}")
    yield at_most("… cost / bound, geometric mean", geometric_mean(gaps), 1.5, "{:.3f}")
    yield at_most("… slowest row", max(seconds), 10, "{:.1f} s")


def p_center(bench):
    """OR-Library p-center, pmed1–40"""
    gaps, exact, n_proved = [], [], 0
    for row in datasets.reference(bench.data, "pmed"):
        matrix, k = datasets.pmed(bench.data, row["instance"])
        optimum = float(row["center_optimum"])
        gaps.append(100 * (bench.ours(matrix, k, metric="precomputed").cost / optimum - 1))
        exact.append(bench.ours(matrix, k, metric="precomputed", effort="exact"))
        n_proved += exact[-1].optimal and exact[-1].cost == optimum
    yield at_most("Default effort, mean gap to the optimum", np.mean(gaps), 2, "{:.2f}%")
    yield Row(
        "`exact`, optima proved", f"{n_proved} of {len(exact)}", "all", n_proved == len(exact)
    )
    yield at_most("… in all", sum(found.seconds for found in exact), 60, "{:.1f} s")
    matrix, k = datasets.pmed(bench.data, "pmed1")
    yield versus("pmed1, `exact`", exact[0], bench.peer("spopt", x=matrix, k=k), "spopt", 0)


def adult_radius(bench):
    """Radius, on Adult"""
    points, columns = datasets.adult(bench.data)
    columns = {f"column_{name}": values for name, values in columns.items()}
    fair = ["fair:by=sex+race,tolerance=0.2", "privacy:min=500"]
    found = bench.ours(points, 10, constraints=fair, effort="fast", **columns)
    yield at_most(
        "k = 10, sex and race within 20%, privacy 500, `fast`", found.seconds, 5, "{:.1f} s"
    )
    yield Row("… factor", f"{found.factor}", "3", found.factor == 3)
    five = [
        *("privacy:min=1000", "capacity:max=6000", "fair:by=sex,tolerance=0.2"),
        *("representative:by=race,min=1", "outliers:max=1%"),
    ]
    found = bench.ours(points, 10, constraints=five, **columns)
    case = "k = 10, privacy, capacity, fairness, representative centers and outliers"
    yield at_most(case, found.seconds, 60, "{:.1f} s")
    yield Row("… radius", f"{found.cost:.4g}, bound {found.lower_bound:.4g}")
