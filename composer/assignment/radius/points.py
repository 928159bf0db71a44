"""What the radius engine does with the points themselves: count patterns, and disaggregate."""

from functools import cached_property, singledispatch
from typing import Protocol

import numpy as np
from attrs import frozen

from composer.arrays import Centers
from composer.assignment.choices import Assignment, Choices, Slots
from composer.assignment.disaggregation import disaggregate
from composer.assignment.feasibility import quickly
from composer.assignment.radius.grid_reach import GridReach
from composer.assignment.radius.patterns import Patterns
from composer.assignment.radius.reach import PointReach, Reach
from composer.assignment.solvers.flow_assignment import transport
from composer.model.clustering import Clustering
from composer.model.problem import Problem
from composer.space.passes import cover_radius


@frozen(eq=False)
class Fit:
    """A valid assignment of the patterns at a radius."""

    radius: float
    patterns: Patterns
    choices: Choices
    assignment: Assignment


class Points(Protocol):
    """All the points, and one set of centers."""

    def reach(self, on_grid: bool) -> Reach:
        """With `on_grid`, one that gives the same patterns and radii wherever the points are."""

    def at_nearest(self) -> tuple[Clustering, float]:
        """Each point with its nearest center, less those that may be left out; and the radius."""

    def disaggregated(self, slots: Slots, fit: Fit, in_order: bool, is_least: bool) -> Clustering:
        """A clustering within the fit's radius, in which few points leave their nearest center.

        Of interchangeable points, those whose cost rises least move. `in_order` goes by row
        instead, which gives the same labels wherever the points are. `is_least`: no radius is
        smaller.
        """


class PointsInMemory:
    """`Points` for a problem whose space can give any distance."""

    def __init__(self, problem: Problem, centers: Centers) -> None:
        self._problem, self._centers = problem, centers

    @cached_property
    def _reach(self) -> PointReach:
        return PointReach(self._problem, self._centers)

    def reach(self, on_grid: bool) -> Reach:
        if on_grid:
            return GridReach(self._problem, self._problem.space.passes(self._centers))
        return self._reach

    def at_nearest(self) -> tuple[Clustering, float]:
        labels, distances = self._problem.space.nearest(self._centers)
        radius = cover_radius(distances, self._problem.rulebook.unserved)
        labels[distances > radius] = -1
        return Clustering(self._centers, labels), radius

    def disaggregated(self, slots: Slots, fit: Fit, in_order: bool, is_least: bool) -> Clustering:
        if not slots.book.is_single_use:
            units = self._reach.positions_in(fit.patterns, fit.radius)
            return disaggregate(self._problem, self._centers, fit.choices, fit.assignment, units)
        patterns, units = self._reach.count_by_home(fit.radius)
        assignment = near_homes(choices := patterns.choices(), slots, fit)
        return disaggregate(self._problem, self._centers, choices, assignment, units, not in_order)


@singledispatch
def points_at(problem: Problem, centers: Centers) -> Points:
    """A problem whose points are elsewhere registers its own."""
    return PointsInMemory(problem, centers)


def needs_grid(problem: Problem, slots: Slots) -> bool:
    """Whether a large input's radius could otherwise depend on where its points are.

    A flow decides every test, so any search finds the least radius. Other tests may stay undecided,
    and then it matters which radii were tried, and in what order the patterns came.
    """
    return problem.keeps_to_passes and (slots.needs_choosing or not slots.book.is_flow)


def near_homes(choices: Choices, slots: Slots, fit: Fit) -> Assignment:
    """A valid assignment of choices with homes, which split the fit's choices."""
    book = slots.book
    counts = fit.choices.by_class(fit.assignment.amounts, book.n_classes, len(slots)).toarray()
    opened = slots.opening(counts.any(axis=0)) if slots.needs_choosing else slots
    found = quickly(choices, opened)
    if found is None:
        left_out = np.bincount(fit.choices.classes, fit.assignment.left_out, book.n_classes)
        found = transport(choices, counts.astype(np.int64), left_out.astype(np.int64))
    assert found is not None
    return found
