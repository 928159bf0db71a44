"""Loading plugins, and collecting what they bring."""

import math
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

import attrs
import numpy as np
import pluggy
from attrs import define, evolve, field

from composer.arrays import Centers
from composer.errors import PluginWarning
from composer.hookspecs import AddOn, Base, Hooks, Partitioner, runs_in_passes, takes_graphs_of
from composer.model.constraint import Constraint
from composer.model.context import Context, OutOfTime
from composer.model.outcome import NotApplicable, Partition
from composer.model.problem import Problem
from composer.model.rule_check import broken_rule
from composer.model.validation import validated

_GROUP = "kcomposer"
_CORE = "composer.algorithms.hooks"
# No plugin could take these at the first release. One that has any later name of ours keeps it.
_RESERVED = {
    "constraints": "capacity chromatic diversity fair fault-tolerant outliers privacy "
    "representative strong-privacy weak-lower-bound",
    "bases": "backbone capacity-lp dual-fitting exact farthest-first gather "
    "khuller-sussmann list local-search matching monarch neighbours "
    "outlier-coreset outlier-greedy outlier-lp prefix primal-dual search",
    "addons": "center-costs fair-pairs fairlets fixed-centers nesting privacy "
    "privacy-on-fair-clusters privacy-on-fair-subsets rounding sized-fairlets "
    "split strong-privacy",
    "partitioners": "prices reach-patterns",
}
_NEEDED = {
    "constraints": ("name", "check", "rules"),
    "bases": ("name", "route", "offer", "run"),
    "addons": ("name", "route", "inner", "offer", "run"),
    "partitioners": ("name", "partition"),
}


@define(eq=False)
class Plugin:
    name: str
    source: str
    """Its distribution and version."""
    parts: dict[str, list[Any]] = field(factory=dict)
    """What each hook returned."""
    failure: str | None = None
    implementation: object = None
    n_users: int = 0
    """The `using` blocks that it is in; 0 for one that is installed."""

    @property
    def is_ours(self) -> bool:
        return self.source.split()[0] == _GROUP


@define(eq=False)
class Guarded:
    """A plugin's partition algorithm. Every route would fail with it, so it is dropped instead."""

    partitioner: Partitioner
    plugin: str
    has_failed: bool = False
    _turn: threading.RLock = field(factory=threading.RLock, init=False)
    """Searches run in several threads, which a plugin need not know."""

    @property
    def name(self) -> str:
        return self.partitioner.name

    def partition(
        self, problem: Problem, centers: Centers, context: Context, may_close: bool, below: float
    ) -> Partition:
        if not (problem.space.is_in_memory or runs_in_passes(self.partitioner)):
            raise NotApplicable("it does not run on Dask")
        if not takes_graphs_of(self.partitioner, problem):
            raise NotApplicable("it does not keep clusters connected")
        if not self.has_failed:
            try:
                with self._turn:
                    found = self.partitioner.partition(problem, centers, context, may_close, below)
                return _checked(found, problem, centers, may_close, below)
            except (NotApplicable, OutOfTime, MemoryError):
                raise
            except Exception as error:
                self.has_failed = True
                message = f"{self.name} of the plugin {self.plugin!r} is left out"
                warnings.warn(f"{message}: {_described(error)}", PluginWarning, stacklevel=2)
        raise NotApplicable("it failed")


def _checked(
    found: Partition, problem: Problem, centers: Centers, may_close: bool, below: float
) -> Partition:
    if not isinstance(found, Partition):
        raise TypeError(f"partition() must return a Partition, not {found!r}")
    if found.clustering is None:
        return Partition(None, math.inf, found.proved)
    clustering = validated(problem, found.clustering)
    if not np.array_equal(clustering.centers, centers):
        raise ValueError("its clustering does not have the given centers")
    if broken := broken_rule(problem, clustering, may_close):
        raise ValueError(f"its clustering breaks a rule on {broken}")
    cost = problem.cost(clustering)
    if cost >= below:
        return Partition(None, math.inf, found.proved)
    return Partition(clustering, cost, found.proved)


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


