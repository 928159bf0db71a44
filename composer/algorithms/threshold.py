"""The threshold loop of Rösner and Schmidt, which adds lower bounds to any base: α + 2.

For a guess τ of the optimum: cluster without the lower bounds, at radius r. If a flow can fill
every cluster from the points within r + 2τ of its center, that is the answer. If not, a minimum cut
shows clusters whose points a solution of radius τ covers with fewer clusters. The base clusters
those points again with that many, or else τ is below the optimum. A part keeps all the sites, so α
is the base's factor where the sites are not just the points.

With nested lower bounds the cut gives one set of clusters for each bound, and the same count shows
that at least one of these sets can do with fewer.

Rules that a moving point would break are met by moving whole bundles; see `bundles`.

A failure refutes nothing where points may stay unserved, or where a site that is open elsewhere had
to be hidden. So a factor is reported only if the cost is within it of a proved lower bound, which
is always so when every failure was a proof.

Time for a guess: up to k steps, or k·(m + 1) with m outliers, each with a flow and runs of the
base.
"""

from collections.abc import Callable, Iterator

import numpy as np
from attrs import define, evolve, field, frozen

from composer import limits, tolerances, work
from composer.algorithms.bundles import Bundler, SinglePoints, WholeBundles
from composer.algorithms.radius_search import Guess, least_guess
from composer.algorithms.requirements import (
    certified,
    require,
    require_only,
    require_radius,
    size_limit,
)
from composer.arrays import Bools, Ints
from composer.assignment.choices import Choices, Slots
from composer.assignment.solvers.flow_assignment import starved_slots
from composer.bounds.radius.farthest_first import quick_radius_bound
from composer.errors import InfeasibleError, NoSolutionError
from composer.hookspecs import Solver
from composer.model.clustering import Clustering
from composer.model.context import Context, OutOfTime
from composer.model.outcome import Offer, Outcome, Partition
from composer.model.problem import Problem
from composer.model.rules import GroupRule, Rule, SizeRule, UnservedRule
from composer.search.sites import usable_sites

# What a base without a factor is held to when it clusters a part again.
_NOMINAL_FACTOR = 3.0
_UNPROVED_PRECISION = 1.02


@frozen
class Threshold:
    """The add-on. `lower_bounds` picks the rules that the loop meets itself.

    With a `bundler`, which meets all the other rules, they must bound the number of points.
    """

    name: str
    lower_bounds: Callable[[Problem], list[Rule]]
    bundler: Bundler | None = None
    route = "threshold"

    def inner(self, problem: Problem) -> Problem:
        require_radius(problem)
        require(self.lower_bounds(problem), "there is no lower bound for it to add")
        rest = self._relaxed(problem)
        if self.bundler is not None:
            return self.bundler.inner(rest)
        require(problem.rulebook.is_flow, "its lower bounds must be nested counts")
        require_only(rest, lambda rule: isinstance(rule, UnservedRule) or _is_upper_bound(rule))
        if not _has_upper_bounds(problem):
            return rest
        # Bases for upper bounds promise less for a part of the points, or of the sites.
        sites = np.flatnonzero(usable_sites(problem))
        require(len(sites), "no site has room for its lower bounds")
        return rest.take_sites(sites)

    def offer(self, problem: Problem, base: Offer) -> Offer:
        pairs, runs = problem.n_points * problem.max_clusters, 4
        if self.bundler is not None:
            base, runs = self.bundler.offer(self._relaxed(problem), base), 1
            too_large = size_limit(
                pairs, limits.THRESHOLD_BUNDLED_PAIRS, "pairs of a point and a cluster"
            )
            base = evolve(base, too_large=base.too_large or too_large)
        factor = base.factor + 2 if base.factor is not None and _is_sure(problem) else None
        seconds = runs * base.seconds + work.ROUTE(pairs)
        # Where no factor is promised, a run may still earn one, but only on a base that has one.
        on_request = base.on_request or base.factor is None
        return evolve(
            base, factor=factor, seconds=seconds, needs_metric=True, on_request=on_request
        )

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        relaxed = self._relaxed(problem)
        if self.bundler is None:
            return _Loop(SinglePoints(problem), problem, relaxed, base, context).run()
        bundles = self.bundler.bundle(relaxed, base, context)
        items = WholeBundles(problem, bundles)
        units = items.units()
        return _Loop(items, units, units.unconstrained(), bundles.solver, context).run(
            bundles.start
        )

    def _relaxed(self, problem: Problem) -> Problem:
        return problem.without(self.lower_bounds(problem))


