"""The optimal assignment to given slots, for any objective."""

from composer.assignment.choices import Slots
from composer.assignment.feasibility import Depth
from composer.assignment.radius.bisection import best_radius
from composer.assignment.sums.assigner import Assigner
from composer.model.context import Context
from composer.model.outcome import Partition
from composer.model.problem import Problem


def whole_program(problem: Problem, slots: Slots, context: Context) -> Partition:
    """The best assignment to `slots`, with no limit on the work but the clock."""
    if problem.is_radius:
        return best_radius(problem, slots, context, depth=Depth.COMPLETE)
    return Assigner(problem, context).partition(slots, is_complete=True)
