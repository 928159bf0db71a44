"""The changes that the search tries in a tile. Each ends with a `conclude` or a `take_back`."""

import math

from composer.compiled import lean_kernel
from composer.search.neighbours.tile import (
    MEANS,
    NONE,
    RADIUS,
    SLIGHT,
    Tile,
    chance,
    conclude,
    joining,
    leaving,
    shift,
    squared,
    strain,
    take_back,
)
from composer.space.kernels import square_of

_LONGEST_CYCLE = 5
_CYCLE_NEIGHBOURS = 8
# Under tight shares, the way to a valid cluster leads over steps that add to the excess.
_MOST_DETOUR = 3


@lean_kernel
def allowance(tile: Tile, label: int) -> float:
    """By how much a change at this cluster may raise the cost: random, and in its own scale."""
    state, cluster = tile.state[0], tile.clusters[label]
    if state.temperature == 0:
        return 0.0
    scale = cluster.cost if state.goal == RADIUS else cluster.cost / cluster.size**1.5
    return -state.temperature * cluster.grain * scale * math.log(chance(tile.state))


@lean_kernel
def exchange(tile: Tile, point: int) -> None:
    """Move a point to a neighbouring cluster, or swap it with a member of one."""
    state, own, x, means = tile.state[0], tile.points[point], tile.coordinates, tile.means
    label, home = own.label, tile.clusters[own.label]
    to_home, allowed = squared(x, point, means, label), allowance(tile, label)
    may_go = home.size > state.min_size
    may_go = may_go and strain(tile, label, NONE, own.point_class) < SLIGHT
    saved = leaving(tile, point) if may_go else 0.0
    # For other objectives squares are only a guide, so changes that look a little worse are priced.
    doubt = allowed if state.goal == MEANS else own.weight * to_home * chance(tile.state)
    is_widest = state.goal == RADIUS and home.cost > 0.5 and home.size <= 12
    state.work += tile.near.shape[1]
    for at in range(tile.near.shape[1]):
        other = tile.near[label, at]
        away = tile.clusters[other]
        if away.size == 0 or other == label:
            continue
        to_away = squared(x, point, means, other)
        # In a good swap one of the two points is about as near to the other's mean as to its own.
        leeway = (to_home + to_away) * (1 / home.size + 1 / away.size)
        if own.weight * (to_away - to_home - leeway) > doubt and not is_widest:
            continue
        if is_widest and away.size > state.min_size and _borrow(tile, point, other, allowed):
            return
        best, partner = math.inf if is_widest else doubt, -2
        change = own.weight * away.mass / (away.mass + own.weight) * to_away - saved
        if may_go and change < best:  # noqa: SIM102
            if strain(tile, other, own.point_class, NONE) < SLIGHT:
                best, partner = change, -1
        member = away.first
        state.work += 2 * away.size
        while member >= 0:
            mate = tile.points[member]
            change = own.weight * (to_away - to_home)
            pull_home = pull_away = 0.0
            for axis in range(x.shape[1]):
                here, there = x[point, axis], x[member, axis]
                in_home, in_away = there - means[label, axis], there - means[other, axis]
                change += mate.weight * (in_home * in_home - in_away * in_away)
                pull_home += square_of(
                    mate.weight * in_home - own.weight * (here - means[label, axis])
                )
                pull_away += square_of(
                    mate.weight * in_away - own.weight * (here - means[other, axis])
                )
            change -= pull_home / max(home.mass - own.weight + mate.weight, mate.weight)
            change -= pull_away / max(away.mass + own.weight - mate.weight, own.weight)
            if is_widest:
                change *= square_of(chance(tile.state))
            if change < best and pull_home > 0 and _may_swap(tile, point, member):
                best, partner = change, member
            member = mate.next
        if partner > -2:
            shift(tile, point, other)
            if partner >= 0:
                shift(tile, partner, label)
            if conclude(tile, allowed):
                return


@lean_kernel
def _borrow(tile: Tile, point: int, other: int, allowed: float) -> bool:
    """Take in the member of another cluster that is nearest to a point, as a better center."""
    x, member = tile.coordinates, tile.clusters[other].first
    nearest = member
    while member >= 0:
        if squared(x, point, x, member) < squared(x, point, x, nearest):
            nearest = member
        member = tile.points[member].next
    shift(tile, nearest, tile.points[point].label)
    return conclude(tile, allowed)


@lean_kernel
def _may_swap(tile: Tile, point: int, partner: int) -> bool:
    one, other = tile.points[point], tile.points[partner]
    return one.point_class == other.point_class or (
        strain(tile, one.label, other.point_class, one.point_class) < SLIGHT
        and strain(tile, other.label, one.point_class, other.point_class) < SLIGHT
    )


