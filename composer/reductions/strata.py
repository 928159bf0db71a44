"""Strata of any size: each is solved alone, or all are moved far apart and solved at once.

Moving them apart changes no cost of a valid clustering, so bounds and factors carry over.
"""

import math
from collections.abc import Callable

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from composer import limits
from composer.algorithms.neighbours import has_many_clusters
from composer.arrays import Floats, Ints
from composer.bounds.coverage import CoverageProgram
from composer.errors import InfeasibleError, InputError, NoSolutionError
from composer.model.answer import Answer, Guarantee, Task
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import OutOfTime
from composer.model.problem import Problem
from composer.model.rulebook import indicator
from composer.model.rules import OpeningRule, ReachRule, StrataRule, Trait
from composer.planning.runner import Settings, new_context
from composer.planning.verification import faults
from composer.reductions.stand_ins import in_true_space, with_plain_coordinates
from composer.search.cover.reach import Reach
from composer.space.base import Space
from composer.space.coordinates import CoordinateSpace
from composer.space.grouping import equal_rows, split_by_group
from composer.space.limited import LimitedSpace, limits_of, unlimited
from composer.space.matrix import MatrixSpace
from composer.tolerances import ROUNDING

Solve = Callable[[Task, Settings, Ints | None], Answer]


@frozen(eq=False)
class Separated:
    problem: Problem
    sites: Ints
    """The site of the input that each of its sites stands for."""
    is_restricted: bool
    """Whether a center must be a row of its own stratum, which the input does not ask."""


def answer_in_strata(task: Task, settings: Settings, centers: Ints | None, solve: Solve) -> Answer:
    problem = task.problem
    is_independent = centers is None and _are_independent(problem)
    # A search among many small clusters shares one budget of work among the strata.
    if not is_independent or _has_many_clusters(problem):
        try:
            return _checked(task, _at_once(task, settings, centers, solve))
        except (NoSolutionError, InfeasibleError) as failure:
            if not is_independent or isinstance(failure, OutOfTime):
                raise
    return _checked(task, _one_by_one(task, settings, centers, solve))


def _checked(task: Task, answer: Answer) -> Answer:
    if found := faults(task, answer.clustering):
        raise NoSolutionError(
            f"No valid clustering was found, and none was ruled out. {found[0]}. Raise k, or "
            "loosen a constraint."
        )
    return answer


def _strata(problem: Problem) -> tuple[Ints, int]:
    marks = np.column_stack([rule.groups.codes for rule in problem.rules_of(StrataRule)])
    codes, firsts = equal_rows(marks)
    return codes, len(firsts)


def unchecked(task: Task, problem: Problem) -> Task:
    """The constraints' own checks are about the input, and run on the result."""
    demands = []
    for demand in problem.demands:
        if rules := tuple(r for r in demand.rules if not isinstance(r, StrataRule | ReachRule)):
            demands.append(
                evolve(demand, constraint=None, rules=rules, original=None, name=str(demand))
            )
    data = evolve(task.data, n_points=problem.n_points, k=problem.k)
    return Task(evolve(problem, demands=tuple(demands)), data, None, (), task.fixed_cost)


def _are_independent(problem: Problem) -> bool:
    return not problem.rulebook.unserved and _is_count_free(problem)


def _has_many_clusters(problem: Problem) -> bool:
    is_plain = isinstance(problem.space, CoordinateSpace) and problem.space.metric == "euclidean"
    return is_plain and has_many_clusters(problem.without(problem.rules_of(StrataRule)))


def _is_count_free(problem: Problem) -> bool:
    """Whether each stratum may have as many clusters as it likes, wherever it likes."""
    book = problem.rulebook
    is_counted = book.least_clusters or book.most_clusters < math.inf
    is_plain = problem.free_centers and book.is_single_use
    return is_plain and not is_counted and (problem.k or math.inf) >= _most_clusters(problem)


def _most_clusters(problem: Problem) -> int:
    return cluster_range(evolve(problem, k=None))[1]


