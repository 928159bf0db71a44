"""Small instances, all their clusterings, and the optimum by the constraints' checks alone."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from composer.arrays import Bools, Centers, Floats, Ints
from composer.errors import InputError
from composer.model.answer import Task
from composer.model.clustering import Clustering, Clusters
from composer.model.constraint import Constraint
from composer.model.problem import Problem
from composer.model.rules import Trait
from composer.planning.verification import faults

Columns = Mapping[str, Any] | None

_MOST_POINTS = 8
_MOST_CLUSTERS = 4
_MOST_CANDIDATES = 20_000_000


def count_points(columns: Columns, site_columns: Columns, k: int) -> int:
    """The length of the columns; 6 if there are none."""
    lengths = {
        len(values) for given in (columns, site_columns) for values in (given or {}).values()
    }
    if len(lengths) > 1 or not all(2 <= length <= _MOST_POINTS for length in lengths):
        raise InputError(
            f"Brute force needs columns of one length from 2 to {_MOST_POINTS}, not {sorted(lengths)}."
        )
    if k not in range(1, _MOST_CLUSTERS + 1):
        raise InputError(f"Brute force needs k from 1 to {_MOST_CLUSTERS}, not {k!r}.")
    return lengths.pop() if lengths else 6


def scattered(rng: np.random.Generator, count: int) -> Floats:
    """Points on a grid with ties, in clumps, on a line over many scales, or uniform."""
    shapes = (
        rng.integers(0, 4, (count, 2)),
        rng.normal(0, 10, (3, 2))[rng.integers(3, size=count)] + rng.normal(size=(count, 2)),
        rng.permutation(np.cumsum(rng.lognormal(0, 2, count)))[:, None] * np.array([1, 0]),
        10 * rng.random((count, 2)),
    )
    return np.round(shapes[rng.integers(len(shapes))], 2).astype(np.float64)


def divisions(uses: Sequence[Sequence[int]], count: int, is_ordered: bool) -> Ints:
    """Every way to fill `count` clusters, as a row of bit masks over the points; 0 is empty.

    `uses` has, for each point, the numbers of clusters that it may be in.
    """
    masks = np.zeros((1, count), np.int64)
    subsets = np.array(list(itertools.product((0, 1), repeat=count)))
    for point, allowed in enumerate(uses):
        joined = subsets[np.isin(subsets.sum(axis=1), allowed)] << point
        masks = (masks[:, None] + joined).reshape(-1, count)
        masks = masks if is_ordered else np.unique(np.sort(masks, axis=1), axis=0)
    return masks


def members(masks: Ints, n_points: int) -> Bools:
    """Points × clusters."""
    return (masks >> np.arange(n_points)[:, None] & 1).astype(bool)


def clustering_of(held: Bools, centers: Centers) -> Clustering:
    labels = np.where(held.any(axis=1), held.argmax(axis=1) if held.size else 0, -1)
    is_plain = (held.sum(axis=1) <= 1).all()
    return Clustering(centers, labels, None if is_plain else sparse.csr_array(held * 1.0))


def shown(clustering: Clustering) -> str:
    points, clusters, _ = clustering.pairs()
    rows = [points[clusters == at].tolist() for at in range(len(clustering.centers))]
    return f"the clusters {rows} at the sites {clustering.centers.tolist()}"


def optimum(task: Task, centers: Ints | None = None) -> float:
    """The least cost that passes every check, with whole memberships; infinite if none does.

    With `centers`, only those may be used.
    """
    problem = task.problem
    blind = [d.constraint for d in problem.demands if Trait.SITE_INDEPENDENT in d.traits]
    best = math.inf
    for masks, sites, costs in _priced(problem, centers):
        cheapest = costs.min(axis=1)
        for division in np.argsort(cheapest, kind="stable"):
            if cheapest[division] >= best:
                break
            held, own = members(masks[division], problem.n_points), costs[division]
            for rank, at in enumerate(np.argsort(own, kind="stable")[: (own < best).sum()]):
                placed = problem.space.locate(sites[at]) if problem.free_centers else sites[at]
                clustering = clustering_of(held, placed)
                if rank == 0 and _fails(blind, task.view(clustering)):
                    break  # Other sites would not repair it.
                if not faults(task, clustering):
                    best = float(own[at])
                    break
    return best


def _fails(constraints: list[Constraint | None], clusters: Clusters) -> bool:
    return any(any(c.check(clusters)) for c in constraints if c is not None)


def _priced(problem: Problem, centers: Ints | None) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each number of clusters: the divisions, the tuples of sites, and divisions × tuples."""
    book, prices = problem.rulebook, _cluster_costs(problem, centers is None)
    least, most = book.least_uses[book.classes], book.most_uses[book.classes]
    pool = range(prices.shape[1]) if centers is None else centers.tolist()
    for count in range(problem.max_clusters + 1):
        uses = [
            [*([0] if book.unserved else []), *range(low, int(min(high, count)) + 1)]
            for low, high in zip(least.tolist(), most.tolist(), strict=True)
        ]
        masks = divisions(uses, count, book.is_ranked) if count else np.zeros((1, 0), np.int64)
        served = np.bitwise_count(np.bitwise_or.reduce(masks, axis=1))
        masks = masks[(masks > 0).all(axis=1) & (problem.n_points - served <= book.unserved)]
        if centers is None and (problem.reuse_sites or problem.free_centers):
            tuples = list(itertools.product(pool, repeat=count))
        elif centers is not None and book.is_ranked:
            tuples = list(itertools.combinations(pool, count))
        else:
            tuples = list(itertools.permutations(pool, count))
        if len(masks) * len(tuples) > _MOST_CANDIDATES:
            raise InputError(
                "There are too many clusterings to try. Use a smaller k or fewer rows."
            )
        if len(masks) and tuples:
            sites = np.array(tuples, np.int64).reshape(len(tuples), count)
            costs = np.zeros((len(masks), len(sites)))
            for at in range(count):
                own = prices[masks[:, at]][:, sites[:, at]]
                costs = np.maximum(costs, own) if problem.is_radius else costs + own
            yield masks, sites, costs


def _cluster_costs(problem: Problem, may_move: bool) -> Floats:
    """Bit masks × sites; one column where centers are free."""
    held = members(np.arange(1 << problem.n_points), problem.n_points).T
    if problem.free_centers and may_move:
        points = problem.space.fingerprints(slice(None))
        spread = [((points[h] - points[h].mean(axis=0)) ** 2).sum() for h in held[1:]]
        return np.array([0.0, *spread])[:, None]
    table = problem.space.table()
    if problem.is_radius:
        return np.where(held[:, :, None], table, 0.0).max(axis=1)
    costs = np.where(held[:, :, None], problem.point_costs(table, None), 0.0).sum(axis=1)
    return costs if problem.opening_costs is None else costs + problem.opening_costs
