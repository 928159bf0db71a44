"""From constraints, as text or objects, to their rules on one input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from composer.api.neighbours import Neighbours, TooEarly
from composer.errors import ComposerError, InputError
from composer.model import text
from composer.model.clustering import Data
from composer.model.constraint import Constraint
from composer.model.problem import Demand
from composer.model.rules import Rule, SizeRule, UnservedRule
from composer.model.validation import validate_rule
from composer.registry import installed


def read_constraints(given: Any) -> list[Constraint]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [] if given is None else [given]
    constraints = []
    for item in given:
        if not isinstance(item, str | Constraint):
            raise InputError(
                f"A constraint is text of the form NAME:key=value or a Constraint, not {item!r}."
            )
        constraints.append(_from_text(item) if isinstance(item, str) else item)
    return constraints


def _from_text(written: str) -> Constraint:
    try:
        return text.read(written, installed().constraints)
    except InputError as error:
        failed = [f"{p.name} ({p.failure})" for p in installed().plugins if p.failure]
        if failed and str(error).startswith("Unknown constraint"):
            raise InputError(f"{error} Plugins that failed to load: {'; '.join(failed)}.") from None
        raise
    except Exception as error:
        name = written.partition(":")[0].strip().casefold().replace("_", "-")
        plugin = installed().owner(installed().constraints.get(name))
        raise ComposerError(
            f"The plugin {plugin!r} failed to read {written!r}: {type(error).__name__}: {error}"
        ) from error


def bind_all(constraints: Iterable[Constraint], data: Data, objective: str) -> tuple[Demand, ...]:
    """With what the objective itself allows. Those that ask for neighbours are read last."""
    listed, neighbours, demands = list(constraints), data._neighbours, dict[int, Demand]()
    assert isinstance(neighbours, Neighbours)
    for is_early in (True, False):
        neighbours.is_early = is_early
        for at, constraint in enumerate(listed):
            with suppress(TooEarly):
                demands[at] = demands.get(at) or bind(constraint, data)
        if data.sites.kind == data.points.kind:  # The points are the sites.
            data.points.asked.update(data.sites.asked)
    allowed = [Demand(None, (UnservedRule(data.n_points),))] if objective == "cover" else []
    return (*(demands[at] for at in range(len(listed))), *allowed)


def bind(constraint: Constraint, data: Data) -> Demand:
    with _naming(constraint, "rules"):
        strict = constraint.strict()
        strict_rules = None if strict is constraint else _rules(strict, data)
        rules = _rules(constraint, data)
        return Demand(constraint, rules, strict_rules, bool(constraint.rules_are_exact(data)))


def remarks(constraint: Constraint, data: Data) -> list[str]:
    with _naming(constraint, "remarks"):
        return list(constraint.remarks(data))


def _rules(constraint: Constraint, data: Data) -> tuple[Rule, ...]:
    rules = tuple(constraint.rules(data))
    for rule in rules:
        validate_rule(rule, data.points.n_rows, data.sites.n_rows)
        if isinstance(rule, SizeRule) and rule.per == "cluster":
            count = np.broadcast(rule.low, rule.high).size
            if data.k not in (None, count):
                raise InputError(f"it has {count} bounds, and k is {data.k}. Give one for each.")
    return rules


@contextmanager
def _naming(constraint: Constraint, method: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the constraint {constraint}: {error}") from None
    except ComposerError:
        raise
    except Exception as error:
        raise ComposerError(
            f"The {method} of the constraint {constraint} ({type(constraint).__module__}) failed "
            f"with {type(error).__name__}: {error}"
        ) from error
