"""The client of the command line."""

import logging
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, KilledWorker, LocalCluster

from composer.errors import InputError, NoSolutionError

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10


@contextmanager
def local_cluster(n_workers: int | None = None, memory_limit: Any = "auto") -> Iterator[Any]:
    """Worker processes of one thread, by default one for each core. All ports are on loopback."""
    with (
        tempfile.TemporaryDirectory(prefix="kcomposer-", ignore_cleanup_errors=True) as folder,
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host=_LOOPBACK,
            dashboard_address=None,
            # Without this its server for health checks would take the dashboard's port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
            local_directory=folder,
            env={"NUMBA_NUM_THREADS": "1"},
        ) as cluster,
    ):
        yield cluster


def _ignore_ctrl_c() -> None:
    """The terminal sends it to the workers too, and they have yet to count the best answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    with ExitStack() as stack:
        address = stack.enter_context(local_cluster()) if scheduler == "local" else scheduler
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}: {error}. Give an address such as "
                "tcp://HOST:8786, or local."
            ) from None
        if scheduler == "local":
            client.register_worker_callbacks(_ignore_ctrl_c)
        try:
            yield client
        except KilledWorker:
            raise NoSolutionError(
                "One partition ended several workers in turn, probably for lack of memory. "
                "Write the files with smaller row groups, or give the workers more memory."
            ) from None
