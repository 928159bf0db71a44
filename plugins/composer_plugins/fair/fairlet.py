"""Fairness by fairlets: divide the points into fair subsets, and let a base cluster their leaders.

Chierichetti et al., "Fair clustering through fairlets"; Rösner and Schmidt, §4.2 and §4.3. With
subsets of spread β and a base of factor α, that is α + β: 14, 4 or 3, and 15 or 5 with separate sites.

Bounds on size become bounds on the number of subsets. The optimum can trade each of its own subsets
for one of these that shares a point with it, which puts the leaders within β + 1 optimal radii of
its centers. So the factor is α(β + 1) + β, which is at most the paper's α(2β + 1).

Time: the division's, about log n flows on up to n² edges, and one run of the base on the leaders.
"""

import numpy as np
from attrs import evolve

from composer.plugin import (
    Clustering,
    Context,
    InfeasibleError,
    Ints,
    Offer,
    Outcome,
    Problem,
    Rule,
    SizeRule,
    Solver,
    require,
    require_radius,
)
from composer_plugins.fair.shares import Recipe, share_rule
from composer_plugins.fair.subsets import exact_division, tightest_division


class Fairlets:
    """For shares alone: α + β."""

    name = "fairlets"
    route = "fairlet"

    def inner(self, problem: Problem) -> Problem:
        require_radius(problem)
        tightest_division(problem, share_rule(problem))
        # The base gets the leaders, so its sites are not its points. A table is too dear to copy.
        plain = problem.unconstrained()
        return plain if plain.space.coordinates is None else plain.take(np.arange(plain.n_points))

    def offer(self, problem: Problem, base: Offer) -> Offer:
        division = tightest_division(problem, share_rule(problem))
        return division.added_to(base, base.factor and base.factor + division.spread)

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        division = tightest_division(problem, share_rule(problem))
        subsets = division.run(context)
        leaders, positions = np.unique(subsets.leaders, return_inverse=True)
        found = base(problem.unconstrained().take(leaders))
        labels = found.clustering.labels[positions[subsets.labels]]
        return Outcome(
            Clustering(found.clustering.centers, labels),
            found.factor and found.factor + division.spread,
            max(found.lower_bound, subsets.radius / division.spread),
        )


class SizedFairlets:
    """For exact shares with bounds on size: α(β + 1) + β."""

    name = "sized-fairlets"
    route = "fairlet"

    def inner(self, problem: Problem) -> Problem:
        require_radius(problem)
        recipe = _recipe(problem)
        require(problem.rules_of(SizeRule), "it is for exact shares with bounds on size")
        stand_ins = np.arange(recipe.n_subsets)
        # Unless a group has one point in each subset, a point may lead several.
        return _on_leaders(problem, recipe, stand_ins // min(recipe.counts.min(), 2))

    def offer(self, problem: Problem, base: Offer) -> Offer:
        division = exact_division(problem, _recipe(problem))
        offer = division.added_to(base, _sized_factor(base.factor, division.spread))
        # Prefer a base that may earn a factor from the metric to one that never has any.
        is_heuristic = base.factor is None and not base.needs_metric
        return evolve(offer, on_request=base.on_request or is_heuristic)

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        recipe = _recipe(problem)
        division = exact_division(problem, recipe)
        subsets = division.run(context)
        try:
            found = base(_on_leaders(problem, recipe, subsets.leaders))
        except InfeasibleError as proof:
            raise InfeasibleError(
                f"No clustering exists: with exact shares, clusters are made of sets of "
                f"{recipe.counts.sum()} points, and no division of the {recipe.n_subsets} sets "
                f"meets {' and '.join(map(str, problem.demands))}."
            ) from proof
        return Outcome(
            Clustering(found.clustering.centers, found.clustering.labels[subsets.labels]),
            _sized_factor(found.factor, division.spread),
            max(found.lower_bound - subsets.radius, subsets.radius / division.spread),
        )


def _recipe(problem: Problem) -> Recipe:
    return Recipe.of(share_rule(problem, _counts_points))


def _counts_points(rule: Rule) -> bool:
    return isinstance(rule, SizeRule) and rule.load is None


def _on_leaders(problem: Problem, recipe: Recipe, leaders: Ints) -> Problem:
    size = recipe.counts.sum()
    rules = [
        evolve(rule, low=np.ceil(rule.low / size), high=np.floor(rule.high / size))
        for rule in problem.rules_of(SizeRule)
    ]
    return problem.unconstrained().take(leaders).adding(*rules)


def _sized_factor(base_factor: float | None, spread: int) -> float | None:
    return base_factor and base_factor * (spread + 1) + spread
