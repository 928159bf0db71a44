"""First clusters in O(n log k) distances, by halving the points again and again."""

import numpy as np

from composer.arrays import Floats, Ints
from composer.model.problem import Problem
from composer.space.base import Space

_MEANS_ROUNDS = 2


def divide(
    problem: Problem, count: int, masses: Floats | None, power: float, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The labels of up to `count` clusters, and a point in the middle of each.

    With `masses`, one for each point, the clusters get equal totals. Otherwise the costliest are
    halved first.
    """
    space, n_points = problem.space.among_points(), problem.n_points
    weights = np.ones(n_points) if problem.weights is None else problem.weights
    labels, shares = np.zeros(n_points, np.int64), np.array([count])
    while True:
        n_now = len(shares)
        middles, along, distances = _axes(space, labels, n_now, rng)
        sizes = np.bincount(labels, minlength=n_now)
        if masses is None:
            costs = np.bincount(labels, weights * distances**power, n_now)
            ranked = np.argsort(-np.where(sizes > 1, costs, -1.0), kind="stable")
            chosen = ranked[: min(n_now // 3 + 1, count - n_now)]
            chosen = chosen[sizes[chosen] > 1]
        else:
            chosen = np.flatnonzero((shares > 1) & (sizes > 1))
        if not len(chosen):
            return labels, middles
        order = np.lexsort((along, labels))
        own, starts = labels[order], np.cumsum(sizes) - sizes
        if masses is None:
            is_second = along[order] > 0
        else:
            before = np.cumsum(masses[order]) - masses[order] / 2
            before -= (before - masses[order] / 2)[starts][own]
            is_second = before > (np.bincount(labels, masses) * (shares // 2) / shares)[own]
        is_second[starts], is_second[starts + sizes - 1] = False, sizes > 1
        seconds = np.arange(n_now)
        seconds[chosen] = n_now + np.arange(len(chosen))
        labels[order] = np.where(is_second, seconds[own], own)
        shares = np.append(shares, shares[chosen] - shares[chosen] // 2)
        shares[chosen] //= 2


def _axes(
    space: Space, labels: Ints, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """Each cluster's middle point; each point's place along a long axis of its cluster, from the
    middle; and its distance to that middle."""

    def squares_to(poles: Ints) -> Floats:
        return np.minimum(space.to_own_centers(poles, labels), 1e100) ** 2

    def least(keys: Floats) -> Ints:
        lowest, points = np.full(count, np.inf), np.zeros(count, np.int64)
        np.minimum.at(lowest, labels, keys)
        is_lowest = np.flatnonzero(keys == lowest[labels])
        points[labels[is_lowest]] = is_lowest
        return points

    def drawn(odds: Floats) -> Ints:
        return least(rng.exponential(size=len(labels)) / (odds + 1e-200))

    sizes = np.bincount(labels, minlength=count)
    if space.coordinates is not None and space.n_axes <= 64:
        means = np.column_stack([np.bincount(labels, x, count) for x in space.coordinates.T])
        offsets = space.coordinates - (means / sizes[:, None])[labels]
        squares = np.einsum("ij,ij->i", offsets, offsets)
        along = np.einsum("ij,ij->i", offsets, offsets[drawn(squares)][labels])
        for _ in range(_MEANS_ROUNDS):
            axes = np.column_stack(
                [np.bincount(labels, x * np.sign(along), count) for x in offsets.T]
            )
            along = np.einsum("ij,ij->i", offsets, axes[labels])
        return least(squares), along, np.sqrt(squares)
    first = squares_to(drawn(np.ones(len(labels))))
    second = squares_to(drawn(first))
    third = squares_to(drawn(second))
    middles, along = least(first + second + third), second - third
    return (
        middles,
        along - (np.bincount(labels, along, count) / sizes)[labels],
        np.sqrt(squares_to(middles)),
    )
