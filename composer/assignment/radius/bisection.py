"""The engine for radius objectives: bisection on the radius, with one test on patterns a step.

The radius is the least possible unless a test is undecided or the time is up, and the result says
which. It takes about log(n·k) tests, each with one pass of at most n·k distances.
"""

import math
import sys

import numpy as np
from attrs import define, evolve

from composer.arrays import Centers
from composer.assignment.choices import Slots
from composer.assignment.feasibility import Depth, decide
from composer.assignment.radius.patterns import Patterns
from composer.assignment.radius.points import Fit, needs_grid, points_at
from composer.assignment.radius.reach import Reach
from composer.model.context import Context, OutOfTime
from composer.model.outcome import NotApplicable, Partition
from composer.model.problem import Problem

# Once a test is undecided the result is not provably the best, so this precision will do.
_UNPROVED_PRECISION = 2e-3
_QUICK_PROGRAM_EDGES = 2_000
_FEW_CENTERS, _ROUGH_PRECISION = 16, 0.03


@define(eq=False)
class Bisection:
    """The state of the search for the least radius at which `slots` have a valid assignment."""

    reach: Reach
    slots: Slots
    context: Context
    depth: Depth = Depth.BOUNDED
    fit: Fit | None = None
    """At the least radius that has worked."""
    low: float = -1.0
    """The largest radius that has failed."""
    refuted: float = -1.0
    """The largest radius that is proved to fail."""

    @property
    def proved(self) -> bool:
        return self.refuted == self.low

    def run(self, below: float = math.inf, precision: float = 0.0, floor: float = 0.0) -> None:
        """Find the least radius under `below` that works, given that none under `floor` does."""
        top = min(math.nextafter(below, -math.inf), sys.float_info.max)
        start = max(self.reach.cover(), floor)
        try:
            if start > top or self._test(start, self.reach.count(start)):
                return
            if self._test(top, self.reach.count(top)):
                self._close_in(precision)
        except OutOfTime:
            if self.fit is None:
                raise
            self.refuted = -math.inf

    def _close_in(self, precision: float) -> None:
        pivots = np.zeros(0)
        while self.fit is not None:
            low, high = self.low, self.fit.radius
            enough = precision if self.proved else max(precision, _UNPROVED_PRECISION)
            if low >= high * (1 - enough) or self.context.should_hurry():
                self.refuted = -math.inf
                return
            pivots = np.sort(pivots[(low < pivots) & (pivots < high)])
            radius = float(pivots[len(pivots) // 2]) if len(pivots) else low
            patterns, pivots = self.reach.narrow(radius, low, high)
            if radius > low:
                self._test(radius, patterns)
            elif not len(pivots):
                return

    def _test(self, radius: float, patterns: Patterns) -> bool:
        choices = patterns.choices()
        verdict = decide(choices, self.slots, self.context, self.depth)
        if verdict.assignment is not None:
            self.fit = Fit(radius, patterns, choices, verdict.assignment)
            return True
        self.low = radius
        if verdict.proved:
            self.refuted = radius
        elif self.depth is Depth.BOUNDED and len(choices.units) > _QUICK_PROGRAM_EDGES:
            self.depth = Depth.QUICK  # The proof is lost, and only that was worth such a program.
        return False


def best_radius(
    problem: Problem,
    slots: Slots,
    context: Context,
    *,
    below: float = math.inf,
    depth: Depth = Depth.BOUNDED,
    precision: float = 0.0,
    floor: float = 0.0,
    repeatable: bool = False,
    in_order: bool = False,
) -> Partition:
    """The assignment to slots with the least radius; see `Bisection.run`.

    With `repeatable`, a large input's radius does not depend on where its points are. With
    `in_order` too, neither do its labels; see `Points.disaggregated`.
    """
    if found := slots.by_plugin(problem, context, below, must_prove=depth is Depth.COMPLETE):
        return found
    points = points_at(problem, slots.centers)
    if slots.book.is_unbounded and slots.book.is_single_use and not slots.needs_choosing:
        clustering, radius = points.at_nearest()
        if radius >= below or not slots.allows(np.ones(len(slots), bool)):
            return Partition(None, math.inf, True)
        return Partition(clustering, radius, True)
    on_grid = repeatable and needs_grid(problem, slots)
    bisection = Bisection(points.reach(on_grid), slots, context, depth)
    bisection.run(below, precision, floor)
    if bisection.fit is None:
        return Partition(None, math.inf, bisection.proved)
    # Unless the radius is proved the least, the disaggregation could change it.
    in_order |= on_grid and not bisection.proved
    clustering = points.disaggregated(slots, bisection.fit, in_order, bisection.proved)
    return Partition(clustering, problem.cost(clustering), bisection.proved)


def partition_in_order(
    problem: Problem, centers: Centers, context: Context, below: float = math.inf
) -> Partition:
    """`Context.partition` for a radius, for an algorithm that goes on from the labels.

    On a large input, interchangeable points are disaggregated by row, so that the labels are the same
    wherever the points are.
    """
    if not problem.keeps_to_passes:
        return context.partition(problem, centers, below=below)
    slots = Slots.at(problem, centers)
    return best_radius(problem, slots, context, below=below, repeatable=True, in_order=True)


class ReachEngine:
    """The built-in `Partitioner` for the objective center."""

    name = "reach-patterns"

    def partition(
        self, problem: Problem, centers: Centers, context: Context, may_close: bool, below: float
    ) -> Partition:
        if not problem.is_radius:
            raise NotApplicable("it is for the objective center")
        slots = evolve(Slots.at(problem, centers, may_close), is_for_plugins=False)
        is_refined = context.effort in ("normal", "thorough") and problem.space.is_in_memory
        is_hard = problem.is_large and len(centers) > _FEW_CENTERS and not problem.rulebook.is_flow
        if is_refined and is_hard:  # Programs would rarely decide, and the search gains more.
            quick = best_radius(
                problem, slots, context, below=below, depth=Depth.QUICK, precision=_ROUGH_PRECISION
            )
            if quick.clustering is not None or quick.proved:
                return quick
        return best_radius(problem, slots, context, below=below, repeatable=True)
