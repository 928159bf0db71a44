"""Finding the optimal radius by trying guesses, for algorithms that succeed at every larger one.

This is the bottleneck method of Hochbaum and Shmoys. It takes a logarithmic number of attempts.
"""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from attrs import frozen

from composer import tolerances
from composer.arrays import Floats
from composer.errors import NoSolutionError
from composer.model.context import Context

Result = TypeVar("Result")

_NONE_WORKS = "It found no valid clustering at any radius."


@frozen
class Guess(Generic[Result]):
    """The end of a radius search: what the best attempt returned, and the interval that is left."""

    result: Result
    radius: float
    """The least guess that succeeded."""
    floor: float
    """If failures are proofs, the optimum is at least this."""


def least_distance(
    distances: Floats, attempt: Callable[[float], Result | None], context: Context
) -> Guess[Result]:
    """Bisect on `distances`, of any shape, one of which is the optimum.

    `attempt(radius)` returns None to fail. Raises NoSolutionError if every attempt fails.
    """
    candidates, best = distances[np.isfinite(distances)], None
    while len(candidates):
        context.check_time()
        sample = np.sort(candidates[:: len(candidates) // 1024 | 1])
        radius = float(sample[len(sample) // 2])
        if (result := attempt(radius)) is None:
            candidates = candidates[candidates > radius]
        else:
            best, candidates = Guess(result, radius, radius), candidates[candidates < radius]
    if best is None:
        raise NoSolutionError(_NONE_WORKS)
    return best


def least_guess(
    attempt: Callable[[float], Result | None],
    low: float,
    top: float,
    is_enough: Callable[[Guess[Result]], bool],
    context: Context,
) -> Guess[Result]:
    """Bisect from `low`, a lower bound, to `top`, until a guess is enough or none is left between."""
    best: Guess[Result] | None = None
    radius = low
    while True:
        context.check_time()
        if (result := attempt(radius)) is not None:
            best = Guess(result, radius, low)
        elif best is None and radius >= top:
            raise NoSolutionError(_NONE_WORKS)
        else:
            low = radius
            best = best and Guess(best.result, best.radius, low)
        if best is None:
            radius = min(2 * low or top / 64, top)
        elif (
            best.radius <= low * (1 + tolerances.DISTANCE)
            or best.radius < 1e-300
            or is_enough(best)
        ):
            return best
        else:
            radius = math.sqrt(low) * math.sqrt(best.radius) or best.radius / 8
