"""A few hundred nearby clusters, and the bookkeeping of a search among them.

A change is a series of `shift`s, which `conclude` then keeps or takes back. Sums of squares, which
are cheap to update, suggest the changes; the objective itself decides on them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from composer.arrays import Array, Floats, Ints
from composer.compiled import lean_kernel
from composer.search.neighbours.rows import Rows
from composer.space.kernels import CHEBYSHEV, GREAT_CIRCLE, MANHATTAN, square_of

MEANS, SUM, RADIUS = range(3)
# Numba compiles a function anew for each plain number that it is called with, but not for these.
IN: Any = np.int64(1)
OUT: Any = np.int64(-1)
NONE: Any = np.int64(-1)
# Every missed bound adds at least _STEP to a cluster's excess, so less than SLIGHT is rounding.
_STEP, SLIGHT = 1e-3, 1e-6

POINT = np.dtype(
    [
        ("weight", float),
        *((name, np.int64) for name in ("point_class", "label", "next", "previous")),
    ]
)
CLUSTER = np.dtype(
    [(name, float) for name in ("mass", "cost", "new_cost", "excess", "squares", "grain")]
    + [(name, np.int64) for name in ("size", "first", "center", "stamp")]
)
STATE = np.dtype(
    [
        ("goal", np.int64),
        ("metric", np.int64),
        ("power", float),
        ("length", float),  # The distance that costs 1; no radius may grow past it.
        ("tries", np.int64),  # How many members of a cluster are tried as its center.
        ("min_size", np.int64),
        ("may_open", np.int64),  # How many more clusters there may be.
        ("may_close", np.int64),
        ("may_leave", np.int64),  # How many more points may be left out.
        ("temperature", float),
        ("random", np.uint64),
        ("work", np.int64),
        ("n_shifts", np.int64),
        ("stamp", np.int64),
    ]
)


class Tile(NamedTuple):
    state: Array
    """One STATE record."""
    coordinates: Floats
    points: Array
    """POINT records. `next` and `previous` link the members of a cluster."""
    clusters: Array
    """CLUSTER records, some of them empty. The last one holds the points that are left out.

    `excess` is by how much one misses its bounds. `grain`, at most 1, is small where the clusters
    around it lie much closer together than its members, as when they must mix distant groups.
    """
    means: Floats
    near: Ints
    """Each cluster's nearest others, nearest first."""
    held: Floats
    """Clusters × rows."""
    shifts: Ints
    """The open change: a point and the cluster that it came from. Two more columns are scratch."""
    scratch: Floats
    rules: Rows


@lean_kernel
def chance(state: Array) -> float:
    """A uniform random number above 0 and below 1."""
    state[0].random = state[0].random * np.uint64(6364136223846793005) + np.uint64(1013904223)
    return (float(state[0].random >> np.uint64(12)) + 0.5) / 2.0**52


@lean_kernel
def squared(first: Floats, i: int, second: Floats, j: int) -> float:
    total = 0.0
    for axis in range(first.shape[1]):
        total += square_of(first[i, axis] - second[j, axis])
    return total


@lean_kernel
def joining(tile: Tile, point: int, cluster: int) -> float:
    """What a point would add to a cluster's sum of squares."""
    weight, mass = tile.points[point].weight, tile.clusters[cluster].mass
    return weight * mass / (mass + weight) * squared(tile.coordinates, point, tile.means, cluster)


@lean_kernel
def leaving(tile: Tile, point: int) -> float:
    """What a point would take from its own cluster's sum of squares."""
    cluster = tile.points[point].label
    weight, mass = tile.points[point].weight, tile.clusters[cluster].mass
    if tile.clusters[cluster].size == 1 or mass <= weight:
        return 0.0
    return weight * mass / (mass - weight) * squared(tile.coordinates, point, tile.means, cluster)


@lean_kernel
def miss(rules: Rows, row: int, amount: float) -> float:
    by = max(rules.low[row] - amount, amount - rules.high[row])
    return _STEP + by / rules.units[row] if by > 0 else 0.0


@lean_kernel
def strain(tile: Tile, cluster: int, gained: int, lost: int) -> float:
    """How a cluster's excess would change with a point of one class more and of another less.

    Either class may be NONE.
    """
    rules, held = tile.rules, tile.held
    i, i_end = (rules.starts[gained], rules.starts[gained + 1]) if gained >= 0 else (0, 0)
    j, j_end = (rules.starts[lost], rules.starts[lost + 1]) if lost >= 0 else (0, 0)
    change, past = 0.0, len(rules.low)
    tile.state[0].work += (i_end - i + j_end - j) // 2
    while i < i_end or j < j_end:
        row = min(rules.rows[i] if i < i_end else past, rules.rows[j] if j < j_end else past)
        amount = held[cluster, row]
        change -= miss(rules, row, amount)
        if i < i_end and rules.rows[i] == row:
            amount, i = amount + rules.amounts[i], i + 1
        if j < j_end and rules.rows[j] == row:
            amount, j = amount - rules.amounts[j], j + 1
        change += miss(rules, row, amount)
    return change


