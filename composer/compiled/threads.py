"""The threads that run kernels.

Kernels are serial and release the interpreter lock; threads split the points between them. That
compiles faster than numba's own parallel loops, is safe inside other programs' threads, and gives
the same result with any number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_NAME = "kcomposer"


def in_threads(job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `job` to each item, on all cores, and return the results in order."""
    listed = list(items)
    n_threads = min(numba.config.NUMBA_NUM_THREADS, len(listed))
    is_in_pool = threading.current_thread().name.startswith(_THREAD_NAME)
    # Once the main thread has ended, a pool takes no more work.
    if n_threads < 2 or is_in_pool or not threading.main_thread().is_alive():
        return [job(item) for item in listed]

    def run_batch(batch: Sequence[Item]) -> list[Result]:
        return [job(item) for item in batch]

    step = -(-len(listed) // (4 * n_threads))
    batches = [listed[start : start + step] for start in range(0, len(listed), step)]
    return [result for batch in _pool(os.getpid()).map(run_batch, batches) for result in batch]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process: threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix=_THREAD_NAME)
