"""Whether any valid clustering exists, whatever it costs.

Without distances all the points of a class are alike, and so are all the sites with the same bounds.
So the flows and integer programs here grow with the classes and the clusters, not with the points.
"""

import math
import sys

import numpy as np
from attrs import define

from composer import work
from composer.arrays import Ints
from composer.assignment.choices import Choices, Slots, copies_per_site
from composer.assignment.feasibility import Depth, decide
from composer.assignment.radius.reach import PointReach
from composer.assignment.solvers.highs import Program
from composer.errors import InfeasibleError
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rules import StrataRule, Trait
from composer.space.grouping import equal_rows, ranks_in_groups

_MOST_COUNTS = 24
_MOST_PROGRAM_EDGES = 3_000
_MOST_FLOW_EDGES = 300_000
_MOST_PAIRS_WITH_FORBIDDEN = 1_000_000


@define(eq=False)
class FeasibilityOracle:
    context: Context
    seconds: float
    """The work that is left. It is estimated, not measured, so that answers are repeatable."""

    def exists(self, problem: Problem) -> bool | None:
        """True and False are both proved. None: not decided within the limits."""
        found = self._meets_rules(problem)
        if found is False and problem.provable is not problem:
            return False if self._meets_rules(problem.provable) is False else None
        return None if found and problem.rules_of(StrataRule) else found  # No row says that rule.

    def _meets_rules(self, problem: Problem) -> bool | None:
        if self.seconds <= 0:
            return None
        self.seconds -= work.RULEBOOK(len(problem.rulebook.classes) * len(problem.rules))
        try:
            least, most = cluster_range(problem)
        except InfeasibleError:
            return False
        if least == 0:
            return True
        if problem.space.is_finite and Trait.SITE_INDEPENDENT in problem.traits:
            found = self._for_some_count(problem, least, most)
        else:
            found = self._at_some_sites(problem)
        return False if found is None and self._totals_fail(problem, least, most) else found

    def _for_some_count(self, problem: Problem, least: int, most: int) -> bool | None:
        book = problem.rulebook
        merges = book.is_single_use and book.is_mergeable  # Then the fewest clusters will do.
        counts = range(least, min(least if merges else most, most) + 1)
        low, high = book.loosest_bounds
        if not merges and (low <= 0).all() and (high >= 0).all():  # Then the most will.
            tried, is_complete = sorted({*counts[:2], *counts[-1:]}), True
        else:
            tried, is_complete = list(counts[:_MOST_COUNTS]), len(counts) <= _MOST_COUNTS
        for count in tried:
            found = None
            if self._can_afford(problem, count):
                slots = Slots.at(problem, np.zeros(count, np.int64))
                found = self._decide(_everywhere(problem, count), slots)
            if found:
                return True
            is_complete &= found is not None
        return False if is_complete else None

    def _at_some_sites(self, problem: Problem) -> bool | None:
        space, book = problem.space, problem.rulebook
        are_alike = space.is_finite and not book.opening_rules
        sites = _typical_sites(problem) if are_alike else np.arange(space.n_sites)
        n_slots = len(sites) * copies_per_site(problem)
        self.seconds -= work.RULEBOOK(sum(rule.weights.nnz for rule in book.opening_rules))
        if book.n_classes * n_slots > _MOST_PROGRAM_EDGES:
            return None
        if not space.is_finite and problem.n_points * n_slots > _MOST_PAIRS_WITH_FORBIDDEN:
            return None
        slots = Slots.everywhere(problem, sites)
        if space.is_finite:
            choices = _everywhere(problem, n_slots)
        else:
            choices = PointReach(problem, slots.centers).count(sys.float_info.max).choices()
        return self._decide(choices, slots) if len(choices.units) <= _MOST_PROGRAM_EDGES else None

    def _can_afford(self, problem: Problem, count: int) -> bool:
        book, limit = problem.rulebook, _MOST_FLOW_EDGES
        edges = max(book.n_classes, len(book.low)) * count
        if not book.is_flow:  # The repair of other rows compares each pair of a class's edges.
            limit = limit * 4 // max(count, 4) if book.is_single_use else _MOST_PROGRAM_EDGES
        return self.seconds > 0 and edges <= limit

    def _decide(self, choices: Choices, slots: Slots) -> bool | None:
        edges = len(choices.units)
        is_flow = slots.book.is_flow and not slots.needs_choosing
        self.seconds -= (work.ORACLE_FLOW if is_flow else work.ORACLE_PROGRAM)(edges)
        depth = Depth.BOUNDED if edges <= _MOST_PROGRAM_EDGES else Depth.QUICK
        verdict = decide(choices, slots, self.context, depth)
        if verdict.assignment is not None:
            return True
        if not verdict.proved:
            self.seconds -= work.UNDECIDED_PROGRAM
        return False if verdict.proved else None

    def _totals_fail(self, problem: Problem, least: int, most: int) -> bool:
        """Whether one valid cluster is impossible, together with valid totals for all the others."""
        book = problem.rulebook
        if book.n_classes > _MOST_PROGRAM_EDGES or self.seconds <= 0:
            return False
        self.seconds -= work.FEASIBILITY_PROGRAM(book.n_classes)
        program, sizes, whole = Program(), book.class_sizes, not book.is_fractional
        one = program.variables(len(sizes), high=sizes, integer=whole)
        others = program.variables(len(sizes), high=math.inf, integer=whole)
        left_out = program.variables(len(sizes), high=sizes)
        n_others = program.variables(1, low=least - 1, high=most - 1, integer=True)
        program.put(program.rows(1, high=book.unserved), left_out)
        if whole:
            program.put(program.rows(1, low=1), one)
        most_uses = np.minimum(book.most_uses, np.maximum(most, book.least_uses))
        uses = program.rows(len(sizes), low=book.least_uses * sizes, high=most_uses * sizes)
        program.put(uses, one)
        program.put(uses, others)
        program.put(uses, left_out, book.least_uses)
        low, high = book.loosest_bounds
        program.put_matrix(program.rows(len(low), low=low, high=high), one, book.rows)
        for bound, side in ((low, "low"), (high, "high")):
            kept = np.flatnonzero(np.isfinite(bound))
            rows = program.rows(len(kept), **{side: 0})
            program.put_matrix(rows, others, book.rows[kept])
            program.put(rows, n_others, -bound[kept])
        solved = program.solve(self.context, nodes=200)
        return solved.values is None and solved.proved


def _everywhere(problem: Problem, n_slots: int) -> Choices:
    """Every class may join every slot."""
    sizes = problem.rulebook.class_sizes
    units, clusters = np.divmod(np.arange(len(sizes) * n_slots), n_slots)
    return Choices(np.arange(len(sizes)), sizes, units, clusters)


def _typical_sites(problem: Problem) -> Ints:
    """Of each class of sites that the rules tell apart, as many as could open.

    Sites that share an entry of the rules' arrays are taken to have consecutive numbers.
    """
    book, counts = problem.rulebook, problem.space.site_counts
    most = 1 if problem.reuse_sites else problem.max_clusters
    marks = [np.zeros(len(counts)), *(codes for codes, _, _ in book.center_groups())]
    site_classes, _ = equal_rows(
        np.column_stack([*marks, *(book.site_bounds if book.varies_by_site else ())])
    )
    entries = np.repeat(np.arange(len(counts)), np.minimum(counts, most))
    entries = entries[ranks_in_groups(site_classes[entries]) < most]
    entries = entries[np.argsort(site_classes[entries], kind="stable")]
    return (np.cumsum(counts) - counts)[entries] + ranks_in_groups(entries)
