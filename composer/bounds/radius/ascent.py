"""The search for weights that refute a radius. Nothing here is a proof: `weighing` checks them.

Cells have weights, and some sites are open by fractions. In each step, weights grow where cells
are served too little, and sites open further where they collect much. Both updates multiply, and
count the latest change twice, which damps their circling (optimistic multiplicative weights).
"""

import numpy as np

from composer import work
from composer.arrays import Array, Floats, Ints
from composer.bounds.radius.weighing import Reach, Weighing, knapsacks

_STEPS = 24
# Rates for sites and for weights. Their product must stay under about 0.5.
_SITE_RATE, _WEIGHT_RATE = 5.0, 0.08
# Under a row that binds, a knapsack jumps with the order of the weights, so their rate must fall.
_PACKED_SITE_RATE, _FIRST_PACKED_RATE, _LAST_PACKED_RATE = 15.0, 0.06, 0.004
# The least weight or amount, beside the mean. From far less, none would recover in time.
_FLOOR = 2e-3
_OPEN_SITES, _OPEN_SITES_PER_CENTER = 700, 6
_TINY = 1e-30


class Ascent:
    """Its state carries over from one radius to the next."""

    def __init__(self, n_cells: int, n_sites: int) -> None:
        self.weights, self.amounts = np.ones(n_cells), np.zeros(n_sites)
        """Of the cells; and how far each site is open."""
        self.seconds = 0.0
        """An estimate of the work so far."""
        self._mean, self._n_packed_rounds = self.weights, 0
        self._left_out, self._noise = np.ones(n_cells), np.ones(n_cells)

    def extend(self, weights: Floats) -> None:
        """Go on with these weights, of which the last are for new cells."""
        added = len(weights) - len(self.weights)
        self.weights = self._mean = weights
        self._left_out = np.append(self._left_out, np.full(added, self._left_out.mean()))
        self._noise = np.append(self._noise, np.ones(added))

    def advance(self, reach: Reach) -> Weighing:
        """One round: weigh; unless that refutes, open sites that collect much and take steps."""
        weighing = self._weigh(reach, self._mean)
        if weighing.left_out:
            return weighing
        scores = weighing.values / self._prices(reach, weighing.values)
        best = reach.best_sites(scores)
        if not reach.rooms:
            # A site that collects too much then costs only the cells in its reach some weight.
            scaled = self._weigh(reach, self._mean / np.maximum(scores[best], 0.5))
            weighing = max(weighing, scaled, key=lambda each: each.ratio)
        if not weighing.left_out:
            self._open(reach, best, scores)
            self._take_steps(reach, weighing.rows)
        return weighing

    def _weigh(self, reach: Reach, weights: Floats) -> Weighing:
        self.seconds += reach.seconds * (0.5 + max(len(reach.rooms), 1))
        self.seconds += work.WEIGHING(len(self.amounts))
        return reach.weigh(weights / weights.max())

    def _prices(self, reach: Reach, values: Floats) -> Floats:
        """What the open sites collect on average, in each site's group."""
        groups, amounts = reach.sites.quota.groups[:, -1] + 1, self.amounts + 1e-9
        means = np.bincount(groups, amounts * values) / (np.bincount(groups, amounts) + _TINY)
        return np.maximum(means, 1e-3 * means.max() + _TINY)[groups]

    def _open(self, reach: Reach, best: Ints, scores: Floats) -> None:
        """The least open sites make way for each cell's best, and a sample of other good ones."""
        amounts, most = self.amounts, reach.sites.quota.most
        count, joining = _OPEN_SITES + _OPEN_SITES_PER_CENTER * most, np.arange(len(amounts))
        if len(amounts) > 1.5 * count:
            amounts[np.argsort(-amounts, kind="stable")[int(0.6 * count) :]] = 0
            good = np.flatnonzero(scores > 1)
            joining = np.union1d(best, good[:: int(len(good) / (0.4 * count)) + 1])
        least = np.where(scores[joining] > 1, 0.4, 10 * _FLOOR) * most / min(count, len(amounts))
        amounts[joining] = np.maximum(amounts[joining], least)

    def _take_steps(self, reach: Reach, rows: Ints) -> None:
        opened, cells, is_packed = (
            _OpenSites(reach, self.amounts, rows),
            reach.cells,
            bool(reach.rooms),
        )
        self._n_packed_rounds += is_packed
        weights, amounts = self.weights, opened.fitted(self.amounts[opened.sites])
        floors, total = _FLOOR * cells.sizes / cells.sizes.sum(), np.zeros(len(weights))
        # The steps take at least about as long as the weighing.
        n_steps = int(
            np.clip(reach.seconds * len(reach.rooms) / opened.seconds, _STEPS, 4 * _STEPS)
        )
        last_lacks = last_gains = np.zeros(0)
        for step in range(n_steps):
            values, served = opened.knapsacks(weights, amounts)
            served = served / cells.uses + (self._outliers(reach, weights) if cells.unserved else 0)
            served /= _mean(served, weights)
            lacks = 1 - served if is_packed else -np.log(served.clip(0.2, 5))
            gains = np.log(values / _mean(values, amounts) + 1e-3)
            if not step:
                last_lacks, last_gains = lacks, gains
            weights = weights * np.exp(self._growth(lacks, lacks - last_lacks, is_packed))
            weights = np.maximum(weights / weights.sum(), floors)
            opening = (_PACKED_SITE_RATE if is_packed else _SITE_RATE) * (2 * gains - last_gains)
            amounts = opened.fitted(amounts * np.exp(opening.clip(-3, 3)))
            last_lacks, last_gains = lacks, gains
            total += weights * (step + 1)
        self._mean = total / total.sum() + is_packed * self._mean / self._mean.sum()
        self.weights, self.amounts[opened.sites] = weights, amounts
        self.seconds += n_steps * opened.seconds + work.SCAN(len(amounts) * len(weights))

    def _growth(self, lacks: Floats, changes: Floats, is_packed: bool) -> Floats:
        """The logarithm of each weight's factor."""
        if not is_packed:
            return _WEIGHT_RATE * (lacks + changes)
        self._noise += 0.1 * (changes * changes - self._noise)
        rate = max(_FIRST_PACKED_RATE / self._n_packed_rounds, _LAST_PACKED_RATE)
        return (rate * (lacks + changes) / (0.15 + np.sqrt(self._noise))).clip(-0.5, 0.5)

    def _outliers(self, reach: Reach, weights: Floats) -> Floats:
        """The part of each cell that is left out. It moves to the heaviest points."""
        cells = reach.cells
        parts = self._left_out * (weights * cells.uses / cells.sizes)
        least = _FLOOR * min(cells.unserved / cells.sizes.sum(), 1)
        for _ in range(3):
            parts = (parts * (cells.unserved / (parts * cells.sizes).sum())).clip(least, 1)
        self._left_out = parts
        return parts


