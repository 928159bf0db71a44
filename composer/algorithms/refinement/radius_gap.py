"""Closing the gap between a radius and its lower bound, with integer programs."""

from composer import limits
from composer.assignment.choices import Slots, copies_per_site
from composer.assignment.feasibility import Depth
from composer.assignment.radius.bisection import best_radius
from composer.bounds.radius.relaxations import RadiusRelaxations, just_under
from composer.model.context import Context
from composer.search.radius.descent import descend_on_points
from composer.search.radius.local_search import RadiusLocalSearch
from composer.search.seeding import in_label_order

# At normal effort, integer programs finish the job only if they are this small.
_FEW_PAIRS = 400
_FEW_NODES = 50


class GapCloser:
    """At effort "exact" and on tiny inputs, it ends with a proved optimum; else with a better bound."""

    def __init__(
        self,
        context: Context,
        search: RadiusLocalSearch,
        relaxations: RadiusRelaxations,
        seconds: float,
    ) -> None:
        self._context, self._problem, self._relaxations = context, context.problem, relaxations
        self._search, self._seconds, self._is_exact = search, seconds, context.effort == "exact"

    def run(self) -> None:
        context, problem = self._context, self._problem
        is_small = (
            problem.n_points * len(self._relaxations.distinct.sites) * copies_per_site(problem)
            <= _FEW_PAIRS
        )
        if self._is_exact or is_small:
            context.announce("exact")
            self._close_by_covering(None if self._is_exact else _FEW_NODES)
            self._close_by_rules()
        elif not problem.rulebook.is_unbounded:
            self._relaxations.bound_by_rules()

    def _close_by_covering(self, nodes: int | None) -> None:
        """Ask for a cover under the best radius, for as long as the rules accept what comes."""
        context, problem = self._context, self._problem
        while not context.is_optimal and (covering := self._relaxations.covering) is not None:
            cover = covering.solve(just_under(context.cost), nodes)
            if cover.is_refuted:
                context.prove(problem, context.cost)
            if cover.sites is None:
                return
            slots = Slots.at(problem, in_label_order(problem, cover.sites))
            found = best_radius(problem, slots, context, below=context.cost)
            if found.clustering is None:
                return
            context.keep(problem, found.clustering, found.cost)
            self._search_on()

    def _search_on(self) -> None:
        if self._is_exact:
            self._search.run(self._seconds)

    def _close_by_rules(self) -> None:
        context, problem = self._context, self._problem
        depth = Depth.COMPLETE if self._is_exact else Depth.BOUNDED
        while not context.is_optimal:
            radius = just_under(context.cost)
            if (slots := self._relaxations.slots(radius)) is None:
                context.obstacle = (
                    "that would take an integer program with over "
                    f"{limits.EXACT_EFFORT_PAIRS:,} pairs of a point and a candidate cluster"
                )
                return
            if not len(slots):
                context.prove(problem, context.cost)
                return
            found = best_radius(
                problem, slots, context, below=context.cost, floor=radius, depth=depth
            )
            if found.clustering is None:
                context.prove(problem, context.cost if found.proved else 0.0)
                return
            context.keep(problem, slots.in_label_order(found.clustering), found.cost)
            assert context.best is not None
            descend_on_points(problem, context.best, context, 2)
            self._search_on()
