"""Raising the lower bound on a radius, if need be until it meets the cost."""

import math

import numpy as np

from composer.arrays import Ints
from composer.model.context import Context
from composer.model.counting import cluster_range
from composer.model.problem import Problem
from composer.partition.choices import Slots, copies_per_site
from composer.partition.feasibility import Depth
from composer.partition.program import RulesProgram
from composer.partition.radius import best_radius
from composer.partition.reach import PointReach
from composer.refine.radius.covering import Covering
from composer.refine.radius.descent import descend_on_points
from composer.refine.radius.filling import filling_radii
from composer.refine.radius.search import RadiusSearch
from composer.refine.radius.thinning import Picks
from composer.refine.seeding import in_label_order
from composer.space.grouping import ranks_in_groups
from composer.space.passes import Piece

_POOL = 6_000
_BOUND_STEPS = 6
_BOUND_DISTANCES, _EXACT_DISTANCES = 2e7, 3e8
_MOST_PROGRAM_PAIRS = 25_000_000
# At normal effort, integer programs finish the job only if they are this small.
_FEW_PAIRS = 400
_FEW_NODES = 50


class Prover:
    def __init__(self, context: Context, search: RadiusSearch, seconds: float) -> None:
        self._context, self._problem, self._distinct = context, context.problem, search.distinct
        self._search, self._seconds, self._is_exact = search, seconds, context.effort == "exact"
        distances = _EXACT_DISTANCES if self._is_exact else min(6e7 * seconds + 1e6, 1.5e8)
        self._filling = filling_radii(
            search.relaxed, self._distinct.sites, distances, context.rng()
        )
        most = _EXACT_DISTANCES if self._is_exact else _BOUND_DISTANCES
        self._unrefuted = math.inf
        self._covering = Covering(context, self._distinct, self._filling, most)
        self._is_covering_useful = most >= len(self._distinct.sites) * min(
            cluster_range(self._problem)[1] + self._problem.rulebook.unserved + 1,
            self._problem.n_points,
        )

    def finish(self) -> None:
        context, problem = self._context, self._problem
        is_small = (
            problem.n_points * len(self._distinct.sites) * copies_per_site(problem) <= _FEW_PAIRS
        )
        if self._is_exact or is_small:
            context.announce("exact")
            self._close_by_covering(None if self._is_exact else _FEW_NODES)
            self._close_by_rules()
        elif not problem.rulebook.is_unbounded:
            self._bound_by_rules()

    def bound(self) -> None:
        """Bisect on the linear relaxation of covering."""
        context, problem, covering = self._context, self._problem, self._covering
        if context.is_optimal or not self._is_covering_useful:
            return
        context.announce("bounding")
        assert context.best is not None
        best = context.best.without_empty()
        distances = Piece(problem.space, best.centers, best.labels).placed[1]
        pool = _distinct_points(problem)
        if len(pool) > _POOL:
            pool = Picks.of(problem, best.centers, best.labels, _POOL, context.rng()).thinned
            pool = np.union1d(pool, self._search.hard_points)
        pool = pool[np.argsort(-distances[pool], kind="stable")]
        covering.grow(pool, 2 * len(best.centers) + problem.rulebook.unserved + 8)
        limit = covering.seconds + 0.05 + self._seconds * (10 if self._is_exact else 0.4)
        for step in range(_BOUND_STEPS):
            high = min(self._unrefuted, context.cost)
            if context.is_optimal or (context.lower_bound >= high * 0.997 and high < context.cost):
                break
            radius = context.lower_bound + 0.6 * (high - context.lower_bound)
            is_last_try = high == context.cost and (step == 3 or radius > 0.98 * high)
            radius = _just_under(high) if is_last_try else radius
            if covering.refutes(radius, pool, (covering.seconds + limit) / 2):
                context.prove(problem, min(covering.next_radius(radius), context.cost))
            else:
                self._unrefuted = radius

    def _close_by_covering(self, nodes: int | None) -> None:
        """Ask for a cover under the best radius, for as long as the rules accept what comes."""
        context, problem = self._context, self._problem
        while self._is_covering_useful and not context.is_optimal:
            cover = self._covering.solve(_just_under(context.cost), nodes, math.inf)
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

    def _slots(self, radius: float) -> Slots | None:
        """At every site that could fill a cluster within the radius."""
        kinds = self._distinct.kinds
        sites = np.flatnonzero((kinds >= 0) & (self._filling[kinds] <= radius))
        if not self._problem.reuse_sites:  # More than k equal sites add nothing.
            sites = sites[ranks_in_groups(kinds[sites]) < self._problem.max_clusters]
        else:
            sites = self._distinct.sites[self._filling <= radius]
        problem = self._problem
        n_distinct = len(_distinct_points(problem))
        most = _MOST_PROGRAM_PAIRS if self._is_exact else 4e4 * self._seconds + 2e4
        if n_distinct * len(sites) * copies_per_site(problem) > most:
            return None
        return Slots.everywhere(problem, sites)

    def _bound_by_rules(self) -> None:
        """Refute radii by the linear relaxation of the whole integer program, where it is small."""
        context, problem, high, spent = self._context, self._problem, self._context.cost, 0.0
        while spent < self._seconds and context.lower_bound < 0.99 * high:
            radius = (context.lower_bound + 2 * high) / 3
            if (slots := self._slots(radius)) is None:
                return
            choices = PointReach(problem, slots.centers).count(radius).choices()
            seconds = 0.005 + 2e-7 * len(choices.units) ** 1.5
            if (spent := spent + seconds) > 2 * self._seconds + 0.05:
                return
            solved = RulesProgram(choices, slots).relaxation(context)
            if solved.values is None and solved.proved:
                context.prove(problem, radius)
            else:
                high = radius

    def _close_by_rules(self) -> None:
        context, problem = self._context, self._problem
        depth = Depth.COMPLETE if self._is_exact else Depth.BOUNDED
        while not context.is_optimal:
            radius = _just_under(context.cost)
            if (slots := self._slots(radius)) is None:
                context.obstacle = (
                    "that would take an integer program with over "
                    f"{_MOST_PROGRAM_PAIRS:,} pairs of a point and a candidate cluster"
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


def _distinct_points(problem: Problem) -> Ints:
    return np.arange(problem.n_points) if problem.duplicates is None else problem.duplicates.rows


def _just_under(radius: float) -> float:
    return math.nextafter(radius, -math.inf)
