"""A farthest-first coreset: a few weighted points that stand for all.

In a metric, with k + m points for m outliers, no point is farther than two optimal radii from the
nearest of them (Gonzalez). Time n for each of its points.
"""

import numpy as np
from attrs import frozen

from composer.plugin import Bools, Context, Floats, Ints, Problem, farthest_first

_MOST_POINTS = 4000


@frozen(eq=False)
class Coreset:
    points: Ints
    counts: Floats
    """Classes × these points: how many points of the problem each owns, and stands for."""
    error: float
    """No point is farther than this from its owner."""
    lower_bound: float

    @classmethod
    def whole(cls, problem: Problem) -> "Coreset":
        """All the points, with no error."""
        book = problem.rulebook
        counts = (book.classes == np.arange(book.n_classes)[:, None]).astype(np.float64)
        return cls(np.arange(problem.n_points), counts, 0.0, 0.0)

    @classmethod
    def of(cls, problem: Problem, context: Context) -> "Coreset":
        start = context.first_point(problem.n_points)
        found = farthest_first(problem.space, coreset_size(problem), start, context.is_late)
        context.check_time()
        # Of k + m + 1 points, two share a cluster.
        needed = problem.max_clusters + problem.rulebook.unserved
        bound = found.radii[needed - 1] / 2 if len(found.radii) >= needed else 0.0
        counts = found.counts(problem.rulebook.classes, problem.rulebook.n_classes)
        return cls(found.points, counts, float(found.radii[-1]), float(bound))

    @property
    def weights(self) -> Floats:
        return self.counts.sum(axis=0)

    def factor(self, plain: float, per_error: float, lower_bound: float) -> float | None:
        """The factor of a cost of at most plain × optimum + per_error × error."""
        if not self.error:
            return plain
        return plain + per_error * self.error / lower_bound if lower_bound > 0 else None


def coreset_size(problem: Problem) -> int:
    """How many points a coreset gets: k + m if that is within the limit, and more if it is cheap."""
    needed = problem.max_clusters + problem.rulebook.unserved
    affordable = min(1000, 300_000_000 // problem.n_points)
    return min(max(needed, affordable, 4 * problem.max_clusters), _MOST_POINTS)


def sure_factor(problem: Problem, plain: float, per_error: float) -> float | None:
    """The most that `Coreset.factor` can be: with k + m points, the error is at most 2 optima."""
    size = coreset_size(problem)
    if size >= problem.n_points:
        return plain
    is_enough = size >= problem.max_clusters + problem.rulebook.unserved
    return plain + 2 * per_error if is_enough else None


def heaviest_balls(
    gains_from: Bools, covers: Bools, weights: Floats, k: int, allowed: Bools | None = None
) -> tuple[list[int], float]:
    """Up to k times, take the ball with the most uncovered weight, and cover its wider ball.

    The arrays are points × balls. With `allowed`, ball i is around point i, and is taken only
    while that point is allowed and uncovered. Returns the balls and the weight left uncovered.
    """
    is_open, gains, chosen = weights > 0, weights @ gains_from, list[int]()
    while len(chosen) < k:
        scores = gains if allowed is None else np.where(allowed & is_open, gains, 0.0)
        if scores[best := int(scores.argmax())] < 0.5:
            break
        chosen.append(best)
        covered = is_open & covers[:, best]
        gains -= weights[covered] @ gains_from[covered]
        is_open &= ~covered
    return chosen, float(weights[is_open].sum())