@define(eq=False)
class Registry:
    plugins: list[Plugin] = field(factory=list)
    """Replaced and never changed in place, since other threads may be reading it."""

    def add(self, name: str, source: str, load: Any) -> Plugin:
        """Add the plugin that `load()` returns. One that fails is listed, and brings nothing."""
        plugin = Plugin(name, source)
        try:
            implementation = load()
            plugin.parts = self._collect(implementation, plugin.is_ours)
            plugin.implementation = implementation
        except (Exception, SystemExit) as error:
            plugin.failure = _described(error)
            message = f"The plugin {name!r} ({source}) is left out: {plugin.failure}"
            warnings.warn(message, PluginWarning, stacklevel=2)
        self.plugins = [*self.plugins, plugin]
        return plugin

    def _collect(self, implementation: object, is_ours: bool) -> dict[str, list[Any]]:
        manager = pluggy.PluginManager(_GROUP)
        manager.add_hookspecs(Hooks)
        manager.register(implementation)
        manager.check_pending()
        parts = {}
        for kind, needed in _NEEDED.items():
            answers = getattr(manager.hook, f"kcomposer_{kind}")()
            parts[kind] = [part for answer in answers for part in answer]
            taken = {
                part.name
                for plugin in self.plugins
                for part in plugin.parts.get(kind, ())
                if is_ours or not plugin.is_ours or part.name in _RESERVED[kind].split()
            }
            for part in parts[kind]:
                if missing := [name for name in needed if not hasattr(part, name)]:
                    raise TypeError(f"{part!r} lacks {', '.join(missing)}")
                if kind == "constraints" and not (issubclass(part, Constraint) and attrs.has(part)):
                    raise TypeError(f"{part!r} must be an attrs class derived from Constraint")
                if part.name in taken:
                    raise ValueError(f"the name {part.name!r} is taken")
                if kind == "constraints" and not re.fullmatch(r"[a-z0-9-]+", part.name):
                    raise ValueError(f"the name {part.name!r} is not lower case with hyphens")
                taken.add(part.name)
        return parts

    def _all(self, kind: str) -> list[Any]:
        """Of two parts with one name the later is a third party's, and has the name."""
        parts = [part for plugin in self.plugins for part in plugin.parts.get(kind, ())]
        return list({part.name: part for part in parts}.values())

    @property
    def constraints(self) -> dict[str, type[Constraint]]:
        return {constraint.name: constraint for constraint in self._all("constraints")}

    @property
    def bases(self) -> list[Base]:
        return self._all("bases")

    @property
    def addons(self) -> list[AddOn]:
        return self._all("addons")

    @property
    def partitioners(self) -> list[Partitioner]:
        """The latest first, so that the core's engines are the last resort."""
        return [
            part if plugin is self.plugins[0] else Guarded(part, plugin.name)
            for plugin in self.plugins
            for part in plugin.parts.get("partitioners", ())
        ][::-1]

    def keeping(self, is_kept: Callable[[object], bool]) -> "Registry":
        """With only some of the parts."""
        return Registry(
            [
                evolve(p, parts={kind: list(filter(is_kept, own)) for kind, own in p.parts.items()})
                for p in self.plugins
            ]
        )

    def owner(self, part: object) -> str | None:
        """The name of the plugin that brought a component or a constraint class."""
        for plugin in self.plugins:
            if any(part is other for parts in plugin.parts.values() for other in parts):
                return plugin.name
        return None


_lock = threading.RLock()


def _renew_lock() -> None:
    """The thread that held it at a fork does not exist in the child."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def installed() -> Registry:
    with _lock:
        return _loaded()


@cache
def _loaded() -> Registry:
    registry = Registry()
    registry.add("core", _GROUP, lambda: import_module(_CORE))
    sourced = [
        (f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value, entry)
        for entry in entry_points(group=_GROUP)
    ]
    # Ours come first, so that the others are checked against their names.
    for source, entry in sorted(sourced, key=lambda pair: (pair[0].split()[0] != _GROUP, pair[0])):
        registry.add(entry.name, source, entry.load)
    return registry


@contextmanager
def using(plugin: object) -> Iterator[None]:
    """Use a module or an object with hooks as if it were installed, inside a `with` block.

    All threads see it, until the last block that uses it ends.
    """
    with _lock:
        registry = installed()
        used = next((other for other in registry.plugins if other.implementation is plugin), None)
        is_installed = used is not None and not used.n_users
        if used is None:
            name = getattr(plugin, "__name__", type(plugin).__name__)
            used = registry.add(name, "not installed", lambda: plugin)
        used.n_users += not is_installed
    try:
        yield
    finally:
        with _lock:
            used.n_users -= not is_installed
            if not is_installed and not used.n_users:
                registry.plugins = [other for other in registry.plugins if other is not used]
