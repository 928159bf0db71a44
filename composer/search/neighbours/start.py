"""A first valid clustering: choose the outliers, divide the rest, and repair what is left broken."""

import math
from collections.abc import Iterator

import numpy as np

from composer import tolerances
from composer.arrays import Bools, Floats, Ints
from composer.compiled import in_threads
from composer.errors import NoSolutionError
from composer.model.problem import Problem
from composer.model.rulebook import SIZE_ROW
from composer.model.rules import ShareRule
from composer.search.neighbours.division import balance, divide
from composer.search.neighbours.region_search import RegionSearch, Round
from composer.search.neighbours.tiling import cluster_means, cut_into_tiles
from composer.space.grouping import equal_rows
from composer.tolerances import ROUNDING

_MOST_TRIALS = 8
_REPAIR_ROUNDS, _REPAIR_ITERATIONS, _REPAIR_WORK = 40, 30, 2e8
_ISOLATION_TILE = 2048
_LARGEST_SIZE_TRIED = 4096


def least_size(problem: Problem) -> int:
    """No valid cluster has fewer points."""
    book = problem.rulebook
    low = book.loosest_bounds[0]
    largest = book.rows.max(axis=1).toarray().ravel()
    needs = low[largest > 0] / largest[largest > 0]
    tree = book.laminar
    in_groups = np.maximum(low[tree.rows[tree.parents == 0]], 0).sum()
    size = math.ceil(min(max(1, in_groups, needs.max()), problem.n_points) * (1 - ROUNDING))
    sizes = np.arange(size, size + _LARGEST_SIZE_TRIED)
    fits = np.ones(len(sizes), bool)
    for rule in problem.rules_of(ShareRule):
        sides = np.broadcast_arrays(
            np.array(rule.low, float), np.array(rule.high, float), rule.below, rule.above
        )
        if (rule.groups.codes < 0).any():
            continue
        (low, high, below, above), counts = np.unique(sides, axis=1, return_counts=True)
        fewest = np.maximum(np.ceil(np.outer(sizes, low) - below - tolerances.MEMBERSHIP), 0)
        most = np.floor(np.outer(sizes, high) + above + tolerances.MEMBERSHIP)
        fits &= (fewest <= most).all(axis=1) & (fewest @ counts <= sizes) & (sizes <= most @ counts)
    return int(sizes[fits.argmax()] if fits.any() else sizes[-1])


def first_labels(regions: RegionSearch) -> Ints:
    """The best of a few numbers of clusters: under rules on groups, the most is not always best."""
    best, best_cost, setbacks = None, math.inf, 0
    for division, is_last in _divisions(regions):
        labels = _repaired(regions, division)
        if labels is None:
            continue
        offsets = (regions.points - cluster_means(regions.points, labels)[labels])[labels >= 0]
        cost = np.einsum("ij,ij->", offsets, offsets)
        setbacks += cost > 0.98 * best_cost
        if cost < best_cost:
            best, best_cost = labels, cost
        if is_last or best_cost == 0 or setbacks == 2 or regions.context.seconds_left < 1:
            break
    if best is None:
        raise NoSolutionError("It found no division of the points that meets the constraints.")
    return best


def _divisions(regions: RegionSearch) -> Iterator[tuple[Ints, bool]]:
    """Clusterings that may need repair, each with whether later ones are no use if it is valid."""
    places = equal_rows(regions.points)[0]
    is_crowded = np.bincount(places)[places] >= max(regions.min_size, 2)
    isolation = _isolation(regions) * ~is_crowded if regions.problem.rulebook.unserved else None
    only_sizes = len(regions.rules.low) == 1
    for trial, size in enumerate(_sizes_to_try(regions)):
        served, count = _served(regions, size, isolation)
        if only_sizes and trial == 0 and is_crowded.any():
            labels = _crowds_apart(regions, served, places, math.ceil(size))
            if labels.max() < regions.most_clusters:
                yield labels, False
        yield _divided(regions, served, count, size), only_sizes


