"""The hooks that plugins fill, and the components that they return."""

from collections.abc import Callable, Iterable
from typing import Protocol

import pluggy

from composer.arrays import Centers
from composer.model.constraint import Constraint
from composer.model.context import Context
from composer.model.outcome import Offer, Outcome, Partition
from composer.model.problem import Problem

hookspec = pluggy.HookspecMarker("kcomposer")
hookimpl = pluggy.HookimplMarker("kcomposer")

Solver = Callable[[Problem], Outcome]


class Base(Protocol):
    """A base approximator: it solves a problem whole."""

    @property
    def name(self) -> str:
        """What `base=` calls it."""

    @property
    def route(self) -> str:
        """What `route=` calls it when it runs alone."""

    def offer(self, problem: Problem) -> Offer:
        """What a run would give. Raises NotApplicable if a rule or the objective does not fit."""

    def run(self, problem: Problem, context: Context) -> Outcome:
        """Raises InfeasibleError with a proof, or NoSolutionError without one."""


class AddOn(Protocol):
    """It meets some of the rules itself and leaves the others to any base."""

    @property
    def name(self) -> str: ...

    @property
    def route(self) -> str: ...

    def inner(self, problem: Problem) -> Problem:
        """A problem of the kind that the base will get. Raises NotApplicable."""

    def offer(self, problem: Problem, base: Offer) -> Offer:
        """What a run would give, on a base that makes this offer for the inner problem."""

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome: ...


class Partitioner(Protocol):
    """A partition algorithm: it assigns the points to given centers."""

    @property
    def name(self) -> str: ...

    def partition(
        self, problem: Problem, centers: Centers, context: Context, may_close: bool, below: float
    ) -> Partition:
        """See `Context.partition`. Raises NotApplicable to pass the problem on."""


def runs_in_passes(algorithm: object) -> bool:
    """Whether a base, add-on or partition algorithm says that it can run on Dask."""
    return bool(getattr(algorithm, "runs_in_passes", False))


def takes_graphs_of(algorithm: object, problem: Problem) -> bool:
    """Whether no cluster must be connected, or the algorithm says that it keeps them so."""
    return not problem.rulebook.graphs or bool(getattr(algorithm, "keeps_connected", False))


class Hooks(Protocol):
    @hookspec
    def kcomposer_constraints(self) -> Iterable[type[Constraint]]:
        """Constraint classes."""

    @hookspec
    def kcomposer_bases(self) -> Iterable[Base]:
        """Base approximators."""

    @hookspec
    def kcomposer_addons(self) -> Iterable[AddOn]:
        """Add-ons."""

    @hookspec
    def kcomposer_partitioners(self) -> Iterable[Partitioner]:
        """Partition algorithms. They are asked before the built-in engines."""
