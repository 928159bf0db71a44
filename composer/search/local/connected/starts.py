"""Connected clusters to start from: by merging neighbours, or by repairing any labels."""

from collections import deque

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from composer.arrays import Floats, Ints
from composer.model.graphs import adjacency, components, within_groups
from composer.model.rulebook import SIZE_ROW, indicator
from composer.search.local.instance import Instance
from composer.space.grouping import split_by_group

_LANDMARKS = 12
# A round makes this part of the merges that are left.
_ROUND_PART = 0.25
_MOST_NOISE = 0.6


class ConnectedStarts:
    """It works on *blocks*: connected sets of units, which paths make of units in several pieces."""

    def __init__(self, instance: Instance) -> None:
        assert instance.links is not None
        self._instance, self._links = instance, instance.links
        # The first copies of the points form clusters of their own, and so do the second.
        self._layered_links = within_groups(instance.links, instance.layers)
        self._block_of = _blocks(self._layered_links, instance.unit_of)
        """For each copy."""
        self._copies = indicator(self._block_of, int(self._block_of.max()) + 1)
        self._block_links = sparse.csr_array(self._copies @ instance.links @ self._copies.T)

    def merged(
        self, count: int, masses: Floats | None, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """The units' labels by Ward's method among neighbours, and a point in the middle of each.

        Costs are a little random. With `masses`, one for each point, light clusters merge first.
        """
        instance, problem = self._instance, self._instance.problem
        places = _places(instance, rng)[instance.rows_of]
        weights = np.ones(problem.n_points) if problem.weights is None else problem.weights
        weights = (weights + 1e-6 * (weights.mean() or 1.0))[instance.rows_of]
        loads = np.ones(len(weights)) if masses is None else masses[instance.rows_of]
        loads = loads / loads.sum() * count
        totals = self._copies @ np.column_stack([weights, loads, places * weights[:, None]])
        links = self._copies @ self._layered_links @ self._copies.T
        blocks_of_units = self._copies @ instance.copies.T
        apart = blocks_of_units @ instance.apart @ blocks_of_units.T
        evenness = 0.0 if masses is None else rng.uniform(2, 12)
        labels = _merge(totals, links, apart, count, evenness, rng)[self._block_of]

        sizes = np.bincount(labels)
        kept = np.argsort(-sizes, kind="stable")[:count]
        if instance.book.is_ranked and len(kept) == count:
            low, high = instance.book.bounds(np.arange(count), per="cluster")
            room = low[:, SIZE_ROW] + np.minimum(high[:, SIZE_ROW], problem.n_points)
            kept = kept[np.argsort(np.argsort(-room, kind="stable"))]
        means = indicator(labels, len(sizes)) @ places / sizes[:, None]
        order = np.lexsort((((places - means[labels]) ** 2).sum(axis=1), labels))
        middles = instance.rows_of[order[np.cumsum(sizes) - sizes]]
        ranks = np.full(len(sizes), -1)
        ranks[kept] = np.arange(len(kept))
        return ranks[labels[instance.head_copies]], middles[kept]

    def repaired(self, labels: Ints, count: int) -> Ints | None:
        """Each of `count` clusters keeps a large connected part, from which it grows over the rest.

        None if points would stay out although none may.
        """
        instance, of_copies = self._instance, labels[self._instance.unit_of]
        parts = components(within_groups(self._links, of_copies))
        served = of_copies >= 0
        is_connected = len(np.unique(parts[served])) == len(np.unique(of_copies[served]))
        if is_connected and (served.all() or instance.book.unserved):
            return labels
        cores = self._cores(of_copies[self._copies.indices[self._copies.indptr[:-1]]], count)
        links = self._block_links
        links = sparse.csr_array(
            (links.data, links.indices.astype(np.int32), links.indptr.astype(np.int32)), links.shape
        )
        sources = dijkstra(links, False, np.flatnonzero(cores >= 0), True, True, min_only=True)[2]
        grown = np.where(sources >= 0, cores[sources.clip(0)], -1)
        if (grown < 0).any() and not instance.book.unserved:
            return None
        return grown[self._block_of[instance.head_copies]]

    def _cores(self, labels: Ints, count: int) -> Ints:
        """The blocks' labels in one part of each cluster, and −1 elsewhere. Each island gets one."""
        islands = components(self._block_links)
        parts = components(within_groups(self._block_links, labels))
        sizes = np.bincount(parts, np.diff(self._copies.indptr))
        firsts = np.unique(parts, return_index=True)[1]
        order = np.argsort(-sizes, kind="stable")
        own, chosen, free = labels[firsts], np.full(len(sizes), -1), set(range(count))
        on_island = split_by_group(islands[firsts[order]], int(islands.max()) + 1)
        for island in np.argsort(-np.bincount(islands[firsts], sizes), kind="stable")[:count]:
            ranked = order[on_island[island]]
            part = next((part for part in ranked if own[part] in free), ranked[0])
            chosen[part] = own[part] if own[part] in free else min(free)
            free.remove(chosen[part])
        for part in order[np.isin(own[order], list(free)) & (chosen[order] < 0)].tolist():
            if own[part] in free:
                chosen[part] = own[part]
                free.remove(own[part])
        return chosen[parts]


def _places(instance: Instance, rng: np.random.Generator) -> Floats:
    """The coordinates of the points, or else their distances to a few sites."""
    space = instance.problem.space
    if space.coordinates is not None:
        return space.coordinates - space.coordinates.mean(axis=0)
    table = space.table(rng.permutation(space.n_sites)[:_LANDMARKS])
    return np.minimum(table, 2 * table.max(where=table < np.inf, initial=1e-100))


def _merge(
    totals: Floats,
    links: sparse.sparray,
    apart: sparse.sparray,
    count: int,
    evenness: float,
    rng: np.random.Generator,
) -> Ints:
    """`totals` has each block's weight, its load and its weighted coordinates."""
    labels, noise = np.arange(len(totals)), rng.uniform(0, _MOST_NOISE)
    edges, rivals = (np.array(sparse.triu(m, 1).nonzero(), np.int64) for m in (links, apart))
    while (n_now := len(totals)) > count and edges.size:
        weights, loads, means = totals[:, 0], totals[:, 1], totals[:, 2:] / totals[:, :1]
        first, second = edges
        squares = ((means[first] - means[second]) ** 2).sum(axis=1)
        keys = np.log(squares + 1e-300) - np.log(1 / weights[first] + 1 / weights[second])
        keys += evenness * np.log(loads[first] + loads[second])
        keys += noise * rng.standard_normal(len(keys))
        keys += 1e6 * np.isin(first * n_now + second, rivals[0] * n_now + rivals[1])
        order = np.argsort(keys, kind="stable")
        # Each cluster's cheapest edge. Together they are a forest, so each merge removes a cluster.
        cheapest = np.full(n_now, len(order))
        for ends in edges:
            np.minimum.at(cheapest, ends[order], np.arange(len(order)))
        chosen = order[np.unique(cheapest[cheapest < len(order)])]
        chosen = chosen[: max(int(_ROUND_PART * (n_now - count)), 1)]
        merged, n_after = components(adjacency(edges[:, chosen].T, n_now)), n_now - len(chosen)
        totals, labels = indicator(merged, n_after) @ totals, merged[labels]
        edges, rivals = (_distinct(merged[pairs], n_after) for pairs in (edges, rivals))
    return labels


def _distinct(pairs: Ints, count: int) -> Ints:
    codes = pairs.min(axis=0) * count + pairs.max(axis=0)
    return np.array(np.divmod(np.unique(codes[pairs[0] != pairs[1]]), count))


def _blocks(links: sparse.csr_array, unit_of: Ints) -> Ints:
    """Join the pieces of each unit by shortest paths, around other units where that is possible."""
    if unit_of.max() + 1 == len(unit_of):
        return unit_of
    pieces = components(within_groups(links, unit_of))
    owners = np.where(np.bincount(unit_of)[unit_of] > 1, unit_of, -1).tolist()
    starts, others, joined = links.indptr.tolist(), links.indices.tolist(), []

    def path(start: int, goals: set[int], may_cross: bool) -> list[int]:
        before, queue = {start: start}, deque([start])
        while queue and queue[0] not in goals:
            point = queue.popleft()
            for other in others[starts[point] : starts[point + 1]]:
                if other not in before and (may_cross or owners[other] in (-1, owners[start])):
                    before[other] = point
                    queue.append(other)
        found = [queue[0]] if queue else []
        while found and found[-1] != start:
            found.append(before[found[-1]])
        return found

    firsts = np.unique(pieces, return_index=True)[1]
    for own in split_by_group(unit_of[firsts], int(unit_of.max()) + 1):
        head, *rest = firsts[own].tolist()
        reached = {head}
        for start in rest:
            found = path(start, reached, False) or path(start, reached, True)
            joined += [(head, point) for point in found]
            reached.update(found)
            for point in found:
                owners[point] = owners[head] if owners[point] < 0 else owners[point]
    heads = np.unique(unit_of, return_index=True)[1][unit_of]
    pairs = np.vstack([np.reshape(joined, (-1, 2)), np.column_stack([heads, range(len(heads))])])
    return components(adjacency(pairs.astype(np.int64), len(heads)))
