"""Who reaches whom at one radius, and which points only one center reaches, as sets of bits."""

from typing import NamedTuple

import numpy as np

from composer.arrays import Array, Floats, Ints
from composer.compiled import lean_kernel
from composer.search.radius.bits import ONE, count_bits, count_common, draw, draw_member, lowest_bit

CLOSED = -1


class Balls(NamedTuple):
    """Filled in on demand."""

    table: Array
    """Sites × points; points that only fill a word are infinitely far."""
    radius: float
    of_site: Array
    """The points within the radius. The last row, for CLOSED, stays empty."""
    of_point: Array
    is_known: Array
    """For the sites, then for the points."""
    work: Ints
    """An estimate in nanoseconds, which everything adds to."""


class Coverage(NamedTuple):
    missed: Array
    once: Array
    heavy: Array
    """The points that have been trouble."""
    weights: Floats
    """What each point counts beyond 1; nothing, unless it is heavy."""
    losses: Floats
    """For each slot, the weight that it alone reaches."""
    cells: Ints
    """Each slot and word where it alone reaches points."""
    totals: Ints
    """How many points are missed, and how many cells there are."""


@lean_kernel
def learn_ball(balls: Balls, site: int) -> None:
    if site == CLOSED or balls.is_known[site]:
        return
    radius = np.float32(balls.radius)
    for word in range(balls.of_site.shape[1]):
        part, bits = balls.table[site, 64 * word : 64 * word + 64], np.uint64(0)
        for at in range(64):
            bits |= np.uint64(part[at] < radius) << np.uint64(at)
        balls.of_site[site, word] = bits
    balls.is_known[site] = True
    balls.work[0] += balls.table.shape[1] // 2


@lean_kernel
def narrow(balls: Balls, sites: Array, point: int) -> bool:
    """Keep only the sites that reach a point, unless none does."""
    if point < 0:
        return False
    n_sites, reachers = len(balls.table), balls.of_point[point]
    if not balls.is_known[n_sites + point]:
        radius = np.float32(balls.radius)
        for site in range(n_sites):
            reachers[site >> 6] |= np.uint64(balls.table[site, point] < radius) << np.uint64(
                site & 63
            )
        balls.is_known[n_sites + point] = True
        balls.work[0] += (12 if balls.table.size > 1_000_000 else 2) * n_sites
    balls.work[0] += 50 + len(sites)
    if not count_common(sites, reachers, len(sites)):
        return False
    for word in range(len(sites)):
        sites[word] &= reachers[word]
    return True


@lean_kernel
def keep_reaching(
    balls: Balls, sites: Array, points: Array, heavy: Array, state: Ints, most: int
) -> None:
    """Narrow the sites by up to `most` heavy ones among these points, and then by a few others."""
    offset, n_heavy = draw(state) % len(points), 0
    for turn in range(len(points)):
        word = turn + offset - (len(points) if turn + offset >= len(points) else 0)
        bits = points[word] & heavy[word]
        while bits and n_heavy < most:
            narrow(balls, sites, 64 * word + lowest_bit(bits))
            bits &= bits - ONE
            n_heavy += 1
    for _ in range(min(most // 16, 4 - n_heavy // 2)):
        narrow(balls, sites, draw_member(state, points))
    balls.work[0] += 3 * len(points)


@lean_kernel
def weigh(bits: np.uint64, word: int, heavy: Array, weights: Floats) -> float:
    total, bits = float(count_bits(bits)), bits & heavy[word]
    while bits:
        total += weights[64 * word + lowest_bit(bits)]
        bits &= bits - ONE
    return total


@lean_kernel
def survey(coverage: Coverage, reach: Array) -> int:
    """Bring the coverage up to date, and return the work. The last row of `reach` is everyone."""
    missed, once, heavy, weights, losses, cells, totals = coverage
    n_slots, n_words, n_cells = len(reach) - 1, len(missed), 0
    for word in range(n_words):
        missed[word], once[word] = reach[n_slots, word], 0
    for slot in range(n_slots):
        ball = reach[slot]
        for word in range(n_words):
            once[word] = (once[word] & ~ball[word]) | (missed[word] & ball[word])
            missed[word] &= ~ball[word]
    for slot in range(n_slots):
        losses[slot] = 0.0
        for word in range(n_words):
            if once[word] & reach[slot, word]:
                losses[slot] += weigh(once[word] & reach[slot, word], word, heavy, weights)
                cells[n_cells, 0], cells[n_cells, 1] = slot, word
                n_cells += 1
    totals[0], totals[1] = count_common(missed, missed, 64 * n_words), n_cells
    return 2 * n_slots * n_words + 15 * n_cells
