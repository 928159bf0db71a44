"""Compiled kernels and the threads that run them.

Kernels are serial and release the interpreter lock; threads split the points between them. That
compiles faster than numba's own parallel loops, is safe inside other programs' threads, and gives
the same result with any number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numpy.typing import ArrayLike, DTypeLike, NDArray

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

_THREAD_NAME = "kcomposer"


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk where that is possible."""
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates and returns no array, and so need not count references to arrays.

    Counting takes atomic instructions, which cost more than a small function's own work.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: bool) -> Function:
    compiler = partial(
        numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # No folder is writable.
        return compiler()(function)


def for_kernels(array: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """One layout for all input, so that each kernel is compiled once."""
    return np.require(array, dtype, ["C", "W", "A"])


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


def on_first_compile(announce: Callable[[], None]) -> None:
    """Call `announce` once, when a kernel is not in the cache and has to be compiled."""
    once = cache(announce)

    class Listener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            once()

        def on_end(self, ended: event.Event) -> None:
            pass

    event.register("numba:compile", Listener())
