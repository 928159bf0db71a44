"""A clustering problem, and the smaller problems that algorithms derive from it."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from composer import limits
from composer.arrays import ALL, Centers, Floats, Ints
from composer.model.clustering import Clustering
from composer.model.constraint import Constraint
from composer.model.graphs import are_connected
from composer.model.rulebook import Rulebook
from composer.model.rules import Rule, Trait, obstacle_to_passes, shared_traits
from composer.space.base import Space
from composer.space.grouping import equal_rows, members_by_group
from composer.space.passes import SAMPLE_SIZE, Piece

Objective = Literal["center", "median", "means", "facility", "count", "cover"]
SomeRule = TypeVar("SomeRule", bound=Rule)

_DUPLICATE_SAMPLE = 4096


@frozen(eq=False)
class Demand:
    """A constraint's rules on one input. Rules that an algorithm adds have no constraint."""

    constraint: Constraint | None
    rules: tuple[Rule, ...]
    strict_rules: tuple[Rule, ...] | None = None
    """The rules before the user loosened the constraint, if they did."""
    is_exact: bool = True
    """Whether the rules allow all that the constraint's check does."""
    original: "Demand | None" = None
    """The demand before its rules were lowered, if any were."""
    name: str = ""
    """The text of its constraint, in a problem to which that constraint's check does not apply."""

    @property
    def stated(self) -> tuple[Rule, ...]:
        """The rules as the constraint gave them."""
        return (self.original or self).rules

    @property
    def traits(self) -> Trait:
        declared = Trait.NONE if self.constraint is None else self.constraint.traits
        return declared | shared_traits([rule.traits for rule in self.rules])

    def map(self, change: Callable[[Rule], Rule]) -> "Demand":
        strict = None if self.strict_rules is None else tuple(map(change, self.strict_rules))
        rules = tuple(map(change, self.rules))
        return evolve(self, rules=rules, strict_rules=strict, original=None)

    def __str__(self) -> str:
        return (self.name or "a derived rule") if self.constraint is None else str(self.constraint)


@frozen(eq=False)
class Duplicates:
    """Points that no distance, rule or weight tells apart, merged."""

    rows: Ints
    """One point of each set of duplicates."""
    counts: Ints
    positions: Ints
    """Each point's position in `rows`."""


