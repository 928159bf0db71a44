"""The route of `assign`: the centers are given, and only the assignment is chosen."""

from contextlib import suppress

from attrs import frozen

from composer.arrays import Ints
from composer.assignment.choices import Slots
from composer.assignment.exact import whole_program
from composer.assignment.least_squares import least_squares_assignment
from composer.bounds.sums.lagrangian import SumBound
from composer.bounds.sums.nearest_site import served_total
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.context import Context, OutOfTime
from composer.model.outcome import Offer, Outcome, Partition
from composer.model.problem import Problem
from composer.search.local.choice import can_search, search_seconds
from composer.search.local.partitioner import searched_assignment
from composer.space.limited import unlimited
from composer.tolerances import ROUNDING

# With given centers, the relaxation is this close to the best assignment, and quick to solve.
_NEARLY_CLOSED = 0.999


@frozen(eq=False)
class GivenCenters:
    """Its factor and bound compare with other assignments to the same centers."""

    sites: Ints
    name = "assign"
    route = "assign"

    def offer(self, problem: Problem) -> Offer:
        return Offer(1, needs_metric=False)

    def run(self, problem: Problem, context: Context) -> Outcome:
        may_close = not problem.rulebook.is_ranked
        found = context.partition(problem, self.sites, may_close=may_close)
        if found.clustering is not None:
            context.keep(problem, found.clustering, found.cost)
        if not found.proved and context.effort in ("normal", "thorough"):
            found = self._refined(problem, found, may_close, context)
        if not found.proved and context.effort == "exact":
            whole = whole_program(problem, Slots.at(problem, self.sites, may_close), context)
            found = whole if whole.cost <= found.cost * (1 + ROUNDING) else found
        if found.clustering is not None:
            clustering, nearest = (
                found.clustering.without_empty(),
                problem.space.nearest(self.sites)[1],
            )
            bound = found.cost if found.proved else served_total(problem, nearest)
            bound = max(bound, min(context.lower_bound, found.cost))
            if problem.is_radius and context.effort != "fast":
                with suppress(OutOfTime):
                    clustering = least_squares_assignment(problem, clustering, context)
            return Outcome(clustering, 1 if found.proved else None, bound)
        if not found.proved:
            raise NoSolutionError("It found no valid assignment to the given centers.")
        needs = [
            *map(str, problem.demands),
            *(() if unlimited(problem.space).is_finite else ["the distances"]),
        ]
        raise InfeasibleError(
            f"No assignment of the {problem.n_points} points to the {len(self.sites)} given "
            f"centers meets {' and '.join(needs)}."
        )

    def _refined(
        self, problem: Problem, best: Partition, may_close: bool, context: Context
    ) -> Partition:
        """After a longer search and, for a sum, a bound; at effort "thorough", ever longer ones."""
        seconds, goal = search_seconds(problem) / 2, _NEARLY_CLOSED
        bound = None if problem.is_radius else SumBound(context, self.sites)
        while best.cost > context.lower_bound * (1 + ROUNDING) and not context.is_late():
            if can_search(problem):
                found = searched_assignment(problem, self.sites, context, may_close, seconds)
                if found is not None and (cost := problem.cost(found)) < best.cost:
                    best = Partition(found, cost, False)
                    context.keep(problem, found, cost)
            if best.clustering is None:
                break
            if bound is not None:
                bound.improve(seconds, goal)
            has_more = can_search(problem) or (bound is not None and not bound.is_stalled())
            if context.effort != "thorough" or not has_more:
                break
            seconds, goal = max(min(3 * seconds, context.seconds_left / 3), 0.05), 1.0
        return best
