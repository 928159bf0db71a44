"""The names in pickles of version 0.1.0, which hold whole objects of private classes.

A name that is gone gets a stand-in. A class that is still there may have other fields by now, so
the stored ones are kept beside it. Either way `stored` gives them as they were written.
"""

import sys
import weakref
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from types import ModuleType, SimpleNamespace
from typing import Any, NoReturn

from composer.errors import InputError

# These strings are stored data: they stay as they are when a module moves.
_CLASSES = {
    "api.solution": "Solution",
    "api.spreading": "_SpreadSolution",
    "frontends.anonymize": "Anonymized",
    "model.answer": "Answer Guarantee Layout Task",
    "model.clustering": "Clustering Data",
    "model.numerals": "Numerals",
    "model.problem": "Demand Duplicates Problem",
    "model.rulebook": "Nesting Rulebook",
    "model.rules": "ApartRule BarredRule CenterRule GroupRule ShareRule SizeRule TogetherRule "
    "Trait UnservedRule UsesRule",
    "model.table": "Caution Groups Table",
    "space.coordinates": "CoordinateSpace",
    "space.forbidding": "ForbiddingSpace",
    "space.matrix": "MatrixSpace _ThroughSites",
}
_PUBLIC = {"Anonymized": "composer", "Solution": "composer", "Trait": "composer.plugin"}
_fields: dict[int, dict[str, Any]] = {}


def stored(old: object) -> Any:
    """An unpickled object's fields, by their names in the pickle."""
    return SimpleNamespace(**_fields[id(old)]) if id(old) in _fields else old


@cache
def provide_names() -> None:
    """Call before the objects inside an old Solution are read."""
    for path, names in _CLASSES.items():
        if not path.startswith(("model.", "space.")):  # The others are never inside one.
            continue
        module = import_module(f"composer.{path}")
        for name in names.split():
            if not hasattr(module, name):
                setattr(module, name, stand_in(name))
            if name not in ("Caution", "Trait"):
                _keep_fields(getattr(module, name))


def _keep_fields(kind: Any) -> None:
    restore = getattr(kind, "__setstate__", lambda self, state: self.__dict__.update(state))

    def keep(self: object, state: Any) -> None:
        if isinstance(state, dict):
            _fields[id(self)] = state
            weakref.finalize(self, _fields.pop, id(self), None)
        restore(self, state)

    kind.__setstate__ = keep


def stand_in(name: str) -> type:
    if name in _PUBLIC:
        return getattr(import_module(_PUBLIC[name]), name)
    if name == "_SpreadSolution":
        return type(name, (), {"__new__": _refuse_task_graphs})
    return str if name == "Caution" else type(name, (), {})


def _refuse_task_graphs(kind: type) -> NoReturn:
    raise InputError(
        "This Solution holds Dask tasks that only kcomposer 0.1.0 can run. Open it with that "
        "version and write its to_frame() to Parquet, or solve again."
    )


class _Finder:
    """The last on `sys.meta_path`, so it is asked only for modules that are gone."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_old = name != "composer" and any(
            f"composer.{old}.".startswith(f"{name}.") for old in _CLASSES
        )
        return spec_from_loader(name, self, is_package=True) if is_old else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name in _CLASSES.get(module.__name__.removeprefix("composer."), "").split():
            setattr(module, name, stand_in(name))


def install_finder() -> None:
    sys.meta_path.append(_Finder())
