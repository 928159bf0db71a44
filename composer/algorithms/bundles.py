"""What the threshold loop moves between clusters: single points, or bundles that stay whole.

The loop clusters one *leader* for each bundle, at radius r. A bundle may join a cluster if any of
its members is within r + 2τ of the center, so the answer is within that plus a bundle's diameter.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from attrs import evolve, frozen

from composer.arrays import Floats, Ints
from composer.assignment.choices import Choices
from composer.assignment.radius.reach import PointReach
from composer.hookspecs import Solver
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import Offer, Outcome, Partition
from composer.model.problem import Problem
from composer.model.rulebook import SIZE_ROW
from composer.model.rules import SizeRule
from composer.space.matrix import MatrixSpace


class Bundles(Protocol):
    """Sets of one size that divides the size of every valid cluster. Any union of them is valid."""

    members: Ints
    """Bundles × their size."""
    leaders: Ints
    """For each bundle, a point that is no farther from a member than the diameter allows."""
    diameter: float | None
    """At most so many times `lower_bound`."""
    lower_bound: float
    solver: Solver
    """It clusters leaders, which have no rules."""
    start: Outcome | None
    """A clustering of the leaders to begin with, in place of the solver's."""


class Bundler(Protocol):
    """It meets the rules beside the lower bounds. Its problems come without those bounds."""

    def inner(self, problem: Problem) -> Problem:
        """A problem of the kind that the base will get. Raises NotApplicable."""

    def offer(self, problem: Problem, base: Offer) -> Offer:
        """Its factor is that for the leaders plus the diameter."""

    def bundle(self, problem: Problem, base: Solver, context: Context) -> Bundles: ...


@frozen(eq=False)
class SinglePoints:
    """The loop moves each point by itself."""

    whole: Problem
    diameter = 0
    lower_bound = 0.0

    def units(self) -> Problem:
        """The problem whose points the loop clusters and counts."""
        return self.whole

    def choices(self, centers: Ints, reach: float) -> Choices:
        return PointReach(self.whole, centers).count(reach).choices()

    def assign(self, centers: Ints, context: Context) -> Partition:
        return context.partition(self.whole, centers)


@frozen(eq=False)
class WholeBundles:
    """The loop moves bundles, and sees each as its leader."""

    whole: Problem
    bundles: Bundles

    @property
    def diameter(self) -> float | None:
        return self.bundles.diameter

    @property
    def lower_bound(self) -> float:
        return self.bundles.lower_bound

    def units(self) -> Problem:
        least = math.ceil(self.whole.rulebook.low[SIZE_ROW] / self.bundles.members.shape[1])
        return self.whole.unconstrained().take(self.bundles.leaders).adding(SizeRule(low=least))

    def choices(self, centers: Ints, reach: float) -> Choices:
        nearest = self._measured(centers, np.min)
        return PointReach(nearest, np.arange(len(centers))).count(reach).choices()

    def assign(self, centers: Ints, context: Context) -> Partition:
        found = context.partition(self._measured(centers, np.max), np.arange(len(centers)))
        if found.clustering is None:
            return found
        labels = np.empty(self.whole.n_points, np.int64)
        labels[self.bundles.members] = found.clustering.labels[:, None]
        return Partition(Clustering(centers, labels), found.cost, False)

    def _measured(self, centers: Ints, pick: Callable[..., Floats]) -> Problem:
        """The units with these centers as their sites, at the distance of one of their members."""
        members = self.bundles.members
        table = self.whole.space.table(centers, members.ravel()).reshape(*members.shape, -1)
        space = MatrixSpace(pick(table, axis=1), sites_are_points=False, is_metric=False)
        return evolve(self.units(), space=space)
