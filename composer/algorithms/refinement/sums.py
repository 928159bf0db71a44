"""What the efforts "normal" and "exact" do for a sum."""

import numpy as np

from composer import limits, tolerances
from composer.arrays import Bools, Floats, Ints
from composer.assignment.choices import Choices, Slots, copies_per_site
from composer.assignment.disaggregation import disaggregate
from composer.assignment.solvers.rules_program import RulesProgram
from composer.bounds.sums.blocks import block_bound
from composer.bounds.sums.lagrangian import Dual, Lagrangian
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.search.seeding import MOST_SWAP_COSTS
from composer.search.sums.local_search import explore, iterated_swap_search, search_seconds
from composer.search.swaps import Swaps

_BOUND_SECONDS = 0.4
# At normal effort, an integer program finishes the job if no more pairs than this are left.
_FEW_PAIRS = 700
_FEW_NODES = 100


def refine_sum(context: Context) -> None:
    """Search, raise the Lagrangian bound, and close a small gap. The results go into `context`."""
    problem, is_exact = context.problem, context.effort == "exact"
    pairs = problem.n_points * problem.space.n_sites
    if problem.free_centers or pairs > (limits.EXACT_EFFORT_PAIRS if is_exact else MOST_SWAP_COSTS):
        context.obstacle = (
            f"that takes at most {limits.EXACT_EFFORT_PAIRS:,} pairs of a point and a site"
        )
        explore(context, [])
        if not context.is_optimal:
            context.announce("bounding")
            context.prove(
                problem, block_bound(problem, _paid(context), search_seconds(problem) / 2, context)
            )
        return
    lagrangian = Lagrangian(problem)
    paid = _paid(context)
    dual = lagrangian.maximise(paid + paid.mean() / 2, context.cost, _BOUND_SECONDS, context)
    context.prove(problem, dual.bound)
    if not context.is_optimal:
        _search(context, dual)
    if not context.is_optimal:
        context.announce("bounding")
        seconds = 20 * _BOUND_SECONDS if is_exact else 1.3 * _BOUND_SECONDS
        dual = lagrangian.maximise(dual.multipliers, context.cost, seconds, context)
        context.prove(problem, dual.bound)
    if not context.is_optimal:
        possible = lagrangian.possible_pairs(dual, context.cost)
        if is_exact or possible.sum() * copies_per_site(problem) <= _FEW_PAIRS:
            _close_gap(context, lagrangian.costs, possible, None if is_exact else _FEW_NODES)


def _paid(context: Context) -> Floats:
    problem, best = context.problem, context.best
    assert best is not None
    return problem.point_costs(
        problem.space.to_own_centers(best.centers, best.labels), problem.weights
    )


def _search(context: Context, dual: Dual) -> None:
    problem, book = context.problem, context.problem.rulebook
    assert context.best is not None
    swaps = Swaps.of(problem, *cluster_range(problem))
    proposals: list[Ints] = [sites for sites in dual.choices if swaps.quota.allows(sites)]
    is_nearest_best = book.is_single_use and not book.unserved and len(book.low) == 1
    if is_nearest_best and book.loosest_bounds[1][0] >= problem.n_points and book.low[0] <= 1:
        starts = [np.unique(sites) for sites in (context.best.centers, *proposals)]
        starts = [sites for sites in starts if swaps.quota.allows(sites)]
        if starts and not (book.varies_by_site or book.is_ranked):
            found = context.partition(
                problem, iterated_swap_search(swaps, starts, dual.values, context)
            )
            if found.clustering is not None:
                context.keep(problem, found.clustering)
            return
    explore(context, proposals[:6])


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
