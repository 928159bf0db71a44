"""A capacity for each site, and one least size: factor 9, or 11 with separate sites.

An, Bhaskara, Chekuri, Gupta, Madan and Svensson, "Centrality of trees for capacitated k-center". For
a guessed radius, a linear program opens parts of sites; each component of the threshold graph needs
its total, rounded up. Every monarch gathers one whole opening from the sites next to it, for the
largest of them. The other parts become leaves of the monarchs' tree, which is rounded from below so
that no capacity moves more than two tree edges. In hops: 1 + 1 + 2 × 3 + 1, or 2 × 4 with sites.

The rounding needs only that every point is next to a whole opening and that the capacities suffice,
so the program has no row for each pair. A reused site counts as many sites in one place.

A least size ℓ (Rösner and Schmidt, Corollaries 14 and 15; after Ding, Hu, Huang and Li) closes the
sites with less capacity, and asks for ℓ points on each whole opening. The totals that a tree allows
form an interval. If the guess is right it contains the optimum's number of centers, and so also the
least total rounded up, which a second program then opens. The rounding stays the same:

- It moves no opening over 8 hops, or 10 with sites. Let each monarch's fraction go to its parent out
  of its whole opening. What is left at a monarch is a whole number, and gives one unit to each
  opening that the monarch chooses. If that is a child's fraction, the child's own largest site is
  open, for it is the deferred site or outranks it. That site takes the unit, and the child's units
  suffice for its other sites. So a unit passes one monarch only, and starts and ends at most 4 hops
  from it, or 5: at a leaf, or next to that monarch or to a child.
- Each unit brings ℓ points from one hop away, so all open sites can be filled to ℓ within the factor.
- All points also fit into the capacities within it. Take a site as one place for each unit of its
  capacity. One matching covers the points, and one the first ℓ places of every site. By the theorem
  of Mendelsohn and Dulmage a third covers both.

One or two programs with up to n × sites variables for each of a few guesses.
"""

import math
from typing import NamedTuple

import numpy as np

from composer.plugin import (
    Bools,
    Context,
    Floats,
    Guess,
    Ints,
    Offer,
    Outcome,
    Problem,
    Program,
    certified,
    least_guess,
    size_limit,
)
from composer_plugins import _limits, _tolerances
from composer_plugins._monarchs import Forest, grow_forest, hop_lengths, least_threshold
from composer_plugins._programs import alike_rows, optimum_of
from composer_plugins.capacitated.capacities import assigned, size_bounds

_PRECISION = 1.05


class _Opening(NamedTuple):
    """Ordered so that the largest capacity is the best."""

    capacity: int
    amount: float
    site: int


class CapacityLP:
    name = "capacity-lp"
    route = "base"

    def offer(self, problem: Problem) -> Offer:
        programs = 2 if size_bounds(problem)[0] else 1
        pairs = problem.n_points * problem.space.n_sites
        too_large = size_limit(pairs, _limits.CAPACITY_LP_PAIRS, "pairs of a point and a site")
        return Offer(_factor(problem), programs * (0.03 + (pairs / 40_000) ** 1.5), too_large)

    def run(self, problem: Problem, context: Context) -> Outcome:
        (least, capacities), table = size_bounds(problem), hop_lengths(problem.space)
        is_square, most = problem.space.sites_are_points, problem.max_clusters

        def attempt(radius: float) -> Outcome | None:
            graph = table <= radius
            if (forest := grow_forest(graph, is_square, most)) is None:
                return None
            owners = _site_owners(graph, forest, is_square)
            trees = np.append(forest.trees, -1)[owners]
            if (opened := _open_parts(graph, least, capacities, trees, problem, context)) is None:
                return None
            sites = _round_forest(forest, *_gather(graph, forest, owners, capacities, opened))
            return assigned(problem, sites, None, 0.0, context) if len(sites) <= most else None

        def earned(guess: Guess[Outcome]) -> float | None:
            return certified(_factor(problem), problem.cost(guess.result.clustering), guess.floor)

        def is_enough(guess: Guess[Outcome]) -> bool:
            is_close = guess.radius <= guess.floor * _PRECISION
            return is_close and (earned(guess) is not None or not problem.space.is_metric)

        low = least_threshold(table, lambda r: grow_forest(table <= r, is_square, most), context)
        top = float(table[np.isfinite(table)].max())
        guess = least_guess(attempt, low.floor, top, is_enough, context)
        return Outcome(guess.result.clustering, earned(guess), guess.floor)


