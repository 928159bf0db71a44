"""The state of one run: its clock, its randomness, and the best that it has so far."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Literal

import numpy as np
from attrs import define, field

from composer.arrays import Centers
from composer.errors import NoSolutionError
from composer.model.clustering import Clustering
from composer.model.outcome import NotApplicable, Partition
from composer.model.problem import Problem
from composer.model.validation import validate_clustering
from composer.space.shortlists import new_seed
from composer.tolerances import ROUNDING

if TYPE_CHECKING:
    from composer.hookspecs import Partitioner

Effort = Literal["fast", "normal", "thorough", "exact"]

# A run that has no solution yet may overrun its time limit by this many seconds.
_GRACE = 0.7


class OutOfTime(NoSolutionError):
    def __init__(self) -> None:
        super().__init__("No valid clustering was found within the time limit. Allow more time.")


@define(eq=False)
class Context:
    """Algorithms get one beside their problem, which may be a part of the whole `problem`."""

    problem: Problem
    partitioners: Sequence["Partitioner"]
    effort: Effort = "fast"
    seed: int = 0
    deadline: float = math.inf
    """On the clock of `time.monotonic`."""
    watcher: Callable[["Context"], None] | None = None
    """Called whenever the stage, the cost or the bound changes."""
    stage: str = ""
    best: Clustering | None = None
    cost: float = math.inf
    lower_bound: float = 0.0
    notes: list[str] = field(factory=list)
    """For the user."""
    obstacle: str | None = field(default=None, init=False)
    """What kept `effort="exact"` from trying to close the gap, to end a sentence."""
    _streams: int = field(default=0, init=False)

    def rng(self) -> np.random.Generator:
        """A new stream of random numbers; the n-th stream depends on the seed alone."""
        self._streams += 1
        return np.random.default_rng([self.seed, self._streams])

    def about(self, problem: Problem) -> "Context":
        """A context that keeps the best for another problem, within the time that is left."""
        seed, deadline = new_seed(self.rng()), time.monotonic() + self.seconds_left
        return Context(problem, self.partitioners, self.effort, seed, deadline)

    def first_point(self, n_points: int) -> int:
        """Where traversals start."""
        return int(np.random.default_rng(self.seed).integers(n_points))

    @property
    def seconds_left(self) -> float:
        return self.deadline + (_GRACE if self.best is None else 0.0) - time.monotonic()

    def is_late(self) -> bool:
        return self.seconds_left <= 0

    def should_hurry(self) -> bool:
        """Whether any valid result will do now, although the run may have a little grace left."""
        return time.monotonic() >= self.deadline

    def check_time(self) -> None:
        """End the algorithm if the time is up. Call it in every long loop."""
        if self.is_late():
            raise OutOfTime

    @property
    def is_optimal(self) -> bool:
        return self.cost <= self.lower_bound * (1 + ROUNDING)

    def partition(
        self,
        problem: Problem,
        centers: Centers,
        *,
        may_close: bool = False,
        below: float = math.inf,
    ) -> Partition:
        """The best assignment to `centers` that meets the rules and costs less than `below`.

        Every center opens and meets its lower bounds, unless `may_close` lets the engine choose.
        """
        if found := self.ask(self.partitioners, problem, centers, may_close, below):
            return found
        raise NoSolutionError(f"No partition algorithm takes the objective {problem.objective}.")

    def ask(
        self,
        partitioners: Iterable["Partitioner"],
        problem: Problem,
        centers: Centers,
        may_close: bool,
        below: float,
    ) -> Partition | None:
        """The result of the first of them that takes the problem."""
        for partitioner in partitioners:
            with suppress(NotApplicable):
                return partitioner.partition(problem, centers, self, may_close, below)
        return None

    def bound_for(self, problem: Problem) -> float:
        """The best lower bound known for `problem`."""
        return self.lower_bound if problem is self.problem else 0.0

    def keep(self, problem: Problem, clustering: Clustering, cost: float | None = None) -> None:
        """Note a valid clustering, so that a time limit or an interrupt does not lose it."""
        if problem is self.problem:
            validate_clustering(problem, clustering)
            cost = problem.cost(clustering) if cost is None else cost
            if cost <= self.cost and cost < math.inf:
                self.best, self.cost = clustering, cost
                self.announce(self.stage)

    def prove(self, problem: Problem, lower_bound: float) -> None:
        """Note that no solution of `problem` costs less than `lower_bound`."""
        if problem is self.problem and lower_bound > self.lower_bound:
            self.lower_bound = float(lower_bound)
            self.announce(self.stage)

    def announce(self, stage: str) -> None:
        self.stage = stage
        if self.watcher is not None:
            self.watcher(self)
