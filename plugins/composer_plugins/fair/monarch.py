"""Exact fairness on a tree of monarchs: factor 5, or 7 with separate sites.

Bercea et al., "On the cost of essentially fair clusterings", Appendix E. For a guessed radius, a
linear program gives each monarch fair fractions of the points within three hops, with one fair
subset's worth from within two. From the leaves up, each monarch keeps a whole number of subsets and
passes the fraction that remains, taken from those close points, to its parent. Flows then fill the
whole counts. With separate sites, parents are one hop farther, and so is the monarch's site.

Time and memory n × sites, and a program with up to n × k variables, for each of 2 log n guesses.
"""

import math

import numpy as np
from numpy.typing import NDArray

from composer.plugin import (
    Clustering,
    Context,
    Floats,
    Ints,
    Offer,
    Outcome,
    Problem,
    Program,
    certified,
    require_radius,
    size_limit,
)
from composer_plugins import _limits, _tolerances, _work
from composer_plugins._monarchs import Forest, grow_forest, hop_lengths, least_threshold
from composer_plugins._programs import alike_rows, optimum_of
from composer_plugins.fair.shares import Recipe, fill_clusters, share_rule


class Monarch:
    name = "monarch"
    route = "monarch"

    def offer(self, problem: Problem) -> Offer:
        require_radius(problem)
        recipe = Recipe.of(share_rule(problem))
        pairs = problem.n_points * problem.space.n_sites
        variables = problem.n_points * min(problem.max_clusters, recipe.n_subsets, 100)
        too_large = size_limit(pairs, _limits.TABLE_PAIRS, "pairs of a point and a site")
        return Offer(_factor(problem), _work.monarch(pairs, variables), too_large)

    def run(self, problem: Problem, context: Context) -> Outcome:
        recipe, space = Recipe.of(share_rule(problem)), problem.space
        table, most = hop_lengths(space), min(problem.max_clusters, recipe.n_subsets)
        among, hops = space.among_points(), 3 if space.sites_are_points else 4

        def attempt(radius: float) -> tuple[Forest, Floats] | None:
            if (forest := grow_forest(table <= radius, space.sites_are_points, most)) is None:
                return None
            in_reach = among.table(forest.monarchs) <= hops * radius * (1 + _tolerances.DISTANCE)
            in_reach &= forest.trees[forest.empires, None] == forest.trees
            levels = np.where(forest.near.T, 2, in_reach).astype(np.int8)
            amounts = _fractional_subsets(levels, recipe, context)
            return None if amounts is None else (forest, amounts)

        guess = least_threshold(table, attempt, context)
        forest, amounts = guess.result
        sites = table[forest.monarchs].argmin(axis=1)
        if space.sites_are_points:
            sites = forest.monarchs
        counts = np.outer(recipe.counts, _whole_subsets(forest, amounts))
        clustering = Clustering(sites, fill_clusters(problem, sites, recipe.codes, counts, context))
        factor = certified(_factor(problem), problem.cost(clustering), guess.floor)
        return Outcome(clustering, factor, guess.floor)


def _fractional_subsets(
    levels: NDArray[np.int8], recipe: Recipe, context: Context
) -> Floats | None:
    """How many subsets each monarch gets. Points × monarchs: level 1 is in reach, 2 is close."""
    n_monarchs, n_groups = levels.shape[1], len(recipe.counts)
    close = [(levels[recipe.codes == group] == 2).sum(axis=0) for group in range(n_groups)]
    if (np.array(close) < recipe.counts[:, None]).any():
        return None
    firsts, sizes, _ = alike_rows(levels, recipe.codes)
    patterns, codes = levels[firsts], recipe.codes[firsts]
    units, monarchs = np.nonzero(patterns)
    cells, is_close = monarchs * n_groups + codes[units], patterns[units, monarchs] == 2
    wanted = np.tile(recipe.counts, n_monarchs)

    program = Program()
    amounts = program.variables(n_monarchs, high=np.inf)
    taken = program.variables(len(units), high=np.inf)
    program.put(program.rows(len(sizes), low=sizes, high=sizes)[units], taken)
    fair = program.rows(len(wanted), low=0, high=0)
    program.put(fair[cells], taken)
    program.put(fair, np.repeat(amounts, n_groups), -wanted)
    program.put(program.rows(len(wanted), low=wanted)[cells[is_close]], taken[is_close])
    values = optimum_of(program, context)
    return None if values is None else values[amounts]


def _whole_subsets(forest: Forest, amounts: Floats) -> Ints:
    held, kept = amounts.copy(), np.zeros(len(amounts), np.int64)
    for at in forest.from_the_leaves():
        if (parent := forest.parents[at]) < 0:
            kept[at] = round(held[at])  # A tree's points are a whole number of subsets.
        else:
            kept[at] = math.floor(held[at] + _tolerances.RELAXED_AMOUNT)
            held[parent] += held[at] - kept[at]
    return kept


def _factor(problem: Problem) -> int:
    return 5 if problem.space.sites_are_points else 7