def _one_by_one(task: Task, settings: Settings, _: Ints | None, solve: Solve) -> Answer:
    problem, answers = task.problem, list[Answer]()
    space, labels, first = problem.space, np.empty(problem.n_points, np.int64), 0
    done = 0
    for rows in split_by_group(*_strata(problem)):
        own = space.take(rows).among_points()
        part = unchecked(task, evolve(problem.take(rows), space=own, k=None))
        done += len(rows)
        share = settings.seconds and settings.seconds * done / problem.n_points
        answers.append(solve(part, evolve(settings, time_limit=share, watcher=None), None))
        labels[rows] = answers[-1].clustering.labels + first
        first += len(answers[-1].clustering.centers)
    clustering = Clustering(np.concatenate([a.clustering.centers for a in answers]), labels)
    parts = [answer.guarantee for answer in answers]
    factors = [1.0 if part.optimal else part.factor for part in parts]
    guarantee = evolve(
        max(parts, key=lambda part: part.cost),
        cost=sum(part.cost for part in parts),
        lower_bound=sum(part.lower_bound for part in parts),
        factor=max(filter(None, factors)) if all(factors) else None,
        optimal=all(part.optimal for part in parts),
    )
    notes = dict.fromkeys([*task.notes, *(note for a in answers for note in a.notes)])
    return Answer(task, clustering, guarantee, tuple(notes), any(a.interrupted for a in answers))


def _at_once(task: Task, settings: Settings, centers: Ints | None, solve: Solve) -> Answer:
    if centers is None and (plain := with_plain_coordinates(task.problem)):
        found = _at_once(evolve(task, problem=plain), settings, None, solve)
        return in_true_space(task, settings, found)
    problem, apart = task.problem, separated(task, centers)
    try:
        found = solve(unchecked(task, apart.problem), settings, None)
    except InfeasibleError:
        if not apart.is_restricted or _is_anywhere(problem):
            raise
        raise NoSolutionError(
            "No valid clustering has each center in its own stratum, and others were not tried. "
            "Loosen a constraint, or pass sites."
        ) from None
    placed, guarantee, notes = found.clustering.centers, found.guarantee, found.notes
    placed = apart.sites[placed] if placed.ndim == 1 else placed[:, :-1].copy()
    if apart.is_restricted:
        guarantee = _for_any_centers(problem, guarantee)
        if problem.is_coverage and not guarantee.optimal:
            bound = max(_covering_bound(task, settings, found), guarantee.lower_bound)
            guarantee = evolve(guarantee, lower_bound=bound, optimal=guarantee.cost <= bound)
        notes = (*notes, "Each center is a row of its own stratum. The bound is for any centers.")
    clustering = evolve(found.clustering, centers=placed)
    return Answer(task, clustering, guarantee, (*task.notes, *notes), found.interrupted)


def _is_anywhere(problem: Problem) -> bool:
    """Whether each cluster stays valid with one of its own rows as the center."""
    is_plain = problem.rulebook.is_single_use and problem.space.is_metric
    return is_plain and Trait.SITE_INDEPENDENT in problem.traits


def _for_any_centers(problem: Problem, guarantee: Guarantee) -> Guarantee:
    """A cluster's row that is nearest to its center is at most twice as far from the others."""
    costs = problem.opening_costs
    if not _is_anywhere(problem) or (costs is not None and np.ptp(costs)):
        return evolve(guarantee, lower_bound=0.0, factor=None, optimal=not guarantee.cost)
    loss = 1 if problem.is_coverage else 2**problem.power
    bound, factor = guarantee.lower_bound / loss, guarantee.factor and guarantee.factor * loss
    optimal = guarantee.cost <= bound * (1 + ROUNDING)
    return evolve(guarantee, lower_bound=bound, factor=factor, optimal=optimal)


