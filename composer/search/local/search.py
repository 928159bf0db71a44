"""Running the kernel: descents on all the clusters, and rounds of trials on their regions.

Regions are as in POPMUSIC (Taillard and Voss 2002): each is a problem of its own, so they run side
by side, and the time is linear in the number of clusters.
"""

import math
import threading
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import asdict, evolve

from composer import work
from composer.arrays import Array
from composer.compiled import in_threads
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.model.problem import Problem
from composer.model.rule_check import broken_rule
from composer.search.budget import STREAMS
from composer.search.local.connected.starts import ConnectedStarts
from composer.search.local.decomposition import regions, whole_allowance
from composer.search.local.instance import Instance
from composer.search.local.region import SETTINGS
from composer.search.local.state import Allowance, Goal, Result, State, run
from composer.search.local.tuning import TUNING
from composer.space.kernels import EUCLIDEAN, GREAT_CIRCLE
from composer.space.shortlists import new_seed

_SCALE_SAMPLE = 20_000
_TIE_PART = 0.02
_LONGEST_ROUND = 0.4


class LocalSearch:
    """It lowers the sum of the distances to a `power`, or whatever `goal` is then set to."""

    def __init__(
        self, problem: Problem, context: Context, power: float, moves_centers: bool = True
    ) -> None:
        self.instance, self.context, self.rng = (
            Instance(problem, moves_centers),
            context,
            context.rng(),
        )
        is_weighted = problem.weights is not None and not problem.is_radius
        weights = np.asarray(problem.weights) if is_weighted else np.ones(problem.n_points)
        self.goal = Goal(power, weights, self.instance.limits)
        if problem.objective == "cover":
            self.goal = _cover_goal(self.instance)
        self.moves_centers = moves_centers
        self.connected = None if self.instance.links is None else ConnectedStarts(self.instance)
        self.needs_rematching = False
        """Whether a descent has failed where exact assignments of small groups did not."""
        self.seconds = 0.0
        """An estimate of the time so far, from counted steps."""

    def clustering(self, state: State) -> Clustering | None:
        """None if it is not valid after all, as where the rounding of loads misled the kernel."""
        if (state.labels[self.instance.contradictory_units] >= 0).any():
            return None
        clustering = self.instance.clustering(state.centers, state.labels)
        # A start with optional uses loses them here, and may then be in pieces or too small.
        is_suspect = self.connected is not None and not self.instance.book.is_single_use
        if is_suspect and broken_rule(self.instance.problem, clustering):
            return None
        return clustering if self.instance.holds_loads(clustering) else None

    def descend(
        self,
        states: Sequence[State],
        hot_rounds: Sequence[int],
        price_rounds: int,
        seconds: float,
        is_firm: bool = False,
    ) -> list[State]:
        """A valid local optimum near each state; its cost is infinite if none was found.

        If it `is_firm`, no rule is broken for a lower cost on the way.
        """
        jobs: list[tuple[State, Allowance, Array] | None] = []
        for state, hot in zip(states, hot_rounds, strict=True):
            if self.connected is not None:
                if (labels := self.connected.repaired(state.labels, len(state.centers))) is None:
                    jobs.append(None)
                    continue
                state = evolve(state, labels=labels)
            settings = self._settings(state)
            settings["start_rounds"] = price_rounds if len(self.instance.rows) else 0
            settings["start_budget"] = 1e9 * max(min(seconds, self.context.seconds_left / 2), 0.05)
            settings["weight"] *= TUNING.firm_weight if is_firm else 1
            settings["hot_rounds"], settings["budget"] = hot, 1.0
            jobs.append((state, whole_allowance(self.instance, state), settings))
        results = self._run([job for job in jobs if job])
        self.seconds += max((result.seconds for result in results), default=0.0)
        return [
            results.pop(0).best if job else evolve(state, cost=math.inf)
            for job, state in zip(jobs, states, strict=True)
        ]

    def improve(
        self, state: State, seconds: float, trials: float, focus: int = 0
    ) -> Iterator[State]:
        """Anneal a valid state for up to `seconds` and `trials`. Yields the best after each round."""
        instance, best, settings = self.instance, state, self._settings(state)
        loading = work.search_region(len(instance.rows_of), instance.problem.space.n_axes)
        n_rounds = min(seconds / (6 * loading), TUNING.most_rounds, trials / 100)
        n_rounds = int(
            max(n_rounds, min(seconds / max(_LONGEST_ROUND, 3 * loading), trials / 100), 1)
        )
        temperatures = np.geomspace(TUNING.first_temperature, TUNING.last_temperature, n_rounds + 1)
        for turn in range(n_rounds):
            if self.context.is_late() or not (count := len(state.centers)) or not best.cost:
                return
            if is_split := count >= TUNING.fewest_to_split and self.connected is None:
                is_scattered = turn % 2 == 1 and count > 4 * TUNING.fewest_to_split
                parts = regions(instance, state, TUNING.region_size, is_scattered, self.rng)
            else:
                parts = [(state, whole_allowance(instance, state)) for _ in range(STREAMS)]
            settings["first_temperature"], settings["last_temperature"] = temperatures[turn:][:2]
            settings["budget"] = 1e9 * max(seconds / n_rounds * STREAMS / len(parts), 1e-4)
            settings["trials"] = min(max(trials / n_rounds / len(parts), 1), 1e9)
            settings["focus"] = focus
            results = self._run([(*part, settings) for part in parts])
            self.seconds += sum(result.seconds for result in results) / STREAMS
            state, found = (
                State.joined(states, instance.book.is_ranked)
                if is_split
                else min(states, key=_cost)
                for states in ([r.last for r in results], [r.best for r in results])
            )
            yield (best := min(best, found, key=_cost))

    def _run(self, jobs: list[tuple[State, Allowance, Array]]) -> list[Result]:
        """The time limit and Ctrl-C stop the kernels through a flag that they read."""
        halt, seeds = np.zeros(1), [new_seed(self.rng) for _ in jobs]
        timer = threading.Timer(min(self.context.seconds_left, 1e6), halt.fill, [1.0])
        if self.context.deadline < math.inf:
            timer.start()
        try:
            return in_threads(
                lambda at: run(self.instance, self.goal, *jobs[at], seeds[at], halt),
                range(len(jobs)),
            )
        finally:
            timer.cancel()
            halt.fill(1.0)

    def _settings(self, state: State) -> Array:
        instance, goal, problem = self.instance, self.goal, self.instance.problem
        n_axes, has_limits = problem.space.n_axes, bool((goal.limits < np.inf).any())
        has_hard_limits = has_limits and goal.penalties is None
        is_coupled = bool(len(instance.rows) or instance.apart.nnz or has_hard_limits)
        may_close = self.moves_centers and not instance.book.is_ranked
        is_plain = instance.metric == EUCLIDEAN
        is_costly = goal.power not in (1, 2) or instance.metric == GREAT_CIRCLE
        size = instance.n_units / max(len(state.centers), 1)
        patience = min(max(size / TUNING.small_cluster, 1) ** 0.5, TUNING.most_patience)
        values = asdict(TUNING) | {
            "power": goal.power,
            "scale": self._typical_cost(state),
            "distance_work": 1e9 * work.search_distance(n_axes, is_plain, is_costly),
            "entry_work": 2 + 1.5 * instance.amounts.nnz / max(instance.amounts.shape[0], 1),
            "heat": TUNING.heat * goal.power / math.sqrt(2 * min(n_axes or 4, 16)),
            "heat_odds": is_coupled * TUNING.heat_odds if self.moves_centers else 1.0,
            "price_rounds": TUNING.price_rounds * patience if len(instance.rows) else 0,
            "repair_rounds": TUNING.repair_rounds * patience,
            "start_rounds": -1,
            "n_neighbours": (6 if n_axes in (1, 2) else 10)
            + 3 * is_coupled
            + instance.book.least_uses.max()
            - 1,
            "metric": instance.metric,
            "is_free": problem.free_centers,
            "moves_centers": self.moves_centers,
            "may_close": may_close,
            "reuses_sites": problem.reuse_sites,
            "has_limits": has_limits,
            "has_hard_limits": has_hard_limits,
            "has_site_costs": problem.opening_costs is not None,
            "is_coupled": is_coupled,
        }
        if self.connected is not None:
            values |= {"heat": TUNING.border_heat, "heat_odds": TUNING.border_heat_odds}
            values |= {"relocate_odds": 1.0} if problem.free_centers else {}
            values |= {} if self.moves_centers else {"heat_odds": 1.0}
        return np.array([tuple(values.get(name, 0) for name in SETTINGS.names or ())], SETTINGS)

    def _typical_cost(self, state: State) -> float:
        goal, served = self.goal, np.flatnonzero(state.labels >= 0)
        if goal.forfeits is not None:
            return float(goal.forfeits.mean()) or 1.0
        served = served[:: 1 + len(served) // _SCALE_SAMPLE]
        points = self.instance.heads[state.units[served]]
        distances = self.instance.problem.space.paired(points, state.centers, state.labels[served])
        costs = goal.weights[points] * np.minimum(distances, goal.limits[points]) ** goal.power
        return float(costs.mean() if len(costs) else 0.0) or 1.0


def _cover_goal(instance: Instance) -> Goal:
    """Distances only break ties between ways to serve the same weight."""
    problem = instance.problem
    table = problem.space.table(points=np.zeros(1, np.int64))
    widths = np.where(
        instance.limits < np.inf, instance.limits, 2 * table.max(where=table < np.inf, initial=0)
    )
    weights = _TIE_PART * problem.forfeits / (widths.max() or 1.0)
    return Goal(1, weights, instance.limits, None, problem.forfeits)


def _cost(state: State) -> float:
    return state.cost
