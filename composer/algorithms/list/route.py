"""The best entry of a list of center multisets, for any rules that do not depend on the site.

Goyal and Jaiswal, section 4: factor 2, or 3 with separate sites, in time (m + k ln n)^k for m
outliers. Every point has a site of the cover within the optimal radius. Move each optimal cluster
whole to the cover's site nearest its center: that is valid, and its centers are in the list.

The paper lets a site hold several centers. Where it may not, and clusters cannot be merged instead,
further copies stand at the nearest other sites. That proves 3, or 5 with separate sites; the
paper's factor is then reported only if the cost is within it of a proved lower bound.
"""

import math
import sys

from attrs import define, frozen

from composer import limits, work
from composer.algorithms.exact import no_clustering_exists
from composer.algorithms.list.cover import bicriteria_cover
from composer.algorithms.list.entries import Candidates, alike_clusters, entries, list_size
from composer.algorithms.list.screening import Screen
from composer.algorithms.requirements import certified, require_radius, require_traits, size_limit
from composer.arrays import Array, Ints
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.outcome import NotApplicable, Offer, Outcome
from composer.model.problem import Problem
from composer.model.rules import Trait

_BATCH = 20_000
# After this many tests at a radius, only what the factor needs is tested.
_PATIENCE = 120
# The enumeration ends after about this much partitioning, with whatever it has proved by then.
_MOST_SECONDS = 120.0
# A partition that succeeds bisects on the radius, which takes about this many tests.
_TESTS_PER_SUCCESS = 10


class ListRoute:
    name = "list"
    route = "list"

    def offer(self, problem: Problem) -> Offer:
        require_radius(problem)
        require_traits(problem, Trait.SITE_INDEPENDENT)
        space, counts = problem.space, _counts(problem)
        factor, pairs = _Stretch.of(problem).factor, space.n_points * space.n_sites
        # A cover has about 2k sites in the plane, and more in many dimensions or by traversal.
        # Outliers need up to one site each. Only `run` knows, so it checks the size again.
        k, unserved = counts[0], problem.rulebook.unserved
        usual, large = 2 * k + min(unserved, 4 * k), 3 * k + unserved
        if pairs > limits.LIST_COVER_PAIRS:
            usual, large = 3 * k + unserved, 12 * (k + unserved)
        too_large = _refusal(_expected_size(problem, counts, usual), "about ")
        too_large = too_large or size_limit(counts[0], limits.LIST_CLUSTERS, "clusters")
        if not space.sites_are_points:
            too_large = too_large or size_limit(
                pairs, limits.LIST_COVER_PAIRS, "pairs of a point and a site"
            )
        if too_large:
            return Offer(factor, math.inf, too_large)
        size, test = _expected_size(problem, counts, large), _test_seconds(problem)
        successes = len(counts) + math.log(size + 1) / 2
        seconds = (min(size, _PATIENCE / 2) + successes * _TESTS_PER_SUCCESS) * test
        seconds += work.ROUTE(min(pairs, limits.LIST_COVER_PAIRS))
        seconds += work.LIST_ENTRY(size * counts[0])
        return Offer(factor, seconds)

    def run(self, problem: Problem, context: Context) -> Outcome:
        counts, cover = _counts(problem), bicriteria_cover(problem, context)
        if cover is None:
            raise NotApplicable("its list would be drawn from thousands of sites")
        if problem.space.is_metric:
            context.prove(problem, cover.floor)
        candidates = Candidates.of(problem, cover.sites, _most_copies(problem, counts[0]))
        counts = _counts(problem, len(candidates.sites))
        size = sum(list_size(candidates.copies, alike_clusters(problem, c)) for c in counts)
        if refusal := _refusal(size):
            raise NotApplicable(refusal)
        enumeration = _Enumeration(problem, context, candidates, _Stretch.of(problem), cover.floor)
        for count in counts:
            enumeration.through(entries(candidates.copies, alike_clusters(problem, count)))
        return enumeration.outcome()


@frozen
class _Stretch:
    """Some entry has a radius of at most `optima` × the optimum + `covers` × the cover's radius.

    The cover's radius counts as no more than the optimum.
    """

    optima: int
    covers: int

    @classmethod
    def of(cls, problem: Problem) -> "_Stretch":
        moves = 1 if problem.reuse_sites or _most_copies(problem, problem.max_clusters) == 1 else 2
        return cls(1 if problem.space.sites_are_points else 1 + moves, moves)

    @property
    def factor(self) -> int:
        return self.optima + self.covers


