"""From a task to a verified answer: plan, route, refine, verify."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from attrs import define, evolve, field, frozen

from composer.algorithms.earned import proved_bound
from composer.algorithms.requirements import certified
from composer.arrays import Centers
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
from composer.model.answer import GAP_NOT_CLOSED, Answer, Guarantee, Task
from composer.model.cluster_count import cluster_range
from composer.model.clustering import Clustering
from composer.model.context import Context, Effort, OutOfTime
from composer.model.outcome import Outcome
from composer.model.problem import Demand
from composer.model.rule_check import broken_rule
from composer.planning.backend import Backend
from composer.planning.chains import Declined, run_chain
from composer.planning.conflict import explain, prove_infeasible
from composer.planning.planner import Chain, choose, survey, with_fall_backs
from composer.registry import installed
from composer.tolerances import ROUNDING, SOLVER_COST

_RULES_FALL_SHORT = (
    "That constraint's rules do not say all that its check does; "
    "composer.testing.check_constraint shows its author where."
)
_BOUND_REFUTED = (
    "A lower bound turned out to lie above the cost of a valid clustering, so the bound and the "
    "factor are withdrawn. If a plugin's algorithm ran, composer.testing can check it."
)
_RULES_ARE_STRICTER = (
    "The algorithms met {} by stricter rules, so the lower bound leaves that constraint out."
)
_DISTRUSTED = (_RULES_FALL_SHORT, _BOUND_REFUTED)
_THOROUGH_SECONDS = 60.0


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

    @property
    def seconds(self) -> float | None:
        """The time limit that holds."""
        return self.time_limit or (_THOROUGH_SECONDS if self.effort == "thorough" else None)


def compose(backend: Backend, settings: Settings, only: Base | None = None) -> Answer:
    """Solve the back end's task. `only` is a base to run by itself, unplanned and unrefined."""
    run = _Run(backend, backend.task, settings, new_context(backend.task, settings), only)
    try:
        chains = run.plan()
        run.take_route(chains)
        run.refine(chains)
    except InfeasibleError as proof:
        raise run.explained(proof) from None
    except OutOfTime:
        if run.context.best is None:
            raise
        run.is_cut_short = True
    except KeyboardInterrupt:
        if run.context.best is None or not settings.keep_on_interrupt:
            raise
        run.is_interrupted = True
    return run.answer(run.verify())


def new_context(task: Task, settings: Settings) -> Context:
    deadline = settings.started + (settings.seconds or math.inf)
    partitioners, watcher = installed().partitioners, settings.watcher
    if watcher and task.problem.provable is not task.problem:
        watcher = partial(_watch_without_bound, watcher)
    return Context(task.problem, partitioners, settings.effort, settings.seed, deadline, watcher)


def _watch_without_bound(watcher: Callable[[Context], None], context: Context) -> None:
    watcher(evolve(context, lower_bound=0.0))


