"""Benchmarks of the objectives median, means and facility, and of `anonymize`."""

import sys

import numpy as np

import datasets
from harness import Row, at_most, geometric_mean, versus


def bounded_means(bench):
    """k-means with bounds on size"""
    data = {"bank": datasets.bank(bench.data), "adult": datasets.adult(bench.data)[0]}
    for row in datasets.reference(bench.data, "size_bounded_means"):
        points, (k, low, high) = (
            data[row["data"]],
            (int(row[key]) for key in ("k", "min_size", "max_size")),
        )
        constraints = [f"privacy:min={low}", f"capacity:max={high}"]
        ours = bench.ours(points, k, objective="means", constraints=constraints)
        runs = {"n_init": int(row["peer_n_init"]), "n_jobs": int(row["peer_n_jobs"])}
        peer = bench.peer("k_means_constrained", x=points, k=k, min_size=low, max_size=high, **runs)
        name = f"{row['data'].title()}, k = {k}"
        yield versus(f"{name}, sizes {low} to {high}", ours, peer, "k-means-constrained", 10)
        theirs = peer.cost if peer else float(row["peer_sse"])
        yield at_most("… sum of squares over the peer's", ours.cost / theirs, 1.002, "{:.4f}")


def means_at_scale(bench):
    """k-means, on generated data"""
    points = datasets.normal(1_000_000, 20)
    job = {"objective": "means", "constraints": ["privacy:min=18000", "capacity:max=22000"]}
    for name, data in (("normal", points), ("log-normal", np.exp(points / 2))):
        fast = bench.ours(data, 50, "kcomposer_iterations", effort="fast", **job)
        case = (
            f"1,000,000 × 20 {name} points, k = 50, sizes within 10%, `fast` ({fast.seconds:.1f} s)"
        )
        yield at_most(case, fast.megabytes, 2000, "{:.0f} MB")
        if peer := bench.peer("sklearn", x=data, k=50):
            case = f"… an iteration ({fast.iteration:.2f} s) over one of unconstrained `KMeans`"
            yield at_most(case, fast.iteration / peer.iteration, 10, "{:.1f} times")
        normal = bench.ours(data, 50, **job)
        case = f"… the default effort, for {normal.cost / fast.cost:.4f} of the cost"
        yield at_most(case, normal.seconds / fast.seconds, 5, "{:.1f} times the time of `fast`")


def p_median(bench):
    """OR-Library p-median, and other known optima"""
    gaps, bound_gaps, seconds, peers = [], [], [], []
    for row in datasets.reference(bench.data, "pmed"):
        matrix, k = datasets.pmed(bench.data, row["instance"])
        found, optimum = (
            bench.ours(matrix, k, metric="precomputed", objective="median"),
            float(row["median_optimum"]),
        )
        gaps.append(100 * (found.cost / optimum - 1))
        bound_gaps.append(100 * (1 - found.lower_bound / optimum))
        seconds.append(found.seconds)
        peer = None if None in peers else bench.peer("kmedoids", x=matrix, k=k)
        peers.append(peer and (100 * (peer.cost / optimum - 1), peer.seconds))
    yield at_most("pmed1–40, mean gap to the optimum", np.mean(gaps), 0.05, "{:.3f}%")
    yield at_most("… weakest bound, under the optimum by", max(bound_gaps), 2, "{:.2f}%")
    yield at_most(f"… slowest ({sum(seconds):.1f} s in all)", max(seconds), 2, "{:.2f} s")
    if None not in peers:
        gap, total = np.mean([peer[0] for peer in peers]), sum(peer[1] for peer in peers)
        yield Row(
            "… `kmedoids`, best of 10 starts, no bound",
            f"mean gap {gap:.3f}%, {total:.1f} s in all",
        )

    gaps, seconds = [], []
    for number in range(1, 21):
        matrix, k, capacity, demands, optimum = datasets.pmedcap(bench.data, number)
        job = {"constraints": [f"capacity:max={capacity},load=demand"], "column_demand": demands}
        found = bench.ours(matrix, k, metric="precomputed", objective="median", **job)
        gaps.append(100 * (found.cost / optimum - 1))
        seconds.append(found.seconds)
    yield at_most(
        f"pmedcap01–20 with `load=`, mean gap ({np.mean(seconds):.1f} s each)",
        np.mean(gaps),
        1,
        "{:.2f}%",
    )

    (roads, demands), (costs, opening) = (
        datasets.san_francisco(bench.data),
        datasets.cap41(bench.data),
    )
    for case, optimum, matrix, k, job in (
        ("San Francisco, k = 4, radius", 7403.0638, roads, 4, {}),
        ("… weighted sum", 2_848_268_129.71, roads, 4, {"objective": "median", "weights": demands}),
        (
            "cap41 without capacities",
            932_615.75,
            costs,
            None,
            {"objective": "facility", "opening_cost": opening},
        ),
    ):
        found = bench.ours(matrix, k, metric="precomputed", **job)
        yield Row(
            case,
            f"{found.cost:,.2f}",
            f"{optimum:,.2f}",
            bool(np.isclose(found.cost, optimum, 1e-7)),
        )


def microaggregation(bench):
    """`anonymize`, on the CASC reference data"""
    ratios = []
    for row in datasets.reference(bench.data, "microaggregation"):
        points = datasets.casc(bench.data, row["data"])
        found = bench.run(
            sys.executable, "kcomposer_anonymize", x=points, min_size=int(row["min_size"])
        )
        ratios.append(found.cost / float(row["mdav_loss_percent"]))
    yield at_most("Loss over MDAV's: worst of 9", max(ratios), 1, "{:.3f}")
    yield at_most("… geometric mean", geometric_mean(ratios), 0.85, "{:.3f}")


def microaggregation_at_scale(bench):
    """`anonymize`, on generated data"""
    small, large = (
        bench.run(sys.executable, "kcomposer_anonymize", x=datasets.normal(n, 5), min_size=5)
        for n in (100_000, 1_000_000)
    )
    yield at_most(
        f"1,000,000 × 5, N = 5 ({large.seconds:.1f} s)", large.megabytes, 2000, "{:.0f} MB"
    )
    yield at_most(
        "… against 100,000 rows", large.seconds / small.seconds, 15, "{:.1f} times the time"
    )
