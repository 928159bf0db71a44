"""Compiled kernels on disk, one file for each kernel, signature and processor.

Unlike numba's own cache, this one notices a change in any kernel or constant that a kernel uses,
reads folders that cannot be written, and lets a process wait for what another is compiling.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import IO, Any

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

_LONGEST_WAIT = 90.0
"""Seconds. The other process may have been suspended."""
_COMPILER_FILES = ("front_end.py", "kernels.py", "linking.py")


class KernelCache(NullCache):
    """numba calls `load_overload`, and if that finds nothing, compiles and calls `save_overload`."""

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel
        self._source = Path(kernel.py_func.__code__.co_filename)
        self._lock: IO[bytes] | None = None
        self.files: dict[str, Path | None] = {}
        """For each signature that has been asked for, the file that holds it."""

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        paths, stamp = self._paths(signature, context.codegen()), fingerprint(self._kernel)
        path, stored = _read(paths, stamp)
        if path is None:
            self._lock = _locked(paths)
            path, stored = _read(paths, stamp)
        self.files[str(signature)] = path
        return CompileResult._rebuild(context, *pickle.loads(stored)) if path else None

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        if result.library.has_dynamic_globals or result.lifted:  # Addresses within this process.
            return
        stored = dumps(result._reduce())
        content = _digest(fingerprint(self._kernel), stored) + stored
        for path in self._paths(signature, result.codegen):
            partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
            try:
                partial.write_bytes(content)
                self.files[str(signature)] = partial.replace(path)
                return
            except OSError:
                with suppress(OSError):
                    partial.unlink()

    def release(self) -> None:
        """Let other processes go on, whether or not the kernel was saved."""
        if lock := self._lock:
            self._lock = None
            with suppress(OSError):
                os.unlink(lock.name)
            lock.close()

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        if not self._source.is_file():
            return []
        arguments = list(map(_described, numba.core.sigutils.normalize_signature(signature)[0]))
        variant = _digest(repr((arguments, codegen.magic_tuple())).encode()).hex()[:12]
        function = self._kernel.py_func.__qualname__.replace("<", "").replace(">", "")
        name = f"{self._source.stem}.{function}-{variant}.{sys.implementation.cache_tag}.nbi"
        return [folder / name for folder in folders(self._source.absolute().parent)]


def folders(package: Path) -> list[Path]:
    """Where the kernels of a package may be. All are read, and the first writable one is written."""
    own = f"{package.name}_{_digest(os.fsencode(package)).hex()[:16]}"
    chosen = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []
    return [*chosen, package / "__pycache__", user_folder() / own]


def user_folder() -> Path:
    return Path(AppDirs("numba", False).user_cache_dir)


def _read(paths: list[Path], stamp: bytes) -> tuple[Path | None, bytes]:
    for path in paths:
        with suppress(OSError):
            content = path.read_bytes()
            check, stored = content[: len(stamp)], content[len(stamp) :]
            if check == _digest(stamp, stored):  # Neither outdated nor damaged.
                return path, stored
    return None, b""


def _locked(paths: list[Path]) -> IO[bytes] | None:
    """Make the first writable folder, and wait until no other process compiles this kernel there."""
    for path in paths:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = path.with_suffix(".lock").open("ab")
            deadline = time.monotonic() + _LONGEST_WAIT
            while _is_held(lock) and time.monotonic() < deadline:
                time.sleep(0.02)
            return lock
    return None


def _is_held(lock: IO[bytes]) -> bool:
    """Take the lock, unless another process has it. Without locks, the work is only done twice."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError | PermissionError)
    return False


def _described(kind: types.Type) -> str:
    """A type's name leaves out the fields of a named tuple."""
    members = list(map(_described, kind)) if isinstance(kind, types.BaseTuple) else []
    return f"{kind}{getattr(kind, 'fields', '') if members else ''}{members}"


def fingerprint(kernel: Dispatcher) -> bytes:
    """Changes with anything that the kernel's machine code depends on."""
    settings = numba.config.OPT, numba.config.BOUNDSCHECK, numba.config.LOOP_VECTORIZE
    tools = numba.__version__, llvmlite.__version__, np.__version__, settings
    own = [_file_digest(Path(__file__).with_name(name)) for name in _COMPILER_FILES]
    return _digest(repr([tools, own, *_parts(kernel, set())]).encode())


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    """What identifies a value that a kernel reads, the same in every process."""
    if isinstance(value, Dispatcher):
        yield value.py_func.__name__
        if id(value) not in seen:
            seen.add(id(value))
            function = value.py_func
            closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
            yield type(value).__name__
            yield from _parts((value.targetoptions, function.__defaults__, closure), seen)
            yield from _code_parts(function.__code__, function.__globals__, seen)
    elif isinstance(value, dict):
        yield from _parts(tuple(sorted(value.items())), seen)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, _digest(value.tobytes())
    elif isinstance(value, int | float | complex | str | bytes | np.dtype | types.Type | None):
        yield value
    elif isinstance(function := getattr(value, "_defn", value), FunctionType):
        # An intrinsic, or a function with an overload: its file stands for the code it generates.
        yield _file_digest(Path(function.__code__.co_filename))
    else:
        yield getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", None)


def _code_parts(code: CodeType, names: dict[str, Any], seen: set[int]) -> Iterator[Any]:
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        is_code = isinstance(constant, CodeType)
        yield from _code_parts(constant, names, seen) if is_code else _parts(constant, seen)
    scopes = [names]
    for scope in scopes:  # It grows by the modules whose attributes the code may read.
        for value in (scope[name] for name in code.co_names if name in scope):
            if not isinstance(value, ModuleType):
                yield from _parts(value, seen)
            elif value not in (np, numba) and all(vars(value) is not known for known in scopes):
                scopes.append(vars(value))


@cache
def _file_digest(path: Path) -> bytes:
    return _digest(path.read_bytes() if path.is_file() else b"")


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()
