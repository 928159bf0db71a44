"""Sums under laminar bounds on counts: shortest paths, on all points or on those near a boundary.

The assignment is optimal. A pass takes n·k distances, and warm prices leave few points to move.
"""

import math

import numpy as np

from composer import tolerances
from composer.arrays import Centers, Floats, Ints
from composer.assignment.sums.shortest_paths import DRIFTED, INFEASIBLE, CountTree, dwarf, settle
from composer.compiled import lean_kernel
from composer.model.context import Context
from composer.model.problem import Problem
from composer.space.grouping import members_by_group
from composer.space.passes import cover_radius

# Up to this many costs are stored. With more, they are computed anew in each pass.
MOST_STORED_COSTS = 4_000_000
_LEAST_IN_DOUBT, _DOUBTS_PER_MOVE = 8192, 12
_NO_LIMIT = 1 << 40


def count_tree(parents: Ints, low: Floats, high: Floats, unserved: int) -> CountTree:
    """From bounds (k, rows) and each row's parent. Being left out is one more cluster."""
    if unserved:
        low = np.vstack([low, np.zeros(len(parents))])
        high = np.vstack([high, [unserved, *[math.inf] * (len(parents) - 1)]])
    return CountTree(parents, *(side.clip(0, _NO_LIMIT).astype(np.int64) for side in (low, high)))


