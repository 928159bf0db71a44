"""Choosing sites near given points, such that the rules allow them to open together."""

import numpy as np

from composer.arrays import Floats, Ints
from composer.assignment.solvers.highs import Program
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.open_sites import fitting_sites
from composer.search.sites import site_groups, usable_sites

# Up to the first, all pairs of an anchor and a site are tried; up to the second, if near ones fail.
_QUICK_PAIRS, _ALL_PAIRS = 1_000, 20_000
_NEAR_GROUPS = 64


def sites_near(
    problem: Problem, anchors: Ints, rng: np.random.Generator, context: Context, spare: float = 0.0
) -> Ints | None:
    """A site near each anchor point, such that the rules on centers and on totals hold.

    `spare` is the fraction by which the sites' bounds should leave room beyond the totals.
    """
    book = problem.rulebook
    if not book.center_rules and not book.varies_by_site:
        return _distinct_nearest(problem, anchors)
    if book.opening_rules and not book.varies_by_site:  # These may leave room for fewer.
        found = fitting_sites(problem, anchors, rng)
        if found is not None and len(found) >= cluster_range(problem)[0]:
            return found
    for all_pairs in (_QUICK_PAIRS, _ALL_PAIRS):
        at, sites = _candidate_pairs(problem, anchors, rng, all_pairs)
        found = _by_program(problem, anchors, at, sites, spare, context)
        if (
            found is not None
            or not _QUICK_PAIRS < len(anchors) * problem.space.n_sites <= _ALL_PAIRS
        ):
            break
    return found


def _by_program(
    problem: Problem, anchors: Ints, at: Ints, sites: Ints, spare: float, context: Context
) -> Ints | None:
    """One of the pairs of `anchors[at]` and `sites` for each anchor."""
    book = problem.rulebook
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
    problem: Problem, anchors: Ints, rng: np.random.Generator, all_pairs: int
) -> tuple[Ints, Ints]:
    """Positions in `anchors` and sites, sorted by the former."""
    usable, count = usable_sites(problem), len(anchors)
    if count * (n_usable := int(problem.space.site_counts[usable].sum())) <= all_pairs:
        return np.repeat(np.arange(count), n_usable), np.tile(np.flatnonzero(usable), count)
    groups, n_groups = site_groups(problem)
    if problem.rulebook.varies_by_site:  # Offer each anchor sites of every size.
        for bound in problem.rulebook.site_bounds:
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
        low, high = problem.rulebook.site_bounds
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
