"""One call of HiGHS, with every status checked."""

import atexit
import math
import threading
from typing import Any

import numpy as np
from attrs import frozen

from composer.arrays import Floats
from composer.assignment.solvers.conditioning import Model

_POLL_SECONDS = 0.1
_STOPPING_SECONDS = 1.0


@frozen(eq=False)
class Reply:
    values: Floats | None = None
    bound: float = -math.inf
    """No solution has a lower objective; infinite if there is no solution."""
    duals: Floats | None = None
    """Of a linear program that was solved."""


def call_highs(model: Model, settings: dict[str, Any], hints: dict[str, Any]) -> Reply:
    """Proofs rest on `settings`, so HiGHS must accept them. It may ignore `hints`."""
    import highspy

    highs, ok, statuses = highspy.Highs(), highspy.HighsStatus.kOk, highspy.HighsModelStatus
    accepted = [highs.setOptionValue(name, value) == ok for name, value in settings.items()]
    for name, value in hints.items():
        highs.setOptionValue(name, value)
    matrix = model.matrix.tocsc()
    passed = highs.passModel(
        *(len(model.costs), len(model.row_low), matrix.nnz),
        *(highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0),
        *(model.costs, model.low, model.high, model.row_low, model.row_high),
        *(matrix.indptr, matrix.indices, matrix.data, model.integer.astype(np.int32)),
    )
    # A warning here means that it changed the model.
    if not all(accepted) or passed != ok or _run(highs, hints) == highspy.HighsStatus.kError:
        return Reply()

    status, info = highs.getModelStatus(), highs.getInfo()
    is_bounded = np.isfinite(np.where(model.costs > 0, model.low, model.high)[model.costs != 0])
    if status == statuses.kInfeasible or (
        status == statuses.kUnboundedOrInfeasible and is_bounded.all()
    ):
        return Reply(bound=math.inf)
    solution = highs.getSolution()
    is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    values = np.array(solution.col_value) if is_feasible else None
    if model.integer.any():
        limits = statuses.kTimeLimit, statuses.kIterationLimit, statuses.kSolutionLimit
        is_sound = status in limits or (status == statuses.kOptimal and is_feasible)
        return Reply(values, info.mip_dual_bound if is_sound and info.valid else -math.inf)
    if status == statuses.kOptimal and is_feasible and solution.dual_valid:
        return Reply(values, info.objective_function_value, np.array(solution.row_dual))
    return Reply(values)


def _run(highs: Any, hints: dict[str, Any]) -> Any:
    """HiGHS ignores Ctrl-C, so it runs in a thread while this one waits."""
    ended, stopping = threading.Event(), threading.Event()
    results: list[Any] = []

    def work() -> None:
        try:
            results.append(highs.run())
        except Exception as error:
            results.append(error)
        finally:
            ended.set()

    if hints.get("solver") == "ipm":  # That solver reads the time limit only when it starts.
        highs.cbIpmInterrupt.subscribe(lambda event: event.interrupt(stopping.is_set()))
    worker = threading.Thread(target=work, name="highs", daemon=True)
    try:
        worker.start()
        # Once polars is loaded, no signal ends an endless wait.
        while not ended.wait(_POLL_SECONDS):
            pass
    except BaseException:
        stopping.set()
        highs.setOptionValue("time_limit", 0.0)
        atexit.register(_outlast, worker)
        ended.wait(_STOPPING_SECONDS)
        raise
    if isinstance(results[0], Exception):
        raise results[0]
    return results[0]


def _outlast(worker: threading.Thread) -> None:
    """Some steps of HiGHS do not read the clock, and the process aborts if Python ends under one."""
    while worker.is_alive():
        worker.join(_POLL_SECONDS)
