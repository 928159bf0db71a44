"""The engine for sum objectives: it picks the method that the rules allow, and closes slots."""

import math
from functools import cached_property

import numpy as np
from attrs import evolve

from composer import work
from composer.arrays import Bools, Centers, Floats, Ints
from composer.assignment.choices import Slots
from composer.assignment.sums.laminar import LaminarSums, count_tree
from composer.assignment.sums.linear import LinearSums
from composer.assignment.sums.shortest_paths import CountTree
from composer.model.clustering import Clustering
from composer.model.context import Context, OutOfTime
from composer.model.outcome import NotApplicable, Partition
from composer.model.problem import Problem
from composer.model.rulebook import SIZE_ROW
from composer.tolerances import ROUNDING

# Up to this many pairs of a point and a slot, one integer program chooses which slots open.
_MOST_PROGRAM_PAIRS = 8_000
_BRANCHING_SECONDS = 2.0
_NONE = Partition(None, math.inf, True)


class Assigner:
    """Assignments for one problem, to centers that change little from call to call."""

    def __init__(self, problem: Problem, context: Context) -> None:
        self.problem, self._context, book = problem, context, problem.rulebook
        self._is_laminar = book.is_flow and book.is_single_use
        self._is_plain = book.is_unbounded and not book.is_single_use
        self._trees: dict[int, CountTree] = {}
        self._seconds, self._labels = 0.0, np.array(-1)

    @cached_property
    def _laminar(self) -> LaminarSums:
        return LaminarSums(self.problem, self._context)

    @cached_property
    def _linear(self) -> LinearSums:
        return LinearSums(self.problem, self._context)

    @property
    def drafts_are_valid(self) -> bool:
        return self._is_laminar or self._is_plain

    @property
    def seconds(self) -> float:
        """An estimate of the work so far, from sizes alone."""
        return self._seconds + (0.0 if self.drafts_are_valid else self._linear.seconds)

    def spend(self, seconds: float) -> None:
        """Count work that the caller does between assignments."""
        self._seconds += seconds

    def draft(self, centers: Centers) -> tuple[Clustering, float] | None:
        """An assignment that is good enough to move centers by; the rules on centers are not read."""
        problem = self.problem
        if self._is_laminar or self._repairs_laminar(len(centers)):
            found = self._by_prices(centers, self._tree_at(centers))
        elif self._is_plain:
            found = self._to_nearest_few(centers)
        else:
            found = self._linear.draft(Slots.at(problem, centers))
        if found is None or problem.opening_costs is None:
            return found
        return found[0], found[1] + float(problem.opening_costs[centers].sum())

    def partition(
        self, slots: Slots, is_complete: bool = False, below: float = math.inf
    ) -> Partition:
        """The best assignment; no work is spent on those that are not `below` a cost.

        Unless `is_complete`, integer programs stop at a limit on their work.
        """
        if found := slots.by_plugin(self.problem, self._context, below, must_prove=is_complete):
            return found
        if slots.book.graphs:
            return self._linear.connected(slots, is_complete)
        if not slots.needs_choosing:
            is_allowed = slots.allows(np.ones(len(slots), bool))
            return self._all_open(slots, is_complete, below) if is_allowed else _NONE
        if is_complete:
            return self._linear.partition(slots, is_complete, below)
        if len(slots) * self.problem.n_points <= _MOST_PROGRAM_PAIRS:
            found = self._linear.partition(slots, is_complete, below)
            if found.clustering is not None or found.proved:
                return found
        return self._branch(slots)

    def _all_open(
        self, slots: Slots, is_complete: bool = False, below: float = math.inf
    ) -> Partition:
        if self._is_laminar:
            found = self._by_prices(slots.centers, self._tree(slots.low, slots.high))
        elif self._is_plain and (slots.high[:, SIZE_ROW] > 0).all():
            found = self._to_nearest_few(slots.centers)
        elif is_complete or not self._repairs_laminar(len(slots)):
            return self._linear.partition(slots, is_complete, below)
        elif found := self._by_prices(slots.centers, self._tree(slots.low, slots.high)):
            return self._linear.near(slots, found[0].labels)
        if found is None:
            return _NONE
        opening = 0.0 if slots.costs is None else slots.costs[found[0].sizes() > 0].sum()
        return Partition(found[0], found[1] + float(opening), True)

    def _repairs_laminar(self, n_clusters: int) -> bool:
        """With too many classes of points, solve for the laminar rows alone and repair the others."""
        return self.problem.rulebook.is_single_use and not self._linear.has_few_bundles(n_clusters)

    def _tree(self, low: Floats, high: Floats) -> CountTree:
        book = self.problem.rulebook
        rows = book.laminar.rows
        return count_tree(book.laminar.parents, low[:, rows], high[:, rows], book.unserved)

    def _tree_at(self, centers: Centers) -> CountTree:
        book = self.problem.rulebook
        if book.varies_by_site:
            return self._tree(*book.bounds(centers))
        if len(centers) not in self._trees:
            self._trees[len(centers)] = self._tree(*book.bounds(np.zeros(len(centers), np.int64)))
        return self._trees[len(centers)]

    def _by_prices(self, centers: Centers, tree: CountTree) -> tuple[Clustering, float] | None:
        pairs = self.problem.n_points * len(centers)
        self._seconds += work.laminar_start(self.problem.space, len(centers), tree.low.size)
        if (found := self._laminar.assign(centers, tree)) is None:
            return None
        if not self.problem.rulebook.is_unbounded:
            n_moved = int(np.count_nonzero(found[0] != self._labels))
            n_paths = min(n_moved, 6 * math.sqrt(pairs))
            self._seconds += work.laminar_paths(n_paths, len(centers), tree.low.size)
        self._labels = found[0]
        return Clustering(centers, found[0]), found[1]

    def _to_nearest_few(self, centers: Centers) -> tuple[Clustering, float] | None:
        """Without bounds on clusters, each point takes the nearest centers that it needs."""
        problem, book = self.problem, self.problem.rulebook
        self._seconds += work.NEAREST_FEW(problem.n_points * len(centers))
        uses, depth = book.least_uses[book.classes], min(book.least_uses.max(), len(centers))
        nearest = np.empty((problem.n_points, depth), np.int64)
        distances = np.empty(nearest.shape)

        def rank(at: slice, table: Floats) -> None:
            nearest[at] = table.argsort(axis=1, kind="stable")[:, :depth]
            distances[at] = np.take_along_axis(table, nearest[at], axis=1)

        problem.space.each_block(centers, rank)
        is_taken = np.arange(depth) < uses[:, None]
        weights = None if problem.weights is None else problem.weights[:, None]
        costs = np.where(is_taken, problem.point_costs(distances, weights), 0.0).sum(axis=1)
        costs[uses > depth] = np.inf
        left_out = np.argsort(-costs, kind="stable")[: book.unserved]
        costs[left_out], is_taken[left_out] = 0.0, False
        if np.isinf(costs).any():
            return None
        points = np.nonzero(is_taken)[0]
        pairs = points, nearest[is_taken], np.ones(len(points)), distances[is_taken]
        return Clustering.of_pairs(centers, problem.n_points, *pairs), float(costs.sum())

    def _branch(self, slots: Slots) -> Partition:
        """Branch and bound on which slots open. One that is undecided has no lower bounds."""
        best, proved = _NONE, True
        pending = [(np.zeros(len(slots), bool), np.zeros(len(slots), bool))]
        budget, n_solved = self.seconds + _BRANCHING_SECONDS, 0
        is_patient = self._context.effort == "exact"
        while pending:
            is_spent = self.seconds > budget and n_solved > len(slots) and not is_patient
            if is_spent and (best.clustering is not None or n_solved > 20 * len(slots)):
                return evolve(best, proved=False)
            is_open, is_closed = pending.pop()
            opened, possible = (
                slots.openings @ chosen.astype(float) for chosen in (is_open, ~is_closed)
            )
            if (opened > slots.most_open).any() or (possible < slots.least_open).any():
                continue
            try:
                self._context.check_time()
                found = self._all_open(_relaxed(slots, is_open, is_closed))
            except OutOfTime:
                if best.clustering is None:
                    raise
                return evolve(best, proved=False)
            proved, n_solved = proved and found.proved, n_solved + 1
            fixed_costs = 0.0 if slots.costs is None else slots.costs[is_open].sum()
            if found.clustering is None or found.cost + fixed_costs >= best.cost * (1 - ROUNDING):
                continue
            sizes = found.clustering.sizes()
            is_short = self._falls_short(found.clustering, slots) & (sizes > 0)
            if not is_short.any() and slots.allows(sizes > 0):
                cost = self.problem.cost(found.clustering)
                best = Partition(found.clustering, cost, True) if cost < best.cost else best
                if slots.costs is None:
                    continue
            pending += _branches(slots, is_open, is_closed, sizes, is_short)
        return evolve(best, proved=proved)

    def _falls_short(self, clustering: Clustering, slots: Slots) -> Bools:
        book, (points, clusters, amounts) = slots.book, clustering.pairs()
        cells = book.classes[points] * len(slots) + clusters
        counts = np.bincount(cells, amounts, book.n_classes * len(slots)).reshape(-1, len(slots))
        return book.excess(counts, slots.low, slots.high).sum(axis=1) > 0


