"""Improving a sum: restarts, and moving, opening and closing centers, each followed by a descent."""

import math

import numpy as np
from attrs import define, field

from composer import work
from composer.arrays import Centers, Ints
from composer.assignment.sums.assigner import Assigner
from composer.compiled import in_threads
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context, OutOfTime
from composer.model.problem import Problem
from composer.search.budget import STREAMS
from composer.search.center_quota import CenterQuota
from composer.search.seeding import seed_centers
from composer.search.sites import usable_sites
from composer.search.sums.descent import Draft, descend_sum, finished, working_sample

_EXCHANGES = 4
_SECONDS = 0.7
_PROGRAM_SECONDS = 5.0
_FINAL_PASSES = 10
_SMALL = 3_000
_SITES_TRIED = 20_000


def explore(context: Context, proposals: list[Ints]) -> None:
    """Search from the best clustering so far, and from these sites."""
    problem = context.problem
    assert context.best is not None
    start = context.best.without_empty().centers
    sample = working_sample(problem, len(start), context.rng())
    quota, sites = (
        CenterQuota.of(problem, *cluster_range(problem)),
        np.flatnonzero(usable_sites(problem)),
    )
    streams = [
        _Stream(Assigner(sample, context), context.rng(), context, quota, sites)
        for _ in range(STREAMS)
    ]
    seconds = _search_seconds(problem) if streams[0].assigner.drafts_are_valid else _PROGRAM_SECONDS
    if sample is not problem:
        seconds = min(seconds, 0.3 + 20 * work.one_pass(problem, len(start)))
    n_trials = min(4 + problem.max_clusters // 4, problem.n_points // 4 + 1) * (
        1 if problem.free_centers else 4
    )
    n_trials = min(n_trials, math.comb(min(problem.space.n_sites + 2, 60), min(len(start), 3)))
    for at, stream in enumerate(streams):
        stream.pending = [start, *proposals][at::STREAMS]

    best = None
    for exchange in range(1, _EXCHANGES + 1):
        limit, restarts = seconds * exchange / _EXCHANGES, exchange == 1
        in_threads(lambda stream: stream.run(n_trials, limit, restarts), streams)  # noqa: B023
        best = min(
            filter(None, (stream.best for stream in streams)), key=lambda d: d.cost, default=None
        )
        for stream in streams:
            stream.best = best
        if best is not None and sample is problem and streams[0].settles:
            context.keep(problem, best.clustering)
        if context.is_optimal or context.is_late():
            break
    is_kept = sample is problem and streams[0].settles
    if best is not None and not context.is_optimal and (problem.free_centers or not is_kept):
        polish(problem, best.clustering.centers, context, _FINAL_PASSES, 1e-6)


def _search_seconds(problem: Problem) -> float:
    """The estimated seconds of search. They depend on sizes alone, so results do not vary."""
    pairs = problem.n_points * problem.max_clusters
    return min(0.05 + (1.5e-6 if problem.free_centers else 1e-4) * pairs, _SECONDS)


def polish(
    problem: Problem, centers: Centers, context: Context, passes: int, tolerance: float
) -> Clustering | None:
    """Descend on all the points, for at least the time of so many passes."""
    assigner = Assigner(problem, context)
    least_seconds = 0.5 if assigner.drafts_are_valid else 2.0
    seconds = max(passes * work.one_pass(problem, len(centers)), least_seconds)
    draft = descend_sum(
        assigner, centers, context.rng(), context, seconds=seconds, tolerance=tolerance
    )
    clustering = None if draft is None else finished(assigner, draft)
    if clustering is not None:
        context.keep(problem, clustering)
    return clustering


