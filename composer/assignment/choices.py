"""What the engines decide on: units of interchangeable points, and the clusters they may join."""

from functools import cached_property

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from composer.arrays import Array, Bools, Centers, Floats, Ints
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.graphs import are_connected
from composer.model.outcome import Partition
from composer.model.problem import Problem
from composer.model.rulebook import Rulebook, indicator
from composer.registry import Guarded


@frozen(eq=False, slots=False)
class Choices:
    """Units of points of one class, and an edge from each unit to every cluster that it may join."""

    classes: Ints
    counts: Ints
    units: Ints
    """For each edge, in ascending order."""
    clusters: Ints
    """For each edge."""
    homes: Ints | None = None
    """For each unit, the cluster where it stays unless a rule moves it."""
    costs: Floats | None = None
    """For each edge, the cost of one point."""

    @cached_property
    def starts(self) -> Ints:
        """Where each unit's edges begin."""
        return np.concatenate([[0], np.cumsum(np.bincount(self.units, minlength=len(self.counts)))])

    def keeping_edges(self, kept: Bools) -> "Choices":
        costs = None if self.costs is None else self.costs[kept]
        return evolve(self, units=self.units[kept], clusters=self.clusters[kept], costs=costs)

    def keeping_units(self, kept: Bools) -> "Choices":
        rest = self.keeping_edges(kept[self.units])
        return evolve(
            rest,
            classes=self.classes[kept],
            counts=self.counts[kept],
            units=(np.cumsum(kept) - 1)[rest.units],
            homes=None if self.homes is None else self.homes[kept],
        )

    def are_connected(self, book: Rulebook, amounts: Array) -> bool:
        """Whether amounts on the edges give clusters that are connected in the book's graphs."""
        used = np.flatnonzero(amounts if book.graphs else ())
        return are_connected(book.graphs, self.classes[self.units[used]], self.clusters[used])

    def by_class(self, amounts: Array, n_classes: int, n_clusters: int) -> sparse.csr_array:
        """Classes × clusters: the counts that amounts on the edges come to."""
        used = np.flatnonzero(amounts)
        at = self.classes[self.units[used]], self.clusters[used]
        return sparse.csr_array((amounts[used].astype(np.float64), at), (n_classes, n_clusters))


@frozen(eq=False)
class Assignment:
    """An answer to `Choices`, in counts of points. Disaggregation turns it into labels."""

    amounts: Array
    """For each edge, how many points take it."""
    left_out: Ints
    """For each unit, how many of its points are in no cluster."""


@frozen(eq=False)
class Verdict:
    """What a solver found, and what it proved."""

    assignment: Assignment | None
    proved: bool
    """Whether no assignment costs less; without one, whether none exists."""
    bound: float = 0.0
    """No assignment costs less, where edges have costs."""