def _relaxed(slots: Slots, is_open: Bools, is_closed: Bools) -> Slots:
    decided = slots.opening(~is_closed)
    low = np.where(is_open[:, None], decided.low, np.minimum(decided.low, 0))
    high = np.where(is_open[:, None], decided.high, np.maximum(decided.high, 0))
    return evolve(decided, low=low, high=high, costs=None)


def _branches(
    slots: Slots, is_open: Bools, is_closed: Bools, sizes: Floats, is_short: Bools
) -> list[tuple[Bools, Bools]]:
    """Decide the smallest slot that is in trouble; the likelier branch comes last."""
    undecided: Ints = np.flatnonzero(~is_open & ~is_closed)
    if not len(undecided):
        return []
    slot = undecided[np.lexsort((sizes[undecided], sizes[undecided] == 0, ~is_short[undecided]))[0]]
    chosen = np.arange(len(slots)) == slot
    branches = [(is_open | chosen, is_closed), (is_open, is_closed | chosen)]
    is_nearly_full = is_short[slot] and 2 * sizes[slot] >= slots.low[slot, SIZE_ROW]
    return branches[::-1] if is_nearly_full or not sizes[slot] else branches


class PriceEngine:
    """The built-in `Partitioner` for sums. Under laminar counts, with every slot open, it is exact."""

    name = "prices"

    def partition(
        self, problem: Problem, centers: Centers, context: Context, may_close: bool, below: float
    ) -> Partition:
        if problem.is_radius:
            raise NotApplicable("it is for sum objectives")
        slots = evolve(Slots.at(problem, centers, may_close), is_for_plugins=False)
        found = Assigner(problem, context).partition(slots, below=below)
        return found if found.cost < below else Partition(None, math.inf, found.proved)
