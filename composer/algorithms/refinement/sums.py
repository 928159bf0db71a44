"""What the efforts above "fast" do for a sum."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from composer import limits, tolerances
from composer.arrays import Bools, Centers, Floats
from composer.assignment.choices import Choices, Slots, copies_per_site
from composer.assignment.disaggregation import disaggregate
from composer.assignment.solvers.rules_program import RulesProgram
from composer.bounds.sums.blocks import block_bound
from composer.bounds.sums.lagrangian import Dual, Lagrangian
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.center_quota import CenterQuota
from composer.search.local.choice import can_search, flows_suffice, search_seconds
from composer.search.local.sums import SumSearch
from composer.search.seeding import MOST_SWAP_COSTS
from composer.search.sums.local_search import explore

_BOUND_SECONDS = 0.4
# At normal effort, an integer program finishes the job if no more pairs than this are left.
_FEW_PAIRS = 700
_FEW_NODES = 100
_LARGE, _LARGE_CLUSTER = 50_000, 64


class SumRefinement:
    """Search, raise the Lagrangian bound, and close a small gap. The results go into the context."""

    def __init__(self, context: Context) -> None:
        self._context, self._problem = context, context.problem
        self._is_exact = context.effort == "exact"
        self._dual: Dual | None = None

    @cached_property
    def _local_search(self) -> SumSearch:
        return SumSearch(self._problem, self._context)

    @cached_property
    def _lagrangian(self) -> Lagrangian:
        return Lagrangian(self._problem)

    def run(self, scale: float) -> None:
        """With `scale` times the work of normal effort."""
        context, problem = self._context, self._problem
        if context.is_optimal:
            return
        most = limits.EXACT_EFFORT_PAIRS if self._is_exact else MOST_SWAP_COSTS
        if problem.free_centers or problem.n_points * problem.space.n_sites > most:
            context.obstacle = (
                f"that takes at most {limits.EXACT_EFFORT_PAIRS:,} pairs of a point and a site"
            )
            self._search(scale, [])
            if not context.is_optimal:
                context.announce("bounding")
                bound = block_bound(problem, _paid(context), 0.35 * scale, context)
                context.prove(problem, bound)
            return
        dual = self._bound(_BOUND_SECONDS * scale)
        if not context.is_optimal:
            self._search(scale, dual.choices)
        if not context.is_optimal:
            dual = self._bound(_BOUND_SECONDS * (20 if self._is_exact else 1.3 * scale))
        if not context.is_optimal:
            possible = self._lagrangian.possible_pairs(dual, context.cost)
            if self._is_exact or possible.sum() * copies_per_site(problem) <= _FEW_PAIRS * scale:
                nodes = None if self._is_exact else round(_FEW_NODES * scale)
                _close_gap(context, self._lagrangian.costs, possible, nodes)

    def _bound(self, seconds: float) -> Dual:
        context, paid = self._context, _paid(self._context)
        context.announce("bounding")
        start = paid + paid.mean() / 2 if self._dual is None else self._dual.multipliers
        self._dual = self._lagrangian.maximise(start, context.cost, seconds, context)
        context.prove(self._problem, self._dual.bound)
        return self._dual

    def _search(self, scale: float, proposals: Sequence[Centers]) -> None:
        """`proposals` are centers that the bound suggests."""
        context, problem = self._context, self._problem
        context.announce("refining")
        if not problem.free_centers:
            quota = CenterQuota.of(problem, *cluster_range(problem))
            proposals = [sites for sites in proposals if quota.allows(sites)]
        is_by_flows = not can_search(problem) or _flows_are_quicker(problem)
        if is_by_flows and problem.n_points * problem.max_clusters <= limits.FLOW_SEARCH_PAIRS:
            explore(context, list(proposals[:6]))
        if can_search(problem) and (not is_by_flows or scale != 1) and not context.is_optimal:
            self._local_search.run(scale * search_seconds(problem), context.best, proposals[:3])


def _flows_are_quicker(problem: Problem) -> bool:
    """Lloyd's rounds with an exact assignment need few steps where clusters are few and large."""
    size = problem.n_points / problem.max_clusters
    is_bounded_means = problem.free_centers and not problem.rulebook.is_unbounded
    return flows_suffice(problem) and (
        problem.n_points > _LARGE or (is_bounded_means and size > _LARGE_CLUSTER)
    )


def _paid(context: Context) -> Floats:
    problem, best = context.problem, context.best
    assert best is not None
    return problem.point_costs(
        problem.space.to_own_centers(best.centers, best.labels), problem.weights
    )


def _close_gap(context: Context, costs: Floats, possible: Bools, nodes: int | None) -> None:
    """Solve the integer program on the pairs that the bound has not ruled out."""
    problem = context.problem
    context.announce("exact")
    slots = Slots.everywhere(problem, np.flatnonzero(possible.any(axis=0)))
    units, clusters = np.nonzero(possible[:, slots.centers])
    ones, edge_costs = np.ones(problem.n_points, np.int64), costs[units, slots.centers[clusters]]
    choices = Choices(problem.rulebook.classes, ones, units, clusters, None, edge_costs)
    verdict = RulesProgram(choices, slots).solve(
        context, nodes, below=context.cost * (1 + tolerances.SOLVER_COST)
    )
    if verdict.assignment is not None:
        disaggregated = disaggregate(
            problem, slots.centers, choices, verdict.assignment, np.arange(len(ones))
        )
        context.keep(problem, slots.in_label_order(disaggregated))
    context.prove(problem, context.cost if verdict.proved else min(verdict.bound, context.cost))
