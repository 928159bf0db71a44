"""What the searches share to keep their results independent of the machine."""

from composer.model.problem import Problem

# Searches run in this many streams whatever the number of threads, so results do not vary.
STREAMS = 2


def pass_seconds(problem: Problem, count: int) -> float:
    """Roughly what one pass over the points takes with `count` centers, on one core."""
    return problem.n_points * (count * (problem.space.seconds_per_distance + 1e-9) + 2e-8)
