"""Clustering Parquet data that is over three times the workers' memory.

It measures the driver's peak memory, time against rows, and the speed-up from one worker to two, and
holds one radius against that in memory. Each run is a process of its own, which is the driver and
also holds the scheduler. Times leave out starting the workers and compiling.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from harness import Row, at_most
from jobs import peak_megabytes

FEATURES, K = 8, 5
NAMES = [f"x{axis}" for axis in range(FEATURES)]
ROW_BYTES = 8 * FEATURES
# A worker needs some 350 MB for its libraries and one partition, and pauses at 80% of its limit.
WORKER_MB = 600
FILE_ROWS = 250_000
# The full data is this many times the memory of two workers.
OVERSIZE = 3.05


def generate(folder: Path, n_files: int, file_rows: int) -> None:
    """Blobs of unequal sizes. Random floats do not compress, so the files are as large as the data."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    means, shares = 4 * rng.normal(size=(FEATURES, 12)), rng.dirichlet(np.ones(12))
    folder.mkdir()
    for at in range(n_files):
        columns = means[:, rng.choice(12, file_rows, p=shares)]
        columns = columns + rng.normal(size=columns.shape)
        groups = rng.choice(np.arange(3, dtype=np.int8), file_rows, p=[0.7, 0.25, 0.05])
        table = pa.table(dict(zip(NAMES, columns, strict=True)) | {"group": groups})
        path = folder / f"part-{at:05}.parquet"
        pq.write_table(table, path, compression="none", use_dictionary=False)


def arguments_for(case: str, n_rows: int) -> dict[str, Any]:
    privacy, capacity = (
        f"privacy:min={n_rows * 3 // (4 * K)}",
        f"capacity:max={n_rows * 5 // (4 * K)}",
    )
    objective, constraints = {
        "privacy": ("center", [privacy]),
        "mixed": ("center", [capacity, "representative:by=group,min=1", "outliers:max=100"]),
        "means": ("means", [privacy, capacity]),
    }[case]
    return {"objective": objective, "constraints": constraints, "features": NAMES, "effort": "fast"}


def cost_in_memory(folder: Path, n_files: int, case: str) -> float:
    import polars as pl

    from composer import solve

    frame = pl.read_parquet(sorted(folder.iterdir())[:n_files])
    return solve(frame, K, **arguments_for(case, len(frame))).cost


def run_once(folder: str, n_files: int, n_workers: int, case: str) -> dict[str, Any]:
    """Cluster the first files, as the command line does."""
    from attrs import evolve
    from distributed import Client

    from composer.api.on_dask import Job
    from composer.api.request import read_arguments
    from composer.backends.dask.clients import local_cluster
    from composer.backends.dask.graphs import Partitions
    from composer.backends.dask.parquet import ParquetSource

    whole, merged, passes = ParquetSource.of(folder), Partitions.merged, []

    def counting(parts: Partitions, merge: Any) -> Any:
        passes.append(len(parts) / n_files)
        return merged(parts, merge)

    def solve(count: int) -> Any:
        source = evolve(whole, pieces=whole.pieces[:count])
        n_rows = sum(piece.fragment.count_rows() for piece in source.pieces)
        return Job.of(source, *read_arguments(None, K, arguments_for(case, n_rows))).run()

    with local_cluster(n_workers, f"{WORKER_MB}MB") as cluster, Client(cluster) as client:
        solve(min(2, n_files))
        Partitions.merged = counting  # type: ignore[method-assign, assignment]
        workers, started = client.run(os.getpid), time.perf_counter()
        answer = solve(n_files)
        seconds = time.perf_counter() - started
        restarts = len(workers.keys() - client.run(os.getpid).keys())
    n_rows = answer.task.data.n_points
    data_mb = sum(os.path.getsize(piece.fragment.path) for piece in whole.pieces[:n_files]) / 1e6
    return {
        "rows": n_rows,
        "cost": answer.guarantee.cost,
        "times_memory": round(data_mb / (n_workers * WORKER_MB), 2),
        "driver_mb": round(peak_megabytes()),
        "seconds": round(seconds, 2),
        "passes": round(sum(passes), 1),
        "rows_per_worker_second": round(n_rows * sum(passes) / seconds / n_workers),
        "restarts": restarts,
    }


def on_dask(bench):
    """Dask"""
    quarter = math.ceil(OVERSIZE * 2 * WORKER_MB * 1e6 / (4 * FILE_ROWS * ROW_BYTES))
    runs = [(quarter, 1, "privacy"), *((quarter * parts, 2, "privacy") for parts in (1, 2, 4))]
    records = []
    with tempfile.TemporaryDirectory() as scratch:
        generate(data := Path(scratch) / "points", 4 * quarter, FILE_ROWS)
        for run in [*runs, (quarter, 2, "mixed"), (2 * quarter, 2, "means")]:
            command = [sys.executable, __file__, json.dumps([str(data), *run])]
            # With one thread each, a second worker is a second core.
            environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
            done = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
            records.append(SimpleNamespace(**json.loads(done.stdout.splitlines()[-1])))
        expected = cost_in_memory(data, quarter, "mixed")

    alone, *growing, mixed, means = records
    whole = growing[-1]
    case = f"`center`, k = {K}, privacy, {whole.rows:,} × {FEATURES} in Parquet"
    case += f", two workers of {WORKER_MB} MB"
    size = f"{whole.times_memory} times their memory, {whole.restarts} restarts"
    yield Row(case, size, "at least 3 times", whole.times_memory >= 3)
    yield at_most("… the driver", max(record.driver_mb for record in records), 500, "{:.0f} MB")
    for record in growing:
        yield Row(f"… {record.rows:,} rows", _timing(record))
    yield Row(
        "… two workers against one", f"{alone.seconds / growing[0].seconds:.2f} times as fast"
    )
    yield Row("… rows a second, for one worker in one pass", f"{whole.rows_per_worker_second:,}")
    case = f"`center`, capacity, representative centers and outliers, {mixed.rows:,} rows"
    yield Row(case, _timing(mixed))
    radii = f"{mixed.cost:.6f}; in memory {expected:.6f}"
    yield Row("… radius", radii, "the same", mixed.cost == expected)
    yield Row(f"`means`, privacy and capacity, {means.rows:,} rows", _timing(means))


def _timing(record):
    each = record.seconds / record.rows * 1e6
    return f"{record.seconds:.1f} s in {record.passes:g} passes, {each:.2f} s a million rows"


if __name__ == "__main__":
    print(json.dumps(run_once(*json.loads(sys.argv[1]))))
