"""Compile every kernel ahead of use, by solving small problems that between them call each one."""

import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numba
import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.spatial.distance import cdist

from composer import limits
from composer.api.solving import solve
from composer.compiled.kernels import Entry

_MOST_PROCESSES = 4
_FAIR = "fair:by=group,tolerance=0.2"


@frozen
class Sample:
    data: Callable[[], Any]
    k: int | None
    arguments: dict[str, Any]


def _sample(data: int | Callable[[], Any], k: int | None, *constraints: str, **more: Any) -> Sample:
    made = partial(_points, data) if isinstance(data, int) else data
    return Sample(made, k, {"constraints": constraints, **more})


def _points(count: int, width: int = 2, dtype: type = np.float64) -> Any:
    return np.random.default_rng(0).normal(size=(count, width)).astype(dtype)


def _distances() -> Any:
    return cdist(_points(60), _points(60))


def _sparse_rows(dtype: type, index: type) -> Any:
    rows = sparse.csr_array(_points(60, 20, dtype))
    rows.resize(60, limits.NARROW_CELLS // 50)
    rows.indices, rows.indptr = rows.indices.astype(index), rows.indptr.astype(index)
    return rows


def _wide_samples() -> Iterator[Sample]:
    """Rows that stay as they are stored need kernels for each type of number."""
    count = limits.NARROW_CELLS // 500 + 1
    for dtype in (np.float32, np.float64):
        yield _sample(
            partial(_points, count, 500, dtype),
            8,
            "capacity:max=260",
            objective="means",
            effort="fast",
        )
        for index, objective in product((np.int32, np.int64), ("means", "center")):
            yield _sample(
                partial(_sparse_rows, dtype, index), 3, "capacity:max=21", objective=objective
            )


# The large families of kernels come first, so that each process starts on another.
SAMPLES = (
    _sample(400, None, "privacy:min=4", "outliers:max=4", objective="means", effort="fast"),
    _sample(100, 4, "privacy:min=20", _FAIR, "outliers:max=2"),
    _sample(400, 5, "capacity:max=82"),
    _sample(3000, 4, "capacity:max=760", objective="means"),
    _sample(60, 3, "contiguous", objective="means", effort="fast"),
    _sample(200, 12),
    _sample(30, 3, _FAIR, "capacity:max=44,load=load", route="exact", effort="fast"),
    _sample(70_000, 60, "capacity:max=1300", objective="means", effort="fast"),
    _sample(30_000, 3, "capacity:max=10010"),
    _sample(100, 4, objective="median"),
    _sample(_distances, 3, metric="precomputed"),
    _sample(60, None, objective="facility", opening_cost=2.0),
    _sample(200, 6, "representative:by=group,min=3", "privacy:min=10"),
    _sample(40, 2, "capacity:max=21", route="list"),
    *_wide_samples(),
)

Stored = dict[tuple[str, str], Path | None]
"""By a kernel's full name and its signature, the file that holds it; None if none could be written."""


def prepare_all() -> Iterator[Stored]:
    """One result for each sample. Compiling holds the interpreter lock, so processes share it."""
    count = min(numba.config.NUMBA_NUM_THREADS, _MOST_PROCESSES)
    if count == 1:
        yield from map(prepare, SAMPLES)
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))
    try:
        for done in as_completed([pool.submit(prepare, sample) for sample in SAMPLES]):
            yield done.result()
    finally:
        pool.shutdown(cancel_futures=True)


def prepare(sample: Sample) -> Stored:
    data = sample.data()
    rows = np.arange(data.shape[0])
    columns = {"group": rows % 2, "load": 1 + rows % 7}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solve(data, sample.k, columns=columns, **sample.arguments)
    return {
        (f"{kernel.py_func.__module__}.{kernel.__name__}", signature): path
        for kernel in list(Entry.instances)
        for signature, path in kernel.files.items()
    }