def _covering_bound(task: Task, settings: Settings, found: Answer) -> float:
    """With a copy of all the sites for each stratum, which the bound alone can afford."""
    space = unlimited(task.problem.space)
    is_large = space.n_sites * _strata(task.problem)[1] > limits.STRATA_COPIED_PAIRS
    if is_large or task.problem.reuse_sites or not isinstance(space, CoordinateSpace):
        return 0.0
    problem = separated(task, np.arange(task.problem.space.n_sites)).problem.provable
    context = new_context(evolve(task, problem=problem), evolve(settings, watcher=None))
    context.cost = found.guarantee.cost - task.fixed_cost
    program = CoverageProgram(problem, Reach.of(problem.space, context.rng()))
    seconds = 0.05 if settings.effort == "fast" else 1.0
    program.raise_bound(context, seconds, len(found.clustering.centers))
    return context.lower_bound + task.fixed_cost


def separated(task: Task, centers: Ints | None) -> Separated:
    """Each stratum gets a copy of the sites; on a large input, of its own rows alone."""
    problem, (codes, count) = task.problem, _strata(task.problem)
    space, sites = unlimited(problem.space), np.arange(problem.space.n_sites)
    is_small = problem.n_points * len(sites) * count <= limits.STRATA_COPIED_PAIRS
    is_own = problem.free_centers or (centers is None and space.sites_are_points and not is_small)
    homes = codes
    if not is_own:
        sites = sites if centers is None else centers
        homes, places = np.divmod(np.arange(count * len(sites)), len(sites))
        problem, sites = problem.take_sites(sites[places]), sites[places]
        if centers is not None or not problem.reuse_sites:
            one_each = sparse.csc_array(indicator(places, len(sites) // count))
            problem = problem.adding(OpeningRule(one_each, np.ones(len(sites) // count)))
    width, gap = _width_and_gap(problem)
    moved = _moved(unlimited(problem.space), codes, homes, gap)
    reach = limits_of(problem.space)
    is_costless = problem.is_coverage or (problem.weights is not None and not problem.weights.all())
    if np.isfinite(reach).any() or (is_costless and not problem.free_centers):
        moved = LimitedSpace(moved, np.minimum(reach, width))
    is_restricted = is_own and not problem.free_centers
    hint = codes if _is_count_free(task.problem) else None
    problem = evolve(problem.without(problem.rules_of(StrataRule)), space=moved, stratum_of=hint)
    return Separated(problem, sites, is_restricted)


def _width_and_gap(problem: Problem) -> tuple[float, float]:
    """No distance exceeds the width. One point across the gap costs more than all others."""
    space = unlimited(problem.space)
    if isinstance(space, CoordinateSpace):
        ends = np.vstack([space.coordinates, space.site_coordinates])
        width = float(np.ptp(ends, axis=0).sum()) * (1e4 if space.metric == "haversine" else 1)
    elif space.n_points * space.n_sites > limits.SUPPLIED_DISTANCES:
        raise InputError("These distances are too many to copy for each stratum. Use fewer sites.")
    else:
        table = space.table()
        width = float(table.max(where=table < np.inf, initial=0.0))
    width, weights = width * (1 + ROUNDING) or 1.0, problem.weights
    times = 1.0 if problem.is_radius else problem.n_points * problem.rulebook.least_uses.max()
    if weights is not None and weights.any():
        times *= min(weights.mean() / weights[weights > 0].min(), 1e6)
    gap = width * (4 * times) ** (1 / max(problem.power, 1))
    if problem.opening_costs is not None:
        gap += 2 * float(problem.opening_costs.max())
    return width, 2.0 ** math.ceil(math.log2(gap))  # Means of such multiples are exact.


def _moved(space: Space, codes: Ints, homes: Ints, gap: float) -> Space:
    """`codes` and `homes` are the strata of the points and of the sites."""
    if isinstance(space, CoordinateSpace):

        def placed(rows: Floats, strata: Ints) -> Floats:
            return np.column_stack([rows, strata * gap])

        sites = None if space.sites_are_points else placed(space.site_coordinates, homes)
        metric = "euclidean" if space.is_spherical else space.metric  # They leave the sphere.
        return CoordinateSpace(placed(space.coordinates, codes), metric, sites)
    table = space.table() + gap * (codes[:, None] != homes)
    return MatrixSpace(table, sites_are_points=space.sites_are_points, is_metric=space.is_metric)
