"""The decorators that make a function a kernel."""

import gc
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeVar
from weakref import WeakSet

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numpy.typing import ArrayLike, DTypeLike, NDArray

from composer.compiled.cache import KernelCache
from composer.compiled.front_end import remembering_operators
from composer.compiled.linking import CalleeCompiler, EntryCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Unless these are stated, a function takes them over from whichever caller is compiled first.
    "_nrt": True,
    "fastmath": False,
    "forceinline": False,
}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk where that is possible."""
    return _compiled(Entry, function)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates and returns no array, and so need not count references to arrays.

    Counting takes atomic instructions, which cost more than a small function's own work.
    """
    return _compiled(Entry, function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only other kernels call. It takes every whole number as an int64."""
    return _inner(function)


def inline_kernel(function: Function) -> Function:
    """An inner kernel that is copied into its callers."""
    return _inner(function, forceinline=True)


def summing_kernel(function: Function) -> Function:
    """An inner kernel whose sums may be added in any order, which lets them use vector units."""
    return _inner(function, fastmath={"reassoc", "contract"})


def by_field(name: str, with_it: Function, without: Callable[..., Any]) -> Function:
    """One of two inner kernels, by whether the type of its first argument has this in `fields`.

    The choice is made while the caller is compiled, and the other kernel is not compiled.
    """

    def chosen(kind: Any) -> Any:
        return with_it if name in kind.fields else without

    return _Either(chosen, {}, _OPTIONS)


def _inner(function: Function, **options: Any) -> Function:
    return _compiled(_Inner, function, _nrt=False, no_rewrites=True, **options)


def _compiled(kind: type, function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    return kind(function, {}, _OPTIONS | options)


class Entry(CPUDispatcher):
    """A kernel as Python calls it: optimised in one piece with all that it calls, and cached."""

    instances: ClassVar[WeakSet["Entry"]] = WeakSet()

    def __init__(self, function: Any, locals: dict[str, Any], options: dict[str, Any]) -> None:
        super().__init__(function, locals, options, EntryCompiler)
        self._cache = KernelCache(self)
        self.instances.add(self)

    @property
    def files(self) -> dict[str, Path | None]:
        return self._cache.files

    @property
    def _numba_type_(self) -> types.Dispatcher:
        """What another kernel sees under this one's name."""
        return types.Dispatcher(self._callee)

    @cached_property
    def _callee(self) -> "_Callee":
        return _Callee(self.py_func, {}, self.targetoptions)

    def compile(self, signature: Any) -> Any:
        is_lean = not self.targetoptions["_nrt"]
        with global_compiler_lock, remembering_operators() if is_lean else nullcontext():
            # The compiler makes millions of objects that live on, and looking through them is slow.
            was_collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(signature)
            finally:
                self._cache.release()
                if was_collecting:
                    gc.enable()


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. It becomes machine code only as a part of them."""

    def __init__(self, function: Any, locals: dict[str, Any], options: dict[str, Any]) -> None:
        super().__init__(function, locals, options | {"no_cpython_wrapper": True}, CalleeCompiler)

    def get_call_template(self, arguments: Any, keywords: dict[str, Any]) -> Any:
        return super().get_call_template(tuple(map(self._general, arguments)), keywords)

    def _general(self, argument: types.Type) -> types.Type:
        """Or each constant argument would get a version of its own."""
        return types.unliteral(argument)


class _Inner(_Callee):
    def _general(self, argument: types.Type) -> types.Type:
        return types.int64 if isinstance(argument, types.Integer) else types.unliteral(argument)

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(f"{self.__name__} is an inner kernel, which only other kernels can call.")


class _Either(_Inner):
    """Its function is never compiled: it picks the kernel that stands in for this one."""

    def get_call_template(self, arguments: Any, keywords: dict[str, Any]) -> Any:
        return self.py_func(arguments[0]).get_call_template(arguments, keywords)

    def get_overload(self, signature: Any) -> Any:
        first = numba.core.sigutils.normalize_signature(signature)[0][0]
        return self.py_func(first).get_overload(signature)


def for_kernels(array: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """One layout for all input, so that each kernel is compiled once."""
    return np.require(array, dtype, ["C", "W", "A"])


def on_first_compile(announce: Callable[[], None]) -> None:
    """Call `announce` once, when a kernel is not in the cache and has to be compiled."""
    once = cache(announce)

    class Listener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            once()

        def on_end(self, ended: event.Event) -> None:
            pass

    event.register("numba:compile", Listener())
