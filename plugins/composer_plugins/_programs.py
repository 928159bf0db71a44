"""Help for linear programs with one variable for each pattern of points and each center."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from composer.plugin import Context, Floats, Ints, NoSolutionError, Program


def alike_rows(table: NDArray[Any], codes: Ints | None = None) -> tuple[Ints, Ints, Ints]:
    """The distinct patterns in a table of bytes: each one's first row and count, and each row's.

    Rows with different `codes` have different patterns.
    """
    marks = np.packbits(table, axis=1) if table.dtype == bool else table.view(np.uint8)
    if codes is not None:
        marks = np.hstack([marks, codes.astype(np.uint32)[:, None].view(np.uint8)])
    keys = np.ascontiguousarray(marks).view(f"V{marks.shape[1]}").ravel()
    _, firsts, patterns, counts = np.unique(keys, True, True, True)
    return firsts, counts, patterns


def optimum_of(program: Program, context: Context, **options: str) -> Floats | None:
    """The best values; None only if the program is proved to have none."""
    solved = program.solve(context, options=options)
    if not solved.proved:
        context.check_time()
        raise NoSolutionError("Its linear program was not solved.")
    return solved.values