@lean_kernel
def cycle(tile: Tile, point: int) -> None:
    """Pass points along a chain of clusters, until one can keep its gain or the chain closes."""
    state, start, x = tile.state[0], tile.points[point].label, tile.coordinates
    if tile.clusters[start].size < 2:
        return
    allowed, at_stake = allowance(tile, start), leaving(tile, point)
    doubt = allowed if state.goal == MEANS else 0.2 * at_stake
    label, total = start, 0.0
    for length in range(_LONGEST_CYCLE):
        best, mover, target = math.inf, -1, -1
        member = tile.clusters[label].first if length else point
        while member >= 0:
            own = tile.points[member]
            is_free = length == 0 or member != tile.shifts[length - 1, 0]
            if length and is_free:  # What the cluster gives must make up for what it got.
                change = strain(tile, label, NONE, own.point_class)
                is_free = tile.clusters[label].excess + change < SLIGHT
            if is_free:
                saved = leaving(tile, member)
                if length > 1 and total - saved + joining(tile, member, start) < doubt:
                    shift(tile, member, start)
                    conclude(tile, allowed)
                    return
                for at in range(min(_CYCLE_NEIGHBOURS, tile.near.shape[1])):
                    other, mass = tile.near[label, at], tile.clusters[tile.near[label, at]].mass
                    change = own.weight * mass / (mass + own.weight)
                    change = change * squared(x, member, tile.means, other) - saved
                    if change < best and mass > 0 and other != label:
                        is_new = True
                        for step in range(length):
                            is_new &= other != tile.shifts[step, 1]
                        if is_new:
                            best, mover, target = change, member, other
                state.work += _CYCLE_NEIGHBOURS
            member = own.next if length else -1
        total += best
        if mover < 0 or total > doubt + 0.5 * at_stake:
            break
        shift(tile, mover, target)
        label = target
        if total < doubt and max(tile.clusters[start].excess, tile.clusters[label].excess) < SLIGHT:
            conclude(tile, allowed)
            return
    take_back(tile)


@lean_kernel
def dissolve(tile: Tile, label: int, refund: float) -> None:
    """Hand all the members of a cluster to its neighbours, if that costs less than `refund`."""
    state, cluster = tile.state[0], tile.clusters[label]
    if state.may_close < 1:
        return
    is_broken, allowed = cluster.excess > SLIGHT, allowance(tile, label) + refund
    spread, member = 0.0, cluster.first
    while member >= 0:
        spread += tile.points[member].weight * squared(tile.coordinates, member, tile.means, label)
        member = tile.points[member].next
    budget = spread + allowed if state.goal == MEANS else math.inf if refund else 2 * spread
    excess, old_excess = 0.0, cluster.excess
    while cluster.size:
        member, least, best, target = cluster.first, math.inf, math.inf, -1
        state.work += tile.near.shape[1]
        for at in range(tile.near.shape[1]):
            other = tile.near[label, at]
            if tile.clusters[other].size == 0 or other == label:
                continue
            cost = joining(tile, member, other)
            if cost < best or excess + least > SLIGHT:
                change = strain(tile, other, tile.points[member].point_class, NONE)
                if change < least - SLIGHT or (change < least + SLIGHT and cost < best):
                    least, best, target = change, cost, other
        budget, excess = budget - best, excess + least
        if target < 0 or (budget < 0 and not is_broken):
            take_back(tile)
            return
        shift(tile, member, target)
    conclude(tile, math.inf if is_broken and excess < old_excess else allowed)


@lean_kernel
def gather(tile: Tile, point: int, label: int) -> None:
    """Start the empty cluster `label` at a point, and fill it with what the neighbours can spare.

    From a cluster of twice the least size, this is a split.
    """
    state, start, new = tile.state[0], tile.points[point].label, tile.clusters[label]
    spare = tile.clusters[start].size - state.min_size
    if spare < 1 or state.may_open < 1:
        return
    for at in range(tile.near.shape[1]):
        spare += max(0, tile.clusters[tile.near[start, at]].size - state.min_size)
    if spare < state.min_size:
        return
    allowed, old_excess = allowance(tile, start), tile.clusters[start].excess
    most = min(spare, 2 * tile.clusters[start].size)
    shift(tile, point, label)
    excess = new.excess + tile.clusters[start].excess
    worst = excess + _MOST_DETOUR
    while excess > SLIGHT and new.size < most:
        least, best, chosen = math.inf, math.inf, -1
        for at in range(-1, tile.near.shape[1]):
            other = start if at < 0 else tile.near[start, at]
            if tile.clusters[other].size <= state.min_size or other == label:
                continue
            member, point_class, change = tile.clusters[other].first, -1, 0.0
            state.work += 3 * tile.clusters[other].size
            while member >= 0:
                if tile.points[member].point_class != point_class:
                    point_class = tile.points[member].point_class
                    change = strain(tile, label, point_class, NONE)
                    change += strain(tile, other, NONE, point_class)
                if change < least + SLIGHT:
                    cost = joining(tile, member, label) - leaving(tile, member)
                    if change < least - SLIGHT or cost < best:
                        least, best, chosen = change, cost, member
                member = tile.points[member].next
        if chosen < 0 or excess + least > worst:
            break
        shift(tile, chosen, label)
        excess += least
    if conclude(tile, math.inf if excess < old_excess - SLIGHT else allowed):
        for at in range(tile.near.shape[1]):
            tile.near[label, at] = tile.near[start, at - 1] if at else start
        tile.near[start, tile.near.shape[1] - 1] = label
        new.grain = tile.clusters[start].grain
