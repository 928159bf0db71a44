"""Fixtures that several files share."""

import sys
import zlib

import pytest
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher


@pytest.fixture(scope="session", autouse=True)
def compile_each_kernel_once(request, tmp_path_factory):
    """A worker waits for a kernel that another one is compiling, and then finds it in the cache."""
    if not hasattr(request.config, "workerinput") or sys.platform == "win32":
        yield
        return
    import fcntl

    def compile_alone(kernel, signature, compile=Dispatcher.compile):
        byte = zlib.crc32(f"{kernel.py_func.__module__}.{kernel.__name__}".encode())
        with global_compiler_lock:  # First, or two threads could each hold one of the locks.
            fcntl.lockf(locks, fcntl.LOCK_EX, 1, byte)
            try:
                return compile(kernel, signature)
            finally:
                fcntl.lockf(locks, fcntl.LOCK_UN, 1, byte)

    shared = tmp_path_factory.getbasetemp().parent
    with open(shared / "kernels.lock", "a") as locks, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "compile", compile_alone)
        yield


@pytest.fixture
def in_process():
    """Dask's tasks run in this thread, unless a test starts a client."""
    with pytest.importorskip("dask").config.set(scheduler="sync"):
        yield
