"""The bound on a sum of squares in many dimensions.

A sum of squares is the sum of those along orthogonal axes, so lower bounds in orthogonal subspaces
add up. Blocks of principal components are proved by boxes, in ever wider blocks as time allows, and
the components after them by the spectral bound.
"""

import math
from collections.abc import Iterator

import numpy as np

from composer import work
from composer.arrays import Floats
from composer.bounds.sums.anywhere import FreeAscent, centroids
from composer.bounds.sums.spectral import beyond_flat
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem

WIDTHS = (3, 5, 7, 8, 9, 10, 11, 12)
_MOST_COMPONENTS = 100
_SAMPLE = 5_000
# Shares of the cost: a block must promise this gain, and is proved to this precision.
_LEAST_GAIN, _PRECISION = 0.003, 0.01


def rotation_seconds(n_points: int, n_axes: int) -> float:
    scatter = (min(n_points, _SAMPLE) + 3 * n_axes) * n_axes**2
    return work.ROTATION(scatter + 2 * n_points * n_axes * min(n_axes, _MOST_COMPONENTS))


class Subspaces:
    """It can be resumed, as an `Ascent` can."""

    def __init__(self, problem: Problem, points: Floats, context: Context) -> None:
        self._problem, self._context = problem, context
        self.bound, self.headroom, self.seconds = 0.0, math.inf, rotation_seconds(*points.shape)
        self._weights = np.ones(len(points)) if problem.weights is None else problem.weights
        offsets = points - centroids(points, problem.weights, np.zeros(len(points), np.int64))
        self._points, self._stretch = _components(offsets, self._weights)
        # Rounding moves each point a little, and the root of any cost by at most the root of this.
        uses = 1 if problem.rulebook.is_single_use else problem.max_clusters
        spread = float((self._weights * (offsets * offsets).sum(axis=1)).sum())
        self._moved = (
            uses * spread * (math.ulp(1.0) * (points.shape[1] + 2)) ** 2 * _MOST_COMPONENTS
        )
        self._tails = self._spectral_tails()
        self._proved: dict[tuple[int, int], float] = {}
        self._blocks, self._within, self._cost = self._promising_blocks(), np.zeros(0), math.inf
        self._current: tuple[tuple[int, int], FreeAscent] | None = None

    def run(
        self, clustering: Clustering, cost: float, seconds: float, goal: float, precision: float
    ) -> None:
        """See `Ascent.run`."""
        end, labels = self.seconds + seconds, clustering.labels
        offsets = self._points - centroids(self._points, self._problem.weights, labels)[labels]
        self._within = (offsets * offsets * (self._weights * (labels >= 0))[:, None]).sum(axis=0)
        self._cost = cost
        while self.seconds < end and self.bound < goal and not self._context.is_late():
            if self._current is None:
                if (block := next(self._blocks, None)) is None:
                    self.headroom = 0.0
                    return
                points = np.ascontiguousarray(self._points[:, slice(*block)])
                self._current = block, FreeAscent(self._problem, points, labels, self._context)
                self.seconds += self._current[1].seconds
            block, ascent = self._current
            own, started = float(self._within[slice(*block)].sum()), ascent.seconds
            enough = max(_PRECISION * own, _LEAST_GAIN * cost / 2, precision)
            ascent.run(clustering, own, end - self.seconds, own - enough, enough)
            self.seconds += ascent.seconds - started
            self._proved[block] = ascent.bound
            root = math.sqrt(self._best_from()[0] / self._stretch) - math.sqrt(self._moved)
            self.bound = max(root, 0.0) ** 2 * (1 - 1e-14)
            if ascent.bound < own - enough and ascent.headroom > 2 * enough:
                return
            self._current = None

    def suggestion(self) -> None:
        """A subspace says too little about the centers."""

    def _best_from(self) -> Floats:
        """For each component, the best bound for it and the later ones together."""
        best = self._tails.copy()
        for first in reversed(range(len(best) - 1)):
            sums = (
                bound + best[block[1]] for block, bound in self._proved.items() if block[0] == first
            )
            best[first] = max(best[first], best[first + 1], *sums)
        return best

    def _promising_blocks(self) -> Iterator[tuple[int, int]]:
        n_axes, count = self._points.shape[1], self._problem.max_clusters
        variances = (self._points**2 * self._weights[:, None]).sum(axis=0)
        for width in WIDTHS:
            for first in range(0, n_axes, width):
                block, best = (first, min(first + width, n_axes)), self._best_from()
                hoped = self._within[slice(*block)].sum()
                if first:  # Clusters that need not serve the leading components do better here.
                    hoped = min(hoped, 1.5 * variances[slice(*block)].sum() * count ** (-2 / width))
                gain = hoped + best[block[1]] - best[first]
                if block not in self._proved and (gain > _LEAST_GAIN * self._cost or not first):
                    yield block

    def _spectral_tails(self) -> Floats:
        """For each component, the spectral bound for it and the later ones."""
        tails = np.zeros(self._points.shape[1] + 1)
        if not self._problem.rulebook.unserved:
            everyone = np.zeros(len(self._points), np.int64)
            offsets = self._points - centroids(self._points, self._problem.weights, everyone)
            scatter = np.einsum("ij,ik->jk", offsets * self._weights[:, None], offsets)
            for first in range(len(scatter)):
                tails[first] = beyond_flat(scatter[first:, first:], self._problem.max_clusters)
        return tails


def _components(offsets: Floats, weights: Floats) -> tuple[Floats, float]:
    """The leading principal components of a sample, and how much they may stretch a square."""
    some = slice(None, None, 1 + len(offsets) // _SAMPLE)
    sample = offsets[some] * np.sqrt(weights[some])[:, None]
    sample /= abs(sample).max() or 1.0
    axes = np.linalg.eigh(np.einsum("ij,ik->jk", sample, sample))[1][:, ::-1][:, :_MOST_COMPONENTS]
    stretch = abs(np.einsum("ij,ik->jk", axes, axes)).sum(axis=1).max() + 1e-13 * len(axes)
    return np.einsum("ij,kj->ik", offsets, axes.T.copy()), float(stretch)
