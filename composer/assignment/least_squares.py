"""Among the assignments within a radius, the one with the least sum of squares."""

import numpy as np
from attrs import evolve

from composer.assignment.choices import Slots
from composer.assignment.sums.assigner import Assigner
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rules import UnservedRule
from composer.space.matrix import MatrixSpace

_MOST_NESTED_PAIRS = 4_000_000
MOST_PROGRAM_PAIRS = 400_000


def is_least_squares_affordable(problem: Problem, clustering: Clustering) -> bool:
    """Whether there are few enough pairs of a point and a center for these rules."""
    is_nested = problem.rulebook.is_flow and problem.rulebook.is_single_use
    most = _MOST_NESTED_PAIRS if is_nested else MOST_PROGRAM_PAIRS
    return 0 < problem.n_points * len(clustering.centers) <= most


def least_squares_assignment(
    problem: Problem, clustering: Clustering, context: Context
) -> Clustering:
    """A clustering with the same centers and no larger radius; unchanged if that is not affordable."""
    if not is_least_squares_affordable(problem, clustering):
        return clustering
    table = problem.space.table(clustering.centers)
    table[table > problem.cost(clustering)] = np.inf
    within = MatrixSpace(table, sites_are_points=False, is_metric=False)
    squares = evolve(
        problem.take_sites(clustering.centers), space=within, objective="means", power=2
    )
    if problem.rulebook.unserved:  # Leaving a point out is free in a sum, so allow no more of it.
        squares = squares.adding(UnservedRule(int((clustering.labels < 0).sum())))
    slots = Slots.at(squares, np.arange(within.n_sites))
    found = Assigner(squares, context).partition(slots).clustering
    return clustering if found is None else evolve(found, centers=clustering.centers)
