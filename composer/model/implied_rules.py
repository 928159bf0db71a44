"""Rules that follow from a problem's own, in a form that more algorithms can use."""

import numpy as np

from composer import tolerances
from composer.model.problem import Problem
from composer.model.rules import GroupRule, Rule, ShareRule, SizeRule

# A group is rare if a mean cluster holds fewer of its points.
_RARE = 4


def with_implied_counts(problem: Problem) -> Problem:
    """A share of a cluster of some least size is a least count, which a flow can see."""
    least_size, implied = max(problem.rulebook.loosest_bounds[0][0], 1), []
    for rule in problem.rules_of(ShareRule):
        counts = np.ceil(
            np.array(rule.low, float) * least_size - rule.below - tolerances.MEMBERSHIP
        ).clip(0, None)
        if counts.any() and not problem.rulebook.is_fractional:
            implied.append(GroupRule(rule.groups, low=counts))
    return problem.adding(*implied) if implied else problem


def rules_for_rare_groups(problem: Problem, n_clusters: int) -> list[Rule]:
    """Under shares, a cluster that is not empty needs a point of each group, and so a least size.

    Fractional clusters do not, so prices alone let a cluster without a rare point shrink to nothing.
    """
    implied: list[Rule] = []
    for rule in problem.rules_of(ShareRule):
        low, high = np.array(rule.low, float), np.array(rule.high, float)
        is_needed = low - rule.below > tolerances.MEMBERSHIP
        if (is_rare := is_needed & (rule.groups.sizes < _RARE * n_clusters) & (high > 0)).any():
            size = np.ceil(((1 - rule.above) / np.where(is_rare, high, np.inf)).max() - 1e-6)
            implied += [GroupRule(rule.groups, low=is_rare), SizeRule(low=size)]
    return implied