def _open_parts(
    graph: Bools, least: int, capacities: Ints, trees: Ints, problem: Problem, context: Context
) -> Floats | None:
    """How much of each site opens, with the least total; None if nothing is enough.

    With a `least` size, the total is whole in each of the sites' `trees`, where -1 stands for none.
    """
    graph = graph & (capacities > 0)
    rows, counts, _ = alike_rows(graph)
    patterns, sites = np.nonzero(graph[rows])
    program, most = Program(), np.inf if problem.reuse_sites else 1
    opened = program.variables(len(capacities), high=most, cost=1)
    served = program.variables(len(sites), high=np.inf)
    program.put(program.rows(len(rows), low=1)[patterns], opened[sites])
    program.put(program.rows(len(rows), low=counts, high=counts)[patterns], served)
    loads = program.rows(len(capacities), high=0)
    program.put(loads[sites], served)
    program.put(loads, opened, -capacities)

    def solved() -> Floats | None:
        values = optimum_of(program, context, solver="ipm")  # Simplex stalls on these.
        return None if values is None else values[opened].clip(0, most)

    if not least:
        return solved()
    floors = program.rows(len(capacities), low=0)
    program.put(floors[sites], served)
    program.put(floors, opened, -least)
    if (parts := solved()) is None:
        return None
    totals = np.bincount(trees + 1, parts)
    wanted = np.ceil(totals - _tolerances.RELAXED_AMOUNT)
    if wanted.sum() > problem.max_clusters:
        return None
    program.put(program.rows(len(wanted), low=wanted)[trees + 1], opened)
    return parts if (wanted - totals).max() <= _tolerances.RELAXED_AMOUNT else solved()


def _site_owners(graph: Bools, forest: Forest, sites_are_points: bool) -> Ints:
    """For each site the monarch next to it, or else one whose empire is; -1 if no point is."""
    owners = forest.empires.copy() if sites_are_points else forest.empires[graph.argmax(axis=0)]
    monarchs, sites = np.nonzero(graph[forest.monarchs])
    owners[sites] = monarchs
    return np.where(graph.any(axis=0), owners, -1)


def _gather(
    graph: Bools, forest: Forest, owners: Ints, capacities: Ints, opened: Floats
) -> tuple[list[_Opening], list[list[_Opening]]]:
    """Each monarch's whole opening, and its leaves: what remains of the other openings."""
    remaining, wholes = opened.copy(), []
    for monarch in forest.monarchs:
        sites = np.flatnonzero(graph[monarch])
        sites = sites[np.lexsort((-opened[sites], -capacities[sites]))]
        remaining[sites] = np.minimum(opened[sites], np.cumsum(opened[sites]) - 1).clip(0, None)
        wholes.append(_Opening(int(capacities[sites[0]]), 1.0, int(sites[0])))
    leaves: list[list[_Opening]] = [[] for _ in wholes]
    for site in np.flatnonzero((remaining > 0) & (owners >= 0)).tolist():
        copies = math.ceil(remaining[site] - _tolerances.RELAXED_AMOUNT / len(opened))
        leaves[owners[site]] += [
            _Opening(int(capacities[site]), min(remaining[site] - copy, 1.0), site)
            for copy in range(copies)
        ]
    return wholes, leaves


def _round_forest(forest: Forest, wholes: list[_Opening], leaves: list[list[_Opening]]) -> Ints:
    """The sites to open: in each tree, as many as its openings add up to, rounded up."""
    sites = []
    for at in forest.from_the_leaves():
        whole, parent = wholes[at], forest.parents[at]
        total = sum(leaf.amount for leaf in leaves[at]) + 1
        count = (
            math.ceil(total - _tolerances.RELAXED_AMOUNT)
            if parent < 0
            else math.floor(total + _tolerances.RELAXED_AMOUNT)
        )
        ranked = sorted([whole, *leaves[at]], reverse=True)
        sites += [opening.site for opening in ranked[:count]]
        if total - count > _tolerances.RELAXED_AMOUNT:
            # The parent decides on the fraction. Only the monarch's own site is close enough to
            # serve up there, so the fraction stands for that site, or for one that relieves it.
            deferred = min(whole, ranked[count])
            leaves[parent].append(deferred._replace(amount=total - count))
    return np.array(sites)


def _factor(problem: Problem) -> int:
    return 9 if problem.space.sites_are_points else 11
