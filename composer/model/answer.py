"""A verified clustering, with what is proved about it and how it maps back to the input."""

from typing import Any

import numpy as np
from attrs import frozen
from scipy import sparse

from composer import limits
from composer.arrays import Centers, Floats, Ints
from composer.model.clustering import Clustering, Clusters, Data
from composer.model.lowering import idle_sites, kept_sites
from composer.model.problem import Problem
from composer.space.directions import LENGTH, as_directions
from composer.space.limited import unlimited

GAP_NOT_CLOSED = "The gap is not closed"  # The start of a note.


@frozen(eq=False)
class Layout:
    """The user's coordinates, where there are any. scaled = (original − shift) / spread."""

    features: tuple[str, ...]
    metric: str
    points: Any
    """An array, or a CSR array; as are the sites."""
    sites: Any
    shift: Floats
    spread: Floats
    is_packed: bool = False
    """Whether the rows came as lists or as a sparse matrix, and not as columns."""
    columns: Ints | None = None
    """The features that the space has, if it leaves out those that are 0 in every row."""

    def centers(self, centers: Centers) -> Any:
        """Centers at sites or free ones, in the input's units. Free directions have the length 1."""
        if centers.ndim == 1:
            found = self.sites[centers]
        else:
            found = as_directions(centers) / LENGTH if self.metric == "cosine" else centers
            if not sparse.issparse(self.points):
                return found * self.spread + self.shift
            if self.columns is not None:
                found = sparse.csr_array(found)
                entries = found.data, self.columns[found.indices], found.indptr
                found = sparse.csr_array(entries, (len(centers), len(self.features)))
        if len(centers) * len(self.features) > limits.DENSE_CENTER_CELLS and sparse.issparse(
            self.points
        ):
            return sparse.csr_array(found, dtype=np.float64)
        return np.asarray(found.toarray() if sparse.issparse(found) else found, np.float64)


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
        layout = self.task.layout
        return None if layout is None else layout.centers(self.clustering.centers)
