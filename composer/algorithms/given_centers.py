"""The route of `assign`: the centers are given, and only the assignment is chosen."""

from contextlib import suppress

from attrs import frozen

from composer.arrays import Ints
from composer.assignment.choices import Slots
from composer.assignment.exact import whole_program
from composer.assignment.least_squares import least_squares_assignment
from composer.bounds.sums.nearest_site import served_total
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.context import Context, OutOfTime
from composer.model.outcome import Offer, Outcome, Partition
from composer.model.problem import Problem
from composer.search.local.choice import can_search, search_seconds
from composer.search.local.partitioner import searched_assignment
from composer.tolerances import ROUNDING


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
        if not found.proved and context.effort in ("normal", "thorough") and can_search(problem):
            found = self._searched(problem, found, may_close, context)
        if not found.proved and context.effort == "exact":
            whole = whole_program(problem, Slots.at(problem, self.sites, may_close), context)
            found = whole if whole.cost <= found.cost * (1 + ROUNDING) else found
        if found.clustering is not None:
            clustering, nearest = (
                found.clustering.without_empty(),
                problem.space.nearest(self.sites)[1],
            )
            bound = found.cost if found.proved else served_total(problem, nearest)
            if problem.is_radius and context.effort != "fast":
                with suppress(OutOfTime):
                    clustering = least_squares_assignment(problem, clustering, context)
            return Outcome(clustering, 1 if found.proved else None, bound)
        if not found.proved:
            raise NoSolutionError("It found no valid assignment to the given centers.")
        needs = [
            *map(str, problem.demands),
            *(() if problem.space.is_finite else ["the distances"]),
        ]
        raise InfeasibleError(
            f"No assignment of the {problem.n_points} points to the {len(self.sites)} given "
            f"centers meets {' and '.join(needs)}."
        )

    def _searched(
        self, problem: Problem, best: Partition, may_close: bool, context: Context
    ) -> Partition:
        """After a longer local search; at effort "thorough", after ever longer ones."""
        seconds = search_seconds(problem) / 2
        while best.cost > context.lower_bound * (1 + ROUNDING) and not context.is_late():
            found = searched_assignment(problem, self.sites, context, may_close, seconds)
            if found is not None and (cost := problem.cost(found)) < best.cost:
                best = Partition(found, cost, False)
                context.keep(problem, found, cost)
            if context.effort != "thorough" or best.clustering is None:
                break
            seconds = max(min(3 * seconds, context.seconds_left / 2), 0.05)
        return best
