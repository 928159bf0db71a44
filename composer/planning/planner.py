"""Chaining the registered components, and ranking the chains."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

from attrs import evolve, frozen

from composer import work
from composer.errors import ComposerError, InputError, PluginWarning, unknown
from composer.hookspecs import AddOn, Base, takes_graphs_of
from composer.model.outcome import NotApplicable, Offer
from composer.model.problem import Problem
from composer.model.validation import validated_offer, validated_problem
from composer.registry import Registry

_MOST_ADDONS = 2
_LEAST_BUDGET_SECONDS = 2.0
# After the planner's choice has failed, a chain may be expected to take this long.
_FALLBACK_SECONDS = 60.0
_MOST_TRIES_PER_ROUTE = 2


@frozen(eq=False)
class Chain:
    addons: tuple[AddOn, ...]
    """Outermost first."""
    base: Base
    offer: Offer

    @property
    def parts(self) -> tuple[AddOn | Base, ...]:
        return (*self.addons, self.base)

    @property
    def route(self) -> str:
        return self.parts[0].route

    def __str__(self) -> str:
        return " on ".join(part.name for part in self.parts)


@frozen(eq=False)
class Refusal:
    part: AddOn | Base
    reason: str


@frozen(eq=False)
class Survey:
    chains: list[Chain]
    """Best first; those past their size limit come last."""
    refusals: list[Refusal]
    """The components that do not apply to the problem itself."""
    budget: float
    """The seconds that a route may be expected to take."""
    patience: float
    """The seconds that a base with a factor may add to a forced route."""

    def runnable(self) -> list[Chain]:
        return [chain for chain in self.chains if not chain.offer.too_large]


def survey(problem: Problem, registry: Registry, time_limit: float | None = None) -> Survey:
    budget = work.PLAN_BUDGET(problem.n_points * min(problem.max_clusters, 256))
    budget = min(max(budget, _LEAST_BUDGET_SECONDS), (time_limit or math.inf) / 2)
    refusals: list[Refusal] = []
    chains = [_honest(chain, problem) for chain in _chains(problem, registry, (), refusals)]
    chains.sort(key=lambda chain: _rank(chain, budget))
    return Survey(chains, refusals, budget, time_limit / 2 if time_limit else _FALLBACK_SECONDS)


def _rank(chain: Chain, budget: float) -> tuple[bool, bool, bool, float, float, int]:
    offer, is_slow = chain.offer, chain.offer.seconds > budget
    factor = math.inf if is_slow or offer.factor is None else offer.factor
    return bool(offer.too_large), offer.on_request, is_slow, factor, offer.seconds, len(chain.parts)


def choose(found: Survey, registry: Registry, route: str | None, base: str | None) -> list[Chain]:
    """The chains to try, in order. Says why not, if the forced route or base cannot run."""
    routes = sorted({b.route for b in registry.bases} | {a.route for a in registry.addons})
    if route is not None and route not in routes:
        raise unknown("route", route, routes)
    if base is not None and base not in (names := [part.name for part in registry.bases]):
        raise unknown("base", base, names)
    fitting = [
        chain
        for chain in found.chains
        if route in (None, chain.route) and base in (None, chain.base.name)
    ]
    if route is None and base is not None:  # An add-on is worth its time only for a factor.
        fitting.sort(key=lambda chain: bool(chain.addons) and chain.offer.factor is None)
    if route is not None and base is None:  # A fall-back is no base for a forced route.
        fitting = [c for c in fitting if not (c.addons and c.offer.on_request)] or fitting
        budget = _forced_budget(found, fitting)
        fitting.sort(key=lambda chain: _rank(chain, budget))
    if runnable := [chain for chain in fitting if not chain.offer.too_large]:
        return runnable
    forced = " with ".join(
        f"{kind} {name!r}" for kind, name in (("route", route), ("base", base)) if name
    )
    if not found.runnable():
        raise InputError(_no_route(found))
    others = ", ".join(dict.fromkeys(chain.route for chain in found.runnable()))
    if fitting:
        why = f"is past its size limit: {fitting[0].offer.too_large}"
    else:
        why = f"does not apply: {_reasons(found, route, base)}"
    raise InputError(
        f"The {forced} {why}. Leave the choice to the planner, or use one of: {others}."
    )


def _forced_budget(found: Survey, chains: list[Chain]) -> float:
    """The user has accepted the route's own time, and will wait longer for a base with a factor."""
    own = min((chain.offer.seconds for chain in chains), default=0.0)
    offers = [chain.offer for chain in chains if len(chain.addons) == 1]
    proved = [offer.seconds for offer in offers if offer.factor and not offer.too_large]
    quickest = min(proved, default=math.inf)
    return max(own + found.budget, quickest if quickest <= own + found.patience else 0.0)


