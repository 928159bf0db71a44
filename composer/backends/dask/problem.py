"""A problem whose points are on the workers, and its clusterings."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from attrs import evolve, field, frozen
from scipy import sparse

from composer.arrays import Centers, Floats, Ints
from composer.backends.dask.labels import ByJob, LazyLabels, Renumbered, piece_radius
from composer.backends.dask.space import DaskSpace
from composer.model.clustering import Clustering
from composer.model.problem import Problem
from composer.model.rulebook import Rulebook
from composer.model.rules import Rule
from composer.space.coordinates import CoordinateSpace
from composer.space.passes import Piece, cluster_sizes


class _CountedBook(Rulebook):
    """Its `classes` have an entry for each kind."""

    def __init__(self, rules: Sequence[Rule], space: DaskSpace) -> None:
        sizes, self._space = space.site_counts, space
        super().__init__(rules, len(sizes))
        self.class_sizes = np.bincount(self.classes, sizes).astype(np.int64)

    def center_rows(self, sites: Ints) -> tuple[sparse.csr_array, Floats, Floats]:
        return super().center_rows(self._space.kinds_of(sites) if self.center_rules else sites)


@frozen(eq=False, slots=False)
class DaskProblem(Problem):
    """The labels of its clusterings are `LazyLabels`."""

    @property
    def dask_space(self) -> DaskSpace:
        return cast(DaskSpace, self.space)

    @cached_property
    def rulebook(self) -> Rulebook:
        return _CountedBook(self.rules, self.dask_space)

    def cost(self, clustering: Clustering) -> float:
        return cast(LazyLabels, clustering.labels).cost

    def labelled(self, centers: Centers, job: Callable[[Piece], Ints]) -> Clustering:
        """It takes a pass to measure the radius."""
        labels = ByJob(self.dask_space.center_view(centers), job, math.inf)
        radius = max(self.space.passes(centers, cast(Ints, labels)).total(piece_radius))
        return DaskClustering.of(self.dask_space, centers, evolve(labels, cost=radius))

    def normalized(self, clustering: Clustering) -> Clustering:
        if isinstance(clustering, DaskClustering):
            return clustering
        return DaskClustering(clustering.centers, clustering.labels, space=self.dask_space)

    def part(self, points: Ints, sites: Ints) -> Problem:
        """The sites must include the points."""
        whole = self.in_memory(self.dask_space.locate(sites), self.dask_space.kinds_of(sites))
        return whole.take(np.searchsorted(sites, points))

    def in_memory(self, points: Floats, kinds: Ints) -> Problem:
        """The same rules, for these rows alone."""
        space, is_free = CoordinateSpace(points, self.dask_space.chunks.metric), self.free_centers
        demands = [d.map(lambda rule: rule.take(kinds).take_sites(kinds)) for d in self.demands]
        return Problem(
            space, self.k, self.objective, tuple(demands), self.power, free_centers=is_free
        )


@frozen(eq=False)
class DaskClustering(Clustering):
    space: DaskSpace = field(kw_only=True)

    @classmethod
    def of(cls, space: DaskSpace, centers: Centers, labels: LazyLabels) -> "DaskClustering":
        return cls(centers, cast(Ints, labels), space=space)

    def sizes(self) -> Floats:
        return cluster_sizes(self.space.passes(self.centers, self.labels)).astype(np.float64)

    def keeping(self, kept: Ints) -> Clustering:
        labels = cast(LazyLabels, self.labels)
        labels = Renumbered(labels, len(self.centers), kept, labels.cost)
        return self.of(self.space, self.centers[kept], labels)
