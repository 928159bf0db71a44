"""One round of the search: cut the clusters into tiles, and work on the tiles on all cores."""

import numpy as np
from attrs import frozen

from composer.arrays import Bools, Floats, Ints
from composer.compiled import in_threads
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.neighbours.rows import Rows, broken_clusters, rows_of_classes
from composer.search.neighbours.tile import CLUSTER, MEANS, POINT, STATE, Tile
from composer.search.neighbours.tile_search import search
from composer.search.neighbours.tiling import cluster_means, cut_into_tiles, renumbered
from composer.space.grouping import equal_rows, members_by_group

_TILE_CLUSTERS, _LEAST_TILE_CLUSTERS, _TILE_POINTS = 640, 24, 16_000
_NEIGHBOURS = 20
# More clusters than this with one mean would only crowd the neighbour lists.
_MOST_TWINS = 4
_CENTER_TRIES, _FINAL_CENTER_TRIES = 8, 200


@frozen
class Round:
    iterations: int
    work: float = np.inf
    """For all tiles together, in distances."""
    temperature: float = 0.0
    goal: int = MEANS
    power: float = 2
    length: float = 1.0
    only_repair: bool = False
    is_scattered: bool = False
    """Whether tiles are drawn at random, so that a cluster meets others from everywhere."""


@frozen(eq=False)
class RegionSearch:
    problem: Problem
    context: Context
    rng: np.random.Generator
    points: Floats
    """The coordinates in units of `unit`."""
    unit: float
    """The length, in the problem's units, of 1 in `points`."""
    weights: Floats
    """Above 0, so that every cluster has a mean."""
    metric: int
    rules: Rows
    min_size: int
    least_clusters: int
    most_clusters: int

    def broken(self, labels: Ints) -> Bools:
        return broken_clusters(self.rules, self.problem.rulebook.classes, labels, labels.max() + 1)

    def improved(self, labels: Ints, plan: Round, wanted: Bools | None = None) -> Ints:
        """The labels after one round on the tiles that hold a `wanted` cluster; by default, all."""
        n_clusters, left_out = labels.max() + 1, np.flatnonzero(labels < 0)
        items = labels.copy()  # An item is a cluster, or a point that is left out.
        items[left_out] = n_clusters + np.arange(len(left_out))
        order, starts = members_by_group(items, n_clusters + len(left_out))
        places = cluster_means(self.points, items)
        wanted = None if wanted is None else np.append(wanted, np.zeros(len(left_out), bool))
        tiles = self._tiles(places, np.diff(starts), plan, wanted)
        if not tiles:
            return labels
        counts = np.array([(tile < n_clusters).sum() for tile in tiles])
        may_open = self._apportioned(self.most_clusters - n_clusters, counts)
        may_close = self._apportioned(n_clusters - self.least_clusters, counts)
        may_leave = self._apportioned(self.problem.rulebook.unserved - len(left_out), counts)
        slots = counts + np.minimum(may_open, counts // 4 + 8)
        offsets, seeds = (
            n_clusters + np.cumsum(slots) - slots,
            self.rng.integers(2**62, size=len(tiles)),
        )
        result = labels.copy()

        def work_on(at: int) -> None:
            if self.context.is_late():
                return
            members, own = _members(tiles[at], order, starts)
            own[own >= counts[at]] = slots[at]
            tile = self._tile(members, own, slots[at], plan)
            tile.state[["may_open", "may_close", "may_leave", "random"]] = (
                may_open[at],
                may_close[at],
                may_leave[at],
                seeds[at],
            )
            work = min(plan.work * counts[at] / max(counts.sum(), 1), 2.0**62)
            search(tile, plan.iterations, int(work), plan.only_repair)
            own = tile.points["label"]
            result[members] = np.where(own == slots[at], -1, own + offsets[at])

        in_threads(work_on, range(len(tiles)))
        return renumbered(result)

    def clustering(self, labels: Ints, plan: Round) -> Clustering:
        """The clusters with their means, or each with its best member, as the center."""
        if self.problem.free_centers:
            points = self.problem.space.fingerprints(slice(None))
            return Clustering(cluster_means(points, labels, self.problem.weights), labels)
        n_clusters = labels.max() + 1
        order, starts = members_by_group(labels, n_clusters)

        def centers_of(clusters: Ints) -> Ints:
            members, own = _members(clusters, order, starts)
            tile = self._tile(members, own, len(clusters), plan)
            tile.state["tries"] = _FINAL_CENTER_TRIES
            search(tile, 0, 0, False)
            return members[tile.clusters["center"][:-1]]

        batches = np.array_split(
            np.arange(n_clusters), -(-n_clusters // self._width(labels.size / n_clusters))
        )
        return Clustering(np.concatenate(in_threads(centers_of, batches)), labels)

    def _width(self, mean_size: float) -> int:
        return int(np.clip(_TILE_POINTS / mean_size, _LEAST_TILE_CLUSTERS, _TILE_CLUSTERS))

    def _tiles(self, places: Floats, sizes: Ints, plan: Round, wanted: Bools | None) -> list[Ints]:
        """Tiles of items, each in order, so that its clusters come first."""
        items = np.arange(len(places))
        place_of, distinct = equal_rows(places)
        if len(distinct) < len(places) and not plan.only_repair:
            items = np.lexsort((-self.rng.random(len(places)) * sizes, place_of))
            ranks = np.arange(len(items)) - np.searchsorted(place_of[items], place_of[items])
            items = items[
                ranks < _MOST_TWINS + (0 if wanted is None else len(items) * wanted[items])
            ]
        places = self.rng.random((len(items), 1)) if plan.is_scattered else places[items]
        tiles = cut_into_tiles(places, self._width(sizes.mean()), self.rng)
        return [
            np.sort(items[tile]) for tile in tiles if wanted is None or wanted[items[tile]].any()
        ]

    def _apportioned(self, total: int, shares: Ints) -> Ints:
        return self.rng.multinomial(max(total, 0), (shares + 1) / (shares + 1).sum())

    def _tile(self, members: Ints, labels: Ints, n_slots: int, plan: Round) -> Tile:
        rules, classes = rows_of_classes(self.rules, self.problem.rulebook.classes[members])
        points, state = np.zeros(len(members), POINT), np.zeros(1, STATE)
        points["weight"], points["point_class"], points["label"] = (
            self.weights[members],
            classes,
            labels,
        )
        state[["goal", "power", "length", "temperature"]] = (
            plan.goal,
            plan.power,
            plan.length,
            plan.temperature,
        )
        state[["metric", "tries", "min_size"]] = self.metric, _CENTER_TRIES, self.min_size
        return Tile(
            state,
            self.points.take(members, axis=0),
            points,
            np.zeros(n_slots + 1, CLUSTER),
            np.zeros((n_slots + 1, self.points.shape[1])),
            np.zeros((n_slots + 1, _NEIGHBOURS), np.int64),
            np.zeros((n_slots + 1, len(rules.low))),
            np.zeros((2 * len(members) + 16, 4), np.int64),
            np.zeros(len(members) + _NEIGHBOURS),
            rules,
        )


def _members(items: Ints, order: Ints, starts: Ints) -> tuple[Ints, Ints]:
    """The points of some items, and for each its item's position among them."""
    sizes = starts[items + 1] - starts[items]
    own = np.repeat(np.arange(len(items)), sizes)
    return order[(starts[items] - np.cumsum(sizes) + sizes)[own] + np.arange(len(own))], own