@frozen(eq=False, slots=False)
class Problem:
    """Radius costs are plain distances here; `power` is applied to them only in the Solution."""

    space: Space
    k: int | None
    objective: Objective = "center"
    demands: tuple[Demand, ...] = ()
    power: float = 1
    """A point costs distance ** power; 2 for "means", and twice the user's for "cosine"."""
    weights: Floats | None = None
    opening_costs: Floats | None = None
    """For each site. Algorithms may give them to any sum objective."""
    reuse_sites: bool = False
    free_centers: bool = False
    """Whether centers are anywhere in Euclidean space, or on its sphere, and not at sites."""
    stratum_of: Ints | None = None
    """For each point, where the space holds strata far apart and their clusters need no counting."""

    @property
    def n_points(self) -> int:
        return self.space.n_points

    @property
    def is_large(self) -> bool:
        return self.n_points > SAMPLE_SIZE

    @cached_property
    def keeps_to_passes(self) -> bool:
        """Whether it is large and its points could be on a cluster of machines.

        Routes for a radius then see them only in passes, and move centers on a sample, so that the
        result does not depend on where they are.
        """
        space = self.space
        if not (self.is_large and space.n_axes and space.sites_are_points) or self.reuse_sites:
            return False
        return self.rulebook.n_classes <= limits.DASK_KINDS and not any(
            map(obstacle_to_passes, self.rules)
        )

    @property
    def is_radius(self) -> bool:
        return self.objective == "center"

    @property
    def is_coverage(self) -> bool:
        """Whether distances cost nothing. For "count", the opening costs are 1, or 0 if kept."""
        return self.objective in ("count", "cover")

    @property
    def forfeits(self) -> Floats:
        """What leaving out each point costs in the objective cover."""
        return np.ones(self.n_points) if self.weights is None else self.weights

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        return tuple(rule for demand in self.demands for rule in demand.rules)

    @cached_property
    def rulebook(self) -> Rulebook:
        return Rulebook(self.rules, self.n_points)

    @cached_property
    def traits(self) -> Trait:
        """The traits that all constraints have."""
        return shared_traits([demand.traits for demand in self.demands])

    @property
    def is_loosened(self) -> bool:
        return any(demand.strict_rules is not None for demand in self.demands)

    @cached_property
    def provable(self) -> "Problem":
        """Without the rules that ask more than their check, so that its proofs hold for the user."""
        inexact = [rule for demand in self.demands if not demand.is_exact for rule in demand.rules]
        return self.without(inexact) if inexact else self

    @cached_property
    def max_clusters(self) -> int:
        """k, or less where there are too few points or sites to make use of k."""
        book = self.rulebook
        uses = np.minimum(np.ceil(book.most_uses), max(self.space.n_sites, book.least_clusters))
        useful = float(np.maximum(uses, book.least_uses) @ book.class_sizes)
        sites = np.inf if self.reuse_sites or self.free_centers else self.space.n_sites
        return int(min(np.inf if self.k is None else self.k, book.most_clusters, useful, sites))

    @cached_property
    def duplicates(self) -> Duplicates | None:
        """None where a sample shows too few duplicates for merging them to pay."""
        sample = np.arange(0, self.n_points, max(1, self.n_points // _DUPLICATE_SAMPLE))
        if len(self._distinct_points(sample)[1]) > 0.9 * len(sample):
            return None
        positions, rows = self._distinct_points(ALL)
        return Duplicates(rows, np.bincount(positions), positions)

    def _distinct_points(self, points: Ints | slice) -> tuple[Ints, Ints]:
        marks = [self.space.fingerprints(points), self.rulebook.classes[points]]
        weights = [] if self.weights is None else [self.weights[points]]
        return equal_rows(np.column_stack(marks + weights))

    def rules_of(self, kind: type[SomeRule]) -> list[SomeRule]:
        return [rule for rule in self.rules if isinstance(rule, kind)]

    def without(self, rules: Iterable[Rule]) -> "Problem":
        """The problem without these of its rules."""
        dropped, demands = set(rules), []
        for demand in self.demands:
            if dropped.isdisjoint(demand.rules):
                demands.append(demand)
            elif kept := tuple(rule for rule in demand.rules if rule not in dropped):
                demands.append(Demand(None, kept))
        return evolve(self, demands=tuple(demands))

    def adding(self, *rules: Rule) -> "Problem":
        return evolve(self, demands=(*self.demands, Demand(None, rules)))

    def unconstrained(self) -> "Problem":
        return evolve(self, demands=())

    def strict(self) -> "Problem":
        """The problem without any loosening."""
        demands = (
            Demand(d.constraint and d.constraint.strict(), d.strict_rules) if d.strict_rules else d
            for d in self.demands
        )
        return evolve(self, demands=tuple(demands))

    def take(self, points: Ints) -> "Problem":
        """The problem for some of the points. All the sites remain."""
        return evolve(
            self,
            space=self.space.take(points),
            demands=tuple(demand.map(lambda rule: rule.take(points)) for demand in self.demands),
            weights=None if self.weights is None else self.weights[points],
            stratum_of=None if self.stratum_of is None else self.stratum_of[points],
        )

    def sample(self, size: int, rng: np.random.Generator) -> "Problem":
        """A subsample on about `size` points, with the bounds and opening costs scaled to fit."""
        if size >= self.n_points:
            return self
        return self.take(self.stratified_rows(size, rng)).scaled(size / self.n_points)

    def scaled(self, fraction: float, margin: float = 0.0) -> "Problem":
        """With the bounds and opening costs that suit a sample; see `Rule.scaled`."""
        return evolve(
            self,
            demands=tuple(d.map(lambda rule: rule.scaled(fraction, margin)) for d in self.demands),
            opening_costs=None if self.opening_costs is None else self.opening_costs * fraction,
        )

    def stratified_rows(self, size: int, rng: np.random.Generator) -> Ints:
        """`size` random points, in row order, with each class or set of duplicates in proportion."""
        strata = self.rulebook.classes if self.duplicates is None else self.duplicates.positions
        by_class, _ = members_by_group(strata, int(strata.max()) + 1)
        edges = np.arange(size + 1) * self.n_points // size
        return np.sort(by_class[rng.integers(edges[:-1], edges[1:])])

    def take_sites(self, sites: Ints) -> "Problem":
        """The problem with only these sites, numbered anew."""
        return evolve(
            self,
            space=self.space.take_sites(sites),
            demands=tuple(d.map(lambda rule: rule.take_sites(sites)) for d in self.demands),
            opening_costs=None if self.opening_costs is None else self.opening_costs[sites],
            free_centers=False,
        )

    def part(self, points: Ints, sites: Ints) -> "Problem":
        """The problem for a few points and sites, in memory. Both ascend."""
        return self.take(points).take_sites(sites)

    def labelled(self, centers: Centers, job: Callable[[Piece], Ints]) -> Clustering:
        """The clustering in which `job` gives the labels of each piece, wherever the points are."""
        return Clustering(centers, job(Piece(self.space, centers)))

    def normalized(self, clustering: Clustering) -> Clustering:
        """A well-formed clustering from an algorithm, in the types that the core works with."""
        centers, memberships = clustering.centers, clustering.memberships
        return Clustering(
            centers.astype(np.int64 if centers.ndim == 1 else np.float64, copy=False),
            clustering.labels.astype(np.int64, copy=False),
            None if memberships is None else sparse.csr_array(memberships, dtype=np.float64),
        )

    def is_connected(self, clustering: Clustering) -> bool:
        """Whether each cluster is connected, in any graph that a rule names."""
        graphs = self.rulebook.graphs
        return not graphs or are_connected(graphs, *clustering.pairs()[:2])

    def point_costs(self, distances: Floats, weights: Floats | float | None) -> Floats:
        """What distances cost in a sum. A forbidden pair stays forbidden at weight 0."""
        costs = distances**self.power
        if weights is not None:
            np.multiply(costs, weights, out=costs, where=costs < np.inf)
        return costs

    def reported(self, value: float | None) -> float | None:
        """A cost, a bound or a factor as the user sees it."""
        return value and float(value**self.power if self.is_radius else value)

    def cost(self, clustering: Clustering) -> float:
        """The radius, or the sum with the opening costs of the clusters that are not empty."""
        weights = self.weights
        if clustering.memberships is None:
            distances = self.space.to_own_centers(clustering.centers, clustering.labels)
        else:
            points, clusters, amounts = clustering.pairs()
            distances = self.space.paired(points, clustering.centers, clusters)
            weights = amounts if weights is None else amounts * weights[points]
        if self.is_radius:
            return float(distances.max(initial=0.0))
        if not self.is_coverage:
            total = float(self.point_costs(distances, weights).sum())
        elif np.isinf(distances).any():
            return np.inf
        else:
            total = float(self.forfeits[clustering.labels < 0].sum()) * (self.objective == "cover")
        if self.opening_costs is not None:
            total += float(self.opening_costs[clustering.centers[clustering.sizes() > 0]].sum())
        return total
