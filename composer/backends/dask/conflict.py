"""Refuting a problem from its counts, before any pass."""

from typing import cast

import numpy as np
from attrs import evolve

from composer.arrays import Ints
from composer.backends.dask.answer import DaskTask
from composer.backends.dask.problem import DaskProblem
from composer.backends.dask.space import DaskSpace
from composer.errors import InfeasibleError, NoSolutionError
from composer.model.cluster_count import cluster_range
from composer.model.context import Context
from composer.planning.conflict import explain, prove_infeasible


class _SortedByKind(DaskSpace):
    """Whether a clustering exists does not depend on the order of the rows, so none is read."""

    def kinds_of(self, rows: Ints) -> Ints:
        return np.searchsorted(np.cumsum(self.site_counts), rows, "right")


def refute(task: DaskTask, context: Context) -> None:
    """Raises InfeasibleError if the counts alone prove it. Passes cost more than trying that."""
    space = _SortedByKind(cast(DaskProblem, task.problem).dask_space.chunks)
    task = evolve(task, problem=evolve(task.problem, space=space))
    try:
        cluster_range(task.problem)
    except InfeasibleError as proof:
        raise explain(task, proof, context) from None
    if isinstance(found := prove_infeasible(task, NoSolutionError(), context), InfeasibleError):
        raise found