@lean_kernel
def enrol(tile: Tile, point: int, label: int, sign: int) -> None:
    """Add a point to a cluster, or with a `sign` of -1 take it out."""
    own, cluster, rules = tile.points[point], tile.clusters[label], tile.rules
    if sign > 0:
        own.label, own.next, own.previous = label, cluster.first, -1
        if cluster.first >= 0:
            tile.points[cluster.first].previous = point
        cluster.first = point
    else:
        if own.next >= 0:
            tile.points[own.next].previous = own.previous
        if own.previous >= 0:
            tile.points[own.previous].next = own.next
        else:
            cluster.first = own.next
    cluster.size += sign
    if label == len(tile.clusters) - 1:
        tile.state[0].may_leave -= sign
        return
    if cluster.size == (sign > 0):
        tile.state[0].may_open -= sign
        tile.state[0].may_close += sign
    cluster.mass = max(cluster.mass + sign * own.weight, 1e-100) if cluster.size else 0.0
    pull = sign * own.weight / cluster.mass if cluster.size else 0.0
    for axis in range(tile.means.shape[1]):
        tile.means[label, axis] += pull * (tile.coordinates[point, axis] - tile.means[label, axis])
    tile.state[0].work += 1 + rules.starts[own.point_class + 1] - rules.starts[own.point_class]
    for entry in range(rules.starts[own.point_class], rules.starts[own.point_class + 1]):
        row = rules.rows[entry]
        cluster.excess -= miss(rules, row, tile.held[label, row])
        tile.held[label, row] += sign * rules.amounts[entry]
        cluster.excess += miss(rules, row, tile.held[label, row])


@lean_kernel
def shift(tile: Tile, point: int, label: int) -> None:
    state, old = tile.state[0], tile.points[point].label
    tile.shifts[state.n_shifts, 0], tile.shifts[state.n_shifts, 1] = point, old
    state.n_shifts += 1
    enrol(tile, point, old, OUT)
    enrol(tile, point, label, IN)


@lean_kernel
def take_back(tile: Tile) -> None:
    state = tile.state[0]
    while state.n_shifts:
        state.n_shifts -= 1
        point, old = tile.shifts[state.n_shifts, 0], tile.shifts[state.n_shifts, 1]
        enrol(tile, point, tile.points[point].label, OUT)
        enrol(tile, point, old, IN)


@lean_kernel
def conclude(tile: Tile, allowance: float) -> bool:
    """Keep the open change if all its clusters are valid and it costs less than `allowance`.

    An infinite allowance keeps it whatever it breaks, as long as the numbers of clusters and of
    points left out are allowed.
    """
    state, n_touched, is_forced = tile.state[0], 0, allowance == math.inf
    state.stamp += 1
    is_kept = min(state.may_open, state.may_close, state.may_leave) >= 0
    for at in range(2 * state.n_shifts):
        label = tile.shifts[at // 2, 1] if at % 2 else tile.points[tile.shifts[at // 2, 0]].label
        cluster = tile.clusters[label]
        if cluster.stamp != state.stamp and label < len(tile.clusters) - 1:
            cluster.stamp, tile.shifts[n_touched, 2] = state.stamp, label
            n_touched += 1
            allowance += cluster.cost * (1 - 1e-12)
            is_kept &= is_forced or cluster.size == 0 or cluster.excess < SLIGHT
    for at in range(n_touched):
        if is_kept:
            cost = tile.clusters[tile.shifts[at, 2]].new_cost = price(tile, tile.shifts[at, 2])
            allowance -= cost
            is_kept = is_forced or (allowance >= 0 and (state.goal != RADIUS or cost <= 1 + 1e-9))
    if not is_kept:
        take_back(tile)
        return False
    for at in range(n_touched):
        tile.clusters[tile.shifts[at, 2]].cost = tile.clusters[tile.shifts[at, 2]].new_cost
    state.n_shifts = 0
    return True


@lean_kernel
def price(tile: Tile, label: int) -> float:
    """A cluster's cost. This also sets its center, and clears its mean of rounding errors."""
    state, cluster, points, x = tile.state[0], tile.clusters[label], tile.points, tile.coordinates
    if cluster.size == 0:
        return 0.0
    for axis in range(x.shape[1]):
        member, cluster.mass, total = cluster.first, 0.0, 0.0
        while member >= 0:
            total += points[member].weight * (x[member, axis] - x[cluster.first, axis])
            cluster.mass += points[member].weight
            member = points[member].next
        tile.means[label, axis] = x[cluster.first, axis] + total / cluster.mass
    member, total, nearest = cluster.first, 0.0, cluster.first
    while member >= 0:
        tile.scratch[member] = squared(x, member, tile.means, label)
        total += points[member].weight * tile.scratch[member]
        if tile.scratch[member] < tile.scratch[nearest]:
            nearest = member
        member = points[member].next
    cluster.squares = total
    state.work += 2 * cluster.size
    if state.goal == MEANS:
        return total
    best = math.inf
    for _ in range(min(cluster.size, state.tries)):  # The members nearest to the mean, in turn.
        center, member, total = nearest, cluster.first, 0.0
        while member >= 0 and total < best:
            far = _distance(x, member, center, state.metric) / state.length
            if state.goal == RADIUS:
                total = max(total, far)
            else:
                total += points[member].weight * (far if state.power == 1 else far**state.power)
            member = points[member].next
            state.work += 1
        if total < best:
            best, cluster.center = total, center
        tile.scratch[center], member = math.inf, cluster.first
        while member >= 0:
            if tile.scratch[member] < tile.scratch[nearest]:
                nearest = member
            member = points[member].next
    return best**state.power if state.goal == RADIUS else best


@lean_kernel
def _distance(x: Floats, i: int, j: int, metric: int) -> float:
    total = 0.0
    if metric == MANHATTAN or metric == CHEBYSHEV:  # noqa: SIM109
        for axis in range(x.shape[1]):
            step = abs(x[i, axis] - x[j, axis])
            total = total + step if metric == MANHATTAN else max(total, step)
        return total
    total = math.sqrt(squared(x, i, x, j))
    return 2 * math.asin(min(1.0, total / 2)) if metric == GREAT_CIRCLE else total
