"""Benchmarks against published optima and best known values, at any k and under any rules."""

import numpy as np

import datasets
from harness import Row, at_most
from proved import share

# Of a family's rows, this many evenly spaced ones also run at effort "thorough".
_THOROUGH_ROWS = 3


def _median(folder, row):
    return datasets.tsplib(folder, row["instance"]), {"objective": "median", "floors": True}


def _center(folder, row):
    return datasets.tsplib(folder, row["instance"]), {}


def _capacitated(folder, row):
    points, capacity, demands = datasets.cpmedian(folder, row["instance"])
    job = {"constraints": [f"capacity:max={capacity},load=demand"], "column_demand": demands}
    return points, {"objective": "median", **job}


def _single_source(folder, row):
    costs, capacities, opening, demands = datasets.sscflp(folder, row["instance"])
    return costs, {
        "metric": "precomputed",
        "objective": "facility",
        "opening_cost": opening,
        "constraints": ["capacity:column=room,load=demand"],
        "column_demand": demands,
        "site_column_room": capacities,
    }


def _pairwise(folder, row):
    points, must, cannot = datasets.pairwise(folder, row["instance"])
    return points, {"objective": "means", "must": must, "cannot": cannot}


def _balanced(folder, row):
    return datasets.balanced(folder, row["instance"]), {
        "objective": "means",
        "constraints": ["balance"],
    }


# The name, the reference file, the job, and the targets: mean and worst gap in percent, seconds,
# proved share, and at effort "thorough" the mean gap and the proved share.
FAMILIES = {
    "tsplib_median": ("p-median on TSPLIB", _median, 0.3, 1, 15, 0.97, 0.1, None),
    "tsplib_center": ("p-center on TSPLIB", _center, 0.3, 1.5, 15, 0.93, 0.1, None),
    "cpmedian": ("Capacitated p-median", _capacitated, 1, 2.5, 15, 0.93, 0.4, None),
    "sscflp": ("Single-source facility location", _single_source, 0.2, 1, 5, None, 0.02, None),
    "pairwise": (
        "k-means with must-link and cannot-link pairs",
        _pairwise,
        1,
        5,
        10,
        None,
        None,
        None,
    ),
    "balanced": ("Balanced k-means", _balanced, 0.1, 0.5, 3, None, None, 0.75),
}


def _solved(bench, family, rows, effort):
    """The gaps in percent, and the runs."""
    gaps, runs = [], []
    for row in rows:
        data, job = FAMILIES[family][1](bench.data, row)
        found = bench.ours(
            data, int(row["k"]) if "k" in row else None, **job, **bench.effort(effort)
        )
        best = float(row.get("best_known") or row["optimum"])
        gap = 100 * (getattr(found, "floored_cost", found.cost) / best - 1)
        print(f"  {row['instance']}, k = {row.get('k')}: {gap:.2f}% in {found.seconds:.1f} s")
        gaps.append(gap)
        runs.append(found)
    return np.array(gaps), runs


def records(bench):
    """Published records"""
    for family, (name, _, mean, worst, seconds, least, _, _) in FAMILIES.items():
        rows = datasets.reference(bench.data, family)
        gaps, runs = _solved(bench, family, rows[:: bench.stride], "normal")
        yield at_most(f"{name}, {len(gaps)} of {len(rows)}: mean gap", gaps.mean(), mean, "{:.2f}%")
        yield at_most("… worst gap", gaps.max(), worst, "{:.2f}%")
        yield at_most("… slowest", max(run.seconds for run in runs), seconds, "{:.1f} s")
        yield share("… mean proved share of the cost", runs, least)


def thorough_records(bench):
    """Published records, at effort `thorough`"""
    for family, (name, *_, mean, least) in FAMILIES.items():
        if mean is None and least is None:
            continue
        rows = datasets.reference(bench.data, family)
        spread = [
            rows[(2 * at + 1) * len(rows) // (2 * _THOROUGH_ROWS)] for at in range(_THOROUGH_ROWS)
        ]
        gaps, runs = _solved(bench, family, spread, "thorough")
        case = f"{name}, {len(gaps)} of {len(rows)}, {bench.named('thorough')}: mean gap"
        yield (
            at_most(case, gaps.mean(), mean, "{:.2f}%")
            if mean
            else Row(case, f"{gaps.mean():.2f}%")
        )
        yield share("… mean proved share of the cost", runs, least)


def many_centers(bench):
    """Many centers, and shares, on public data"""
    points = datasets.tsplib(bench.data, "usa13509")
    for k in (200, 1000):
        ours, case = bench.ours(points, k, objective="means"), f"usa13509, `means`, k = {k:,}"
        if peer := bench.peer("bkmeans", x=points, k=k):
            yield at_most(
                f"{case}: cost over that of `bkmeans`", ours.cost / peer.cost, 1, "{:.4f}"
            )
            case = f"… time ({ours.seconds:.1f} s) over its time"
            yield at_most(case, ours.seconds / peer.seconds, 2, "{:.1f} times")
    points, columns = datasets.adult(bench.data)
    job = {f"column_{name}": values for name, values in columns.items()}
    job["constraints"] = ["fair:by=sex+race,tolerance=0.2"]
    for objective, k, seconds in (("means", 10, 5), ("center", 40, 10)):
        found = bench.ours(points, k, objective=objective, **job)
        case = f"Adult, `{objective}`, k = {k}, sex and race within 20% (cost {found.cost:,.5g})"
        yield at_most(case, found.seconds, seconds, "{:.1f} s")
