"""What the efforts above "fast" do for a sum."""

import math
from functools import cached_property

import numpy as np

from composer import limits, tolerances
from composer.arrays import Bools, Floats
from composer.assignment.choices import Choices, Slots, copies_per_site
from composer.assignment.disaggregation import disaggregate
from composer.assignment.solvers.connectivity import is_too_large
from composer.assignment.solvers.rules_program import RulesProgram
from composer.bounds.sums.lagrangian import NEARLY_CLOSED, SumBound
from composer.bounds.sums.rows import has_rows
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.model.problem import Problem
from composer.search.center_quota import CenterQuota
from composer.search.local.choice import can_search, flows_suffice, search_seconds
from composer.search.local.sums import SumSearch
from composer.search.sums.local_search import explore

_EXACT_BOUND_SECONDS = 8.0
# Up to this many pairs of a point and a site, normal effort tries to close the gap.
_SMALL_PAIRS = 1_000_000
# At normal effort, an integer program finishes the job if no more pairs than this are left.
_FEW_PAIRS = 700
_FEW_NODES = 100
_LIKELY_PAIRS, _SMALL_CLUSTER = 4_000, 12
_MEDIUM, _LARGE, _LARGE_CLUSTER = 10_000, 50_000, 64


class SumRefinement:
    """Search, raise the Lagrangian bound, and close a small gap. The results go into the context."""

    def __init__(self, context: Context) -> None:
        self._context, self._problem = context, context.problem
        self._is_exact = context.effort == "exact"
        self._bound, self._is_first = SumBound(context), True

    @cached_property
    def _local_search(self) -> SumSearch:
        return SumSearch(self._problem, self._context)

    def run(self, scale: float) -> None:
        """With `scale` times the work of normal effort."""
        context, problem, bound = self._context, self._problem, self._bound
        pairs = math.inf if problem.free_centers else problem.n_points * problem.space.n_sites
        is_usual, self._is_first = self._is_first, False
        seconds = _usual_bound_seconds(problem) if is_usual else scale * search_seconds(problem)
        goal = NEARLY_CLOSED if is_usual and pairs > _SMALL_PAIRS else 1.0
        end = bound.seconds + seconds
        # At sites the multipliers suggest good centers, and need no good clustering to start from.
        if not (problem.free_centers and is_usual):
            bound.improve(seconds, goal)
        if is_usual and pairs <= _SMALL_PAIRS and not context.is_optimal:
            self._try_likely_pairs(1.0)
        if not context.is_optimal:
            self._search(scale)
        bound.improve(end - bound.seconds, goal)
        if pairs > limits.EXACT_EFFORT_PAIRS:
            context.obstacle = (
                f"that takes at most {limits.EXACT_EFFORT_PAIRS:,} pairs of a point and a site"
            )
            return
        if self._is_exact:
            bound.improve(_EXACT_BOUND_SECONDS, 1.0)
        if not context.is_optimal and (self._is_exact or pairs <= _SMALL_PAIRS * scale):
            self._run_programs(scale)

    def _run_programs(self, scale: float) -> None:
        """On the pairs that a better solution could use; if too many, those of one near the bound."""
        context, problem, costs = self._context, self._problem, self._pair_costs()
        nodes = None if self._is_exact else round(_FEW_NODES * scale)
        possible = self._bound.possible_pairs(costs, context.cost)
        if self._is_exact or possible.sum() * copies_per_site(problem) <= _FEW_PAIRS * scale:
            context.prove(problem, _solve_on(context, costs, possible, nodes))
        else:
            self._try_likely_pairs(scale)

    def _try_likely_pairs(self, scale: float) -> None:
        """With small clusters, the relaxation often has a whole solution that a search can miss."""
        context, problem = self._context, self._problem
        if has_rows(problem) or problem.n_points > _SMALL_CLUSTER * problem.max_clusters:
            return
        hoped = context.lower_bound + (context.cost - context.lower_bound) / 10
        likely = self._bound.possible_pairs(costs := self._pair_costs(), hoped)
        if likely.sum() * copies_per_site(problem) <= _LIKELY_PAIRS * scale:
            _solve_on(context, costs, likely, 1)

    def _pair_costs(self) -> Floats:
        problem = self._problem
        weights = None if problem.weights is None else problem.weights[:, None]
        return problem.point_costs(problem.space.table(), weights)

    def _search(self, scale: float) -> None:
        """From the best clustering, and from the centers that the bound suggests."""
        context, problem = self._context, self._problem
        context.announce("refining")
        proposals = [] if (suggested := self._bound.suggestion()) is None else [suggested]
        if not problem.free_centers:
            quota = CenterQuota.of(problem, *cluster_range(problem))
            proposals = [sites for sites in proposals if quota.allows(sites)]
        is_by_flows = not can_search(problem) or _flows_are_quicker(problem)
        if is_by_flows and problem.n_points * problem.max_clusters <= limits.FLOW_SEARCH_PAIRS:
            explore(context, proposals)
        if can_search(problem) and (not is_by_flows or scale != 1) and not context.is_optimal:
            self._local_search.run(scale * search_seconds(problem), context.best, proposals)


def _flows_are_quicker(problem: Problem) -> bool:
    """Lloyd's rounds with an exact assignment need few steps where clusters are few and large."""
    size = problem.n_points / problem.max_clusters
    is_bounded_means = problem.free_centers and not problem.rulebook.is_unbounded
    return flows_suffice(problem) and (
        problem.n_points > _LARGE or (is_bounded_means and size > _LARGE_CLUSTER)
    )


def _usual_bound_seconds(problem: Problem) -> float:
    """At normal effort, the bound takes no longer than the search."""
    if not problem.free_centers:  # Its steps take longer than counted under several rows.
        book = problem.rulebook
        return search_seconds(problem) * (1 if len(book.low) + bool(book.unserved) <= 2 else 0.5)
    # Lloyd's rounds end before boxes prove much, unless the points are many for their dimensions.
    is_quick = problem.n_points <= (_MEDIUM - 1 if problem.space.n_axes <= 3 else _LARGE)
    return 0.0 if is_quick and _flows_are_quicker(problem) else search_seconds(problem) / 3


def _solve_on(context: Context, costs: Floats, possible: Bools, nodes: int | None) -> float:
    """Solve the integer program on these pairs. Returns a lower bound for solutions on them."""
    problem = context.problem
    if is_too_large(problem.rulebook, int(possible.sum()), nodes is None, context):
        return 0.0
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
    return context.cost if verdict.proved else min(verdict.bound, context.cost)
