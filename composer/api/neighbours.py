"""Which points are neighbours, where the user gives no list: see `Data.neighbours`."""

from functools import cached_property

import numpy as np
from scipy import sparse

from composer.api.geometry import feature_coordinates
from composer.api.request import Request
from composer.arrays import Array, Ints
from composer.errors import ComposerError, InputError
from composer.io.sources import is_graph
from composer.model.table import Table
from composer.space.triangulation import delaunay_edges


class TooEarly(ComposerError):
    """The features are the columns that no constraint names, so the others must be read first."""


class Neighbours:
    """They are found once, and only if a constraint asks. Supplied distances have no `source`."""

    def __init__(self, request: Request, source: Table | Array | None, points: Table) -> None:
        self._request, self._source, self._points = request, source, points
        self.is_early = False

    def __call__(self) -> Ints:
        if self.is_early:
            raise TooEarly("")
        return self._edges

    @cached_property
    def _edges(self) -> Ints:
        request = self._request
        if is_graph(graph := request.data):
            rows = {node: row for row, node in enumerate(graph)}
            return np.array([(rows[a], rows[b]) for a, b in graph.edges()], np.int64).reshape(-1, 2)
        if (shapes := self._points.shapes) is not None:
            if shapes.are_polygons:
                return shapes.bordering()
            return delaunay_edges(np.column_stack([*map(self._points.numbers, shapes.columns)]))
        if self._source is None:
            raise InputError("supplied distances do not say which points are neighbours.")
        places = feature_coordinates(request, self._source, self._points)
        if (count := places.shape[1]) > 2:
            raise InputError(f"neighbours follow from two features, and there are {count:,}.")
        return delaunay_edges(places.toarray() if sparse.issparse(places) else places.astype(float))
