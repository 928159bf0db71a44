"""A verified clustering, with what is proved about it and how it maps back to the input."""

from attrs import frozen

from composer.arrays import Floats, Ints
from composer.model.clustering import Clustering, Clusters, Data
from composer.model.lowering import idle_sites, kept_sites
from composer.model.problem import Problem
from composer.space.limited import unlimited

GAP_NOT_CLOSED = "The gap is not closed"  # The start of a note.


@frozen(eq=False)
class Layout:
    """The user's coordinates, where there are any. scaled = (original − shift) / spread."""

    features: tuple[str, ...]
    metric: str
    points: Floats
    sites: Floats
    shift: Floats
    spread: Floats


@frozen(eq=False)
class Task:
    """A problem, with the input that it was made from."""

    problem: Problem
    data: Data
    layout: Layout | None
    notes: tuple[str, ...] = ()
    """Warnings and remarks for the user."""
    fixed_cost: float = 0.0
    """What the kept sites add to every cost. The problem leaves it out."""

    def view(self, clustering: Clustering) -> Clusters:
        """A clustering of this task, as checks see it."""
        names = tuple(map(str, range(len(clustering.centers))))
        sites = clustering.centers if clustering.centers.ndim == 1 else None
        space, kept = unlimited(self.problem.space), kept_sites(self.problem.demands)
        labels, held = clustering.labels, clustering.memberships
        return Clusters(self.data, labels, names, sites, held, lambda: space, kept)


@frozen
class Guarantee:
    """In the user's units: `power` has been applied."""

    cost: float
    lower_bound: float
    factor: float | None
    route: str
    optimal: bool
    chain: str
    """The components that ran, outermost first."""


@frozen(eq=False)
class Answer:
    task: Task
    clustering: Clustering
    guarantee: Guarantee
    notes: tuple[str, ...] = ()
    interrupted: bool = False

    @property
    def idle_sites(self) -> Ints:
        centers = self.clustering.centers
        return idle_sites(self.task.problem.demands, centers if centers.ndim == 1 else centers[:0])

    @property
    def center_coordinates(self) -> Floats | None:
        """In the input's units."""
        layout, centers = self.task.layout, self.clustering.centers
        if layout is None:
            return None
        return (
            layout.sites[centers] if centers.ndim == 1 else centers * layout.spread + layout.shift
        )
