"""Which sites can stand in for each other, and choosing sites that the rules allow together."""

import numpy as np
from attrs import frozen

from composer.arrays import Bools, Floats, Ints
from composer.model.context import Context
from composer.model.problem import Problem
from composer.partition.highs import Program
from composer.space.coordinates import CoordinateSpace
from composer.space.grouping import equal_rows

_ALL_PAIRS = 20_000
_NEAR_GROUPS = 64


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
    """One site of each kind."""
    kinds: Ints
    """Each site's position in `sites`; -1 if it is not usable."""
    copies: Ints
    """How many centers each kind can hold."""
    _groups: Ints
    _is_reused: bool

    @classmethod
    def of(cls, problem: Problem) -> "DistinctSites":
        groups, usable = site_groups(problem)[0], np.flatnonzero(usable_sites(problem))
        numbers, firsts = np.arange(len(usable)), np.arange(len(usable))
        if isinstance(problem.space, CoordinateSpace) and problem.duplicates is not None:
            bounds = problem.rulebook.bounds_at_sites() if problem.rulebook.varies_by_site else ()
            marks = np.column_stack([problem.space.site_coordinates, groups, *bounds])
            numbers, firsts = equal_rows(marks[usable])
        kinds = np.full(len(groups), -1)
        kinds[usable] = numbers
        copies = np.bincount(numbers) * (problem.max_clusters if problem.reuse_sites else 1)
        return cls(usable[firsts], kinds, copies, groups[usable[firsts]], problem.reuse_sites)

    def realised(self, kinds: Ints) -> Ints:
        """Sites for centers of these kinds; distinct ones, unless sites may be reused."""
        sites = self.sites[kinds]
        for kind in np.flatnonzero(np.bincount(kinds) > 1) if not self._is_reused else ():
            sites[kinds == kind] = np.flatnonzero(self.kinds == kind)[: (kinds == kind).sum()]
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
    low, high = book.bounds_at_sites()
    supply = (book.rows.maximum(0) @ book.class_sizes)[book.rows_by_site]
    return ((low <= high) & (low <= supply * (1 + 1e-12) + 1e-9)).all(axis=1)


def sites_near(
    problem: Problem, anchors: Ints, rng: np.random.Generator, context: Context, spare: float = 0.0
) -> Ints | None:
    """A site near each anchor point, such that the rules on centers and on totals hold.

    `spare` is the fraction by which the sites' bounds should leave room beyond the totals.
    """
    book = problem.rulebook
    if not book.center_rules and not book.varies_by_site:
        return _distinct_nearest(problem, anchors)
    at, sites = _candidate_pairs(problem, anchors, rng)
    distances = problem.space.paired(anchors[at], sites, np.arange(len(sites)))
    farthest = distances[np.isfinite(distances)].max(initial=0.0) or 1.0
    program = Program()
    chosen = program.variables(len(at), cost=np.minimum(distances / farthest, 2) ** 2, integer=True)
    program.put(program.rows(len(anchors), low=1, high=1)[at], chosen)
    if not problem.reuse_sites:
        distinct, positions = np.unique(sites, return_inverse=True)
        program.put(program.rows(len(distinct), high=1)[positions], chosen)
    in_groups, least, most = book.center_rows(sites)
    program.put_matrix(program.rows(len(least), low=least, high=most), chosen, in_groups)
    if book.varies_by_site:
        _add_totals(program, chosen, problem, sites, at, spare)
    values = program.solve(context, nodes=200, gap=0.05).values
    return None if values is None else sites[values[chosen] > 0.5]


def _distinct_nearest(problem: Problem, anchors: Ints) -> Ints:
    space = problem.space
    sites = space.nearest_sites(anchors)[0].copy()
    if problem.reuse_sites:
        return sites
    repeats = np.setdiff1d(np.arange(len(sites)), np.unique(sites, return_index=True)[1])
    for at in repeats:
        unused = np.setdiff1d(np.arange(space.n_sites), sites)
        sites[at] = unused[space.block(anchors[[at]], unused)[0].argmin()]
    return sites


def _candidate_pairs(
    problem: Problem, anchors: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Positions in `anchors` and sites, sorted by the former."""
    usable, count = usable_sites(problem), len(anchors)
    if count * (n_usable := int(problem.space.site_counts[usable].sum())) <= _ALL_PAIRS:
        return np.repeat(np.arange(count), n_usable), np.tile(np.flatnonzero(usable), count)
    groups, n_groups = site_groups(problem)
    if problem.rulebook.varies_by_site:  # Offer each anchor sites of every size.
        for bound in problem.rulebook.bounds_at_sites():
            rank = np.unique(bound.clip(-1e300, 1e300).mean(axis=1), return_inverse=True)[1]
            groups, n_groups = groups * 8 + rank * 8 // (rank.max() + 1), n_groups * 8
    groups = np.where(usable, groups, -1)
    found = problem.space.nearest_in_groups(anchors, groups, np.ones(n_groups, np.int64))
    nearest, distances = found.rows, found.keys
    is_near = distances.argsort(axis=1).argsort(axis=1) < _NEAR_GROUPS
    is_near |= distances.argsort(axis=0).argsort(axis=0) < 4
    pairs = [np.column_stack([np.nonzero(is_near)[0], nearest[is_near]])]
    # Anchors may share their nearest sites, so each also gets one of its own from every group.
    wanted = np.where(np.arange(n_groups) <= _ALL_PAIRS // count, count, 0)
    for members in problem.space.drawn_sites(groups, wanted, rng):
        pairs.append(np.column_stack([np.arange(count), np.resize(members, count)]))
    if problem.rulebook.varies_by_site:
        low, high = problem.rulebook.bounds_at_sites()
        for strain in (low.clip(0, None).sum(axis=1), -high.clip(None, 1e15).sum(axis=1)):
            easiest = np.argsort(np.where(usable, strain, np.inf))[: min(count, n_usable)]
            pairs.append(np.column_stack([np.arange(count), np.resize(easiest, count)]))
    listed = np.unique(np.concatenate(pairs), axis=0)
    listed = listed[listed[:, 1] >= 0]
    return listed[:, 0], listed[:, 1]


def _add_totals(
    program: Program, chosen: Ints, problem: Problem, sites: Ints, ranks: Ints, spare: float
) -> None:
    book = problem.rulebook
    low, high = book.bounds(sites, ranks)
    for row in book.rows_by_site:
        values: Floats = book.rows[[row]].toarray()[0][book.classes]
        if (values < 0).any():
            continue
        uses = np.sort(values * book.least_uses[book.classes])
        needed = uses[: max(len(uses) - book.unserved, 0)].sum() * (1 + spare)
        program.put(program.rows(1, low=needed), chosen, high[:, row].clip(0, needed))
        supply = values.sum() * min(book.most_uses.max(), len(sites)) / (1 + spare)
        program.put(program.rows(1, high=supply), chosen, low[:, row].clip(0, None))
