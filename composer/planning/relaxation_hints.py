"""The nearest value of a constraint's key, or of k, with which a valid clustering exists."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import attrs
from attrs import evolve, frozen

from composer.errors import InputError
from composer.model.clustering import Data
from composer.model.constraint import Constraint
from composer.model.lowering import lowered
from composer.model.problem import Demand, Problem
from composer.model.rules import BarredRule, ReachRule, SpacingRule, UnservedRule
from composer.model.validation import validate_rule
from composer.planning.feasibility import FeasibilityOracle

_MOST_STEPS = 1 << 30
_MOST_MEASURED_PAIRS = 10_000
_MOST_PARTS = 8


@frozen
class _Parameter:
    """One number in a constraint."""

    value: float
    setting: Callable[[float], Constraint]
    """The constraint with another number. It raises if the constraint does not take that."""

    def at(self, number: float) -> Constraint | None:
        number = round(number, 12)
        try:
            return self.setting(int(number) if float(number).is_integer() else number)
        except Exception:
            return None

    @property
    def step(self) -> float:
        """1 for counts and large numbers; else a hundredth, or the second digit of a small number."""
        is_count = self.at(self.value + 0.01) is None and self.at(self.value - 0.01) is None
        if self.value % 1 == 0 and (is_count or abs(self.value) >= 10):
            return 1.0
        return min(0.01, 10.0 ** (math.floor(math.log10(abs(self.value) or 1)) - 1))


def working_k(problem: Problem, data: Data, oracle: FeasibilityOracle) -> int | None:
    """A larger k; a smaller one allows nothing new."""
    k, most = problem.k, max(problem.n_points, problem.rulebook.least_clusters)
    if k is None or problem.rulebook.is_ranked:
        return None

    def works(more: int) -> bool:
        changed = evolve(data, k=k + more)
        demands = [_rebound(d.constraint, changed) if d.constraint else d for d in problem.demands]
        return _exists(evolve(problem, k=k + more), demands, oracle)

    most = math.ceil(most * problem.rulebook.least_uses.max())
    more = _least_working(works, most - k)
    return None if more is None else k + more


def working_constraint(
    problem: Problem, demand: Demand, data: Data, oracle: FeasibilityOracle
) -> Constraint | None:
    """The demand's constraint with one number changed, as little as was found to work."""
    if demand.constraint is None or any(isinstance(rule, BarredRule) for rule in demand.rules):
        return None
    is_large = problem.n_points * problem.space.n_sites > _MOST_MEASURED_PAIRS
    if is_large and any(isinstance(rule, ReachRule | SpacingRule) for rule in demand.stated):
        return None  # Only a value that binds nothing would be found to work.

    def works(parameter: _Parameter, step: float, steps: int) -> bool:
        constraint = parameter.at(parameter.value + steps * step)
        changed = None if constraint is None else _rebound(constraint, data)
        return _exists(problem, [changed if d is demand else d for d in problem.demands], oracle)

    for parameter in _parameters(demand.constraint):
        if parameter.at(parameter.value) != demand.constraint and works(parameter, 0, 0):
            continue  # A key that was not set, and that switches the constraint off.
        for step in dict.fromkeys([-parameter.step, parameter.step, -1.0, 1.0]):
            steps = _least_working(partial(works, parameter, step), _room(parameter, step))
            found = None if steps is None else parameter.at(parameter.value + steps * step)
            if found is not None and not _leaves_most_out(found, data):
                return found
    return None


def _leaves_most_out(constraint: Constraint, data: Data) -> bool:
    """Leaving out most of the points meets nearly any rules, and helps nobody."""
    rules = constraint.rules(data)
    return any(isinstance(r, UnservedRule) and 2 * r.most > data.n_points for r in rules)


def _parameters(constraint: Constraint) -> list[_Parameter]:
    """The numbers that are set; or else the keys that are not set and take 0."""
    parameters, unset = list[_Parameter](), []
    for field in attrs.fields(type(constraint)):  # type: ignore[arg-type]
        value, setting = getattr(constraint, field.name), partial(_with, constraint, field.alias)
        parameters += _numbers_in(value, setting)
        if value is None and _Parameter(0, setting).at(0) is not None:
            unset.append(_Parameter(0, setting))
    return parameters or unset


def _with(constraint: Any, key: str, value: Any) -> Constraint:
    return evolve(constraint, **{key: value})


def _numbers_in(value: Any, setting: Callable[[Any], Constraint]) -> Iterator[_Parameter]:
    def in_place(at: Any, number: Any) -> Constraint:
        if isinstance(value, Mapping):
            return setting({**value, at: number})
        return setting((*value[:at], number, *value[at + 1 :]))

    if isinstance(value, int | float) and not isinstance(value, bool):
        yield _Parameter(value, setting)
    elif isinstance(value, str) and re.fullmatch(r"\d+(\.\d+)?%", value):
        yield _Parameter(float(value[:-1]), lambda number: setting(f"{number}%"))
    elif isinstance(value, Mapping | tuple) and len(value) <= _MOST_PARTS:
        for at, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            if not isinstance(item, tuple):  # Tuples of tuples name things, and measure nothing.
                yield from _numbers_in(item, partial(in_place, at))


def _room(parameter: _Parameter, step: float) -> int:
    """How many steps the constraint itself accepts."""
    taken, refused = 0, _MOST_STEPS
    while refused - taken > 1:
        middle = (taken + refused) // 2
        if parameter.at(parameter.value + middle * step) is None:
            refused = middle
        else:
            taken = middle
    return taken


def _least_working(works: Callable[[int], bool], most: int) -> int | None:
    """A number from 1 to `most` that works, next to one that is not known to."""
    if most < 1:
        return None
    failed, found = 0, 1
    while not works(found):
        if found == most or (found == 4 and not works(most)):
            return None
        failed, found = found, min(4 * found, most)
    while found - failed > 1:
        middle = (failed + found) // 2
        failed, found = (failed, middle) if works(middle) else (middle, found)
    return found


def _rebound(constraint: Constraint, data: Data) -> Demand | None:
    try:
        rules = tuple(constraint.rules(data))
        for rule in rules:
            validate_rule(rule, data.points.n_rows, data.sites.n_rows)
        return Demand(constraint, rules)
    except Exception:  # A value that the constraint cannot use is no suggestion.
        return None


def _exists(problem: Problem, demands: list[Demand | None], oracle: FeasibilityOracle) -> bool:
    if None in demands or oracle.seconds <= 0:
        return False
    try:
        changed = lowered(evolve(problem, demands=tuple(filter(None, demands))))
    except InputError:
        return False
    return bool(oracle.exists(changed))
