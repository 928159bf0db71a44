"""Outliers by linear programming: factor 2, or 3 with separate sites.

Chakrabarty, Goyal and Krishnaswamy, "The non-uniform k-center problem". Find the least radius at
which k fractional centers cover all but m points. In order of falling coverage, each point that is
not yet taken takes all within two radii. Those leaders share no site, so the k that took the most
hold as many points as the program covered. One program with up to n·sites entries for each guess.
"""

import numpy as np

from composer.plugin import (
    Context,
    Floats,
    NoSolutionError,
    Offer,
    Outcome,
    Problem,
    Program,
    certified,
    least_distance,
    size_limit,
)
from composer_plugins import _limits
from composer_plugins.outlier.constraint import require_only_outliers


class OutlierLP:
    name = "outlier-lp"
    route = "base"

    def offer(self, problem: Problem) -> Offer:
        require_only_outliers(problem)
        pairs = problem.n_points * problem.space.n_sites
        too_large = size_limit(pairs, _limits.OUTLIER_LP_PAIRS, "pairs of a point and a site")
        return Offer(_factor(problem), 0.01 + (pairs / 150_000) ** 1.3, too_large)

    def run(self, problem: Problem, context: Context) -> Outcome:
        table = problem.space.table()
        guess = least_distance(
            table, lambda radius: _cover(problem, table <= radius, context), context
        )
        reaches = table <= guess.radius
        is_free, leaders, taken = reaches.sum(axis=1) > 0, [], []
        for point in np.argsort(-guess.result, kind="stable"):
            if is_free[point]:
                sharing = is_free & reaches[:, reaches[point]].any(axis=1)
                leaders.append(point)
                taken.append(sharing.sum())
                is_free &= ~sharing
        chosen = np.array(leaders)[np.argsort(taken, kind="stable")[::-1][: problem.max_clusters]]
        found = context.partition(problem, np.unique(problem.space.nearest_sites(chosen)[0]))
        if found.clustering is None:
            raise NoSolutionError("Its centers leave too many points out of reach.")
        lower_bound = guess.floor if problem.rulebook.unserved < problem.n_points else 0.0
        factor = certified(_factor(problem), found.cost, lower_bound)
        return Outcome(found.clustering, factor, lower_bound)


def _cover(problem: Problem, reaches: np.ndarray, context: Context) -> Floats | None:
    """How much of each point the best fractional centers cover, if that is enough in all."""
    program = Program()
    opened = program.variables(reaches.shape[1])
    covered = program.variables(len(reaches), cost=-1.0)
    rows = program.rows(len(reaches), low=0)
    program.put_matrix(rows, opened, reaches * 1.0)
    program.put(rows, covered, -1.0)
    program.put(program.rows(1, high=problem.max_clusters), opened)
    solved = program.solve(context)
    if solved.values is None or not solved.proved:
        context.check_time()
        raise NoSolutionError("Its linear program was not solved.")
    is_enough = -solved.objective >= problem.n_points - problem.rulebook.unserved - 1e-4
    return solved.values[covered] if is_enough else None


def _factor(problem: Problem) -> int:
    return 2 if problem.space.has_own_sites else 3
