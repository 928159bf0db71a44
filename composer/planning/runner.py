"""From a task to a verified answer: plan, route, refine, verify."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from attrs import define, field, frozen

from composer.algorithms.neighbours import Neighbours
from composer.algorithms.refinement.improve import improve
from composer.algorithms.requirements import certified
from composer.arrays import Centers
from composer.assignment.self_assignment import self_assign_centers
from composer.bounds.quick import raise_bound
from composer.errors import (
    ComposerError,
    InfeasibleError,
    InputError,
    NoSolutionError,
    PluginWarning,
    some,
)
from composer.hookspecs import Base
from composer.model.answer import Answer, Guarantee, Task
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context, Effort, OutOfTime
from composer.model.outcome import ROUNDING
from composer.model.rule_check import broken_rule
from composer.planning.chains import Declined, run_chain
from composer.planning.conflict import explain, prove_infeasible
from composer.planning.planner import Chain, choose, survey, with_fall_backs
from composer.planning.verification import faults
from composer.registry import installed

_RULES_FALL_SHORT = (
    "That constraint's rules do not say all that its check does; "
    "composer.testing.check_constraint shows its author where."
)
_BOUND_REFUTED = (
    "A lower bound turned out to lie above the cost of a valid clustering, so the bound and the "
    "factor are withdrawn. If a plugin's algorithm ran, composer.testing can check it."
)
_DISTRUSTED = (_RULES_FALL_SHORT, _BOUND_REFUTED)
_BOUND_ROUNDING = 1e-7


@frozen
class Settings:
    effort: Effort = "normal"
    route: str | None = None
    base: str | None = None
    time_limit: float | None = None
    seed: int = 0
    watcher: Callable[[Context], None] | None = None
    keep_on_interrupt: bool = False
    """Whether Ctrl-C gives the best answer so far, marked as interrupted, if there is one."""
    started: float = field(factory=time.monotonic)


def compose(task: Task, settings: Settings, only: Base | None = None) -> Answer:
    """Solve a task. `only` is a base to run by itself, with no planning and no refinement."""
    run = _Run(task, settings, new_context(task, settings))
    try:
        cluster_range(task.problem)
        chains = [Chain((), only, only.offer(task.problem))] if only else run.planned_chains()
        run.take_route(chains, may_settle=only is None)
        if only is None:
            run.refine(chains)
    except InfeasibleError as proof:
        # Advice on other values would overlook that the centers are given.
        raise (proof if only or run.is_explained else explain(task, proof, run.context)) from None
    except OutOfTime:
        if run.context.best is None:
            raise
        run.is_cut_short = True
    except KeyboardInterrupt:
        if run.context.best is None or not settings.keep_on_interrupt:
            raise
        return run.answer(interrupted=True)
    return run.answer(interrupted=False)


def new_context(task: Task, settings: Settings) -> Context:
    deadline = settings.started + (math.inf if settings.time_limit is None else settings.time_limit)
    partitioners = installed().partitioners
    return Context(
        task.problem, partitioners, settings.effort, settings.seed, deadline, settings.watcher
    )


@define(eq=False)
class _Run:
    task: Task
    settings: Settings
    context: Context
    chain: Chain | None = None
    factor: float | None = None
    route_cost: float = math.inf
    verified: Clustering | None = None
    is_explained: bool = False
    is_cut_short: bool = False

    def planned_chains(self) -> list[Chain]:
        """The planner's choice, then what to fall back on."""
        settings = self.settings
        found = survey(self.task.problem, installed(), settings.time_limit)
        chosen = choose(found, installed(), settings.route, settings.base)
        return with_fall_backs(chosen, settings.effort == "exact")

    def take_route(self, chains: list[Chain], may_settle: bool) -> None:
        problem, failures = self.task.problem, []
        nobody = _serving_nobody(self.task)
        for self.chain in chains:
            self.context.announce(self.chain.route)
            try:
                self._try(self.chain)
                break
            except OutOfTime:
                raise
            except InfeasibleError as proof:
                if nobody is None and self._trusts(self.chain):
                    raise
                failures.append(f"{self.chain}: {proof}")
            except NoSolutionError as failure:
                if isinstance(failure, Declined) and self.settings.route and len(chains) == 1:
                    raise InputError(
                        f"{failure} Leave the choice of route to the planner."
                    ) from None
                if may_settle and not failures and nobody is None:
                    self._prove_infeasible(failure)
                failures.append(f"{self.chain}: {failure}")
        if nobody is not None and self.context.cost > 0:
            self.context.keep(problem, nobody)
        if self.context.best is None:
            raise NoSolutionError(
                f"No valid clustering was found, and none was ruled out. {' '.join(failures[:3])} "
                "Loosen a constraint, or try another seed or effort='exact'."
            )

    def _prove_infeasible(self, failure: NoSolutionError) -> None:
        """A proof that there is no solution saves trying all the fall-backs."""
        if isinstance(proof := prove_infeasible(self.task, failure, self.context), InfeasibleError):
            self.is_explained = True
            raise proof from None

    def refine(self, chains: list[Chain]) -> None:
        """Many small clusters are refined on neighbour lists, and all others from the rules."""
        small = [c for c in chains if isinstance(c.parts[0], Neighbours) and not c.offer.on_request]
        if not small or self.settings.effort == "exact":
            improve(self.context)
        elif self.chain is not small[0]:
            raise_bound(self.context)
            if self.settings.effort == "fast":
                return
            with suppress(NoSolutionError):
                outcome = run_chain((), small[0].base, self.context, self.task.problem)
                self.context.keep(self.task.problem, outcome.clustering)
                self.context.prove(self.task.problem, outcome.lower_bound)

    def _trusts(self, chain: Chain) -> bool:
        return self.task.problem.space.is_metric or not chain.offer.needs_metric

    def _try(self, chain: Chain) -> None:
        problem, context = self.task.problem, self.context
        names = tuple(map(str, problem.demands))
        before = context.best, context.cost, context.lower_bound
        try:
            outcome = run_chain(chain.addons, chain.base, context, problem)
            if found := faults(self.task, outcome.clustering):
                if broken_rule(problem, outcome.clustering) is None and found[0].startswith(names):
                    context.best, context.cost, context.lower_bound = before
                    raise NoSolutionError(f"{found[0]} {_RULES_FALL_SHORT}")
                raise ValueError(f"it returned an invalid solution. {some(found, 2)}")
            cost = problem.cost(outcome.clustering)
            if self._trusts(chain) and outcome.lower_bound > cost * (1 + ROUNDING):
                raise ValueError("it returned a lower bound above its own cost.")
        except (ComposerError, MemoryError):
            raise
        except Exception as error:
            context.best, context.cost, context.lower_bound = before
            owners = dict.fromkeys(filter(None, map(installed().owner, chain.parts)))
            message = f"The route {chain} (plugins: {some(owners)}) failed: {error or repr(error)}"
            warnings.warn(message, PluginWarning, stacklevel=2)
            context.notes.append(message)
            raise NoSolutionError(message) from error
        self.verified, self.route_cost = outcome.clustering, cost
        context.keep(problem, outcome.clustering, cost)
        if self._trusts(chain):
            self.factor = outcome.factor
            context.prove(problem, outcome.lower_bound)

    def answer(self, interrupted: bool) -> Answer:
        problem, context, chain = self.task.problem, self.context, self.chain
        assert context.best is not None and chain is not None
        clustering = self_assign_centers(problem, context.best.without_empty())
        if clustering is not self.verified and (found := faults(self.task, clustering)):
            blame = f"{found[0]} {_RULES_FALL_SHORT}"
            if self.verified is None:
                raise NoSolutionError(f"The clustering that was found fails a check. {blame}")
            clustering = self.verified
            context.notes.append(f"The refined clustering fails a check, and is not used. {blame}")
        cost = context.cost if clustering is context.best else problem.cost(clustering)
        if context.lower_bound * (1 - _BOUND_ROUNDING) > cost > 0:
            context.notes.append(_BOUND_REFUTED)
            context.lower_bound, self.factor = 0.0, None
        optimal = cost <= context.lower_bound * (1 + ROUNDING)
        if not optimal and (reason := self._why_open(interrupted)):
            context.notes.append(f"The gap is not closed: {reason}.")
        bound, factor, route = cost if optimal else context.lower_bound, self.factor, chain.route
        # A run that could not prove its route's factor may turn out to be within it of the bound.
        factor = factor or certified(chain.offer.factor, self.route_cost, bound)
        is_free_choice = self.settings.route is None and self.settings.base is None
        if optimal and self.settings.effort == "exact" and is_free_choice and factor != 1:
            factor, route = 1, "exact"
        guarantee = Guarantee(
            problem.reported(cost) or 0.0,
            problem.reported(bound) or 0.0,
            problem.reported(factor),
            route,
            bool(optimal),
            str(chain),
        )
        return Answer(
            self.task, clustering, guarantee, (*self.task.notes, *context.notes), interrupted
        )

    def _why_open(self, interrupted: bool) -> str | None:
        """Why cost and bound have not met, if they were meant to or the run was cut short."""
        context, settings = self.context, self.settings
        is_exact = settings.effort == "exact"
        if interrupted:
            return "the run was interrupted" if is_exact or settings.route == "exact" else None
        if is_exact and context.obstacle:
            return context.obstacle
        if self.is_cut_short or context.should_hurry():
            return "the time limit ended the run"
        if not is_exact and settings.route != "exact":
            return None
        if any(note.endswith(_DISTRUSTED) for note in context.notes):
            return "a result had to be set aside"
        return (
            "HiGHS could not settle the integer program within its tolerances. Loads or costs of "
            "very different sizes cause that; rounding them may help"
        )


def _serving_nobody(task: Task) -> Clustering | None:
    """The clustering without clusters, where it is valid."""
    problem = task.problem
    if problem.rulebook.unserved < problem.n_points or problem.rulebook.least_clusters:
        return None
    centers: Centers = np.zeros(0, np.int64)
    centers = problem.space.locate(centers) if problem.free_centers else centers
    return Clustering(centers, np.full(problem.n_points, -1))
