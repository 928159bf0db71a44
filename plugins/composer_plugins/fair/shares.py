"""What the fair routes share: reading the rule on shares, and filling clusters group by group."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from attrs import evolve, frozen

from composer.plugin import (
    Context,
    Ints,
    NoSolutionError,
    Problem,
    Rule,
    ShareRule,
    SizeRule,
    require,
    require_only,
)


def share_rule(
    problem: Problem, is_handled: Callable[[Rule], object] = lambda _: False
) -> ShareRule:
    """The one rule on shares. Raises NotApplicable if another rule is not handled."""
    rules = problem.rules_of(ShareRule)
    require(rules, "it is for bounds on shares")
    require_only(problem, lambda rule: isinstance(rule, ShareRule) or is_handled(rule))
    require(len(rules) == 1, "it takes the groups of one column")
    require(rules[0].groups.codes.min() >= 0, "it needs every point in a group")
    return rules[0]


def is_exact(rule: ShareRule) -> bool:
    """Whether the valid clusters are those with the shares of the whole input."""
    shares = [Fraction(size, len(rule.groups.codes)) for size in rule.groups.sizes.tolist()]
    ranges = list(zip(rule.low, shares, rule.high, strict=True))
    # If no cluster may be on one side of the overall share, none can be on the other.
    n_loose = sum(share > 0 and low < share < high for low, share, high in ranges)
    return rule.is_strict and n_loose <= 1 and all(low <= s <= high for low, s, high in ranges)


@frozen(eq=False)
class Recipe:
    """Under exact shares, every cluster is made of *fair subsets* with these counts."""

    codes: Ints
    """Each point's group, among those that have points."""
    counts: Ints
    n_subsets: int

    @classmethod
    def of(cls, rule: ShareRule) -> "Recipe":
        require(is_exact(rule), "it needs exact shares")
        sizes = rule.groups.sizes
        n_subsets = math.gcd(*sizes.tolist())
        codes = (np.cumsum(sizes > 0) - 1)[rule.groups.codes]
        return cls(codes, sizes[sizes > 0] // n_subsets, n_subsets)

    @property
    def is_pair(self) -> bool:
        return self.counts.tolist() == [1, 1]

    def members(self, labels: Ints) -> Ints:
        """Fair subsets × their points, each within one of these fair clusters."""
        by_group = np.split(
            np.lexsort((labels, self.codes)), np.cumsum(self.counts * self.n_subsets)
        )
        return np.hstack([points.reshape(self.n_subsets, -1) for points in by_group[:-1]])


def fill_clusters(
    problem: Problem, centers: Ints, codes: Ints, counts: Ints, context: Context
) -> Ints:
    """The labels (n,) of least radius that give the clusters these `counts` (groups, k).

    `codes` (n,) has each point's group.
    """
    labels = np.empty(problem.n_points, np.int64)
    for group in np.flatnonzero(counts.any(axis=1)):
        points, takers = np.flatnonzero(codes == group), np.flatnonzero(counts[group])
        rule = SizeRule(high=counts[group, takers], per="site")
        part = problem.unconstrained().take(points).take_sites(centers[takers]).adding(rule)
        found = context.partition(evolve(part, k=None), np.arange(len(takers)))
        if found.clustering is None:
            raise NoSolutionError("It found no assignment with the counts that it chose.")
        labels[points] = takers[found.clustering.labels]
    return labels