@define(eq=False)
class _Enumeration:
    problem: Problem
    context: Context
    candidates: Candidates
    stretch: _Stretch
    floor: float
    best: Clustering | None = None
    cost: float = math.inf
    cleared: float = math.inf
    """No entry so far has a smaller radius."""
    tests: int = 0

    def through(self, listed: Array) -> None:
        """In random order, so that the best radius falls early, and only a few times."""
        self.context.rng().shuffle(listed)
        sites, at, screened = self.candidates.sites, 0, math.nan
        while at < len(listed):
            self.context.check_time()
            below = self._below()
            self.cleared = min(self.cleared, below)
            if below <= 0:
                return
            if below != screened:
                radius = min(math.nextafter(below, 0), sys.float_info.max)
                screen, screened = Screen.at(self.problem, sites, listed.shape[1], radius), below
            batch = listed[at : at + _BATCH]
            skipped = screen.first_passing(batch)
            at += min(skipped + 1, len(batch))
            is_valid = skipped < len(batch) and self._partition(sites[batch[skipped]], below)
            if not is_valid and math.isinf(below) and self.problem.space.is_finite:
                return  # At any radius, one set of centers is as good as another.

    def _below(self) -> float:
        """The radius that an entry must beat; 0 to end the enumeration."""
        stretch = self.stretch
        if self.tests * _test_seconds(self.problem) > _MOST_SECONDS or self.cost <= self.floor:
            return 0.0
        if self.tests <= _PATIENCE or self.best is None:
            return self.cost
        if self.cost <= stretch.factor * self.floor:
            return 0.0
        needed = stretch.optima * self.cost / stretch.factor
        return min(self.cost, needed + stretch.covers * self.candidates.radius)

    def _partition(self, centers: Ints, below: float) -> bool:
        found = self.context.partition(self.problem, centers, below=below)
        self.tests += 1 if found.clustering is None else _TESTS_PER_SUCCESS
        self.cleared = min(self.cleared, found.cost if found.proved else 0.0)
        if found.clustering is not None:
            self.best, self.cost = found.clustering, found.cost
            self.context.keep(self.problem, found.clustering.without_empty(), found.cost)
        return found.clustering is not None

    def outcome(self) -> Outcome:
        stretch, space = self.stretch, self.problem.space
        if self.best is None:
            if math.isinf(self.cleared) and space.is_finite:
                raise InfeasibleError(no_clustering_exists(self.problem))
            raise NoSolutionError("No entry of its list has a valid assignment.")
        beyond = (self.cleared - stretch.covers * self.candidates.radius) / stretch.optima
        bound = min(max(self.floor, self.cleared / stretch.factor, beyond), self.cost)
        papers = certified(2 if space.sites_are_points else 3, self.cost, bound)
        return Outcome(self.best, papers or certified(stretch.factor, self.cost, bound), bound)


def _most_copies(problem: Problem, count: int) -> int:
    book = problem.rulebook
    merges = book.is_single_use and book.is_mergeable and book.least_clusters <= 1
    return 1 if merges or Trait.MERGEABLE in problem.traits else count


def _counts(problem: Problem, n_candidates: int = sys.maxsize) -> range:
    """The numbers of centers that entries have, from the most down."""
    least, most = cluster_range(problem)
    low, high = problem.rulebook.loosest_bounds
    if _most_copies(problem, 2) == 1:
        most, least = min(most, n_candidates, problem.space.n_sites), min(least, 1)
    most = max(min(most, n_candidates), 1)
    may_be_empty = (low <= 0).all() and (high >= 0).all()
    return range(most, most - 1 if may_be_empty else max(least, 1) - 1, -1)


def _expected_size(problem: Problem, counts: range, cover_size: int) -> float:
    n_sites, most = problem.space.n_sites, counts[0]
    size = min(cover_size, n_sites, problem.n_points)
    has_copies, total = _most_copies(problem, most) > 1, 0.0
    for count in counts[: limits.LIST_CLUSTERS]:
        logarithm = 0.0
        for length in map(len, alike_clusters(problem, count)):
            choices = size + length - 1 if has_copies else max(size, length)
            choices = choices if problem.reuse_sites else min(choices, n_sites)
            logarithm += math.lgamma(choices + 1) - math.lgamma(choices - length + 1)
            logarithm -= math.lgamma(length + 1)
        total += math.exp(min(logarithm, 600))
    return total


def _refusal(size: float, about: str = "") -> str | None:
    if size <= limits.LIST_ENTRIES:
        return None
    shown = f"{size:,.0f}" if size < 1e12 else f"{size:.1e}"
    return (
        f"it takes a list of at most {limits.LIST_ENTRIES:,} entries, and this one has "
        f"{'more than 1e+250' if size > 1e250 else about + shown}; fewer clusters or outliers "
        "shorten it"
    )


def _test_seconds(problem: Problem) -> float:
    """What it takes to test one entry at one radius."""
    book, k = problem.rulebook, problem.max_clusters
    edges = k * min(problem.n_points, book.n_classes * 2 ** min(k, 30))
    passes = work.LIST_TEST(problem.n_points * k)
    return passes + (work.FLOW if book.is_flow else work.FEASIBILITY_PROGRAM)(edges)
