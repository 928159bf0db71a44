"""Whether a constraint can run on counts, and which columns it reads. No row is touched."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from attrs import frozen

from composer.backends.dask.counted import CountedClusters, CountedTable, NeedsRows
from composer.errors import InputError
from composer.model.constraint import Constraint
from composer.model.rules import BalanceRule, Rule, SizeRule, obstacle_to_passes
from composer.model.table import Groups


class _UnknownColumn(InputError):
    pass


class _AnyName(str):
    def __eq__(self, other: object) -> bool:
        return True

    __hash__ = str.__hash__


@frozen(eq=False)
class _Probe(CountedTable):
    """One row, in a group that answers to every name."""

    def find(self, name: str) -> str:
        try:
            return CountedTable.find(self, name)
        except InputError as error:
            raise _UnknownColumn(str(error)) from None

    def groups(self, name: str) -> Groups:
        return Groups(np.zeros(1, np.int64), (_AnyName(),), self.find(name))


def columns_read(
    constraints: Iterable[Constraint], columns: Sequence[str], k: int, objective: str
) -> list[str]:
    """Raises InputError for a constraint that cannot run on Dask."""
    probe = _Probe(1, dict.fromkeys(columns, np.ones(1)), counts=np.ones(1, np.int64))
    data = probe.as_data(k)
    clusters = CountedClusters.of(data, np.ones((1, 1), np.int64), np.zeros(1, np.int64))
    for constraint in constraints:
        rules: list[Rule] = []
        with _probing(constraint):
            rules += constraint.rules(data)
        require_dask_rules(constraint, rules, objective)
        with _probing(constraint):
            list(constraint.check(clusters))
    return [name for name in columns if name in probe.asked]


@contextmanager
def _probing(constraint: Constraint) -> Iterator[None]:
    try:
        yield
    except NeedsRows as reason:
        raise _refusal(constraint, str(reason)) from None
    except _UnknownColumn as error:
        raise InputError(f"In the constraint {constraint}: {error}") from None
    except Exception:  # The row is made up. A true fault shows again on the data.
        pass


def require_dask_rules(
    constraint: Constraint | None, rules: Iterable[Rule], objective: str
) -> None:
    for rule in rules:
        if reason := _obstacle(rule, objective):
            raise _refusal(constraint, reason)


def _obstacle(rule: Rule, objective: str) -> str | None:
    if objective == "center" or isinstance(rule, SizeRule | BalanceRule):
        return obstacle_to_passes(rule)
    return obstacle_to_passes(rule) or f"there, {objective} takes only bounds on size"


def _refusal(constraint: Constraint | None, reason: str) -> InputError:
    return InputError(
        f"The constraint {constraint} cannot run on Dask: {reason}. Leave it out, or solve in "
        "memory."
    )
