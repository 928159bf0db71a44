"""The search within one tile: neighbour lists, then iterations over the clusters."""

import math

from composer.compiled import lean_kernel
from composer.search.neighbours.moves import cycle, dissolve, exchange, gather
from composer.search.neighbours.repair import repair, trade_outliers
from composer.search.neighbours.tile import (
    IN,
    RADIUS,
    SLIGHT,
    Tile,
    chance,
    enrol,
    leaving,
    miss,
    price,
    squared,
)

# For a radius, clusters that cost less than this part of the widest are not visited.
NARROW = 0.015
_DRAWS = 32


@lean_kernel
def search(tile: Tile, iterations: int, work: int, only_repair: bool) -> None:
    """Set the tile up from its labels, then search it until the iterations or the work run out."""
    state, pool = tile.state[0], len(tile.clusters) - 1
    _set_up(tile)
    if iterations:
        _list_neighbours(tile)
    settled = NARROW if state.goal == RADIUS else 0.0
    state.work, empty = 0, 0
    for _ in range(iterations):
        for label in range(pool):
            cluster = tile.clusters[label]
            if cluster.size and cluster.excess > SLIGHT:
                repair(tile, label)
            is_broken = cluster.excess > SLIGHT
            if cluster.size == 0 or not (is_broken or (cluster.cost > settled and not only_repair)):
                continue
            # Changes reorder the members, so the turns go by a copy.
            member, size = cluster.first, cluster.size
            for at in range(size):
                tile.shifts[at, 3], member = member, tile.points[member].next
            for at in range(0 if is_broken else size):
                if tile.points[tile.shifts[at, 3]].label == label:
                    exchange(tile, tile.shifts[at, 3])
            member = tile.shifts[int(chance(tile.state) * size), 3]
            if not is_broken:
                cycle(tile, member)
            if tile.points[member].label == label and chance(tile.state) * size < 4:
                for _ in range(pool):
                    if tile.clusters[empty].size == 0:
                        gather(tile, member, empty)
                        break
                    empty = (empty + 1) % pool
            if chance(tile.state) < 0.5:
                dissolve(tile, label, 0.0)
        if state.temperature and not only_repair:
            _relocate(tile)
        if not only_repair:
            trade_outliers(tile)
        if state.work > work:
            break


@lean_kernel
def _relocate(tile: Tile) -> None:
    """Where k allows no more clusters, give up cheap ones to split the dearest."""
    state, clusters, pool = tile.state[0], tile.clusters, len(tile.clusters) - 1
    for _ in range(pool // 8 + 1 if state.may_open == 0 else 0):
        dear = cheap = -1
        for draw in range(_DRAWS):
            label = int(chance(tile.state) * pool)
            size, cost = clusters[label].size, clusters[label].cost
            if size >= 2 * state.min_size and (dear < 0 or cost > clusters[dear].cost):
                dear = label
            if size and draw < 4 and (cheap < 0 or cost < clusters[cheap].cost):
                cheap = label
        if min(dear, cheap) < 0 or dear == cheap:
            continue
        # About what a split gains.
        dissolve(tile, cheap, clusters[dear].cost / (tile.coordinates.shape[1] + 2))
        if clusters[cheap].size == 0:
            member = farthest = clusters[dear].first
            while member >= 0:
                farthest = member if leaving(tile, member) > leaving(tile, farthest) else farthest
                member = tile.points[member].next
            gather(tile, farthest, cheap)


@lean_kernel
def _set_up(tile: Tile) -> None:
    state, excess = tile.state[0], 0.0
    allowed = state.may_open, state.may_close, state.may_leave
    for row in range(len(tile.rules.low)):
        excess += miss(tile.rules, row, 0.0)
    for label in range(len(tile.clusters)):
        tile.clusters[label].first, tile.clusters[label].excess = -1, excess
    for point in range(len(tile.points)):
        enrol(tile, point, tile.points[point].label, IN)
    for label in range(len(tile.clusters) - 1):
        tile.clusters[label].cost = price(tile, label)
    state.may_open, state.may_close, state.may_leave = allowed


@lean_kernel
def _list_neighbours(tile: Tile) -> None:
    """Each list is filled up with the cluster itself."""
    near, distances, pool = tile.near, tile.scratch, len(tile.clusters) - 1
    last = near.shape[1] - 1
    for label in range(pool):
        for at in range(last + 1):
            near[label, at], distances[at] = label, math.inf
        for other in range(pool if tile.clusters[label].size else 0):
            far = squared(tile.means, label, tile.means, other)
            if far < distances[last] and other != label and tile.clusters[other].size:
                at = last
                while at and distances[at - 1] > far:
                    near[label, at], distances[at] = near[label, at - 1], distances[at - 1]
                    at -= 1
                near[label, at], distances[at] = other, far
        cluster = tile.clusters[label]
        spacing = 2 * distances[2] * cluster.mass
        cluster.grain = spacing / cluster.squares if spacing < cluster.squares else 1.0
