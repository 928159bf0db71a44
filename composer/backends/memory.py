"""The back end for points in memory."""

from attrs import frozen

from composer.algorithms.refinement.improve import improve
from composer.assignment.self_assignment import self_assign_centers
from composer.model.answer import Task
from composer.model.clustering import Clustering
from composer.model.context import Context
from composer.planning.verification import faults
from composer.registry import Registry, installed


@frozen(eq=False)
class InMemory:
    """A `planning.backend.Backend`."""

    task: Task
    can_be_exact = True
    outages = ()

    def components(self) -> Registry:
        return installed()

    def feasibility_task(self) -> Task:
        return self.task

    def checked(self, clustering: Clustering) -> tuple[Clustering, list[str]]:
        return clustering, faults(self.task, clustering)

    def refine(self, context: Context) -> None:
        improve(context)

    def finished(self, clustering: Clustering) -> Clustering:
        return self_assign_centers(self.task.problem, clustering.without_empty())
