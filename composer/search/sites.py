"""Which sites are usable, and which can stand in for each other."""

import numpy as np
from attrs import frozen

from composer import tolerances
from composer.arrays import Bools, Ints
from composer.model.problem import Problem
from composer.space.coordinates import CoordinateSpace
from composer.space.grouping import equal_rows


def site_groups(problem: Problem) -> tuple[Ints, int]:
    """A number for each site, equal for sites that the rules on centers do not tell apart."""
    codes = [codes for codes, _, _ in problem.rulebook.center_groups()]
    if not codes:
        return np.zeros(len(problem.space.site_counts), np.int64), 1
    groups, firsts = equal_rows(np.column_stack(codes))
    return groups, len(firsts)


def sites_of_each_group(problem: Problem, count: int, rng: np.random.Generator) -> list[Ints]:
    """About `count` random sites, in equal parts from the groups, and at least what each must open."""
    groups, n_groups = site_groups(problem)
    if not 1 < n_groups <= count:
        return []
    wanted = np.full(n_groups, count // n_groups)
    for codes, low, _ in problem.rulebook.center_groups():
        wanted[groups] = np.maximum(wanted[groups], np.append(low, 0)[codes])
    return problem.space.drawn_sites(groups, wanted, rng)


@frozen(eq=False)
class DistinctSites:
    """Usable sites, merged where neither distances nor rules tell them apart."""

    sites: Ints
    """The candidates: one site for each set of merged sites."""
    candidate_of: Ints
    """Each site's position in `sites`; -1 if it is not usable."""
    copies: Ints
    """How many centers each candidate can hold."""
    _groups: Ints
    _is_reused: bool

    @classmethod
    def of(cls, problem: Problem) -> "DistinctSites":
        groups, usable = site_groups(problem)[0], np.flatnonzero(usable_sites(problem))
        numbers, firsts = np.arange(len(usable)), np.arange(len(usable))
        may_merge = not problem.rulebook.opening_rules and problem.duplicates is not None
        if may_merge and isinstance(problem.space, CoordinateSpace):
            bounds = problem.rulebook.site_bounds if problem.rulebook.varies_by_site else ()
            marks = np.column_stack([problem.space.site_coordinates, groups, *bounds])
            numbers, firsts = equal_rows(marks[usable])
        candidates = np.full(len(groups), -1)
        candidates[usable] = numbers
        copies = np.bincount(numbers) * (problem.max_clusters if problem.reuse_sites else 1)
        return cls(usable[firsts], candidates, copies, groups[usable[firsts]], problem.reuse_sites)

    def realised(self, candidates: Ints) -> Ints:
        """Sites for centers at these candidates; distinct ones, unless sites may be reused."""
        sites = self.sites[candidates]
        for candidate in np.flatnonzero(np.bincount(candidates) > 1) if not self._is_reused else ():
            sites[candidates == candidate] = np.flatnonzero(self.candidate_of == candidate)[
                : (candidates == candidate).sum()
            ]
        return sites

    def spread(self, count: int, rng: np.random.Generator) -> Ints:
        """Random sites, with more of those from small groups than their share."""
        drawn = rng.integers(len(self.sites), size=20 * count)
        odds = np.bincount(self._groups[drawn])[self._groups[drawn]] ** -0.5
        return self.sites[rng.choice(drawn, count, p=odds / odds.sum())] if count else drawn


def usable_sites(problem: Problem) -> Bools:
    """The sites whose own bounds some cluster could meet."""
    book = problem.rulebook
    if not book.varies_by_site:
        return np.ones(len(problem.space.site_counts), bool)
    low, high = book.site_bounds
    supply = (book.rows.maximum(0) @ book.class_sizes)[book.rows_by_site]
    return ((low <= high) & (low <= supply * (1 + tolerances.DISTANCE) + tolerances.ROW)).all(
        axis=1
    )