def _crowds_apart(regions: RegionSearch, served: Ints, places: Ints, size: int) -> Ints:
    """Equal points form clusters of their own where they can, and only the rest are divided."""
    served = served[np.argsort(places[served], kind="stable")]
    own = places[served]
    counts = np.bincount(own) // size
    if (strata := regions.problem.stratum_of) is not None:
        # Where the rest of a stratum is too few for a cluster, its smallest crowd joins them.
        homes, is_rest = strata[served], counts[own] == 0
        n_rest = np.bincount(homes, is_rest)[homes]
        crowded = np.flatnonzero((n_rest > 0) & (n_rest < size) & ~is_rest)
        crowded = crowded[np.argsort(counts[own[crowded]], kind="stable")]
        counts[own[crowded[np.unique(homes[crowded], return_index=True)[1]]]] = 0
    rest, labels = served[counts[own] == 0], np.full(len(places), -1)
    if len(rest):
        labels = _divided(regions, rest, max(len(rest) // size, 1), size)
    turns = (np.arange(len(own)) - np.searchsorted(own, own)) % np.maximum(counts[own], 1)
    firsts = labels.max() + 1 + np.cumsum(counts) - counts
    labels[served] = np.where(counts[own] > 0, firsts[own] + turns, labels[served])
    return labels


def _sizes_to_try(regions: RegionSearch) -> Iterator[float]:
    """Mean sizes of a cluster, from the smallest up."""
    n_points = len(regions.points)
    size = max(
        regions.min_size, (n_points - regions.problem.rulebook.unserved) / regions.most_clusters
    )
    largest = n_points / max(regions.least_clusters, 1)
    for trial in range(_MOST_TRIALS):
        yield min(size, largest)
        if size >= largest:
            return
        size = min(
            max(math.floor(size) + 1, round(size * (1 + 0.15 * 2**trial))), (size + largest) / 2
        )
    yield largest


def _isolation(regions: RegionSearch) -> Floats:
    """About how much it costs to serve each point, by the distances to its nearest others."""
    from scipy.spatial import KDTree

    isolation = np.zeros(len(regions.points))
    size = max(regions.min_size, len(isolation) // regions.most_clusters, 2)

    def measure(tile: Ints) -> None:
        regions.context.check_time()
        points = regions.points[tile]
        distances = KDTree(points).query(points, [min(size, 64, len(tile))])[0]
        isolation[tile] = distances[:, 0] ** 2 * regions.weights[tile]

    in_threads(measure, cut_into_tiles(regions.points, _ISOLATION_TILE, regions.rng))
    return isolation


def _served(regions: RegionSearch, size: float, isolation: Floats | None) -> tuple[Ints, int]:
    """The points to serve, and in how many clusters. The most isolated stay out, if rules allow."""
    served, rules, book = np.arange(len(regions.points)), regions.rules, regions.problem.rulebook

    def count_for(n_points: int) -> int:
        count = int(n_points / size + ROUNDING)
        return max(1, regions.least_clusters, min(count, regions.most_clusters))

    if isolation is None:
        return served, count_for(len(served))
    cut = len(served) - min(book.unserved, int(np.count_nonzero(isolation)))
    count = count_for(cut)
    bounds = np.empty((2, 2, len(rules.low)))
    bounds[0], bounds[1] = (count * rules.low, count * rules.high), [[-np.inf], [np.inf]]
    bounds[1, 1, SIZE_ROW] = min(book.unserved, len(served) - count)
    sides, rows = np.zeros_like(served), np.arange(len(rules.low))
    scratch = np.zeros((2, len(rows))), np.zeros(len(rules.starts), np.int64)
    balance(isolation, cut, served, book.classes, rules, rows, bounds, *scratch, sides)
    sides[np.flatnonzero(sides)[int(bounds[1, 1, SIZE_ROW]) :]] = 0
    if (strata := regions.problem.stratum_of) is not None:
        sides = _left_out_of_strata(regions, strata, sides > 0, isolation)
    return served[sides == 0], count


def _left_out_of_strata(
    regions: RegionSearch, strata: Ints, is_out: Bools, isolation: Floats
) -> Ints:
    """1 for the points of strata that are too small, and for as many others as may stay out."""
    is_forced = np.bincount(strata)[strata] < regions.min_size
    is_spare = np.bincount(strata, ~is_out)[strata] >= regions.min_size
    wanted = np.flatnonzero(is_forced | (is_out & is_spare))
    wanted = wanted[np.lexsort((-isolation[wanted], ~is_forced[wanted]))]
    return np.bincount(wanted[: regions.problem.rulebook.unserved], minlength=len(strata))


def _divided(regions: RegionSearch, order: Ints, count: int, size: float) -> Ints:
    """Into `count` clusters; or each stratum by itself, into clusters of that mean size."""
    classes, counts = regions.problem.rulebook.classes, np.zeros(len(order), np.int64)
    counts[0] = count
    if (strata := regions.problem.stratum_of) is not None:
        order = order[np.argsort(strata[order], kind="stable")]
        _, firsts, sizes = np.unique(strata[order], return_index=True, return_counts=True)
        counts[firsts] = np.maximum(sizes / size + ROUNDING, 1)

    def divide_part(part: slice, small_enough: int) -> None:
        regions.context.check_time()
        # A copy of its own keeps a small part in the cache.
        members, within = order[part], np.arange(part.stop - part.start)
        points = regions.points.take(members, axis=0)
        divide(points, classes[members], regions.rules, within, counts[part], small_enough)
        order[part] = members[within]

    # Level by level at first, for the sake of the threads and the clock.
    for small_enough in [*(len(order) * 2 // 3 >> level for level in range(6)), 0]:
        starts = [*np.flatnonzero(counts).tolist(), len(order)]
        parts = map(slice, starts, starts[1:])
        in_threads(lambda part, enough=small_enough: divide_part(part, enough), parts)  # type: ignore[misc]
    labels = np.full(len(regions.points), -1)
    labels[order] = np.cumsum(counts > 0) - 1
    return labels


def _repaired(regions: RegionSearch, labels: Ints) -> Ints | None:
    fewest, setbacks = math.inf, 0
    for _ in range(_REPAIR_ROUNDS):
        if not (broken := regions.broken(labels)).any():
            return labels if labels.max() + 1 >= regions.least_clusters else None
        regions.context.check_time()
        setbacks = setbacks + 1 if broken.sum() > 0.9 * fewest else 0
        fewest = fewest if setbacks else broken.sum()
        if setbacks > (3 if fewest > 20 else 12):
            break
        plan = Round(
            _REPAIR_ITERATIONS, _REPAIR_WORK, only_repair=True, is_scattered=setbacks % 2 == 1
        )
        labels = regions.improved(labels, plan, broken)
    return None
