"""The compiled search for centers that work within a given radius.

Each step moves, opens or closes one center. For a point that no center reaches, it tries sites that
reach the point, each against the center that is missed least; points that keep being missed gain
weight. For a flow that falls short, it shifts a center towards spare room or spare points, while
keeping what that center alone reaches.

It is a tabu search with weighting, and has no guarantee. A step costs about n·k / 64 word
operations, beside the repair of the flow.
"""

from typing import NamedTuple

import numpy as np

from composer.arrays import Array, Floats, Ints
from composer.compiled import lean_kernel
from composer.search.center_quota import count_center, may_exchange
from composer.search.radius.bit_flow import FREE, OVERFULL, STATE, BitFlow, repair_flow, reshape
from composer.search.radius.bits import (
    copy_words,
    count_common,
    draw,
    draw_member,
    has_bit,
    lowest_bit,
    set_bit,
)
from composer.search.radius.coverage import (
    CLOSED,
    Balls,
    Coverage,
    keep_reaching,
    learn_ball,
    narrow,
    survey,
    weigh,
)

_CANDIDATES = 12
_NO_SLOT = -1


class Requirements(NamedTuple):
    """What the centers must meet."""

    copies: Ints
    """How many centers each site can hold."""
    quota: tuple[Ints, Ints, Ints]
    slot_bounds: Ints
    """Low and high × slots × rows."""
    site_bounds: Ints
    unserved: int
    has_bounds: bool


class SearchState(NamedTuple):
    """The state of one search. Arrays over the sites have a last entry for CLOSED."""

    centers: Ints
    state: Ints
    """Of the random numbers."""
    held: Ints
    """The centers in each group of the quota."""
    used: Ints
    tabu_until: Ints
    usable: Array
    """The sites that are not known to reach too few points."""
    # Room to work in:
    sites: Array
    sole: Array
    wanted: Array
    regained: Floats
    bounds: Ints
    saved_members: Array
    saved_nodes: Ints


@lean_kernel
def search_centers(
    requirements: Requirements,
    flow: BitFlow,
    balls: Balls,
    coverage: Coverage,
    search: SearchState,
    budget: int,
) -> bool:
    """Change the centers until they work, or until the work passes the budget.

    The flow starts with every point left out.
    """
    centers, n_slots, n_words = search.centers, len(search.centers), len(coverage.missed)
    for slot in range(n_slots):
        _place(requirements, flow, balls, search, slot, centers[slot])
    shortfall = repair_flow(flow)[0] if requirements.has_bounds else 0
    step, is_changed = 0, True
    while True:
        step += 1
        if is_changed:
            balls.work[0] += survey(coverage, flow.reach)
            if requirements.has_bounds:
                _copy_flow(flow.members, flow.nodes, search.saved_members, search.saved_nodes)
        balls.work[0] += 300 + 4 * n_words
        is_uncovered = coverage.totals[0] > requirements.unserved
        if balls.work[0] > budget or not (is_uncovered or shortfall):
            return not (is_uncovered or shortfall)

        anchor = -1
        if is_uncovered and (not requirements.has_bounds or draw(search.state) % 3):
            anchor = draw_member(search.state, coverage.missed)
            slot, site = _cover_move(requirements, flow, balls, coverage, search, anchor, step)
        else:
            slot, site = _shift_move(requirements, flow, balls, coverage, search)
        is_changed = False
        if slot != _NO_SLOT:
            is_changed, shortfall = _try(
                requirements, flow, balls, coverage, search, slot, site, shortfall
            )
        if is_changed:
            leaving, centers[slot] = centers[slot], site
            for changed, amount in ((leaving, -1), (site, 1)):
                search.used[changed] += amount
                count_center(requirements.quota[0], search.held, changed, amount)
            search.tabu_until[leaving] = step + 2 + draw(search.state) % 3
            search.tabu_until[site] = step + 2

        if anchor >= 0 and not requirements.unserved and has_bit(coverage.missed, anchor):
            coverage.weights[anchor] += 1.0 + 0.1 * shortfall
            set_bit(coverage.heavy, anchor, anchor >= 0)
        if step % (50 * n_slots + 500) == 0:  # Old weights would freeze the search.
            for point in range(len(coverage.weights)):
                coverage.weights[point] *= 0.5
            is_changed = True


