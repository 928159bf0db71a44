"""What algorithms promise before they run, and what they return."""

from attrs import frozen

from composer.model.clustering import Clustering


class NotApplicable(Exception):
    """An algorithm does not fit a problem. The message says why, as in "it needs a metric"."""


@frozen
class Offer:
    """What an algorithm would do for a problem."""

    factor: float | None
    """The ratio to the optimum that it proves in a metric; for a radius, before `power`."""
    seconds: float = 0.0
    """A rough estimate, from the problem's size alone."""
    too_large: str | None = None
    """The size limit that the problem is past, if any, as in "it takes at most 2,000 points"."""
    needs_metric: bool = True
    """Whether its factor, bounds and proofs of infeasibility need the triangle inequality."""
    on_request: bool = False
    """Whether to run it only when it is forced by name, or when everything else has failed."""
    refines: bool = False
    """Whether this base, run after any route, does better than the usual refinement."""


@frozen(eq=False)
class Outcome:
    clustering: Clustering
    factor: float | None
    """What this run earned. It compares with the strict problem, where the user loosened one."""
    lower_bound: float = 0.0
    """Proved for the problem as it was given."""


@frozen(eq=False)
class Partition:
    """The assignment that an engine found for given centers."""

    clustering: Clustering | None
    """It keeps all the centers, in order, also those that are left empty."""
    cost: float
    """Infinite if there is no clustering."""
    proved: bool
    """Whether no assignment is better; without a clustering, whether none exists."""
