"""The size bound: how far a center must reach before it has enough points for its lower bounds.

It needs no metric. Time n for each site and row that counts points, and n log n for a load.
"""

import numpy as np

from composer import tolerances
from composer.arrays import ALL, Floats, Ints
from composer.compiled import in_threads
from composer.model.problem import Problem
from composer.tolerances import ROUNDING

_MOST_ROWS = 12
_PROBES = 400


def size_bound_radii(
    problem: Problem, sites: Ints, budget: float, rng: np.random.Generator
) -> Floats:
    """For each of `sites`, a lower bound on the radius of a cluster there; 0 if it was not measured.

    If `budget` distances do not cover all sites, those in the sparsest regions get them.
    """
    book, space, radii = problem.rulebook, problem.space, np.zeros(len(sites))
    # Sites × rows would not fit where each pair of points is a row.
    asking = np.union1d(np.flatnonzero(book.loosest_bounds[0] > 0), [0, *book.rows_by_site])
    low = book.bounds(sites, per="site", rows=asking.tolist())[0]
    counting = book.counting[asking]
    is_rising = book.rows[asking].min(axis=1).toarray().ravel() >= 0
    rows = np.flatnonzero(
        is_rising & (low > counting).any(axis=0) | counting & (low > 0).any(axis=0)
    )
    rows = rows[(rows > 0) | (low[:, 0] > 1).any()][:_MOST_ROWS]
    count = int(budget / (problem.n_points * max(len(rows) / 2, 1)))
    if not len(rows) or not count or (count < len(sites) and len(sites) * _PROBES > budget):
        return radii
    chosen = np.arange(len(sites))
    if count < len(sites):
        probes = space.take(rng.integers(problem.n_points, size=_PROBES))
        rank = int(min(max(low[:, 0].mean() / problem.n_points, 0.005), 0.9) * _PROBES)
        guesses = [
            np.partition(probes.table(part), rank, axis=0)[rank]
            for part in np.array_split(sites, len(sites) // 4096 + 1)
        ]
        chosen = np.argsort(-np.concatenate(guesses))[:count]
    loads = book.rows[asking[rows]].toarray()[:, book.classes]
    counted = [ALL if (load > 0).all() else np.flatnonzero(load) for load in loads]

    def fill(batch: Ints) -> None:
        table = np.empty((len(batch), problem.n_points))
        space.fill_powers_by_center(sites[batch], 1, table)
        for at, distances in zip(batch, table, strict=True):
            for row, load, points in zip(rows, loads, counted, strict=True):
                weights = None if counting[row] else load[points]
                radii[at] = max(radii[at], _reach_for(distances[points], weights, low[at, row]))

    step = max(1, 200_000 // problem.n_points)
    in_threads(fill, [chosen[start : start + step] for start in range(0, len(chosen), step)])
    return radii


def _reach_for(distances: Floats, loads: Floats | None, needed: float) -> float:
    if needed <= 0:
        return 0.0
    if loads is None:
        rank = int(np.ceil(needed)) - 1
        return float(np.partition(distances, rank)[rank]) if rank < len(distances) else np.inf
    order = np.argsort(distances)
    rank = int(np.searchsorted(np.cumsum(loads[order]), needed * (1 - ROUNDING) - tolerances.ROW))
    return float(distances[order[rank]]) if rank < len(order) else np.inf
