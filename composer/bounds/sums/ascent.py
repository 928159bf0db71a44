"""The Lagrangian bound on a sum, and the ascent that raises it.

The rule that each point is served is relaxed, with one multiplier for each point. No solution then
costs less than the sum of the multipliers plus the least total value of centers that may open
together. That holds at any multipliers, so the ascent needs no exactness: it runs L-BFGS on a
smoothed bound over a pool of candidate centers, renews the pool, and smooths less as it converges.
Only `_prove` has to consider every center.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from attrs import frozen

from composer import work
from composer.arrays import Floats, Ints
from composer.bounds.sums.choosing import Opening, Serving
from composer.bounds.sums.pricing import Candidates, Pricing
from composer.bounds.sums.quasi_newton import Curvature
from composer.model.clustering import Clustering
from composer.model.context import Context

# At first: the temperature, in costs of a mean cluster, and the bands, in the points' scales.
_TEMPERATURE, _WIDTH = 0.04, 0.35
_COOLING, _LEAST_SMOOTHING = 0.6, 1e-8
_ROUND_STEPS = 10
# So many temperatures above the threshold, a center stays closed whatever its exact value.
_CLOSED = 12.0


@frozen(eq=False)
class Iterate:
    """The pool at some multipliers."""

    multipliers: Floats
    values: Floats
    smoothed_values: Floats
    amounts: Floats
    """How much of each candidate opens in the smoothed choice."""
    uses: Floats
    smoothed: float
    estimate: float
    """What the bound would be if there were no other centers."""


class Ascent(ABC):
    """It can be resumed. Arrays over the points are in the order of the pricing."""

    _pool: Candidates
    _proof_seconds: float
    """What the next proof is expected to take; infinite if that is unknown."""

    def __init__(
        self,
        pricing: Pricing,
        is_free: bool,
        labels: Ints,
        paid: Floats,
        cost: float,
        context: Context,
    ) -> None:
        """It starts from a clustering with these `labels` (n,), in which the points `paid` (n,)."""
        self.problem, self._context, self._rng = pricing.problem, context, context.rng()
        self.bound = 0.0
        self.headroom = math.inf
        """About how much higher the bound could go."""
        self._pricing, self._cost, self._smoothing = pricing, cost, 1.0
        self._opening, self._serving = (
            Opening(self.problem, is_free),
            Serving(self.problem, pricing.order),
        )
        self._start(labels, paid)
        self._curvature = Curvature()
        self._last: Iterate | None = None
        self._usage = np.zeros(0)
        self._opened: tuple[Candidates, Floats] | None = None
        """The pool and its amounts after the last climb. Any change since has upset their balance."""

    @property
    def seconds(self) -> float:
        """The estimated work so far."""
        return self._pricing.seconds

    def run(
        self, clustering: Clustering, cost: float, seconds: float, goal: float, precision: float
    ) -> None:
        """Raise `bound` for about so many more seconds, to `goal` or until only `precision` is left."""
        if seconds < self._least_seconds:
            return
        end, proved_at, unproved = self.seconds + seconds, self.seconds, 0.0
        self._cost = min(self._cost, cost)
        self._adopt(clustering)
        here = self._restart()
        while not self._context.is_late():
            started, reserve = self.seconds, self._reserve(seconds)
            top, progress = self._climb(here, end - reserve)
            is_last = self.seconds + (self.seconds - started) / 2 >= end - reserve
            if not is_last:
                self._renew(top)
            here = self._last or self._restart()
            unseen, blur = max(top.estimate - here.estimate, 0.0), self._blur(top)
            self.headroom = progress + unseen + blur
            is_done = is_last or here.estimate >= goal or self.headroom <= precision
            since = self.seconds - proved_at
            if is_done or since >= 2 * self._proof_seconds or self._proof_seconds == math.inf:
                left = max(end - self.seconds, reserve)
                slack = min(self.headroom, self._cost - here.estimate) / (8 if is_last else 1)
                tolerance = max(slack, precision) / 2
                self.bound = max(
                    self.bound, self._prove(here, left if is_done else min(left, since), tolerance)
                )
                proved_at, unproved = self.seconds, max(top.estimate - self.bound, 0.0)
                self.headroom = progress + blur + unproved
            if blur > progress + max(unseen, unproved / 10):
                self._smoothing = max(_COOLING * self._smoothing, _LEAST_SMOOTHING)
                self._curvature.forget()
                self._last = None
            is_over = self.seconds + reserve >= end or self.headroom <= 2 * precision
            if is_last or self.bound >= goal or (is_over and proved_at == self.seconds):
                break
            here = self._last or self._restart()

    def _favourites(self) -> Candidates | None:
        """Centers that the multipliers favour, and that attract different points."""
        if self._opened is None:
            return None
        pool, amounts = self._opened
        count = min(max(round(amounts.sum()), self._opening.least, 1), self._opening.most)
        ranked = np.argsort(-amounts, kind="stable")[: max((amounts > 1e-4).sum(), count)]
        favoured, low, high = pool.take(ranked), 0.0, 1.0
        is_taken = np.zeros(len(favoured), bool)
        is_spare = ~is_taken
        for _ in range(7):  # Bisect on how much they may overlap.
            packed = self._pricing.packing(favoured, overlap := (low + high) / 2)
            if packed.sum() <= count:
                low, is_taken = overlap, packed
            else:
                high, is_spare = overlap, packed
        if not is_taken.any() or is_spare.sum() - count < count - is_taken.sum():
            is_taken = is_spare
        return favoured.take(np.lexsort((~is_spare, ~is_taken))[:count])

    @abstractmethod
    def _adopt(self, clustering: Clustering) -> None:
        """Put the centers of `clustering` into the pool."""

    @abstractmethod
    def _renew(self, here: Iterate) -> None:
        """Look for better candidates at the current multipliers."""

    @abstractmethod
    def _prove(self, here: Iterate, seconds: float, tolerance: float) -> float:
        """The bound at the current multipliers. Centers that lower it may join the pool."""

    def _reserve(self, seconds: float) -> float:
        """The time that a run of so many seconds keeps for its last proof."""
        return min(self._proof_seconds, seconds / 2)

    @property
    def _least_seconds(self) -> float:
        """With less time, a run would end without a proof."""
        return 0.0

    @property
    def _temperature(self) -> float:
        return _TEMPERATURE * self._smoothing * self._cost / self._n_clusters

    def _start(self, labels: Ints, paid: Floats) -> None:
        """Each point pays its cost, and its share of what one more center would save."""
        problem, order = self.problem, self._pricing.order
        labels, is_out = np.maximum(labels, 0), labels < 0
        weights = np.ones(len(labels)) if problem.weights is None else problem.weights
        held = np.bincount(labels, weights)[labels]
        shares = np.divide(weights, held, np.zeros(len(held)), where=held > 0)
        self._n_clusters = int(labels.max()) + 1
        saving = (
            self._cost
            / self._n_clusters
            * min(problem.power / min(len(self._pricing.axes) or 4, 4), 1)
        )
        usual = shares * np.bincount(labels, paid)[labels]
        multipliers = np.maximum(paid, usual) + 0.6 * shares * saving
        multipliers[is_out] = multipliers.max()
        odds = 1 / np.bincount(labels)[labels[order]]
        self._odds = np.cumsum(odds) / odds.sum()
        floor = 1e-3 * self._cost / len(labels)
        self._multipliers = multipliers[order]
        self._least_scales = np.maximum((usual + shares * saving)[order] / 2, floor)
        # Multipliers that rise further do so with the prices, and the margins stay as they are.
        self._most_scales = np.maximum(1.5 * self._multipliers, self._least_scales)

    def _drawn_points(self, count: int) -> Ints:
        """About as many from each cluster of the first clustering."""
        marks = (np.arange(count) + self._rng.random(count)) / count
        return np.minimum(np.searchsorted(self._odds, marks), len(self._odds) - 1)

    def _promising(self, values: Floats, count: int) -> Ints:
        """Up to `count` of the lowest values, with noise so that they are not all in one place."""
        useful = np.flatnonzero(values < self._opening.threshold + _CLOSED / 2 * self._temperature)
        noisy = values[useful] - 3 * self._temperature * self._rng.gumbel(size=len(useful))
        return useful[np.argsort(noisy)[:count]]

    def _admit(self, new: Candidates, most: int) -> None:
        """New candidates replace those that have opened least of late."""
        kept = np.sort(np.argsort(-self._usage, kind="stable")[: max(most - len(new), 0)])
        self._pool, self._last = self._pool.take(kept).plus(new), None
        self._pricing.seconds += work.SCAN(2 * self._pool.places.size)
        self._usage = np.append(self._usage[kept], np.full(len(new), self._opening.most / most))

    def _restart(self) -> Iterate:
        self._scales = abs(self._multipliers).clip(self._least_scales, self._most_scales)
        self._width = _WIDTH * self._smoothing**0.7
        self._pricing.set_bands(self._scales, self._width)
        highest = self._serving.highest(self._multipliers)
        self._out_temperature = self._width / 3 * max(highest, self._cost / len(self._scales))
        self._last = self._at(self._multipliers)
        return self._last

    def _values(self, centers: Candidates, margin: float = _CLOSED) -> tuple[Floats, Floats]:
        """With opening costs. Far above the threshold, better prices would change nothing."""
        temperature, opening = self._temperature, self._opening
        found = self._pricing.values(
            centers, opening.threshold + margin * temperature, 0.02 * temperature
        )
        return opening.with_costs(found[0], centers.sites), opening.with_costs(
            found[1], centers.sites
        )

    def _at(self, multipliers: Floats) -> Iterate:
        self._pricing.seconds += work.BOUND_STEP(len(multipliers) + 3 * len(self._pool))
        self._pricing.set_multipliers(multipliers)
        for margin in (_CLOSED, math.inf):
            expected = self._opening.threshold
            values, smoothed = self._values(self._pool, margin)
            opened, amounts = self._opening.smoothed(smoothed, self._pool.sites, self._temperature)
            if (
                not self._pricing.n_rows
                or self._opening.threshold < expected + _CLOSED / 2 * self._temperature
            ):
                break
        paid, uses = self._serving.smoothed(multipliers, self._out_temperature)
        estimate = self._bound_from(multipliers, values, self._pool.sites)
        return Iterate(multipliers, values, smoothed, amounts, uses, paid + opened, estimate)

    def _bound_from(self, multipliers: Floats, values: Floats, sites: Ints) -> float:
        error = self._pricing.rounding * float(abs(multipliers).sum())
        return self._serving.total(multipliers) + self._opening.least_total(values - error, sites)

    def _blur(self, here: Iterate) -> float:
        """About what smoothing costs the bound."""
        # On average, the fractional choice loses as much in a band as the smoothed value hides.
        values = 2 * here.values - here.smoothed_values
        relaxed = (here.uses * here.multipliers).sum() + (here.amounts * values).sum()
        return max(float(relaxed) - here.estimate, 0.0)

    def _slope(self, here: Iterate) -> Floats:
        slope = here.uses - self._pricing.coverage(self._pool, here.amounts)
        slope[(here.multipliers <= self._serving.least_multiplier) & (slope < 0)] = 0.0
        return slope

    def _climb(self, here: Iterate, end: float) -> tuple[Iterate, float]:
        """A few steps on the pool as it is. Returns the last iterate, and the gain."""
        first, slope, scales = here, self._slope(here), self._scales
        for _ in range(_ROUND_STEPS):
            step = self._curvature.step(slope, scales, 0.5 * self._width)
            step, length = step.clip(-scales, scales), 1.0
            promised = float((step * slope).sum())
            for _ in range(5):
                there = self._at(
                    np.maximum(here.multipliers + length * step, self._serving.least_multiplier)
                )
                if (rise := there.smoothed - here.smoothed) > 0 or not promised > 0:
                    break
                length *= max(0.1, 0.5 * length * promised / (length * promised - rise))
            if not rise > 0:
                self._curvature.forget()
                here = self._at(here.multipliers)
                break
            new_slope = self._slope(there)
            self._curvature.learn(there.multipliers - here.multipliers, slope - new_slope, scales)
            here, slope = there, new_slope
            if self.seconds >= end or self._context.is_late():
                break
        self._multipliers, self._last = here.multipliers, here
        self._opened = self._pool, here.amounts
        self._usage = 0.7 * self._usage + here.amounts
        return here, max(here.smoothed - first.smoothed, 0.0)