class _OpenSites:
    """The sites with an amount. Each heeds only the one of its `rows` that binds most."""

    def __init__(self, reach: Reach, amounts: Floats, rows: Ints) -> None:
        sites, quota = np.flatnonzero(amounts), reach.sites.quota
        parts = {int(row): sites[rows[sites] == row] for row in np.unique(rows[sites])}
        self.sites, self._reach = np.concatenate(list(parts.values())), reach
        self._parts = {row: reach.take(part) for row, part in parts.items()}
        self._rooms = {row: reach.rooms[row][part] for row, part in parts.items() if row >= 0}
        self._copies, self._most = reach.sites.copies[self.sites], quota.most
        self._groups = quota.groups[self.sites].T[1:] + 1
        self._low, self._high = np.append(0, quota.low), np.append(quota.most, quota.high)
        self.seconds = sum(part.seconds for part in self._parts.values())
        """Of one step."""
        self.seconds += work.ASCENT_STEP(len(sites) + len(reach.table)) * (
            1 + len(self._groups) / 2
        )

    def knapsacks(self, weights: Floats, amounts: Floats) -> tuple[Floats, Floats]:
        """What each site collects, and how often they take each cell."""
        values, served, start = np.empty(len(amounts)), np.zeros(len(weights)), 0
        for row, part in self._parts.items():
            at = slice(start, start := start + part.table.shape[1])
            loads: Array | None = None if row < 0 else self._reach.cells.loads[row]
            values[at], taken = knapsacks(part, weights, loads, self._rooms.get(row), amounts[at])
            served += taken
        return values, served

    def fitted(self, amounts: Floats) -> Floats:
        """Scaled towards the quota."""
        amounts = np.maximum(amounts / amounts.sum(), _FLOOR / len(amounts)) * self._most
        for groups in self._groups:
            held, scale = np.bincount(groups, amounts, len(self._low)), 1.0
            for _ in range(3):
                wanted = (held * scale).clip(self._low, self._high) * (held > 0)
                scale *= self._most / (wanted.sum() + 1e-9)
            amounts *= wanted[groups] / held[groups] + 1e-9
        return np.minimum(amounts, self._copies)


def _mean(values: Floats, weights: Floats) -> float:
    """Not by BLAS, whose sums depend on its threads."""
    return float((values * weights).sum() / weights.sum()) + _TINY
