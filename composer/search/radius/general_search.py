"""Moving one center at a time under any rules, guided by how far an assignment falls short."""

import numpy as np
from attrs import define, field

from composer import work
from composer.arrays import Bools, Floats, Ints
from composer.assignment.choices import Slots
from composer.assignment.radius.bisection import best_radius
from composer.assignment.radius.patterns import Patterns, mark_reach, new_keys
from composer.assignment.solvers.flow_assignment import flow_assignment
from composer.assignment.solvers.repair import repair
from composer.compiled import in_threads
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.budget import STREAMS
from composer.search.center_quota import CenterQuota
from composer.search.sites import usable_sites

_ROUNDS = 6
_ITERATIONS = 25
_MOST_DISTANCES = 4_000_000
_SITES_TRIED = 2_000
_FIRST_CUT, _LEAST_CUT = 0.05, 0.002


def search_any_rules(context: Context, seconds: float) -> None:
    problem = context.problem
    if problem.n_points * cluster_range(problem)[1] > _MOST_DISTANCES:
        return
    streams, stalls = [_Stream(problem, context.rng()) for _ in range(STREAMS)], 0
    for _ in range(_ROUNDS):
        if stalls == 2 or context.is_optimal or context.is_late():
            break
        assert context.best is not None
        start, allowed = (
            context.best.without_empty().centers,
            min(seconds / _ROUNDS, context.seconds_left / 2),
        )
        walks = in_threads(lambda stream: stream.walk(start, context.cost, allowed), streams)  # noqa: B023
        radius, centers = min(walks, key=lambda walk: walk[0])
        stalls += 1
        if radius < context.cost:
            found = best_radius(
                problem, Slots.at(problem, centers), context, below=context.cost, precision=2e-3
            )
            if found.clustering is not None:
                context.keep(problem, found.clustering, found.cost)
                stalls = 0


@define(eq=False)
class _Stream:
    problem: Problem
    rng: np.random.Generator
    cut: float = _FIRST_CUT
    spent: float = 0.0
    quota: CenterQuota = field(init=False)
    usable: Bools = field(init=False)

    def __attrs_post_init__(self) -> None:
        self.quota = CenterQuota.of(self.problem, *cluster_range(self.problem))
        self.usable = usable_sites(self.problem)

    def walk(self, centers: Ints, radius: float, seconds: float) -> tuple[float, Ints]:
        """A radius, and centers that work within it."""
        space, best, self.spent = self.problem.space, (radius, centers), 0.0
        table = space.table(centers)
        while self.spent < seconds and best[0] > 0:
            target, limit = np.nextafter(best[0] * (1 - self.cut), 0), self.spent + seconds / 3
            violation, trouble = self._violation(centers, table, target)
            while violation > 0 and self.spent < min(limit, seconds):
                moved = self._moved(centers, table, target, trouble)
                if moved is not None:
                    moved_table = space.table(moved)
                    after, after_trouble = self._violation(moved, moved_table, target, violation)
                    if after <= violation:
                        centers, table, violation, trouble = (
                            moved,
                            moved_table,
                            after,
                            after_trouble,
                        )
            if violation == 0:
                best = float(table.max(where=table <= target, initial=0.0)), centers
            else:
                self.cut = self.cut / 3 if self.cut > _LEAST_CUT else 0.0
        return best

    def _violation(
        self, centers: Ints, table: Floats, radius: float, enough: float = np.inf
    ) -> tuple[float, Floats]:
        """How far the centers are from working, and each one's part in that."""
        book, trouble = self.problem.rulebook, np.zeros(len(centers))
        keys = new_keys(book.classes, len(centers))
        mark_reach(table, radius, 0.0, 0.0, keys, np.empty(len(table)))
        choices = Patterns.of(keys)[0].choices()
        self.spent += 2e-4 + work.searched_table(self.problem.space, table.size)
        stranded = choices.counts[np.diff(choices.starts) < book.least_uses[choices.classes]].sum()
        weight = 1 + 0.02 * len(table) / len(centers)
        violation = float(weight * max(stranded - book.unserved, 0))
        if violation > enough or book.is_unbounded:
            return violation, trouble
        slots = Slots.at(self.problem, centers)
        assignment, shortfall = flow_assignment(choices, slots)
        self.spent += 2e-3 + len(choices.units) * (
            2e-7 + 1e-8 * _ITERATIONS * min(len(book.low), 20)
        )
        if not book.is_flow:
            assignment = repair(choices, slots, assignment, _ITERATIONS)
        excess = slots.excess(choices, assignment) / book.scales
        missing = max(assignment.left_out.sum() / book.least_uses.max() - book.unserved, 0)
        return violation + shortfall + float(excess.sum() + missing), excess.sum(axis=1)

    def _moved(self, centers: Ints, table: Floats, radius: float, trouble: Floats) -> Ints | None:
        problem, rng, book = self.problem, self.rng, self.problem.rulebook
        self.spent += 3e-4 + 3e-9 * table.size
        spare = (table <= radius).sum(axis=1) - book.least_uses[book.classes]
        slot, draw = int(rng.integers(len(centers))), rng.random()
        if (spare < 0).sum() > book.unserved:
            anchor = rng.choice(np.flatnonzero(spare < 0))
            beyond = np.where(table[anchor] > radius, table[anchor], np.inf)
            slot = (
                int((beyond * rng.uniform(1, 1.3, len(centers))).argmin()) if draw < 0.7 else slot
            )
        else:
            slot = (
                int(rng.choice(np.flatnonzero(trouble))) if trouble.any() and draw < 0.7 else slot
            )
            near = np.flatnonzero(table[:, slot] <= 1.5 * radius)
            anchor = (
                rng.choice(near) if len(near) and rng.random() < 0.8 else rng.integers(len(table))
            )
        others, draw = np.delete(centers, slot), rng.random()
        if draw < 0.05 and self.quota.allows(others):
            return others
        kept = np.flatnonzero((spare <= 0) & (table[:, slot] <= radius))
        if draw > 0.7 and len(centers) < self.quota.most:
            others, slot, kept = centers, len(centers), kept[:0]

        sites = np.flatnonzero(self.usable)
        if len(sites) > _SITES_TRIED:
            own = (
                problem.space.nearest_sites(np.append(anchor, kept[:: len(kept) // 500 | 1]))[0]
                if problem.space.has_own_sites
                else sites[:0]
            )
            sites = np.append(rng.choice(sites, _SITES_TRIED), own[self.usable[own]])
        sites = sites[
            self.quota.completing(others, sites) & (problem.reuse_sites | ~np.isin(sites, centers))
        ]
        if not len(sites):
            return None
        # Among the sites that reach the anchor, one that loses few of the points that need this center.
        hardest = kept[np.argsort(-table[kept, min(slot, len(centers) - 1)])[:24]]
        probes = np.concatenate([[anchor], hardest, rng.choice(kept, min(len(kept), 24))]).astype(
            np.int64
        )
        misses = problem.space.block(probes, sites) > radius
        scores = misses.sum(axis=0) + 100 * misses[0] + rng.random(len(sites))
        return np.insert(others, slot, sites[scores.argmin()])
