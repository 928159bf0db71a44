"""Fair fractional assignments to given centers, and rounding them.

The linear program is on *blocks*: points of one group that move together, at their mean cost, to
the clusters that all of them reach. Its duals price each group in each cluster. Points that would do
better at those prices than their block does split off; when none would, the program is solved for
all points. Its size therefore follows the number of clusters and groups, not of points.
"""

from collections.abc import Iterator

import numpy as np
from attrs import define, frozen
from scipy import sparse

from composer.plugin import Context, Floats, Ints, NoSolutionError, Program, ShareRule
from composer_plugins import _tolerances
from composer_plugins._programs import optimum_of


@frozen(eq=False)
class Edges:
    """From each block to the clusters that it may join."""

    sizes: Ints
    """For each block."""
    blocks: Ints
    clusters: Ints
    groups: Ints
    costs: Floats
    shape: tuple[int, int]
    """Groups × clusters."""

    def counts(self, amounts: Floats | Ints) -> Floats:
        counts = np.zeros(self.shape)
        np.add.at(counts, (self.groups, self.clusters), amounts)
        return counts

    def program(self, is_whole: bool) -> tuple[Program, Ints]:
        """A program that assigns every point, and its variables for the edges."""
        program = Program()
        taken = program.variables(len(self.blocks), high=np.inf, cost=self.costs, integer=is_whole)
        program.put(
            program.rows(len(self.sizes), low=self.sizes, high=self.sizes)[self.blocks], taken
        )
        return program, taken


@define(eq=False)
class Relaxation:
    """Costs are points × clusters, and infinite where a point may not join."""

    rule: ShareRule
    context: Context
    blocks: Ints
    """Each point's block. They only ever split."""

    @classmethod
    def starting_at(cls, homes: Ints, rule: ShareRule, context: Context) -> "Relaxation":
        """Every point may always join its home."""
        keys = homes * len(rule.low) + rule.groups.codes
        return cls(rule, context, np.unique(keys, return_inverse=True)[1])

    def is_feasible(self, costs: Floats) -> bool:
        free = np.where(costs < np.inf, 0.0, np.inf)
        for _, _, missing, gain in self._steps(free, is_elastic=True):
            if (
                missing <= _tolerances.RELAXED_AMOUNT / 10
                or missing - gain > _tolerances.RELAXED_AMOUNT
            ):
                break
        return missing <= _tolerances.RELAXED_AMOUNT

    def cheapest(self, costs: Floats, gap: float = _tolerances.ROUNDING) -> tuple[Edges, Floats]:
        """The amount on each edge of the blocks. `is_feasible` must have said yes before."""
        for edges, amounts, cost, gain in self._steps(costs, is_elastic=False):
            found = edges, amounts
            if gain <= gap * cost:
                break
        return found

    def _steps(
        self, costs: Floats, is_elastic: bool
    ) -> Iterator[tuple[Edges, Floats, float, float]]:
        """Ever better solutions, their cost, and the most that further splitting can gain."""
        codes, n_points = self.rule.groups.codes, len(costs)
        while True:
            sizes = np.bincount(self.blocks)
            groups = np.empty_like(sizes)
            groups[self.blocks] = codes
            means = (
                sparse.csr_array((1 / sizes[self.blocks], (self.blocks, np.arange(n_points))))
                @ costs
            )
            blocks, clusters = np.nonzero(means < np.inf)
            shape = len(self.rule.low), costs.shape[1]
            edges = Edges(sizes, blocks, clusters, groups[blocks], means[blocks, clusters], shape)
            amounts, cost, prices = self._solve(edges, is_elastic)

            priced, points = costs + prices[codes], np.arange(n_points)
            preferred, choices = priced.argmin(axis=1), (means + prices[groups]).argmin(axis=1)
            gains = priced[points, choices[self.blocks]] - priced[points, preferred]
            yield edges, amounts, cost, float(gains.sum())
            keys = self.blocks * (shape[1] + 1) + np.where(gains > 0, preferred + 1, 0)
            distinct, split = np.unique(keys, return_inverse=True)
            if len(distinct) == len(sizes):
                return
            self.blocks = split

    def _solve(self, edges: Edges, is_elastic: bool) -> tuple[Floats, float, Floats]:
        """Amounts, their cost, and prices. An elastic program pays for missing a share instead."""
        (program, taken), shape = edges.program(is_whole=False), edges.shape
        counts = program.variables(shape[0] * shape[1], low=-np.inf, high=np.inf).reshape(shape)
        sizes = program.variables(shape[1], low=-np.inf, high=np.inf)
        counting = program.rows(counts.size, low=0, high=0).reshape(shape)
        program.put(counting[edges.groups, edges.clusters], taken)
        program.put(counting, counts, -1.0)
        adding = program.rows(shape[1], low=0, high=0)
        program.put(adding, counts)
        program.put(adding, sizes, -1.0)
        for shares, sign in ((self.rule.low, 1), (self.rule.high, -1)):
            rows = program.rows(counts.size, low=0).reshape(shape)
            program.put(rows, counts, sign)
            program.put(rows, sizes, -sign * np.array(shares, float)[:, None])
            if is_elastic:
                program.put(rows.ravel(), program.variables(counts.size, high=np.inf, cost=1))
        solved = program.solve(self.context)
        if solved.values is None or solved.duals is None or not solved.proved:
            self.context.check_time()
            raise NoSolutionError("Its linear program was not solved.")
        return solved.values[taken].clip(0, None), solved.objective, -solved.duals[counting]


def rounded(edges: Edges, amounts: Floats, context: Context) -> Ints:
    """Whole amounts that cost no more, and change each size and each count by less than one.

    The program is a flow, so it needs no branching.
    """
    kept = np.floor(amounts + _tolerances.RELAXED_AMOUNT).astype(np.int64)
    at = np.flatnonzero(amounts > kept)
    blocks, positions = np.unique(edges.blocks[at], return_inverse=True)
    sizes = edges.sizes - np.bincount(edges.blocks, kept).astype(np.int64)
    clusters, groups = edges.clusters[at], edges.groups[at]
    rest = Edges(sizes[blocks], positions, clusters, groups, edges.costs[at], edges.shape)
    program, taken = rest.program(is_whole=True)
    missing, cells = edges.counts(amounts - kept), groups * edges.shape[1] + clusters
    for wanted, rows in ((missing.ravel(), cells), (missing.sum(axis=0), clusters)):
        low, high = (
            np.floor(wanted + _tolerances.RELAXED_AMOUNT),
            np.ceil(wanted - _tolerances.RELAXED_AMOUNT),
        )
        program.put(program.rows(len(wanted), low=low, high=high)[rows], taken)
    if (values := optimum_of(program, context)) is None:
        raise NoSolutionError("Its fractions are too imprecise to round.")
    kept[at] += values[taken].astype(np.int64)
    return kept
