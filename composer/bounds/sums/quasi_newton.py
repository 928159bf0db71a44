"""Steps of L-BFGS, for an ascent whose function changes a little between steps.

Sums are numpy's own, since those of BLAS depend on the number of threads.
"""

from collections import deque

import numpy as np

from composer.arrays import Floats

_MEMORY = 8


class Curvature:
    """What the last steps have shown of a concave function."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
        self._length: float | None = None

    def forget(self) -> None:
        self._pairs.clear()

    def learn(self, step: Floats, drop: Floats, scales: Floats) -> None:
        """`step` lowered the gradient by `drop`."""
        along, size = _dot(step, drop), _dot(drop * scales, drop)
        if along > 1e-9 * size > 0:
            self._pairs.append((step, drop, along))
            self._length = along / size
        elif self._length is not None:
            self._length *= 2

    def step(self, slope: Floats, scales: Floats, longest: float) -> Floats:
        """Up the gradient `slope`, for variables of the sizes `scales`."""
        direction, parts = slope.copy(), []
        for step, drop, along in reversed(self._pairs):
            parts.append(_dot(step, direction) / along)
            direction -= parts[-1] * drop
        direction *= scales * min(self._length or longest, 10 * longest)
        for step, drop, along in self._pairs:
            direction += (parts.pop() - _dot(drop, direction) / along) * step
        return direction


def _dot(left: Floats, right: Floats) -> float:
    return float(np.einsum("i,i", left, right))