class LaminarSums:
    """Exact assignments for one problem. The prices of one call start the next."""

    def __init__(self, problem: Problem, context: Context, leaves: Ints | None = None) -> None:
        self._problem, self._context, book = problem, context, problem.rulebook
        self._leaves = book.laminar.leaves[book.classes] if leaves is None else leaves
        self._unserved = book.unserved
        self._prices: Floats | None = None
        self._costs = np.zeros((0, 0))

    def assign(self, centers: Centers, tree: CountTree) -> tuple[Ints, float] | None:
        """Labels (n,) and their cost, without opening costs; None if the bounds cannot be met."""
        if (tree.low > tree.high).any():
            return None
        if self._prices is not None and self._prices.shape != tree.low.shape:
            self._prices = None
        if len(self._leaves) * len(centers) > MOST_STORED_COSTS:
            found = self._in_passes(centers, tree)
            if found is not None and self._prices is not None and dwarf(self._prices, found[1]):
                self._prices[:] = 0.0
                found = self._in_passes(centers, tree)
        else:
            found = self.assign_by(self._stored_costs(centers), tree)
        if found is not None and self._unserved:
            found[0][found[0] == len(centers)] = -1
        return found

    def assign_by(self, costs: Floats, tree: CountTree) -> tuple[Ints, float] | None:
        """`assign` for any `costs` (clusters, n)."""
        if self._prices is None:
            self._prices = _first_prices(costs, tree, self._unserved)
        status, labels, cost = settle(costs, self._leaves, tree, self._prices)
        if status == INFEASIBLE:
            self._prices = None
            return None
        return labels, cost

    def _stored_costs(self, centers: Centers) -> Floats:
        problem, shape = self._problem, (len(centers) + bool(self._unserved), len(self._leaves))
        if self._costs.shape != shape:
            self._costs = np.zeros(shape)
        problem.space.fill_powers_by_center(centers, problem.power, self._costs[: len(centers)])
        if problem.weights is not None:
            np.multiply(self._costs, problem.weights, out=self._costs, where=self._costs < np.inf)
        return self._costs

    def _costs_of(self, points: Ints, centers: Centers) -> Floats:
        problem = self._problem
        costs = np.zeros((len(centers) + bool(self._unserved), len(points)))

        def fill(at: slice, block: Floats) -> None:
            costs[: len(centers), at] = block.T

        problem.space.each_block(centers, fill, points, problem.power)
        if problem.weights is not None:
            np.multiply(costs, problem.weights[points], out=costs, where=costs < np.inf)
        return costs

    def _in_passes(self, centers: Centers, tree: CountTree) -> tuple[Ints, float] | None:
        """Points that are far from changing cluster stay put, and count only as numbers."""
        n_rows = len(tree.parents)
        if self._prices is None:
            self._prices = self._prices_from_sample(centers, tree)
        prices, least_in_doubt = self._prices, _LEAST_IN_DOUBT
        while True:
            labels, paid, margins = self._choose(centers, prices)
            nodes, chosen_at = labels * n_rows + self._leaves, prices.copy()
            all_held = np.bincount(nodes, minlength=tree.low.size).reshape(tree.low.shape)
            wanted = max(least_in_doubt, _DOUBTS_PER_MOVE * imbalance(all_held, tree, prices))
            # If prices drift too far, more points come into doubt; after that, a new pass is cheaper.
            for _ in range(2):
                self._context.check_time()
                doubtful, window = _in_doubt(margins, wanted)
                doubtful = doubtful[members_by_group(labels[doubtful], len(tree.low))[0]]
                moving = np.bincount(nodes[doubtful], minlength=tree.low.size)
                held = all_held - moving.reshape(all_held.shape)
                drift = window - float(np.ptp(np.append(prices - chosen_at, 0.0)))
                costs, leaves = self._costs_of(doubtful, centers), self._leaves[doubtful]
                status, moved, cost = settle(costs, leaves, tree, prices, held, max(drift, 0.0))
                if status == INFEASIBLE or np.isinf(paid.max()):
                    self._prices = None
                    return None
                if status != DRIFTED:
                    labels[doubtful], paid[doubtful] = moved, 0.0
                    return labels, cost + float(paid.sum())
                wanted = 2 * max(wanted, len(doubtful))
            least_in_doubt *= 4

    def _choose(self, centers: Centers, prices: Floats) -> tuple[Ints, Floats, Floats]:
        problem, by_leaf = self._problem, prices.T.copy()
        labels, (paid, margins) = np.empty_like(self._leaves), np.empty((2, len(self._leaves)))

        def choose(at: slice, costs: Floats) -> None:
            if problem.weights is not None:
                np.multiply(costs, problem.weights[at, None], out=costs, where=costs < np.inf)
            choose_with_margins(costs, self._leaves[at], by_leaf, labels[at], paid[at], margins[at])

        problem.space.each_block(centers, choose, power=problem.power)
        return labels, paid, margins

    def _prices_from_sample(self, centers: Centers, tree: CountTree) -> Floats:
        size = min(MOST_STORED_COSTS // len(centers), len(self._leaves) // 4)
        rows = self._problem.stratified_rows(max(size, 1), np.random.default_rng(0))
        return prices_from_sample(
            self._costs_of(rows, centers),
            self._leaves[rows],
            tree,
            len(rows) / len(self._leaves),
            self._unserved,
        )


def _in_doubt(margins: Floats, count: int) -> tuple[Ints, float]:
    """About `count` points with the least margins, and the least margin of the others."""
    if count >= len(margins) // 2:
        return np.arange(len(margins)), math.inf
    stride = max(1, count // 2048)
    is_near = margins <= np.partition(margins[::stride], count // stride)[count // stride]
    return np.flatnonzero(is_near), float(margins.min(where=~is_near, initial=math.inf))


def prices_from_sample(
    costs: Floats, leaves: Ints, tree: CountTree, fraction: float, unserved: int
) -> Floats:
    """Prices (clusters, rows) near the right ones, from `costs` (clusters, points) of a sample.

    The sample is this `fraction` of the points, and `leaves` (points,) has their rows in the tree.
    """
    low, high = np.floor(tree.low * fraction), np.ceil(tree.high * fraction)
    scaled = CountTree(tree.parents, low.astype(np.int64), high.astype(np.int64))
    prices = _first_prices(costs, scaled, math.ceil(unserved * fraction))
    if settle(costs, leaves, scaled, prices)[0] == INFEASIBLE:
        return _first_prices(costs, scaled, math.ceil(unserved * fraction))
    return prices


def imbalance(held: Ints, tree: CountTree, prices: Floats) -> int:
    """About how many points must move, given the counts at the leaves."""
    inside = held.copy()
    for row in range(len(tree.parents) - 1, 0, -1):
        inside[:, tree.parents[row]] += inside[:, row]
    gaps = prices - np.where(tree.parents < 0, 0.0, prices[:, tree.parents])
    gaps[abs(gaps) <= tolerances.DISTANCE * abs(prices)] = 0.0
    wanted = np.where(
        gaps > 0, tree.high, np.where(gaps < 0, tree.low, inside.clip(tree.low, tree.high))
    )
    return int(np.minimum(abs(inside - wanted), held.sum()).sum()) // 2


def _first_prices(costs: Floats, tree: CountTree, unserved: int) -> Floats:
    values = np.zeros(tree.low.shape)
    if unserved:  # About the right number of points then want to be left out.
        least = costs[:-1].min(axis=0)
        values[-1] = cover_radius(np.where(least < np.inf, least, 0.0), unserved)
    return values


@lean_kernel
def choose_with_margins(
    costs: Floats, leaves: Ints, prices: Floats, labels: Ints, paid: Floats, margins: Floats
) -> None:
    """Each point's cheapest cluster at these leaves × clusters prices, and its lead on the next.

    A column of prices beyond those of the costs is for being left out, which costs nothing.
    """
    n_centers = costs.shape[1]
    for i in range(len(costs)):
        own = prices[leaves[i]]
        best = own[n_centers] if len(own) > n_centers else np.inf
        label, second = n_centers if len(own) > n_centers else 0, np.inf
        for j in range(n_centers):
            value = costs[i, j] + own[j]
            second = min(second, max(value, best))
            label = j if value < best else label
            best = min(best, value)
        labels[i], paid[i] = label, costs[i, label] if label < n_centers else 0.0
        margins[i] = second - best if best < np.inf else np.inf