@define(eq=False)
class _Run:
    backend: Backend
    task: Task
    settings: Settings
    context: Context
    only: Base | None
    chain: Chain | None = None
    factor: float | None = None
    route_cost: float = math.inf
    verified: Clustering | None = None
    is_explained: bool = False
    is_cut_short: bool = False
    is_interrupted: bool = False

    def plan(self) -> list[Chain]:
        """The planner's choice, then what to fall back on."""
        problem, settings, components = self.task.problem, self.settings, self.backend.components()
        cluster_range(problem)
        if self.only:
            return [Chain((), self.only, self.only.offer(problem))]
        found = survey(problem, components, settings.time_limit)
        chosen = choose(found, components, settings.route, settings.base)
        return with_fall_backs(chosen, settings.effort == "exact")

    def take_route(self, chains: list[Chain]) -> None:
        """Run the chains until one gives a valid clustering."""
        problem, context, failures = self.task.problem, self.context, list[str]()
        nobody = _serving_nobody(self.task)
        for self.chain in chains:
            context.announce(self.chain.route)
            try:
                outcome, self.route_cost = self._run(self.chain)
            except OutOfTime:
                raise
            except InfeasibleError as proof:
                if nobody is None and self._trusts(self.chain):
                    raise
                reason = str(proof)
            except NoSolutionError as failure:
                reason = str(failure)
                if isinstance(failure, Declined) and self.settings.route and len(chains) == 1:
                    raise InputError(
                        f"{reason} Leave the choice of route to the planner."
                    ) from None
                if not self.only and not failures and nobody is None:
                    self._prove_infeasible(failure)
            else:
                self.verified = outcome.clustering
                self.factor = outcome.factor if self._trusts(self.chain) else None
                break
            if not failures and len(chains) > 1 and reason not in context.notes:
                context.notes.append(
                    f"The plan's first choice, {self.chain}, gave no answer. {reason}"
                )
            failures.append(f"{self.chain}: {reason}")
        if nobody is not None and context.cost > 0:
            context.keep(problem, nobody)
        if context.best is None:
            or_exact = " or effort='exact'" if self.backend.can_be_exact else ""
            raise NoSolutionError(
                f"No valid clustering was found, and none was ruled out. {' '.join(failures[:3])} "
                f"Loosen a constraint, or try another seed{or_exact}."
            )

    def _prove_infeasible(self, failure: NoSolutionError) -> None:
        """A proof that there is no solution saves trying all the fall-backs."""
        proof = prove_infeasible(self.backend.feasibility_task(), failure, self.context)
        if isinstance(proof, InfeasibleError):
            self.is_explained = True
            raise proof from None

    def explained(self, proof: InfeasibleError) -> InfeasibleError | NoSolutionError:
        if self._inexact and not self.is_explained:  # The proof is about the stricter rules.
            failure = NoSolutionError(
                f"No valid clustering was found, and none was ruled out: none meets the stricter "
                f"rules that stand in for {some(map(str, self._inexact))}. Loosen a constraint."
            )
            return prove_infeasible(self.backend.feasibility_task(), failure, self.context)
        if self.only or self.is_explained:  # Advice would overlook that the centers are given.
            return proof
        return explain(self.backend.feasibility_task(), proof, self.context)

    def refine(self, chains: list[Chain]) -> None:
        """By the back end's searches, unless a base offers to take their place."""
        if self.only:
            return
        refiner = next((c for c in chains if c.offer.refines and not c.addons), None)
        if refiner is None or self.settings.effort == "exact":
            self.backend.refine(self.context)
        elif refiner is not self.chain:
            raise_bound(self.context)
            if self.settings.effort != "fast":
                with suppress(NoSolutionError, InfeasibleError):
                    self._run(refiner)
        if refiner is not None and self.settings.effort == "thorough":
            self.backend.refine(self.context)

    @property
    def _inexact(self) -> list[Demand]:
        return [demand for demand in self.task.problem.demands if not demand.is_exact]

    def _withdraw_proofs(self, clustering: Clustering) -> None:
        """What was proved from rules that are stricter than their check does not hold for it."""
        context = self.context
        context.lower_bound = proved_bound(self.task.problem.provable, clustering, context)
        context.notes.append(_RULES_ARE_STRICTER.format(some(map(str, self._inexact))))
        if any(demand.strict_rules is None for demand in self._inexact):
            self.factor = None

    def _trusts(self, chain: Chain) -> bool:
        return self.task.problem.space.is_metric or not chain.offer.needs_metric

    def _run(self, chain: Chain) -> tuple[Outcome, float]:
        """The checked outcome and its cost, both kept. A plugin's fault is a NoSolutionError."""
        problem, context = self.task.problem, self.context
        names = tuple(map(str, problem.demands))
        before = context.best, context.cost, context.lower_bound
        try:
            outcome = run_chain(chain.addons, chain.base, context, problem)
            clustering, found = self.backend.checked(outcome.clustering)
            if found:
                if broken_rule(problem, clustering) is None and found[0].startswith(names):
                    context.best, context.cost, context.lower_bound = before
                    raise NoSolutionError(f"{found[0]} {_RULES_FALL_SHORT}")
                raise ValueError(f"it returned an invalid solution. {some(found, 2)}")
            cost = problem.cost(clustering)
            if self._trusts(chain) and outcome.lower_bound > cost * (1 + ROUNDING):
                raise ValueError("it returned a lower bound above its own cost.")
        except Exception as error:
            if isinstance(error, (ComposerError, MemoryError, *self.backend.outages)):
                raise
            context.best, context.cost, context.lower_bound = before
            owners = dict.fromkeys(filter(None, map(self.backend.components().owner, chain.parts)))
            message = f"The route {chain} (plugins: {some(owners)}) failed: {error or repr(error)}"
            warnings.warn(message, PluginWarning, stacklevel=2)
            context.notes.append(message)
            raise NoSolutionError(message) from error
        context.keep(problem, clustering, cost)
        if self._trusts(chain):
            context.prove(problem, outcome.lower_bound)
        return evolve(outcome, clustering=clustering), cost

    def verify(self) -> Clustering:
        """The best clustering if it passes every check, and else the route's own."""
        assert self.context.best is not None
        self.context.announce("checking")
        if (clustering := self.backend.finished(self.context.best)) is self.verified:
            return clustering
        clustering, found = self.backend.checked(clustering)
        if not found:
            return clustering
        blame = f"{found[0]} {_RULES_FALL_SHORT}"
        if self.verified is None:
            raise NoSolutionError(f"The clustering that was found fails a check. {blame}")
        self.context.notes.append(f"The refined clustering fails a check, and is not used. {blame}")
        return self.verified

    def answer(self, clustering: Clustering) -> Answer:
        """The clustering, with what is proved about it."""
        problem, context, chain = self.task.problem, self.context, self.chain
        assert chain is not None
        cost = context.cost if clustering is context.best else problem.cost(clustering)
        if self._inexact:
            self._withdraw_proofs(clustering)
        if context.lower_bound * (1 - SOLVER_COST) > cost > 0:
            context.notes.append(_BOUND_REFUTED)
            context.lower_bound, self.factor = 0.0, None
        optimal = cost <= context.lower_bound * (1 + ROUNDING)
        if not optimal and (reason := self._why_open()):
            context.notes.append(f"{GAP_NOT_CLOSED}: {reason}.")
        bound, factor, route = cost if optimal else context.lower_bound, self.factor, chain.route
        # A run that could not prove its route's factor may turn out to be within it of the bound.
        factor = factor or certified(chain.offer.factor, self.route_cost, bound)
        is_free_choice = self.settings.route is None and self.settings.base is None
        if optimal and self.settings.effort == "exact" and is_free_choice and factor != 1:
            factor, route = 1, "exact"
        guarantee = Guarantee(
            (problem.reported(cost) or 0.0) + self.task.fixed_cost,
            (problem.reported(bound) or 0.0) + self.task.fixed_cost,
            problem.reported(factor),
            route,
            bool(optimal),
            str(chain),
        )
        notes = (*self.task.notes, *context.notes)
        return Answer(self.task, clustering, guarantee, notes, self.is_interrupted)

    def _why_open(self) -> str | None:
        """Why cost and bound have not met, if they were meant to or the run was cut short."""
        context, settings = self.context, self.settings
        is_exact = settings.effort == "exact"
        if self.is_interrupted:
            return "the run was interrupted" if is_exact or settings.route == "exact" else None
        if is_exact and context.obstacle:
            return context.obstacle
        if self.is_cut_short or context.should_hurry():
            return "the time limit ended the run"
        if not is_exact and settings.route != "exact":
            return None
        if self._inexact:
            return "stricter rules prove no bound"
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
