"""Lowering a sum under any rules."""

import math
from collections.abc import Sequence

from composer.arrays import Centers
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.local.rematching import rematching_rounds
from composer.search.local.search import LocalSearch
from composer.search.local.starts import best_start, sample_size, state_at, state_of
from composer.search.local.state import State
from composer.search.recentering import on_centroids
from composer.tolerances import ROUNDING

_STARTS_PART = 0.3
_FEW_ROWS = 6


class SumSearch:
    """`best` is the best clustering so far. Each is also kept in the context."""

    def __init__(self, problem: Problem, context: Context, moves_centers: bool = True) -> None:
        self._problem, self._context = problem, context
        self._search = LocalSearch(problem, context, problem.power, moves_centers)
        self.best: Clustering | None = None
        self._cost = math.inf

    def run(
        self, seconds: float, start: Clustering | None = None, proposals: Sequence[Centers] = ()
    ) -> Clustering | None:
        """Search for about `seconds` from a valid clustering, from other centers and from new ones.

        Proposals must meet the rules on centers.
        """
        search, instance, limit = (
            self._search,
            self._search.instance,
            self._search.seconds + seconds,
        )
        given = [] if start is None or not len(start.centers) else [state_of(instance, start)]
        given += [state_at(instance, centers) for centers in proposals]
        has_start = start is not None and len(start.centers) > 0
        state = best_start(search, given, _STARTS_PART * seconds, must_find=not has_start)
        if state is None and not has_start:
            return self.best
        if state is not None and sample_size(search) and len(instance.rows) > _FEW_ROWS:
            return self._anneal(state, 0.0, 0.0)  # The trials ran on the sample, at far less cost.
        # Under tight limits, a descent may lose the validity of the start and not regain it.
        return self._anneal(state or given[0], max(limit - search.seconds, seconds / 2), seconds)

    def improve(self, start: Clustering, seconds: float) -> Clustering | None:
        """From a valid clustering alone."""
        return self._anneal(state_of(self._search.instance, start), seconds, seconds)

    def _anneal(self, state: State, seconds: float, whole_seconds: float) -> Clustering | None:
        # On few points, more trials would only repeat each other.
        search, trials = self._search, 30 * whole_seconds * self._problem.n_points**1.5
        if search.needs_rematching:
            rounds = rematching_rounds(search, state, seconds)
        else:
            rounds = search.improve(state, seconds, trials)
        for found in (state,), rounds if seconds else ():
            for state in found:
                if self._keep(state):
                    return self.best
        return self.best

    def _keep(self, state: State) -> bool:
        """Returns whether the best is known to be optimal."""
        problem, context = self._problem, self._context
        may_be_better = (
            state.cost < self._cost or problem.is_coverage
        )  # Its cost has distances too.
        if may_be_better and (clustering := self._search.clustering(state)) is not None:
            clustering = on_centroids(problem, clustering)
            if (cost := problem.cost(clustering)) < self._cost:
                self.best, self._cost = clustering, cost
                context.keep(problem, clustering, cost)
        return self._cost <= context.bound_for(problem) * (1 + ROUNDING)
