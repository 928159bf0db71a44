"""Matrix products that run in the calling thread.

Threads here split the rows between them. BLAS's own threads would compete with those, and would
round differently on each number of cores.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limit, _n_users = threading.Lock(), ExitStack(), 0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_products() -> Iterator[None]:
    """The limit binds the whole process, so the last thread to leave lifts it."""
    global _n_users
    with _lock:
        if not _n_users:
            _limit.enter_context(_blas().limit(limits=1))
        _n_users += 1
    try:
        yield
    finally:
        with _lock:
            _n_users -= 1
            if not _n_users:
                _limit.close()
