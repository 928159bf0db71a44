"""The Lagrangian bound for centers anywhere in a Euclidean space of few dimensions."""

import math

import numpy as np
from scipy import sparse

from composer import work
from composer.arrays import Floats, Ints
from composer.bounds.sums.ascent import Ascent, Iterate
from composer.bounds.sums.boxes import least_value
from composer.bounds.sums.pricing import Candidates, Pricing, center_seconds
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rulebook import indicator

# The pool starts small, which is quick, and grows so that the multipliers cannot evade it.
_FIRST_POOL, _GROWTH, _FULL_POOL = 8, 4, 36  # For each cluster.


def least_free_seconds(problem: Problem, n_axes: int, n_clusters: int) -> float:
    """With less time, an ascent would prove little."""
    each = center_seconds(problem, n_axes, n_clusters)
    return n_clusters * each * (25 * _FIRST_POOL + 4**n_axes) + 20 * work.BOUND_STEP(
        problem.n_points
    )


def centroids(points: Floats, weights: Floats | None, labels: Ints) -> Floats:
    """Of each cluster; its plain mean if it has no weight."""
    members = indicator(labels, int(labels.max()) + 1)
    if weights is not None:
        members = sparse.csr_array(
            members * np.where((members @ weights)[labels] > 0, weights, 1.0)
        )
    totals = members.sum(axis=1)
    return members @ points / np.where(totals > 0, totals, 1)[:, None]


class FreeAscent(Ascent):
    """For the powers 1 and 2, with the points at `points` (n, d). Rules on sites are left out."""

    def __init__(self, problem: Problem, points: Floats, labels: Ints, context: Context) -> None:
        self._points = points
        offsets = points - centroids(points, problem.weights, labels)[labels]
        distances = np.sqrt((offsets * offsets).sum(axis=1)) * (labels >= 0)
        paid = problem.point_costs(distances, problem.weights)
        cost = max(float(paid.sum()), 1e-9 * context.cost)
        super().__init__(Pricing(problem, points), True, labels, paid, cost, context)
        self._size = _FIRST_POOL * self._n_clusters + 20
        self._pool, self._usage = self._drawn(self._size), np.zeros(self._size)
        self._proof_seconds = math.inf

    def suggestion(self) -> Floats | None:
        return None if (found := self._favourites()) is None else found.places

    def _drawn(self, count: int) -> Candidates:
        return self._pricing.at_places(self._pricing.axes.T[self._drawn_points(count)])

    def _adopt(self, clustering: Clustering) -> None:
        places = centroids(self._points, self.problem.weights, clustering.labels)
        self._admit(self._pricing.at_places(places), self._size)

    def _renew(self, here: Iterate) -> None:
        self._size = min(
            self._size + _GROWTH * self._n_clusters, _FULL_POOL * self._n_clusters + 40
        )
        count, odds = self._size // 6, np.cumsum(here.amounts)
        marks = (np.arange(count) + self._rng.random()) * (odds[-1] / count)
        favoured = self._pool.take(np.unique(np.searchsorted(odds, marks).clip(0, len(odds) - 1)))
        new = self._descended(self._drawn(count), 2).plus(favoured)
        self._add_best(self._descended(new, 2), 2 * count)

    def _descended(self, centers: Candidates, steps: int) -> Candidates:
        for _ in range(steps):
            if self._pricing.n_rows:
                self._values(centers)
            centers = self._pricing.shifted(centers)
        return centers

    def _add_best(self, centers: Candidates, count: int) -> None:
        self._admit(centers.take(self._promising(self._values(centers)[0], count)), self._size)

    def _reserve(self, seconds: float) -> float:
        """The last proof splits the boxes further than those before."""
        if self._proof_seconds == math.inf:
            return seconds / 5
        return max(super()._reserve(seconds), min(6 * self._proof_seconds, seconds / 5))

    def _prove(self, here: Iterate, seconds: float, tolerance: float) -> float:
        started, count = self.seconds, self._size // 4
        known, each = float(here.values.min()), tolerance / self._opening.most
        found = least_value(self._pricing, known, each, seconds, 2 * count, self._context)
        self._proof_seconds = (self.seconds - started) * (1 if found.is_settled else 2)
        self._add_best(self._descended(found.lowest, 1), count)
        return self._bound_from(here.multipliers, np.array([found.floor]), np.zeros(1, np.int64))
