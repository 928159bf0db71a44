"""Compiled kernels and the threads that run them."""

from composer.compiled.kernels import (
    by_field,
    for_kernels,
    inline_kernel,
    inner_kernel,
    kernel,
    lean_kernel,
    on_first_compile,
    summing_kernel,
)
from composer.compiled.threads import in_threads

__all__ = [
    "by_field",
    "for_kernels",
    "in_threads",
    "inline_kernel",
    "inner_kernel",
    "kernel",
    "lean_kernel",
    "on_first_compile",
    "summing_kernel",
]