def _is_upper_bound(rule: Rule) -> bool:
    is_size = isinstance(rule, SizeRule) and rule.load is None and rule.per != "cluster"
    return is_size and isinstance(rule, SizeRule) and bool((rule.low <= 0).all())


def _has_upper_bounds(problem: Problem) -> bool:
    return any(np.isfinite(rule.high).any() for rule in problem.rules_of(SizeRule))


def _is_sure(problem: Problem) -> bool:
    """Whether every failure of the loop is a proof."""
    if problem.rulebook.unserved:
        return False
    if not _has_upper_bounds(problem):
        return True
    return problem.reuse_sites and not problem.rules_of(GroupRule)


@frozen(eq=False)
class _State:
    clustering: Clustering
    radius: float
    """The largest radius that the base returned for any part of it."""


@define(eq=False)
class _Loop:
    items: SinglePoints | WholeBundles
    problem: Problem
    """The units of `items`."""
    relaxed: Problem
    base: Solver
    context: Context
    lower_bound: float = 0.0
    factors: list[float | None] = field(factory=list)
    """Of each run of the base."""
    best: Partition | None = None
    is_proof: bool = True
    """Whether a failure of the current step would refute the guess."""

    def run(self, first: Outcome | None = None) -> Outcome:
        whole, context = self.items.whole, self.context
        if first is None:
            first = self._solve(self.relaxed, usable_sites(self.problem))
        else:
            self.factors.append(first.factor)
        start = _State(first.clustering, self.problem.cost(first.clustering))
        bounds = first.lower_bound, self.items.lower_bound, quick_radius_bound(whole, context)
        self.lower_bound = max(bounds)
        top = 2 * float(whole.space.table(first.clustering.centers[:1]).max(initial=0.0))
        least_guess(
            lambda guess: self._attempt(start, guess),
            self.lower_bound,
            top,
            self._is_enough,
            context,
        )
        assert self.best is not None and self.best.clustering is not None
        weakest = max(filter(None, self.factors), default=None)
        factor = self._earned(self.factors[0]) or self._earned(weakest)
        return Outcome(self.best.clustering, factor, self.lower_bound)

    def _earned(self, base_factor: float | None) -> float | None:
        """The loop's factor on a base with this one, if the best cost is proved to be within it."""
        assert self.best is not None
        if base_factor is None or self.items.diameter is None:
            return None
        return certified(base_factor + 2 + self.items.diameter, self.best.cost, self.lower_bound)

    def _is_enough(self, guess: Guess[Partition]) -> bool:
        if self._earned(self.factors[0]):
            return True
        is_unproved = guess.floor > self.lower_bound or None in (*self.factors, self.items.diameter)
        can_stop = is_unproved or self._earned(max(filter(None, self.factors))) is not None
        return can_stop and guess.radius <= guess.floor * _UNPROVED_PRECISION

    def _attempt(self, state: _State, guess: float) -> Partition | None:
        while True:
            self.context.check_time()
            # The cut's count holds for any clustering, however the steps before came by it.
            self.is_proof = not self.problem.rulebook.unserved
            centers, reach = (
                state.clustering.centers,
                (state.radius + 2 * guess) * (1 + tolerances.DISTANCE),
            )
            choices = self.items.choices(centers, reach)
            starved = starved_slots(choices, Slots.at(self.problem, centers))
            if not starved:
                return self._assign(centers)
            recomputed = (self._recompute(state, cut, choices, guess, reach) for cut in starved)
            if (following := next(filter(None, recomputed), None)) is None:
                if self.is_proof:
                    self.lower_bound = max(self.lower_bound, guess)
                return None
            state = following

    def _assign(self, centers: Ints) -> Partition | None:
        """The flow's assignment is within r + 2τ, and the engine's is no worse."""
        found = self.items.assign(centers, self.context)
        if found.clustering is None:
            return None
        self.context.keep(self.items.whole, found.clustering, found.cost)
        if self.best is None or found.cost < self.best.cost:
            self.best = found
        return found

    def _recompute(
        self, state: _State, cut: Bools, choices: Choices, guess: float, reach: float
    ) -> _State | None:
        """Cluster the points behind the cut again, with fewer clusters or fewer points unserved."""
        staying = state.clustering.centers[~cut]
        labels = np.append(np.where(cut, -1, np.cumsum(~cut) - 1), -1)[state.clustering.labels]
        unserved = np.flatnonzero(state.clustering.labels < 0)
        if len(unserved) and len(staying):
            # The optimum may serve these from clusters that stay, which the paper overlooks.
            nearest, distances = self.problem.space.nearest(staying, unserved)
            labels[unserved[distances <= reach]] = nearest[distances <= reach]
            unserved = unserved[distances > reach]
        points = np.flatnonzero(labels < 0)
        for k, spare in self._budgets(cut, choices, len(unserved)):
            part = self._cluster_part(points, k, spare, staying, guess)
            if part is not None:
                new = part.clustering
                labels[points] = np.where(new.labels < 0, -1, new.labels + len(staying))
                joined = Clustering(np.append(staying, new.centers), labels)
                if not len(joined.centers):
                    return None
                return _State(self._merged(joined), max(state.radius, part.radius))
        return None

    def _budgets(self, cut: Bools, choices: Choices, n_unserved: int) -> Iterator[tuple[int, int]]:
        """The numbers of clusters and of unserved points to try."""
        book, n_starved = self.problem.rulebook, int(cut.sum())
        if book.unserved:
            yield n_starved - 1, book.unserved
            if n_unserved:
                yield n_starved, n_unserved - 1
            return
        # The optimal clusters that serve these points lie within reach, and meet the lower bounds.
        units = np.unique(choices.units[cut[choices.clusters]])
        supply = book.rows @ np.bincount(
            choices.classes[units], choices.counts[units], book.n_classes
        )
        asked = book.loosest_bounds[0]
        yield int((supply[asked > 0] // asked[asked > 0]).min(initial=n_starved - 1)), 0

    def _cluster_part(
        self, points: Ints, k: int, spare: int, staying: Ints, guess: float
    ) -> _State | None:
        if len(points) <= spare:
            return _State(Clustering(np.zeros(0, np.int64), np.full(len(points), -1)), 0.0)
        if k == 0:
            return None
        part = evolve(self.relaxed.take(points), k=k)
        if self.problem.rulebook.unserved:
            part = part.without(part.rules_of(UnservedRule)).adding(UnservedRule(spare))
        allowed = usable_sites(self.problem)
        try:
            outcome = self._solve(part, allowed)
            if not self._may_share_sites and np.isin(outcome.clustering.centers, staying).any():
                self.is_proof &= outcome.lower_bound > guess
                allowed[staying] = False
                outcome = self._solve(part, allowed)
        except OutOfTime:
            raise
        except (InfeasibleError, NoSolutionError) as error:
            self.is_proof &= isinstance(error, InfeasibleError)
            return None
        radius = part.cost(outcome.clustering)
        if radius <= (outcome.factor or _NOMINAL_FACTOR) * guess * (1 + tolerances.DISTANCE):
            return _State(outcome.clustering, radius)
        self.is_proof &= outcome.factor is not None or outcome.lower_bound > guess
        return None

    @property
    def _may_share_sites(self) -> bool:
        return self.problem.reuse_sites or not _has_upper_bounds(self.problem)

    def _merged(self, clustering: Clustering) -> Clustering:
        """Without upper bounds, two clusters at one site are one."""
        if _has_upper_bounds(self.problem):
            return clustering
        centers, positions = np.unique(clustering.centers, return_inverse=True)
        return Clustering(centers, np.append(positions, -1)[clustering.labels])

    def _solve(self, part: Problem, allowed: Bools) -> Outcome:
        """Run the base with only the allowed sites."""
        sites = np.flatnonzero(allowed)
        if not len(sites):
            raise NoSolutionError("No site is left whose bounds can be met.")
        outcome = self.base(part if allowed.all() else part.take_sites(sites))
        self.factors.append(outcome.factor)
        found = outcome.clustering
        return evolve(outcome, clustering=Clustering(sites[found.centers], found.labels))
