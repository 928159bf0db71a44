"""Clashes that can be seen without a search, named by the rows and sites that cause them."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from attrs import evolve
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from composer import tolerances
from composer.arrays import Ints
from composer.errors import InfeasibleError, figure, some
from composer.model.answer import Task
from composer.model.cluster_count import cluster_range
from composer.model.lowering import kept_sites
from composer.model.problem import Demand
from composer.model.rulebook import SIZE_ROW
from composer.model.rules import (
    ApartRule,
    BudgetRule,
    ExclusionRule,
    GroupRule,
    KeptRule,
    ReachRule,
    Rule,
    ShareRule,
    SizeRule,
    SpacingRule,
    StrataRule,
    TogetherRule,
    UsesRule,
)
from composer.model.table import Table
from composer.space.grouping import split_by_group
from composer.space.limited import LimitedSpace

SomeRule = TypeVar("SomeRule", bound=Rule)

_MOST_STRATA_COUNTED = 2_000


def refuse_clashes(task: Task) -> None:
    for find in (_kept, _out_of_reach, _chained, _in_strata):
        for reason in find(task):
            raise InfeasibleError(f"No clustering exists: {reason}")


def _stated(task: Task, kind: type[SomeRule]) -> list[tuple[Demand, SomeRule]]:
    return [(d, rule) for d in task.problem.demands for rule in d.stated if isinstance(rule, kind)]


def _named(table: Table, rows: Ints) -> str:
    if table.id_column is None:
        return table.where(rows)
    return f"{some(map(repr, table.texts(table.id_column).gather(rows)))}, in {table.where(rows)}"


def _kept(task: Task) -> Iterator[str]:
    kept, sites, k = kept_sites(task.problem.demands), task.data.sites, task.data.k
    if not len(kept):
        return
    keeping = " and ".join(str(demand) for demand, _ in _stated(task, KeptRule))
    if k is not None and len(kept) > k:
        yield f"{keeping} keeps {len(kept):,} sites open, and k is {k}. Raise k to that."
    for demand, budget in _stated(task, BudgetRule):
        if (total := budget.costs[kept].sum()) > budget.high * (1 + tolerances.DISTANCE):
            yield (
                f"the sites that {keeping} keeps open ({_named(sites, kept)}) come to "
                f"{figure(total)}, which is over {demand}."
            )
    barred = [(demand, rule.pairs) for demand, rule in _stated(task, ExclusionRule)]
    for demand, spacing in _stated(task, SpacingRule):
        if (among := task.problem.space.among_sites()) is not None:
            table = task.problem.space.to_user_units(among.table(kept, kept))
            np.fill_diagonal(table, np.inf)
            barred.append(
                (demand, kept[np.argwhere(table < spacing.least * (1 - tolerances.DISTANCE))])
            )
    for demand, pairs in barred:
        for pair in pairs[np.isin(pairs, kept).all(axis=1)]:
            yield (
                f"{keeping} keeps the sites in {_named(sites, pair)} open, and {demand} allows "
                "only one of them."
            )


def _out_of_reach(task: Task) -> Iterator[str]:
    space, limiting = task.problem.space, _stated(task, ReachRule)
    if not isinstance(space, LimitedSpace) or space.has_own_sites:
        return
    distances = space.inner.nearest(np.arange(space.n_sites))[1]
    rows = np.flatnonzero(distances > space.limits)
    if len(rows) > task.problem.rulebook.unserved and np.isfinite(distances[rows]).all():
        rows, distances = (
            rows[np.argsort(-distances[rows], kind="stable")],
            space.to_user_units(distances),
        )
        yield (
            f"under {' and '.join(str(demand) for demand, _ in limiting)} no site reaches "
            f"{_named(task.data.points, rows)}. The nearest site is {figure(distances[rows[0]])} "
            f"away{' from the first' * (len(rows) > 1)}. Raise the limit, add a site, or allow "
            f"{len(rows):,} of the points to be outliers."
        )


def _chained(task: Task) -> Iterator[str]:
    """Rows that links tie together, and that another rule keeps from sharing a cluster."""
    problem, points, links = task.problem, task.data.points, _stated(task, TogetherRule)
    if not links:
        return
    pairs, n = np.concatenate([rule.pairs for _, rule in links]), problem.n_points
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (n, n))
    parts = connected_components(graph, directed=False)[1].astype(np.int64)
    sizes, linking = np.bincount(parts), " and ".join(dict.fromkeys(str(d) for d, _ in links))
    for demand, (a, b) in _parted(task, parts, pairs):
        if sizes[parts[a]] > problem.rulebook.unserved:
            before, chain = breadth_first_order(graph, a, directed=False)[1], [b]
            while chain[-1] != a:
                chain.append(before[chain[-1]])
            between = np.array(chain[-2:0:-1], np.int64)
            through = f", through {points.where(between)}" if len(between) else ""
            yield (
                f"{demand} keeps {_named(points, np.array([a, b]))} apart, and {linking} ties them "
                f"together{through}. Remove one of these links."
            )
    for demand, rule in _stated(task, SizeRule):
        if rule.load is None or (rule.load >= 0).all():
            totals = np.bincount(parts, rule.load)
            is_over = totals > rule.high.max() * (1 + tolerances.ROUNDING) + tolerances.ROW
            for part in np.flatnonzero(is_over & (sizes > max(problem.rulebook.unserved, 1))):
                yield (
                    f"{linking} ties {points.where(np.flatnonzero(parts == part))} together, which "
                    f"come to {figure(totals[part])}, and {demand} allows {figure(rule.high.max())}."
                )


def _parted(task: Task, parts: Ints, links: Ints) -> Iterator[tuple[Demand, Ints]]:
    """Pairs in one of the `parts` that a demand keeps apart."""
    for demand, apart in _stated(task, ApartRule):
        for pair in apart.pairs[parts[apart.pairs[:, 0]] == parts[apart.pairs[:, 1]]]:
            if pair[0] != pair[1]:
                yield demand, pair
    for demand, strata in _stated(task, StrataRule):
        for pair in links[np.diff(strata.groups.codes[links]).ravel() != 0]:
            yield demand, pair
    for demand, rule in _stated(task, GroupRule):
        codes, n_groups = rule.groups.codes, len(rule.groups.names)
        rows = np.flatnonzero(np.append(np.broadcast_to(rule.high, n_groups) < 2, False)[codes])
        rows = rows[np.argsort(cells := parts[rows] * n_groups + codes[rows], kind="stable")]
        for at in np.flatnonzero(np.diff(np.sort(cells)) == 0):
            yield demand, rows[at : at + 2]


def _in_strata(task: Task) -> Iterator[str]:
    """Each stratum needs clusters of its own."""
    problem = task.problem
    for demand, rule in _stated(task, StrataRule):
        groups, needed = rule.groups, 0
        others = evolve(problem, demands=tuple(filter(None, map(_on_contents, problem.demands))))
        if (book := problem.rulebook).unserved:
            least = book.loosest_bounds[0][SIZE_ROW] if book.is_single_use else 0
            small = np.flatnonzero((groups.sizes > 0) & (groups.sizes < least))
            if (count := groups.sizes[small].sum()) > book.unserved:
                yield (
                    f"{demand} sets {count:,} rows apart in strata of fewer than {least:g} "
                    f"({some(groups.names[code] for code in small)}), and only "
                    f"{book.unserved:,} may be left out."
                )
            continue
        for code, rows in enumerate(split_by_group(groups.codes, len(groups.names))):
            if len(rows) and code >= _MOST_STRATA_COUNTED:
                needed += 1
            elif len(rows):
                try:
                    needed += cluster_range(evolve(others.take(rows), k=None))[0]
                except InfeasibleError as proof:
                    reason = str(proof).removeprefix("No clustering exists: ")
                    yield (
                        f"{demand} sets apart the rows with {groups.column} = "
                        f"{groups.names[code]} ({task.data.points.where(rows)}), and there {reason}"
                    )
        if problem.k is not None and needed > problem.k:
            yield (
                f"the {np.count_nonzero(groups.sizes):,} strata of {demand} need at least "
                f"{needed:,} clusters, and k is {problem.k}."
            )


def _on_contents(demand: Demand) -> Demand | None:
    """With the rules that hold for each cluster by itself."""
    kept = [
        rule
        for rule in demand.rules
        if isinstance(rule, GroupRule | ShareRule | UsesRule)
        or (isinstance(rule, SizeRule) and rule.per == "all")
    ]
    is_binding = demand.is_exact or any(isinstance(rule, UsesRule) for rule in kept)
    return Demand(demand.constraint, tuple(kept)) if kept and is_binding else None
