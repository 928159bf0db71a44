"""Privacy on exact fairness: the threshold loop moves whole fair subsets. Rösner and Schmidt, §4.2.

Subsets cut from the clusters of a fair base of factor α give 3α + 2. Subsets of spread β on an
unconstrained base give α + 2β + 2, which is at most the paper's 3β + 4, or 3β + 5 with sites.

The paper has the fair base cluster a starved part again, and takes a failure to refute the guess.
But the optimal clusters need not be fair within that part. So here the subsets stay as they are, and
only their leaders are clustered again, with no rule.
"""

from attrs import define, evolve

from composer.plugin import Clustering, Context, Ints, Offer, Outcome, Problem, Solver
from composer_plugins.fair.shares import Recipe, share_rule
from composer_plugins.fair.subsets import exact_division
from composer_plugins.unconstrained.farthest_first import FarthestFirst


@define(eq=False)
class _Bundles:
    members: Ints
    leaders: Ints
    diameter: float | None
    lower_bound: float
    solver: Solver
    start: Outcome | None = None


class FromClusters:
    """The bundler that cuts fair subsets from the clusters of a fair base."""

    def inner(self, problem: Problem) -> Problem:
        Recipe.of(share_rule(problem))
        return problem

    def offer(self, problem: Problem, base: Offer) -> Offer:
        again = FarthestFirst().offer(problem.unconstrained()).factor
        assert again is not None
        return evolve(base, factor=base.factor and max(base.factor, again) + 2 * base.factor)

    def bundle(self, problem: Problem, base: Solver, context: Context) -> _Bundles:
        fair = base(problem)
        members = Recipe.of(share_rule(problem)).members(fair.clustering.labels)
        leaders = members[:, 0]
        start = Clustering(fair.clustering.centers, fair.clustering.labels[leaders])
        return _Bundles(
            members,
            leaders,
            fair.factor and 2 * fair.factor,
            fair.lower_bound,
            lambda part: FarthestFirst().run(part, context),
            evolve(fair, clustering=start),
        )


class FromSubsets:
    """The bundler that divides the points into fair subsets itself, for an unconstrained base."""

    def inner(self, problem: Problem) -> Problem:
        Recipe.of(share_rule(problem))
        return problem.unconstrained()

    def offer(self, problem: Problem, base: Offer) -> Offer:
        division = exact_division(problem, Recipe.of(share_rule(problem)))
        return division.added_to(base, base.factor and base.factor + 2 * division.spread)

    def bundle(self, problem: Problem, base: Solver, context: Context) -> _Bundles:
        recipe = Recipe.of(share_rule(problem))
        division = exact_division(problem, recipe)
        subsets, spread = division.run(context), division.spread
        members = recipe.members(subsets.labels)
        return _Bundles(members, subsets.leaders, 2 * spread, subsets.radius / spread, base)
