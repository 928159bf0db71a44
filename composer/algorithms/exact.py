"""One integer program built from the rules, with a candidate cluster at every site. Factor 1.

Its size is points × candidate clusters, and it may need exponential time.
"""

from contextlib import suppress

from composer import limits
from composer.algorithms.requirements import require, size_limit
from composer.assignment.choices import Slots, copies_per_site
from composer.assignment.exact import whole_program
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.context import Context
from composer.model.outcome import Offer, Outcome
from composer.model.problem import Problem
from composer.search.construction import first_clustering
from composer.space.limited import unlimited

_QUICK_PAIRS = 2_000


class Exact:
    name = "exact"
    route = "exact"
    keeps_connected = True

    def offer(self, problem: Problem) -> Offer:
        require(not problem.free_centers, "it needs centers at sites; pass sites")
        pairs = problem.n_points * problem.space.n_sites * copies_per_site(problem)
        most, seconds = limits.EXACT_ROUTE_PAIRS, (pairs / 2000) ** 1.5
        if problem.rulebook.graphs:
            most, seconds = limits.CONNECTED_PROGRAM_PAIRS, (pairs / 100) ** 2
        too_large = size_limit(pairs, most, "pairs of a point and a candidate cluster")
        return Offer(1, seconds, too_large, needs_metric=False, on_request=True)

    def run(self, problem: Problem, context: Context) -> Outcome:
        slots = Slots.everywhere(problem)
        if problem is context.problem and problem.n_points * len(slots) > _QUICK_PAIRS:
            with suppress(NoSolutionError):  # Something to keep, should the run be cut short.
                first_clustering(problem, context)
        found = whole_program(problem, slots, context)
        if found.clustering is None and found.proved:
            raise InfeasibleError(no_clustering_exists(problem))
        if found.clustering is None:
            context.check_time()
            raise NoSolutionError("The integer program ended without a valid solution.")
        clustering = slots.in_label_order(found.clustering)
        return Outcome(clustering, 1, found.cost) if found.proved else Outcome(clustering, None)


def no_clustering_exists(problem: Problem) -> str:
    """The message for a problem that is proved infeasible."""
    demands = " and ".join(str(d) for d in problem.demands if d.constraint or d.name)
    pairs = "" if unlimited(problem.space).is_finite else " avoids the forbidden pairs"
    meets = f"{pairs}{' and' if pairs and demands else ''}{f' meets {demands}' if demands else ''}"
    return (
        f"No clustering exists: no assignment of the {problem.n_points} points to at most "
        f"{problem.max_clusters} centers at the {problem.space.n_sites} sites{meets}."
    )