@lean_kernel
def _copy_flow(members: Array, nodes: Ints, to_members: Array, to_nodes: Ints) -> None:
    for cluster in range(len(members)):
        copy_words(members[cluster], to_members[cluster])
    for node in range(len(nodes)):
        for column in range(nodes.shape[1]):
            to_nodes[node, column] = nodes[node, column]


@lean_kernel
def _place(
    requirements: Requirements,
    flow: BitFlow,
    balls: Balls,
    search: SearchState,
    slot: int,
    site: int,
) -> None:
    for row in range(len(flow.parents)):
        low = max(requirements.slot_bounds[0, slot, row], requirements.site_bounds[0, site, row])
        high = max(
            min(requirements.slot_bounds[1, slot, row], requirements.site_bounds[1, site, row]), low
        )
        search.bounds[0, row], search.bounds[1, row] = (0, 0) if site == CLOSED else (low, high)
    learn_ball(balls, site)
    reshape(flow, slot, balls.of_site[site], search.bounds)


@lean_kernel
def _can_open(requirements: Requirements, balls: Balls, search: SearchState, site: int) -> bool:
    """Whether the site has room for a center, and reaches enough points to fill its cluster."""
    if site < 0 or search.used[site] >= requirements.copies[site]:
        return False
    learn_ball(balls, site)
    least, ball = requirements.site_bounds[0, site, 0], balls.of_site[site]
    set_bit(search.usable, site, count_common(ball, ball, least) >= least)
    return has_bit(search.usable, site)


@lean_kernel
def _cover_move(
    requirements: Requirements,
    flow: BitFlow,
    balls: Balls,
    coverage: Coverage,
    search: SearchState,
    anchor: int,
    step: int,
) -> tuple[int, int]:
    """The slot and the site, among a few that reach the anchor, that leave the least missed."""
    missed, once, heavy, weights, losses, cells, totals = coverage
    centers, state, sites, regained = search.centers, search.state, search.sites, search.regained
    n_slots, n_words = len(centers), len(missed)
    best_slot, best_site, least = _NO_SLOT, CLOSED, np.inf
    may_open = not requirements.has_bounds or draw(state) % 2 == 0
    for candidate in range(_CANDIDATES):
        copy_words(search.usable, sites)
        if not narrow(balls, sites, anchor):
            break
        if candidate % 2:  # Shift a near center, so that it keeps what it alone reaches.
            near = flow.reach[_near_slot(balls.table, centers, anchor, state)]
            for word in range(n_words):
                search.sole[word] = (once[word] & near[word]) | missed[word]
            keep_reaching(balls, sites, search.sole, heavy, state, draw(state) % 96)
            balls.work[0] += 10 * n_slots
        site = draw_member(state, sites)
        if search.tabu_until[site] > step or not _can_open(requirements, balls, search, site):
            continue
        ball, gain = balls.of_site[site], 0.0
        for word in range(n_words):
            if missed[word] & ball[word]:
                gain += weigh(missed[word] & ball[word], word, heavy, weights)
        for slot in range(n_slots):
            regained[slot] = 0.0
        for cell in range(totals[1]):
            slot, word = cells[cell, 0], cells[cell, 1]
            bits = once[word] & flow.reach[slot, word] & ball[word]
            if bits:
                regained[slot] += weigh(bits, word, heavy, weights)
        offset = draw(state) % n_slots
        for turn in range(n_slots):
            slot = turn + offset - (n_slots if turn + offset >= n_slots else 0)
            change, leaving = losses[slot] - regained[slot] - gain, centers[slot]
            is_free = may_open if leaving == CLOSED else search.tabu_until[leaving] <= step
            if (
                change < least
                and is_free
                and may_exchange(requirements.quota, search.held, leaving, site)
            ):
                best_slot, best_site, least = slot, site, change
        balls.work[0] += 150 + 2 * n_words + 4 * totals[1] + 3 * n_slots
    return best_slot, best_site


@lean_kernel
def _near_slot(table: Array, centers: Ints, point: int, state: Ints) -> int:
    """An open slot whose center is among the nearest to a point."""
    best, least = 0, np.inf
    for slot in range(len(centers)):
        if centers[slot] != CLOSED:
            distance = table[centers[slot], point] * (64 + draw(state) % 32)
            best, least = (slot, distance) if distance < least else (best, least)
    return best