@define(eq=False)
class _Stream:
    assigner: Assigner
    rng: np.random.Generator
    context: Context
    quota: CenterQuota
    sites: Ints
    """The usable ones."""
    best: Draft | None = None
    pending: list[Centers] = field(factory=list)
    tried: set[bytes] = field(factory=set)

    @property
    def settles(self) -> bool:
        """Whether `best` is a valid clustering, and not only a draft."""
        problem = self.assigner.problem
        return self.assigner.drafts_are_valid or problem.n_points * problem.max_clusters <= _SMALL

    def run(self, n_trials: int, seconds: float, restarts: bool) -> None:
        try:
            while self.pending:
                self._try(self.pending.pop(0), seconds)
            for trial in range(n_trials):
                if self.assigner.seconds >= seconds or self.context.is_late():
                    break
                restart = self.best is None or trial % (2 if restarts else 8) == 1
                self._try(self._restarted() if restart else self._perturbed(), seconds)
        except OutOfTime:
            pass

    def _try(self, centers: Centers | None, seconds: float) -> None:
        if centers is None:
            return
        rival = math.inf if self.best is None else self.best.cost
        draft = descend_sum(
            self.assigner,
            centers,
            self.rng,
            self.context,
            seconds=seconds,
            tolerance=2e-5,
            rival=rival,
        )
        if draft is not None and draft.cost < rival and self.settles:
            if (key := draft.clustering.centers.tobytes()) in self.tried:
                return
            self.tried.add(key)
            clustering = finished(self.assigner, draft, rival)
            if clustering is None:
                return
            draft = Draft(clustering, self.assigner.problem.cost(clustering))
        if draft is not None and draft.cost < rival:
            self.best = draft

    def _restarted(self) -> Centers | None:
        problem = self.assigner.problem
        least, most = cluster_range(self.context.problem)
        count = most
        if self.best is not None:
            count = len(self.best.clustering.centers)
            count = (
                int(self.rng.integers(count, most + 1)) if problem.opening_costs is None else count
            )
        self.assigner.spend(count * 1e-4 + (0 if problem.free_centers else 0.01))
        return seed_centers(problem, max(count, least, 1), 0, self.rng, self.context)

    def _perturbed(self) -> Centers | None:
        assert self.best is not None
        problem, clustering, rng = self.assigner.problem, self.best.clustering, self.rng
        least, most = cluster_range(self.context.problem)
        centers, count = clustering.centers, len(clustering.centers)
        self.assigner.spend(2e-4 + 2e-8 * problem.n_points)
        if problem.rulebook.is_ranked and rng.random() < 0.4:
            pair, centers = rng.integers(count, size=2), centers.copy()
            centers[pair] = centers[pair[::-1]]
            return centers
        costs = problem.point_costs(
            problem.space.to_own_centers(centers, clustering.labels), problem.weights
        )
        # Cheap clusters are the likeliest to be spared, and costly points to deserve a center.
        totals = np.bincount(clustering.labels + 1, costs, count + 1)[1:]
        leaving = min(rng.integers(count, size=2), key=lambda cluster: totals[cluster])
        odds = np.cumsum(costs if rng.random() < 0.7 and costs.any() else np.ones(len(costs)))
        anchor = np.searchsorted(odds, [rng.random() * odds[-1]], "right")
        draw = rng.random()
        if count < most and draw < 0.35:
            return self._joined(centers, count, anchor)
        fewer = np.delete(centers, leaving, axis=0)
        may_shrink = (
            problem.opening_costs is not None or (problem.rulebook.loosest_bounds[0] > 0).any()
        )
        if count > max(least, 1) and may_shrink and draw > 0.85:
            is_allowed = problem.free_centers or self.quota.allows(fewer)
            return fewer if is_allowed else None
        return self._joined(fewer, leaving, anchor)

    def _joined(self, centers: Centers, position: int, anchor: Ints) -> Centers | None:
        problem = self.assigner.problem
        if problem.free_centers:
            return np.insert(centers, position, problem.space.centers_at(anchor), axis=0)
        sites = (
            self.sites
            if len(self.sites) <= _SITES_TRIED
            else self.rng.choice(self.sites, _SITES_TRIED)
        )
        sites = sites[
            self.quota.completing(centers, sites) & (problem.reuse_sites | ~np.isin(sites, centers))
        ]
        if not len(sites):
            return None
        distances = problem.space.block(anchor, sites)[0] * self.rng.uniform(1, 2, len(sites))
        return np.insert(centers, position, sites[distances.argmin()])
