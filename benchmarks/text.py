"""Benchmarks on wide rows: dense embeddings, and sparse counts of words."""

import numpy as np

import datasets
from harness import Row, at_most


def text(bench):
    """Text and embeddings, on generated data"""
    rows, k = datasets.embeddings(60_000, 512), 80
    ours = bench.ours(
        rows, k, "kcomposer_wide", objective="means", constraints=["capacity:max=825"]
    )
    case = f"60,000 × 512 in float32, k = {k}, a capacity 10% over the mean ({ours.seconds:.1f} s)"
    yield at_most(f"{case}: added memory", ours.added, rows.nbytes / 2**20, "{:.0f} MB")
    if peer := bench.peer("sklearn_start", x=rows, k=k):
        case = f"… over one start of unconstrained `KMeans` ({peer.seconds:.1f} s)"
        yield at_most(case, ours.seconds / peer.seconds, 1.5, "{:.2f} times the time")
        yield Row("… sum of squares over that start's", f"{ours.cost / peer.cost:.4f}")

    counts, topics = datasets.word_counts(100_000, 100_000, 100)
    parts = {"indices": counts.indices, "indptr": counts.indptr, "topics": topics}
    job = {"objective": "means", "metric": "cosine", "constraints": ["privacy:min=900"]}
    ours = bench.ours(counts.data, 100, "kcomposer_wide", **parts, **job)
    case = "100,000 × 100,000 sparse counts, cosine, k = 100, `privacy:min=900`"
    yield at_most(case, ours.seconds, 60, "{:.0f} s")
    yield at_most("… memory", ours.megabytes, 1000, "{:.0f} MB")
    index = adjusted_rand_index(np.array(ours.crossed))
    yield Row(
        "… adjusted Rand index against its topics", f"{index:.3f}", "at least 0.9", index >= 0.9
    )


def adjusted_rand_index(crossed):
    """From how many rows each pair of a topic and a cluster has."""
    both, rows, columns, total = (
        float(np.sum(counts * (counts - 1.0)))
        for counts in (crossed, crossed.sum(axis=1), crossed.sum(axis=0), crossed.sum())
    )
    by_chance = rows * columns / total
    return (both - by_chance) / ((rows + columns) / 2 - by_chance)
