"""What the runner needs from the place where the points live."""

from typing import Protocol

from composer.model.answer import Task
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.registry import Registry


class Backend(Protocol):
    """One task, with its points in memory or on Dask."""

    @property
    def task(self) -> Task: ...

    @property
    def can_be_exact(self) -> bool:
        """Whether `effort="exact"` runs here."""

    @property
    def outages(self) -> tuple[type[Exception], ...]:
        """The errors that are no fault of an algorithm, so that another route would not help."""

    def components(self) -> Registry:
        """What the planner may choose from."""

    def feasibility_task(self) -> Task:
        """A task that has a solution just if `task` has one, and is cheap to ask about."""

    def checked(self, clustering: Clustering) -> tuple[Clustering, list[str]]:
        """The clustering, measured on all the points, and everything that is wrong with it."""

    def refine(self, context: Context) -> None:
        """Lower `context.cost` and raise `context.lower_bound`, as far as the effort asks."""

    def finished(self, clustering: Clustering) -> Clustering:
        """Without empty clusters, and with each center in its own cluster where that is free."""
