"""Changes for clusters that miss a bound, and for the points that are left out."""

import math

from composer.compiled import lean_kernel
from composer.search.neighbours.tile import (
    NONE,
    SLIGHT,
    Tile,
    chance,
    conclude,
    joining,
    leaving,
    shift,
    squared,
    strain,
)

_STRANGERS = 8
_MOST_PAIRS = 256


@lean_kernel
def repair(tile: Tile, label: int) -> None:
    """Make the move or swap that lowers the excess most.

    Where none does, the excess is passed on at random, and may meet room elsewhere.
    """
    state, points, pool = tile.state[0], tile.points, len(tile.clusters) - 1
    least, best, given, taken, target = math.inf, math.inf, -1, -1, -1
    for at in range(tile.near.shape[1] + _STRANGERS + 1):
        other = pool if at == tile.near.shape[1] + _STRANGERS else int(chance(tile.state) * pool)
        other = tile.near[label, at] if at < tile.near.shape[1] else other
        home, away = tile.clusters[label], tile.clusters[other]
        if other == label or (away.size == 0 and other != pool):
            continue
        share = _MOST_PAIRS / (home.size * (away.size + 1))
        ours = -1  # No point, which makes the swap a move.
        while True:
            theirs, with_swaps = -1, ours < 0 or chance(tile.state) < share
            while theirs < 0 or with_swaps:
                lost = points[ours].point_class if ours >= 0 else -1
                gained = points[theirs].point_class if theirs >= 0 else -1
                may_give = home.size > 1 and (other != pool or state.may_leave > 0)
                may_take = away.size > 1 or other == pool
                if lost != gained and (theirs >= 0 or may_give) and (ours >= 0 or may_take):
                    change = strain(tile, label, gained, lost)
                    is_useful = change < -SLIGHT
                    if other != pool and is_useful:
                        change += strain(tile, other, lost, gained)
                    if change > -SLIGHT:
                        change, cost = change + 0.5 * chance(tile.state), 0.0
                    else:
                        cost = joining(tile, ours, other) if ours >= 0 else 0.0
                        cost += joining(tile, theirs, label) if theirs >= 0 else 0.0
                    if is_useful and change < least + SLIGHT:  # noqa: SIM102
                        if change < least - SLIGHT or cost < best:
                            least, best, given, taken, target = change, cost, ours, theirs, other
                state.work += 4
                theirs = points[theirs].next if theirs >= 0 else away.first
                if theirs < 0:
                    break
            ours = points[ours].next if ours >= 0 else home.first
            if ours < 0:
                break
    if target >= 0 and (least < 0.5 or chance(tile.state) < 0.1):
        if given >= 0:
            shift(tile, given, target)
        if taken >= 0:
            shift(tile, taken, label)
        conclude(tile, math.inf)


@lean_kernel
def trade_outliers(tile: Tile) -> None:
    """Let in points that are left out, each in the place of one that costs more."""
    state, points, pool = tile.state[0], tile.points, len(tile.clusters) - 1
    if tile.clusters[pool].size == 0 and state.may_leave == 0:
        return
    dearest = _dearest(tile)
    while dearest >= 0 and state.may_leave > 0:
        shift(tile, dearest, pool)
        dearest = _dearest(tile) if conclude(tile, 0.0) else -1
    for point in range(len(points)):
        if points[point].label != pool:
            continue
        nearest, least = -1, math.inf
        for label in range(pool):
            if tile.clusters[label].size:
                far = squared(tile.coordinates, point, tile.means, label)
                if far < least:
                    nearest, least = label, far
        state.work += pool
        if nearest < 0:
            return
        shift(tile, point, nearest)
        member, worst, most = tile.clusters[nearest].first, -1, -1.0
        while member >= 0:
            change = strain(tile, nearest, NONE, points[member].point_class)
            if tile.clusters[nearest].excess + change < SLIGHT and leaving(tile, member) > most:
                worst, most = member, leaving(tile, member)
            member = points[member].next
        if tile.clusters[nearest].excess < SLIGHT:
            if dearest >= 0 and leaving(tile, dearest) > most:
                worst = dearest
            worst = worst if least > 0 else -1
        if worst >= 0:
            shift(tile, worst, pool)
        if conclude(tile, 0.0) and worst != point:
            dearest = _dearest(tile)


@lean_kernel
def _dearest(tile: Tile) -> int:
    """The point that costs most among those that their clusters can do without, or -1."""
    dearest, most = -1, 0.0
    for point in range(len(tile.points)):
        own = tile.points[point]
        if own.label < len(tile.clusters) - 1 and leaving(tile, point) > most:  # noqa: SIM102
            if strain(tile, own.label, NONE, own.point_class) < SLIGHT:
                dearest, most = point, leaving(tile, point)
    tile.state[0].work += len(tile.points)
    return dearest
