"""Kernels: how they are linked, and when their cache is used."""

import importlib
import pickle
import sys

import numba
import numpy as np
import pytest
from numba import literal_unroll

from composer.compiled import cache, inner_kernel, kernel, lean_kernel

CALLER = """
from composer.compiled import kernel
from tiny_callee import scaled

@kernel
def entry(x):
    return scaled(x) + 1
"""
CALLEE = """
import tiny_constants
from composer.compiled import lean_kernel

@lean_kernel
def scaled(x):
    return x {} tiny_constants.FACTOR
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Writes three modules, calls their kernel as a new process would, and says if it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))

    def run(operator="*", factor=2, comment=""):
        sources = {
            "tiny_caller": comment + CALLER,
            "tiny_callee": comment + CALLEE.format(operator),
            "tiny_constants": f"FACTOR = {factor}",
        }
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        entry = importlib.import_module("tiny_caller").entry
        result = entry(10)
        for name in sources:
            del sys.modules[name]
        return result, "compiled" if entry.stats.cache_misses else "cached"

    return run


def test_the_cache_notices_what_a_kernel_calls_and_reads(run):
    assert run() == (21, "compiled")
    assert run(comment="# Nothing that matters.\n") == (21, "cached")
    assert run("-") == (9, "compiled")
    assert run("-", factor=3) == (8, "compiled")


def test_a_damaged_file_is_replaced(run, tmp_path):
    run()
    [stored] = (tmp_path / "__pycache__").iterdir()
    stored.write_bytes(stored.read_bytes()[:-100])
    assert [run(), run()] == [(21, "compiled"), (21, "cached")]


def test_a_folder_is_read_although_nothing_can_be_written(run, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    run()
    monkeypatch.setattr(cache.Path, "mkdir", refuse)
    monkeypatch.setattr(cache.Path, "write_bytes", refuse)
    assert [run(), run("-"), run("-")] == [(21, "cached"), (9, "compiled"), (9, "compiled")]


@kernel
def _positive_part(values):
    if not len(values):
        raise ValueError("no values")
    return values[values > 0]


@kernel
def _positive_sum(values):
    return _positive_part(values).sum()


def test_a_called_kernel_may_create_arrays_and_raise():
    plain = numba.njit(lambda values: _positive_sum(values))
    for function in (_positive_sum, plain, pickle.loads(pickle.dumps(_positive_sum))):
        assert function(np.array([1.0, -2.0, 3.0])) == 4
        with pytest.raises(ValueError, match="no values"):
            function(np.empty(0))


@kernel
def _total_of_any_types(values):
    total = 0.0
    for value in literal_unroll(values):
        total += value
    return total + sum([step for step in range(3)])  # noqa: C416


def test_a_plugins_kernel_keeps_closures_and_unrolling():
    assert _total_of_any_types((1, 0.5)) == 4.5


@lean_kernel
def _extremes(first, second):
    return min(first, second), max(first, second), max(first, second, 2)


@pytest.mark.parametrize("pair", [(1, 3), (2.5, 1), (-1, 0.5), (np.nan, 1.0), (1.0, np.nan)])
def test_a_lean_kernel_has_the_extremes_of_python(pair):
    resolve = numba.types.BaseFunction.get_call_type
    np.testing.assert_array_equal(_extremes(*pair), _extremes.py_func(*pair))
    assert numba.types.BaseFunction.get_call_type is resolve


def test_python_cannot_call_an_inner_kernel():
    with pytest.raises(TypeError, match="only other kernels"):
        inner_kernel(lambda x: x)(1)
