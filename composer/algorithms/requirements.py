"""Conditions that many offers share. Each raises NotApplicable with the reason."""

from collections.abc import Callable

from composer.model.outcome import NotApplicable
from composer.model.problem import Problem
from composer.model.rules import Rule, Trait
from composer.tolerances import ROUNDING

_TRAIT_NAMES = {
    Trait.MERGEABLE: "mergeable",
    Trait.GROWABLE: "closed under adding points",
    Trait.SITE_INDEPENDENT: "independent of the site",
}


def require(condition: object, reason: str) -> None:
    if not condition:
        raise NotApplicable(reason)


def require_radius(problem: Problem) -> None:
    require(problem.is_radius, "it is for the objective center")


def require_sum(problem: Problem) -> None:
    require(not problem.is_radius, "it is for the objectives median, means and facility")


def require_only(problem: Problem, is_handled: Callable[[Rule], object] = lambda _: False) -> None:
    """Every rule is one that the algorithm handles; by default, there is none."""
    for demand in problem.demands:
        require(all(map(is_handled, demand.rules)), f"it does not handle {demand}")


def require_traits(problem: Problem, traits: Trait) -> None:
    for demand in problem.demands:
        for trait in traits:
            require(trait in demand.traits, f"{demand} is not {_TRAIT_NAMES[trait]}")


def size_limit(size: float, most: float, what: str = "points") -> str | None:
    """For `Offer.too_large`."""
    return f"it takes at most {most:,.0f} {what}, and this is {size:,.0f}" if size > most else None


def certified(factor: float | None, cost: float, lower_bound: float) -> float | None:
    """`factor`, if the cost is within it of a proved lower bound."""
    return factor if factor is not None and cost <= factor * lower_bound * (1 + ROUNDING) else None