def _no_route(found: Survey) -> str:
    """Every chain is past its size limit. Those without add-ons say best by how much."""
    limits: dict[str, str | None] = {}
    for chain in sorted(found.chains, key=lambda c: (len(c.parts), c.offer.on_request)):
        limits.setdefault(chain.route, chain.offer.too_large)
    reasons = "; ".join(f"for {route}, {limit}" for route, limit in list(limits.items())[:3])
    return (
        f"No route takes a problem of this size: {reasons or _reasons(found, 'search', None)}. "
        "Use fewer points or clusters, or solve parts of the input separately."
    )


def with_fall_backs(chosen: list[Chain], is_patient: bool = False) -> list[Chain]:
    """The first of the chains that `choose` gives, and then those to try if it fails."""
    first, *others = chosen
    chains, patience = [first], math.inf if is_patient else _FALLBACK_SECONDS
    # Chains that need no metric can settle feasibility, so they come before the long shots.
    for chain in sorted(others, key=lambda c: (bool(c.addons), c.offer.needs_metric)):
        tries = sum(tried.route == chain.route for tried in chains)
        if tries < _MOST_TRIES_PER_ROUTE and chain.offer.seconds <= patience:
            chains.append(chain)
    return chains


def _reasons(found: Survey, route: str | None, base: str | None) -> str:
    refused = [r for r in found.refusals if r.part.route == route or r.part.name == base]
    if base is not None and any(r.part.name == base for r in refused):
        refused = [r for r in refused if r.part.name == base]
    if len({refusal.reason for refusal in refused}) == 1:
        return refused[0].reason
    reasons = "; ".join(f"for {refusal.part.name}, {refusal.reason}" for refusal in refused)
    return reasons or "the two cannot be chained"


def _chains(
    problem: Problem, registry: Registry, outer: tuple[AddOn, ...], refusals: list[Refusal]
) -> Iterator[Chain]:
    parts: list[Any] = [*registry.bases, *(registry.addons if len(outer) < _MOST_ADDONS else ())]
    for part in parts:
        try:
            if not takes_graphs_of(part, problem):
                raise NotApplicable("it does not keep clusters connected")
            if not hasattr(part, "inner"):
                yield Chain((), part, validated_offer(part.offer(problem)))
            elif part not in outer:
                yield from _wrapped(part, problem, registry, outer)
        except (NotApplicable, ComposerError) as reason:
            refusals.append(Refusal(part, str(reason)))
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
            refusals.append(Refusal(part, f"it failed with {failure}"))
            message = f"{part.name} of the plugin {registry.owner(part)!r} is left out: {failure}"
            warnings.warn(message, PluginWarning, stacklevel=2)


def _wrapped(
    addon: AddOn, problem: Problem, registry: Registry, outer: tuple[AddOn, ...]
) -> list[Chain]:
    chains, reason = [], "no base takes the constraints that it leaves"
    for inner in _chains(validated_problem(addon.inner(problem)), registry, (*outer, addon), []):
        try:
            offer = validated_offer(addon.offer(problem, inner.offer))
        except NotApplicable as refusal:
            reason = str(refusal)
        else:
            chains.append(Chain((addon, *inner.addons), inner.base, offer))
    if not chains:
        raise NotApplicable(reason)
    return chains


def _honest(chain: Chain, problem: Problem) -> Chain:
    if chain.offer.needs_metric and not problem.space.is_metric:
        return evolve(chain, offer=evolve(chain.offer, factor=None))
    return chain
