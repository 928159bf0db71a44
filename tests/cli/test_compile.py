"""`kcomposer compile`."""

import ast
import importlib

from composer.compiled.kernels import Entry
from composer.frontends import precompile
from helpers import ROOT
from helpers.terminal import run


def kernels_that_python_calls():
    """By the names that a module uses outside its kernels."""
    for top, package in [(ROOT, "composer"), (ROOT / "plugins", "composer_plugins")]:
        for path in (top / package).rglob("*.py"):
            if path.stem.startswith("__") or {"dask", "on_dask", "sklearn"} & {
                path.stem,
                *path.parts[-2:],
            }:
                continue
            module = importlib.import_module(".".join(path.relative_to(top).with_suffix("").parts))
            for node in ast.parse(path.read_text("utf-8")).body:
                if any("kernel" in ast.unparse(m) for m in getattr(node, "decorator_list", ())):
                    continue
                for part in ast.walk(node):
                    if isinstance(part, ast.Name):
                        yield vars(module).get(part.id)
                    elif isinstance(part, ast.Attribute) and isinstance(part.value, ast.Name):
                        holder = vars(module).get(part.value.id)
                        yield getattr(holder, "__dict__", {}).get(part.attr)


def test_the_samples_call_every_kernel(monkeypatch):
    """A new kernel needs a sample in `precompile.SAMPLES` that calls it."""
    wanted = {found for found in kernels_that_python_calls() if isinstance(found, Entry)}
    called = set()

    def noting(kernel, *arguments, **keywords):
        called.add(kernel)
        return super(Entry, kernel).__call__(*arguments, **keywords)

    monkeypatch.setattr(Entry, "__call__", noting, raising=False)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 1)
    assert "kernels are ready" in run("compile").stdout
    assert len(wanted) > 20
    assert not wanted - called, sorted(
        f"{k.py_func.__module__}.{k.__name__}" for k in wanted - called
    )


def test_it_fails_where_nothing_can_be_saved(monkeypatch):
    monkeypatch.setattr(precompile, "prepare_all", lambda: [{("kernel", "()"): None}])
    assert "Set NUMBA_CACHE_DIR" in run("compile", 2).stderr
