"""Lowering a radius under any rules, as a series of sums.

Each sum is that of the squared distances, with a penalty for each point beyond a target radius.
The target stays a little under the best radius, and points that stay beyond it gain weight.
"""

import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from composer.arrays import Centers, Floats, Ints
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.local.search import LocalSearch
from composer.search.local.starts import best_start, state_at, state_of
from composer.search.local.state import State
from composer.search.local.tuning import TUNING

_STARTS_PART = 0.15
_MOST_TARGETS = 60
_HEAVIEST = 1e9


class RadiusSearch:
    """`best` is the best clustering so far. Each is also kept in the context."""

    def __init__(self, problem: Problem, context: Context, moves_centers: bool = True) -> None:
        self._problem, self._context = problem, context
        self._search = LocalSearch(problem, context, 2, moves_centers)
        self._squares = self._search.goal
        self.best: Clustering | None = None
        self._state: State | None = None
        self._radius = math.inf

    def run(
        self, seconds: float, start: Clustering | None = None, proposals: Sequence[Centers] = ()
    ) -> Clustering | None:
        """See `SumSearch.run`."""
        search, problem, limit = self._search, self._problem, self._search.seconds + seconds
        search.goal, given = self._squares, [state_at(search.instance, c) for c in proposals]
        if start is not None and len(start.centers):
            self._keep(state_of(search.instance, start))
        state = best_start(search, given, _STARTS_PART * seconds)
        if state is not None:
            self._keep(state)
        state, first, weights = self._state, search.seconds, np.ones(problem.n_points)
        seconds = max(limit - first, seconds / 2)
        n_targets = min(_MOST_TARGETS * max(seconds, 1), 3 * problem.n_points) if seconds else 0
        for turn in range(int(n_targets)):
            done = max((search.seconds - first) / seconds, turn / n_targets)
            is_optimal = self._radius <= self._context.bound_for(problem)
            if state is None or done >= 1 or is_optimal or self._context.is_late():
                break
            cut = TUNING.first_cut * (TUNING.last_cut / TUNING.first_cut) ** done
            target = self._radius * (1 - cut)
            if (state := self._toward(target, state, weights, seconds / n_targets)) is None:
                state, weights = self._state, np.sqrt(weights)
                continue
            points, distances = self._keep(state)
            weights = (weights * TUNING.radius_decay).clip(1.0, _HEAVIEST)
            weights[points[distances > (target + self._radius) / 2]] *= TUNING.radius_growth
        return self.best

    def _toward(self, target: float, state: State, weights: Floats, seconds: float) -> State | None:
        search, before = self._search, self._search.seconds
        limits = np.minimum(self._squares.limits, target)
        search.goal = evolve(self._squares, limits=limits, penalties=weights * target**2)
        [state] = search.descend([state], [0], TUNING.radius_price_rounds, max(6 * seconds, 0.2))
        if state.cost == math.inf or not len(state.centers):
            return None
        seconds = max(search.seconds - before, seconds)
        trials = 100 + TUNING.radius_trials * len(state.centers) * 10
        *_, state = state, *search.improve(state, seconds, trials, TUNING.radius_focus)
        return state

    def _keep(self, state: State) -> tuple[Ints, Floats]:
        """Returns the points that are served, and their distances."""
        instance, problem = self._search.instance, self._problem
        labels = state.labels[instance.unit_of]
        points = instance.rows_of[labels >= 0]
        distances = problem.space.paired(points, state.centers, labels[labels >= 0])
        radius = float(distances.max(initial=0.0))
        if (
            radius <= self._radius
            and radius < math.inf
            and (found := self._search.clustering(state))
        ):
            self.best, self._state, self._radius = found, state, radius
            self._context.keep(problem, found, radius)
        return points, distances
