"""The local search as a partition algorithm, for rules that would take integer programs."""

import math

import numpy as np
from attrs import evolve

from composer import limits
from composer.arrays import Centers
from composer.assignment.solvers.connectivity import FEW_CONNECTED_PAIRS
from composer.errors import InfeasibleError
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.implied_rules import rules_for_rare_groups
from composer.model.outcome import NotApplicable, Partition
from composer.model.problem import Problem
from composer.search.local.choice import can_search, new_search, search_seconds
from composer.space.coordinates import CoordinateSpace
from composer.space.matrix import MatrixSpace

# Up to this many pairs of a point and a center, an integer program is quick, and is a proof.
_FEW_PAIRS, _FEW_RADIUS_PAIRS = 600, 3_000
_EFFORT_PART = 0.15


class SearchEngine:
    """It proves nothing. Where it finds nothing, the exact engines have their turn."""

    name = "local-search"

    def partition(
        self, problem: Problem, centers: Centers, context: Context, may_close: bool, below: float
    ) -> Partition:
        book, pairs = problem.rulebook, problem.n_points * len(centers)
        few = _FEW_RADIUS_PAIRS if problem.is_radius else _FEW_PAIRS
        few = FEW_CONNECTED_PAIRS if book.graphs else few
        is_for_patterns = problem.is_radius and problem.keeps_to_passes
        if pairs <= few or is_for_patterns or book.is_flow or not can_search(problem, len(centers)):
            raise NotApplicable("an exact engine is as quick")
        seconds = _EFFORT_PART * search_seconds(problem)
        if (found := searched_assignment(problem, centers, context, may_close, seconds)) is None:
            context.check_time()
            if pairs <= limits.SEARCH_PROGRAM_PAIRS and below == math.inf:
                raise NotApplicable("it found no valid assignment")
        cost = math.inf if found is None else problem.cost(found)
        return Partition(found, cost, False) if cost < below else Partition(None, math.inf, False)


def searched_assignment(
    problem: Problem, centers: Centers, context: Context, may_close: bool, seconds: float
) -> Clustering | None:
    """A valid assignment that keeps all the centers, in order; see `Context.partition`."""
    book, space, everywhere = problem.rulebook, problem.space, np.arange(len(centers))
    if centers.ndim == 1:
        at_sites = evolve(problem.take_sites(centers), reuse_sites=False)
    else:
        if isinstance(space, CoordinateSpace):
            space = CoordinateSpace(space.coordinates, space.metric, space.locate(centers))
        else:
            space = MatrixSpace(space.table(centers), sites_are_points=False, is_metric=True)
        at_sites = evolve(problem, space=space, free_centers=False, reuse_sites=False)
    try:
        least, most = cluster_range(at_sites)
    except InfeasibleError:
        return None
    in_groups, low, high = at_sites.rulebook.center_rows(everywhere)
    held = in_groups.sum(axis=1)
    all_may_open = least <= len(centers) <= most and ((low <= held) & (held <= high)).all()
    needs_points = (book.low > 0).any() or (book.high < 0).any() or book.varies_by_site
    needs_points |= bool(rules_for_rare_groups(problem, len(centers)))
    gains_by_closing = needs_points or problem.opening_costs is not None or not all_may_open
    chooses = may_close and gains_by_closing and not book.is_ranked
    if not (chooses or all_may_open):
        return None
    search = new_search(at_sites, context, moves_centers=chooses)
    if (found := search.run(seconds, None, [everywhere] if all_may_open else [])) is None:
        return None
    labels = np.append(found.centers, -1)[found.labels]
    if found.memberships is None:
        return Clustering(centers, labels)
    points, clusters, amounts = found.pairs()
    distances = at_sites.space.paired(points, found.centers, clusters)
    pairs = points, found.centers[clusters], amounts, distances
    return Clustering.of_pairs(centers, problem.n_points, *pairs)
