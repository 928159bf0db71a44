"""The objectives count and cover. They have no factor: searches and bounds run by turns."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np
from attrs import evolve, frozen

from composer import limits, tolerances
from composer.algorithms.exact import no_clustering_exists
from composer.algorithms.reach import within_reach
from composer.algorithms.search import Search
from composer.arrays import Ints
from composer.assignment.choices import Choices, Slots, copies_per_site
from composer.assignment.disaggregation import disaggregate
from composer.assignment.solvers.rules_program import RulesProgram
from composer.bounds.coverage import CoverageProgram
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context, Effort, OutOfTime
from composer.model.outcome import Offer, Outcome
from composer.model.problem import Problem
from composer.model.rule_check import broken_rule
from composer.model.rules import CenterRule, UnservedRule
from composer.model.table import Groups
from composer.search.cover.count import fewest_sites
from composer.search.cover.reach import Reach
from composer.search.cover.weight import WeightSearch
from composer.search.local.choice import can_search, search_seconds
from composer.search.local.sums import SumSearch

# At normal effort, integer programs run up to so many pairs in reach: on the sites; on all rules.
_FEW_SITE_PAIRS, _FEW_PAIRS, _FEW_NODES = 8_000, 1_000, 100
_MOST_SECONDS, _FAST_SCALE, _GROWTH = 2.5, 0.05, 3.0
_ATTEMPTS = 4
_CORE_PAIRS, _CORE_PER_CENTER = 1_000_000, 15
# Of the time limit, what is left for shortening the distances.
_SHORTENING_PART = 0.1


@frozen
class Coverage:
    """The route for both objectives. It is not planned, since no other route takes them."""

    name = "coverage"
    route = "coverage"

    def offer(self, problem: Problem) -> Offer:
        return Offer(None, needs_metric=False)

    def run(self, problem: Problem, context: Context) -> Outcome:
        run, deadline = (
            (_Count if problem.objective == "count" else _Cover)(context),
            context.deadline,
        )
        if deadline < math.inf:
            context.deadline -= _SHORTENING_PART * max(context.seconds_left, 0)
        try:
            with suppress(OutOfTime):
                run.improve()
        finally:
            context.deadline = deadline
        if context.best is None:
            context.check_time()
            raise NoSolutionError("Its search found no valid clustering.")
        with suppress(OutOfTime):
            run.shorten()
        return Outcome(context.best, None, min(context.lower_bound, context.cost))


class _Run(ABC):
    def __init__(self, context: Context) -> None:
        self.context, self.problem = context, context.problem
        self.reach = Reach.of(self.problem.space, context.rng())
        self.program = CoverageProgram(self.problem, self.reach)
        book = self.problem.rulebook
        self.is_listed = len(self.reach.points) == self.problem.n_points
        self.nearest_is_valid = book.is_unbounded and book.is_single_use
        self.seconds = min(
            0.02 + 2e-4 * self.problem.n_points + 1e-6 * self.reach.by_point.nnz, _MOST_SECONDS
        )

    @abstractmethod
    def search(self, scale: float) -> None: ...

    @abstractmethod
    def assign(self, sites: Ints, scale: float) -> None:
        """Keep a valid clustering at these sites or near them, if one is found."""

    @abstractmethod
    def shorten(self) -> None:
        """Lower the distances at no more cost."""

    def improve(self) -> None:
        context, effort = self.context, self.context.effort
        scale = _FAST_SCALE if effort == "fast" else 1.0
        while True:
            context.announce("refining")
            self.search(scale)
            if not context.is_optimal:
                self._close_gap(scale)
            if effort != "thorough" or context.is_optimal or context.is_late():
                return
            scale = min(scale * _GROWTH, max(context.seconds_left / (3 * self.seconds), 0.25))

    def bound(self, scale: float, n_centers: int) -> None:
        self.context.announce("bounding")
        self.program.raise_bound(self.context, scale * self.seconds, n_centers)

    def prove(self, bound: float) -> None:
        if bound == math.inf and self.context.best is None:
            raise InfeasibleError(no_clustering_exists(self.problem))
        self.context.prove(self.problem, min(bound, self.context.cost))

    def keep_nearest(self, sites: Ints) -> bool:
        """Each point at its nearest site, or out if none is in reach. Says whether that is valid."""
        labels = np.full(self.problem.n_points, -1)
        if len(sites):
            labels, distances = self.problem.space.nearest(sites)
            labels[np.isinf(distances)] = -1
        clustering = Clustering(sites, labels).without_empty()
        if is_valid := broken_rule(self.problem, clustering) is None:
            self.context.keep(self.problem, clustering)
        return is_valid

    def _close_gap(self, scale: float) -> None:
        context, problem, pairs = self.context, self.problem, self.reach.by_point.nnz
        is_exact = context.effort == "exact"
        room = max(scale, context.best is None)
        nodes = None if is_exact else math.ceil(_FEW_NODES * room)
        if not self.is_listed:
            context.obstacle = "that takes a list of all the pairs in reach, and they are too many"
            return
        context.announce("exact")
        if is_exact or pairs <= _FEW_SITE_PAIRS * room:
            sites, bound = self.program.solve(context, nodes)
            self.prove(bound)
            if sites is not None and not context.is_optimal:
                self.assign(sites, scale)
        if context.is_optimal:
            return
        most = limits.EXACT_EFFORT_PAIRS if is_exact else _FEW_PAIRS * room
        if pairs * copies_per_site(problem) <= most:
            self._by_all_rules(nodes)
        else:
            context.obstacle = f"that takes at most {limits.EXACT_EFFORT_PAIRS:,} pairs in reach"

    def _by_all_rules(self, nodes: int | None) -> None:
        context, problem = self.context, self.problem
        slots = Slots.everywhere(problem)
        edges = self.reach.by_point[:, slots.centers].sorted_indices().tocoo()
        ones, ends = np.ones(problem.n_points, np.int64), np.array(edges.coords, np.int64)
        choices = Choices(problem.rulebook.classes, ones, *ends)
        forfeits = problem.forfeits if problem.objective == "cover" else None
        below = context.cost * (1 + tolerances.SOLVER_COST)
        verdict = RulesProgram(choices, slots, forfeits=forfeits).solve(context, nodes, below=below)
        if verdict.assignment is not None:
            everyone = np.arange(problem.n_points)
            found = disaggregate(problem, slots.centers, choices, verdict.assignment, everyone)
            context.keep(problem, slots.in_label_order(found))
        self.prove(context.cost if verdict.proved else self.program.rounded(verdict.bound))

    def shortened(self, problem: Problem, start: Clustering) -> Clustering:
        """For a problem on which all valid clusterings cost no more than the best."""
        context = self.context
        problem = evolve(problem, objective="median", opening_costs=None)
        context.announce("post-processing")
        inner = context.about(problem)
        inner.keep(problem, start)
        with suppress(NoSolutionError):
            if problem.n_points * len(start.centers) <= _FEW_PAIRS or not can_search(problem):
                found = inner.partition(problem, start.centers).clustering
                inner.keep(problem, start if found is None else found.without_empty())
            if can_search(problem) and context.effort != "fast":
                SumSearch(problem, inner).improve(start, 0.35 * search_seconds(problem))
        assert inner.best is not None
        return inner.best


class _Count(_Run):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert self.problem.opening_costs is not None
        self._is_free = self.problem.opening_costs == 0
        self._free = np.flatnonzero(self._is_free)
        self._least, self._most = cluster_range(self.problem)
        self.prove(max(self._least - len(self._free), 0))

    def search(self, scale: float) -> None:
        context, book, by_point = self.context, self.problem.rulebook, self.reach.by_point
        is_reached = np.diff(by_point.indptr) > 0
        if (~is_reached).sum() > book.unserved:
            self.prove(math.inf)
        left = by_point[np.flatnonzero(is_reached & (by_point @ self._is_free == 0))]
        is_decisive = self.nearest_is_valid and self.is_listed and not book.unserved
        sites = next(fewest_sites(left, 0.0, context.rng()))
        self.keep_nearest(np.append(self._free, sites))
        self.bound(scale * (2.6 if is_decisive else 0.4), len(sites))
        # Among many sites, the search does better on those that the relaxation has a use for.
        core = np.arange(self.problem.space.n_sites)
        seconds = scale * self.seconds * (1 if is_decisive else 0.2)
        if is_decisive and left.nnz > _CORE_PAIRS and scale >= 1:
            core = np.union1d(sites, self.program.promising_sites(_CORE_PER_CENTER * len(sites)))
            seconds /= 2
        try:
            for found in fewest_sites(left[:, core], seconds, context.rng()):
                sites = min(core[found], sites, key=len)
                if len(sites) <= context.lower_bound or context.is_late():
                    break
        finally:
            is_valid = self.keep_nearest(np.append(self._free, sites))
        if not (is_valid and is_decisive) and not context.is_optimal:
            self._by_radius(0 if book.unserved else len(sites), scale)

    def assign(self, sites: Ints, scale: float) -> None:
        self.keep_nearest(np.union1d(self._free, sites))

    def _by_radius(self, guess: int, scale: float) -> None:
        """Ask for ever more centers until they do, then for fewer: quickly first, then in earnest."""
        context = self.context
        count, step = min(max(guess, math.ceil(context.lower_bound)), self._most), 1 + guess // 16
        failed = count - 1
        while count < context.cost and not self._attempt(count, "fast") and failed < self._most - 1:
            failed, count, step = count, min(count + step, self._most), 2 * step
        if context.best is None and not self._attempt(self._most, "normal"):
            return
        while (count := int(failed + context.cost) // 2) > failed + context.cost // 64:
            failed = failed if self._attempt(count, "fast") else count
        failed = math.ceil(context.lower_bound) - 1
        for _ in range(_ATTEMPTS if scale > _FAST_SCALE else 0):
            count = int(context.cost) - max(int(context.cost - failed) // 3, 1)
            if count <= max(failed, context.lower_bound - 1):
                return
            failed = failed if self._attempt(count, "normal") else count

    def _attempt(self, count: int, effort: Effort) -> bool:
        context = self.context
        context.check_time()
        try:
            cluster_range(limited := self._with_at_most(count))
            context.keep(self.problem, within_reach(limited, context, Search(), effort))
        except InfeasibleError:
            self.prove(math.inf if count >= self._most else count + 1)
        except NoSolutionError:
            pass
        return context.cost <= count

    def _with_at_most(self, count: int) -> Problem:
        problem = evolve(self.problem, k=min(count + len(self._free), self._most))
        if not len(self._free):
            return problem
        groups = Groups(self._is_free.astype(np.int64), ("false", "true"), "kept")
        return problem.adding(CenterRule(high=[count, math.inf], groups=groups))

    def shorten(self) -> None:
        best = self.context.best
        if best is not None and len(best.centers):
            found = self.shortened(self._with_at_most(int(self.context.cost)), best.without_empty())
            self.context.keep(self.problem, found)


class _Cover(_Run):
    def search(self, scale: float) -> None:
        context, problem = self.context, self.problem
        self.keep_nearest(np.zeros(0, np.int64))
        seconds = scale * self.seconds * (1 if self.nearest_is_valid else 0.2)
        rounds = WeightSearch(problem, self.reach, context.rng()).run(seconds)
        self.keep_nearest(sites := next(rounds))
        self.bound(scale * 0.6, len(sites))
        try:
            for sites in rounds:  # noqa: B007
                if context.is_late() or context.is_optimal:
                    break
        finally:
            self.keep_nearest(sites)
        if not context.is_optimal:
            self.assign(sites, scale)

    def assign(self, sites: Ints, scale: float) -> None:
        context, problem = self.context, self.problem
        if self.keep_nearest(sites):
            return
        if can_search(problem):
            self._by_forfeits(sites, scale)
        elif len(sites):
            self._at_fixed_sites(sites)
            if (copies := int(problem.rulebook.least_uses.max())) > 1:
                self._at_fixed_sites(self._in_bunches(copies))
        if context.best is None:
            with suppress(NoSolutionError):
                context.keep(problem, within_reach(problem, context, Search(), "normal"))

    def _by_forfeits(self, sites: Ints, scale: float) -> None:
        """The local search, where a point that stays out pays far more than for any distance."""
        context, problem = self.context, self.problem
        rows, low, _ = problem.rulebook.center_rows(sites)
        may_start = (
            len(sites) >= max(cluster_range(problem)[0], 1) and (rows.sum(axis=1) >= low).all()
        )
        search = SumSearch(problem, context)
        search.run(scale * search_seconds(problem), None, [sites] if may_start else [])

    def _in_bunches(self, copies: int) -> Ints:
        """Fewer sites, each with those that share most of its points."""
        problem, by_site = self.problem, self.reach.by_site
        fewer = evolve(problem, k=max(problem.max_clusters // copies, 1))
        sites = next(WeightSearch(fewer, self.reach, self.context.rng()).run(0.0))
        for site in sites:
            shared = by_site @ (by_site[[site]].toarray()[0] * problem.forfeits[self.reach.points])
            ranked = np.argsort(-shared, kind="stable")
            sites = np.append(sites, ranked[~np.isin(ranked, sites)][: copies - 1])
        return sites

    def _at_fixed_sites(self, sites: Ints) -> None:
        context, problem = self.context, self.problem
        slots = Slots.at(problem, sites, may_close=True)
        if len(sites) < max(problem.rulebook.least_clusters, 1) or not slots.allows(
            np.ones(len(sites), bool)
        ):
            return
        units, clusters = np.nonzero(problem.space.table(sites) < np.inf)
        choices = Choices(
            problem.rulebook.classes, np.ones(problem.n_points, np.int64), units, clusters
        )
        verdict = RulesProgram(choices, slots, forfeits=problem.forfeits).solve(context, _FEW_NODES)
        if verdict.assignment is not None:
            everyone = np.arange(problem.n_points)
            found = disaggregate(problem, sites, choices, verdict.assignment, everyone)
            context.keep(problem, found.without_empty())

    def shorten(self) -> None:
        problem, best = self.problem, self.context.best
        if best is None or not len((best := best.without_empty()).centers):
            return
        served = np.flatnonzero(best.labels >= 0)
        part = problem.without(problem.rules_of(UnservedRule)).take(served)
        held = None if best.memberships is None else best.memberships[served]
        found = self.shortened(part, Clustering(best.centers, best.labels[served], held))
        points, clusters, amounts = found.pairs()
        if found.memberships is None:
            labels = np.full(problem.n_points, -1)
            labels[served] = found.labels
            found = Clustering(found.centers, labels)
        else:
            distances = problem.space.paired(served[points], found.centers, clusters)
            pairs = served[points], clusters, amounts, distances
            found = Clustering.of_pairs(found.centers, problem.n_points, *pairs)
        self.context.keep(problem, found)
        self.keep_nearest(found.centers)
