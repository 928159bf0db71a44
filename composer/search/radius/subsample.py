"""Subsamples of a large problem with the objective center, drawn in a few passes.

Where only small lower bounds apply, dropping points from crowded clusters changes little, so a
selection of the points will do. Otherwise the subsample is a random one with scaled bounds. The
selected points join it, as they decide the radius, but count towards no bound.

Unlike a coreset, it has no proved error: centers that are found on it must be tried on all points.
"""

from typing import cast

import numpy as np
from attrs import evolve, frozen

from composer.arrays import Bools, Floats, Ints
from composer.model.cluster_count import cluster_range
from composer.model.implied_rules import with_implied_counts
from composer.model.problem import Demand, Problem
from composer.model.rulebook import SIZE_ROW
from composer.model.rules import GroupRule, LinearRule, Rule, ShareRule, SizeRule
from composer.model.table import Groups
from composer.search.radius.point_selection import PointSelection, least_selection_size
from composer.search.sites import sites_of_each_group

_USUAL_POINTS, _MOST_POINTS = 15_000, 46_800
_POINTS_PER_CLUSTER = 150
_MOST_COORDINATES = 8_000_000
_MOST_SITES = 52_000
_NARROW_SHARES = 0.01
_NONE = np.zeros(0, np.int64)


@frozen(eq=False)
class Subsample:
    """A small `problem` in memory that stands in for a large one."""

    problem: Problem
    sites: Ints
    """The real site behind each of its own, in ascending order."""
    remote: Ints
    """The real points that it took for being far from their centers."""

    @classmethod
    def around(
        cls,
        problem: Problem,
        centers: Ints,
        rng: np.random.Generator,
        size: int = _USUAL_POINTS,
        labels: Ints | None = None,
        kept: Ints = _NONE,
    ) -> "Subsample":
        """On about `size` points and the `kept` ones. Its sites include the centers."""
        count, unserved = cluster_range(problem)[1], problem.rulebook.unserved
        most = max(_MOST_COORDINATES // max(problem.space.n_axes, 1), 4 * count)
        if least_selection_size(problem) <= (size := min(size, most)):
            picks = PointSelection.of(problem, centers, labels, size, rng, n_outermost=size // 3)
            points = np.union1d(picks.selected, kept)
            sites = _sites(problem, points, centers, rng)
            return cls(problem.part(points, sites), sites, picks.farthest[: size // 10])

        size = min(max(size, _POINTS_PER_CLUSTER * count), _MOST_POINTS, most)
        # Many outliers are seen well enough in the sample, and leave no use for remote points.
        n_remote = size // 4 if 2 * unserved <= size // 4 else 0
        picks = PointSelection.of(
            problem, centers, labels, n_remote, rng, n_outermost=n_remote // 4, n_sampled=size
        )
        points = np.union1d(picks.sample, np.append(picks.selected, kept if n_remote else _NONE))
        sites = _sites(problem, points, centers, rng)
        part = _scaled(problem, problem.part(points, sites), np.isin(points, picks.sample), rng)
        return cls(part, sites, picks.farthest[: n_remote // 10])

    def own(self, sites: Ints) -> Ints:
        """The numbers in `problem` of these real sites, which must be among its own."""
        return np.searchsorted(self.sites, sites)


def outgrows_subsample(problem: Problem, count: int) -> bool:
    """Whether the input has more points than it takes to place `count` centers well."""
    return problem.is_large and problem.n_points > _POINTS_PER_CLUSTER * count


def _scaled(
    problem: Problem, part: Problem, is_sampled: Bools, rng: np.random.Generator
) -> Problem:
    """The part, with rules under which only the sampled points count towards a bound."""
    fraction = is_sampled.sum() / problem.n_points
    margin = rng.random() * _margin(problem, fraction)
    if is_sampled.all():
        return part.scaled(fraction, margin)
    rules = list[Rule]()
    for at, rule in enumerate(with_implied_counts(part).rules):
        match rule:
            case SizeRule(load=load):
                counted = np.where(is_sampled, 1.0 if load is None else load, 0.0)
                rule = evolve(rule.scaled(fraction, margin), load=counted)
            case GroupRule(groups=groups):
                groups = Groups(np.where(is_sampled, groups.codes, -1), groups.names, groups.column)
                rule = evolve(rule.scaled(fraction, margin), groups=groups)
            case ShareRule():
                true_sizes = cast(ShareRule, problem.rules[at]).groups.sizes
                rule = _shifted(rule, true_sizes / problem.n_points)
            case LinearRule():
                rule = rule.scaled(fraction, margin)
        rules.append(rule)
    return evolve(part, demands=(Demand(None, tuple(rules)),))


def _shifted(rule: ShareRule, true_shares: Floats) -> ShareRule:
    """Shares count all the points, for a remote cluster must meet them too. Their totals differ."""
    n_points = len(rule.groups.codes)
    shift = rule.groups.sizes / n_points - true_shares
    low, high = np.array(rule.low, float), np.array(rule.high, float)
    slack = (high - low < _NARROW_SHARES) * 1.0
    low, high = np.where(low > 0, low + shift, 0), np.where(high < 1, high + shift, 1)
    return ShareRule(
        rule.groups, low.clip(0, 1), high.clip(0, 1), rule.below + slack, rule.above + slack
    )


def _margin(problem: Problem, fraction: float) -> float:
    """How much to tighten a sample's bounds against its noise, as far as the totals leave room."""
    low, high = (side[SIZE_ROW] for side in problem.rulebook.loosest_bounds)
    even = problem.n_points / cluster_range(problem)[1]
    room = min(1 - low / even, high / even - 1) / 3
    return max(min(room, ((1 - fraction) / (even * fraction)) ** 0.5), 0.0)


def _sites(problem: Problem, points: Ints, centers: Ints, rng: np.random.Generator) -> Ints:
    space = problem.space
    if space.has_own_sites:
        near = space.nearest_sites(points)[0]
    elif space.n_sites > _MOST_SITES:
        near = rng.choice(space.n_sites, len(points))
    else:
        return np.arange(space.n_sites)
    # A center stays in its group, so rare groups need a choice of sites too.
    spare = sites_of_each_group(problem, len(points), rng)
    return np.unique(np.concatenate([near, centers, *spare]))