@frozen(eq=False, slots=False)
class Slots:
    """Candidate clusters, the bounds on what they hold, and the rules on which of them open."""

    book: Rulebook
    centers: Centers
    low: Floats
    """Slots × rows of the rulebook."""
    high: Floats
    held: Floats
    """What each row counts already, from points that are not among the choices."""
    unserved: int
    may_close: bool
    openings: sparse.csr_array
    """Rows over the slots that are open, between `least_open` and `most_open`."""
    least_open: Floats
    most_open: Floats
    costs: Floats | None = None
    is_for_plugins: bool = False
    """Whether the centers and `may_close` say it all, and no plugin has been asked yet."""

    @classmethod
    def at(
        cls, problem: Problem, centers: Centers, may_close: bool = False, ranks: Ints | None = None
    ) -> "Slots":
        """One slot for each center. `ranks` are the labels that slots would have, if they opened."""
        book = problem.rulebook
        sites = centers if centers.ndim == 1 else np.zeros(len(centers), np.int64)
        low, high = book.bounds(sites, ranks)
        in_groups, least, most = book.center_rows(sites)
        return cls(
            book,
            centers,
            low,
            high,
            np.zeros_like(low),
            book.unserved,
            may_close and book.least_clusters < len(centers),
            sparse.vstack([sparse.csr_array(np.ones((1, len(sites)))), in_groups], format="csr"),
            np.concatenate([[book.least_clusters], least]),
            np.concatenate([[problem.max_clusters], most]),
            None if problem.opening_costs is None else problem.opening_costs[sites],
            is_for_plugins=ranks is None,
        )

    @classmethod
    def everywhere(cls, problem: Problem, sites: Ints | None = None) -> "Slots":
        """Enough slots at `sites`, by default all, for every clustering that they allow."""
        sites = np.arange(problem.space.n_sites) if sites is None else sites
        copies = copies_per_site(problem)
        places, ranks = np.divmod(np.arange(len(sites) * copies), copies)
        slots = cls.at(problem, sites[places], True, ranks)
        if problem.rulebook.is_ranked:
            slots = slots._limiting(indicator(ranks, copies), 1, 1)
            per_site = copies if problem.reuse_sites else 1
            return slots._limiting(indicator(places, len(sites)), 0, per_site)
        later = np.flatnonzero(ranks)  # A site's copies open in order, or they would be symmetric.
        in_order = indicator(later - 1, len(ranks)) - indicator(later, len(ranks))
        return slots._limiting(in_order.T, 0, 1)

    def __len__(self) -> int:
        return len(self.centers)

    def allows(self, is_open: Bools) -> bool:
        opened = self.openings @ is_open.astype(np.float64)
        return bool(((self.least_open <= opened) & (opened <= self.most_open)).all())

    @cached_property
    def needs_choosing(self) -> bool:
        """Whether closing a slot can achieve more than leaving it empty."""
        empty_is_valid = (self.low <= 0).all() and (self.high >= 0).all()
        all_may_open = self.costs is None and self.allows(np.ones(len(self), bool))
        return self.may_close and not (empty_is_valid and all_may_open)

    def opening(self, is_open: Bools) -> "Slots":
        """With the choice made: the others hold nothing, and these meet their bounds."""
        low, high = (np.where(is_open[:, None], bound, 0.0) for bound in (self.low, self.high))
        no_rows = sparse.csr_array((0, len(self)))
        unlimited = {"openings": no_rows, "least_open": np.zeros(0), "most_open": np.zeros(0)}
        return evolve(self, low=low, high=high, may_close=False, is_for_plugins=False, **unlimited)

    def after(self, choices: Choices, assignment: Assignment) -> "Slots":
        """What is left for other points once this assignment is fixed."""
        counts = choices.by_class(assignment.amounts, self.book.n_classes, len(self))
        held = self.held + (self.book.rows @ counts).toarray().T
        unserved = self.unserved - int(assignment.left_out.sum())
        return evolve(self, held=held, unserved=unserved, is_for_plugins=False)

    def by_plugin(
        self, problem: Problem, context: Context, below: float, must_prove: bool
    ) -> Partition | None:
        """The assignment of a plugin's partition algorithm, if one takes the problem."""
        plugins = [
            p for p in context.partitioners if self.is_for_plugins and isinstance(p, Guarded)
        ]
        found = context.ask(plugins, problem, self.centers, self.may_close, below)
        return found if found and (found.proved or not must_prove) else None

    def excess(self, choices: Choices, assignment: Assignment) -> Floats:
        """Slots × rows: by how much each bound is missed. An empty slot closes if it may."""
        counts = choices.by_class(assignment.amounts, self.book.n_classes, len(self))
        excess = self.book.excess(counts, self.low - self.held, self.high - self.held)
        if self.may_close:
            excess[(counts.sum(axis=0) == 0) & (self.held[:, 0] == 0)] = 0.0
        return excess

    def in_label_order(self, clustering: Clustering) -> Clustering:
        """A clustering over the slots of `everywhere`, without the empty ones."""
        opened = np.flatnonzero(clustering.sizes() > 0)
        if self.book.is_ranked:
            opened = opened[np.argsort(opened % len(opened))]
        return clustering.keeping(opened)

    def _limiting(self, rows: sparse.sparray, least: int, most: int) -> "Slots":
        return evolve(
            self,
            openings=sparse.vstack([self.openings, rows], format="csr"),
            least_open=np.concatenate([self.least_open, np.full(rows.shape[0], least)]),
            most_open=np.concatenate([self.most_open, np.full(rows.shape[0], most)]),
        )


def copies_per_site(problem: Problem) -> int:
    """How many slots a site needs, so that no clustering is missed."""
    book = problem.rulebook
    merging_is_valid = book.is_single_use and book.is_mergeable and book.least_clusters <= 1
    is_reused = problem.reuse_sites and not merging_is_valid
    return problem.max_clusters if book.is_ranked or is_reused else 1
