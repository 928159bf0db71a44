"""Facility location with lower and upper bounds on size (Rösner and Schmidt, Appendix A).

The base meets the lower bound, at factor γ. Each of its clusters is cut into the fewest equal parts
that fit the capacity; they hold at least half of it, which is enough. That opens at most n/capacity
more centers, and the optimum has as many: γ + 1 if the parts may share their site. Otherwise each
part opens one of its own points, which at most doubles its distances: 2γ + 1, or 2^z γ + 1 for z-th
powers. Time n log n beside the base.
"""

import numpy as np
from attrs import evolve

from composer.plugin import (
    Clustering,
    Context,
    Ints,
    Offer,
    Outcome,
    Problem,
    Rule,
    SizeRule,
    Solver,
    Space,
    require,
    require_only,
)
from composer_plugins import _work
from composer_plugins._sizes import is_size_floor

# A part's center is the best of this many of its points, those nearest the old center.
_CANDIDATES = 64


class Split:
    name = "split"
    route = "split"

    def inner(self, problem: Problem) -> Problem:
        opening, book = problem.opening_costs, problem.rulebook
        require(opening is not None, "it is for the objective facility")
        require_only(problem, lambda rule: is_size_floor(rule) or _is_size_cap(rule))
        require(any(map(_is_size_cap, problem.rules)), "it is for a capacity")
        require(2 * book.low[0] <= book.high[0], "it needs a capacity of twice the least size")
        require(problem.k is None or problem.k >= problem.n_points, "it takes no k")
        require(np.ptp(np.asarray(opening)) == 0, "it needs one opening cost for all sites")
        require(
            problem.space.sites_are_points or problem.reuse_sites,
            "it needs the points as sites, or reuse_sites",
        )
        return evolve(problem.without(filter(_is_size_cap, problem.rules)), k=None)

    def offer(self, problem: Problem, base: Offer) -> Offer:
        factor, seconds = (
            _factor(problem, base.factor),
            base.seconds + _work.SPLIT * problem.n_points,
        )
        return evolve(base, factor=factor, seconds=seconds, needs_metric=True)

    def run(self, problem: Problem, base: Solver, context: Context) -> Outcome:
        private, capacity = base(self.inner(problem)), int(problem.rulebook.high[0])
        whole = private.clustering
        ends = np.cumsum(whole.sizes()).astype(np.int64)
        clusters = np.split(np.argsort(whole.labels, kind="stable"), ends[:-1])
        labels, centers = np.empty_like(whole.labels), list[int]()
        among = problem.space.among_points()
        for site, members in zip(whole.centers, clusters, strict=True):
            context.check_time()
            for part in _parts(among, members, -(-len(members) // capacity)):
                labels[part] = len(centers)
                centers.append(_center(problem, part, site))
        factor = _factor(problem, private.factor)
        return Outcome(Clustering(np.array(centers), labels), factor, private.lower_bound)


def _parts(among: Space, members: Ints, count: int) -> list[Ints]:
    """Parts whose sizes differ by at most 1, cut across the line between two distant members."""
    if count == 1:
        return [members]
    one_end = members[among.table(members[:1], members).argmax()]
    from_end = among.table(np.array([one_end]), members)[:, 0]
    from_other = among.table(members[[from_end.argmax()]], members)[:, 0]
    ordered = members[
        np.argsort(np.nan_to_num(from_end) - np.nan_to_num(from_other), kind="stable")
    ]
    half = count // 2
    cut = len(members) * half // count
    return _parts(among, ordered[:cut], half) + _parts(among, ordered[cut:], count - half)


def _center(problem: Problem, part: Ints, old_site: int) -> int:
    space, candidates = problem.space, np.array([old_site])
    if space.sites_are_points:
        nearest = np.argsort(space.table(candidates, part)[:, 0], kind="stable")
        own = part[nearest[:_CANDIDATES]]
        candidates = np.append(candidates, own) if problem.reuse_sites else own
    weights = None if problem.weights is None else problem.weights[part, None]
    costs = problem.point_costs(space.table(candidates, part), weights)
    return int(candidates[costs.sum(axis=0).argmin()])


def _is_size_cap(rule: Rule) -> bool:
    if not isinstance(rule, SizeRule) or rule.per != "all" or rule.load is not None:
        return False
    return bool(rule.low <= 0 and np.isfinite(rule.high))


def _factor(problem: Problem, base_factor: float | None) -> float | None:
    if base_factor is None:
        return None
    return (1 if problem.reuse_sites else 2 ** max(problem.power, 1)) * base_factor + 1
