"""Cells of points or sites with coordinates, and distances between cells that are rounded down."""

import numpy as np

from composer import tolerances
from composer.arrays import Floats, Ints
from composer.bounds.radius.kernels import fill_gaps
from composer.space.kernels import EARTH_RADIUS_KM

_POWERS = {"euclidean": 2, "cosine": 2, "haversine": 2, "manhattan": 1, "chebyshev": 0}


class Boxes:
    """A partition of `coordinates` (n, d). It starts with `labels` (n,), numbered without gaps."""

    def __init__(self, coordinates: Floats, labels: Ints) -> None:
        self._coordinates, self.labels = coordinates, labels.copy()
        self.corners = np.zeros((int(labels.max()) + 1, 2, coordinates.shape[1]))
        """(cells, 2, d): the least and the greatest coordinates in each cell."""
        self.n_visited = 0
        """Rows that were read so far."""
        self._measure(np.arange(len(labels)))

    def __len__(self) -> int:
        return len(self.corners)

    @property
    def widths(self) -> Floats:
        return (self.corners[:, 1] - self.corners[:, 0]).max(axis=1)

    def split_widest(self, count: int) -> None:
        """Until there are `count` cells, or none has a width."""
        while len(self) < count and (widths := self.widths).any():
            wide = np.flatnonzero(widths >= 0.6 * widths.max())
            self.split(wide[np.argsort(-widths[wide], kind="stable")[: count - len(self)]])

    def split(self, cells: Ints) -> None:
        """Halve these cells, which have a width. The upper halves come last, in the same order."""
        axes = (self.corners[cells, 1] - self.corners[cells, 0]).argmax(axis=1)
        low, high = self.corners[cells, 0, axes], self.corners[cells, 1, axes]
        middles = np.clip(low / 2 + high / 2, low, np.nextafter(high, -np.inf))
        positions = np.full(len(self), -1)
        positions[cells] = np.arange(len(cells))
        rows = np.flatnonzero(positions[self.labels] >= 0)
        at = positions[self.labels[rows]]
        is_upper = self._coordinates[rows, axes[at]] > middles[at]
        self.labels[rows[is_upper]] = len(self) + at[is_upper]
        self.corners = np.concatenate([self.corners, self.corners[cells]])
        self._measure(rows)

    def _measure(self, rows: Ints) -> None:
        labels = self.labels[rows]
        self.corners[np.flatnonzero(np.bincount(labels))] = [[np.inf], [-np.inf]]
        for axis, values in enumerate(self._coordinates[rows].T):
            np.minimum.at(self.corners[:, 0, axis], labels, values)
            np.maximum.at(self.corners[:, 1, axis], labels, values)
        self.n_visited += len(rows)


def as_boxes(coordinates: Floats) -> Floats:
    """Corners (n, 2, d) of cells with one point each."""
    return np.stack([coordinates, coordinates], axis=1)


def box_distances(corners: Floats, by_axis: Floats, metric: str) -> Floats:
    """No point in a box of `corners` (m, 2, d) is nearer to one in a box of `by_axis` (2, d, s)."""
    table = np.zeros((len(corners), by_axis.shape[2]))
    fill_gaps(corners, by_axis, _POWERS[metric], table)
    if _POWERS[metric] == 2:
        np.sqrt(table, out=table)
    if metric == "haversine":
        table = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(table / 2, 1))
    table *= 1 - tolerances.DISTANCE
    return table
