"""Rules that follow from a problem's own, in a form that more algorithms can use."""

import numpy as np

from composer import tolerances
from composer.model.problem import Problem
from composer.model.rules import GroupRule, ShareRule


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