@lean_kernel
def _shift_move(
    requirements: Requirements, flow: BitFlow, balls: Balls, coverage: Coverage, search: SearchState
) -> tuple[int, int]:
    """A slot and a site, or CLOSED, that might lower the flow's shortfall."""
    state, sites, slot = (
        search.state,
        search.sites,
        _troubled_slot(flow, search.state, search.wanted),
    )
    leaving = search.centers[slot]
    balls.work[0] += flow.members.size // 3
    closing = CLOSED if draw(state) % 16 == 0 else leaving
    if closing != leaving and may_exchange(requirements.quota, search.held, leaving, closing):
        return slot, closing
    copy_words(search.usable, sites)
    if draw(state) % 8:
        for word in range(len(search.sole)):
            search.sole[word] = coverage.once[word] & flow.reach[slot, word]
        keep_reaching(balls, sites, search.sole, coverage.heavy, state, 16 + draw(state) % 112)
    for _ in range(draw(state) % 12):
        # Points whose sites are known already cost nothing to look up, so few are ever used.
        point = draw_member(state, search.wanted)
        if point >= 0:
            narrow(balls, sites, point - point % 64 + lowest_bit(search.wanted[point >> 6]))
    for _ in range(16):
        site = draw_member(state, sites)
        if may_exchange(requirements.quota, search.held, leaving, site) and _can_open(
            requirements, balls, search, site
        ):
            return slot, site
    return _NO_SLOT, CLOSED


@lean_kernel
def _troubled_slot(flow: BitFlow, state: Ints, wanted: Array) -> int:
    """A slot whose center might help, and in `wanted` the points that it should come to reach."""
    n_rows, n_slots = len(flow.parents), len(flow.members) - 1
    node = draw(state) % (n_slots * n_rows)
    for _ in range(4 * n_slots * n_rows):
        if flow.nodes[node, STATE] != FREE:
            break
        node = draw(state) % (n_slots * n_rows)
    trouble, row, slot = flow.nodes[node, STATE], node % n_rows, node // n_rows
    for word in range(len(wanted)):
        wanted[word] = 0
    words = slice(flow.starts[row], flow.starts[row + 1] if row else len(wanted))
    for cluster in range(n_slots + 1):
        # An overfull part needs more centers to reach it; a starved one, points from elsewhere.
        if (flow.nodes[cluster * n_rows + row, STATE] == trouble) == (trouble == OVERFULL):
            members, union = flow.members[cluster, words], wanted[words]
            for word in range(len(union)):
                union[word] |= members[word]
    if trouble == OVERFULL or draw(state) % 5 == 0:
        slot = draw(state) % n_slots
        if flow.nodes[slot * n_rows, STATE] == OVERFULL:
            slot = draw(state) % n_slots
    return slot


@lean_kernel
def _try(
    requirements: Requirements,
    flow: BitFlow,
    balls: Balls,
    coverage: Coverage,
    search: SearchState,
    slot: int,
    site: int,
    shortfall: int,
) -> tuple[bool, int]:
    """Make a move unless it is too much worse. Returns whether it was made, and the shortfall."""
    missed, once, heavy, weights, _, _, totals = coverage
    ball, change, lost = balls.of_site[site], 0.0, -1
    for word in range(len(ball)):
        bits = once[word] & flow.reach[slot, word] & ~ball[word]
        if bits | (missed[word] & ball[word]):
            change += weigh(bits, word, heavy, weights) - weigh(
                missed[word] & ball[word], word, heavy, weights
            )
            lost = 64 * word + lowest_bit(bits) if bits else lost
    if lost >= 0 and not requirements.unserved:  # Later proposals will take care to keep it.
        set_bit(heavy, lost, lost >= 0)
    if not requirements.has_bounds:
        if requirements.unserved and change > draw(search.state) % (2 + totals[0] // 50):
            return False, shortfall
        copy_words(ball, flow.reach[slot])
        return True, shortfall

    allowance = (draw(search.state) % 100) ** 3 * 1e-7 * (shortfall + 10)
    if change > shortfall + allowance + requirements.unserved:
        return False, shortfall
    _place(requirements, flow, balls, search, slot, site)
    after, work = repair_flow(flow)
    balls.work[0] += work + flow.members.size
    if after - shortfall + (0.0 if requirements.unserved else change) <= allowance:
        return True, after
    _copy_flow(search.saved_members, search.saved_nodes, flow.members, flow.nodes)
    copy_words(balls.of_site[search.centers[slot]], flow.reach[slot])
    return False, shortfall
