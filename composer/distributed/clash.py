"""Refuting a problem from its counts, before any pass."""

from typing import cast

import numpy as np
from attrs import evolve

from composer.arrays import Ints
from composer.chain.clash import explain, settle
from composer.distributed.answer import SpreadTask
from composer.distributed.problem import SpreadProblem
from composer.distributed.space import SpreadSpace
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.context import Context
from composer.model.counting import cluster_range


class _SortedByKind(SpreadSpace):
    """Whether a clustering exists does not depend on the order of the rows, so none is read."""

    def kinds_of(self, rows: Ints) -> Ints:
        return np.searchsorted(np.cumsum(self.site_counts), rows, "right")


def refute(task: SpreadTask, context: Context) -> None:
    """Raises InfeasibleError if the counts alone prove it. Passes cost more than trying that."""
    space = _SortedByKind(cast(SpreadProblem, task.problem).spread.chunks)
    task = evolve(task, problem=evolve(task.problem, space=space))
    try:
        cluster_range(task.problem)
    except InfeasibleError as proof:
        raise explain(task, proof, context) from None
    if isinstance(found := settle(task, NoSolutionError(), context), InfeasibleError):
        raise found
