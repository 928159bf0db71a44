"""A flat picture of a clustering: a map, the features themselves, or their main directions."""

from contextlib import suppress

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from composer.arrays import Floats, Ints
from composer.errors import ComposerError
from composer.model.answer import Answer, Layout
from composer.model.geography import degree_columns
from composer.model.shapes import Shapes
from composer.model.table import Table
from composer.present.wording import percent
from composer.search.recentering import centroids
from composer.space.directions import LENGTH
from composer.space.limited import unlimited
from composer.space.wide.base import WideSpace
from composer.space.wide.sketch import sketch

# Told apart also with the common kinds of colour blindness; past ten they repeat.
COLORS = (
    *("#4477aa", "#ee6677", "#228833", "#ccbb44", "#aa3377"),
    *("#66ccee", "#ee7733", "#332288", "#44aa99", "#8c6d46"),
)
OUTLIER_COLOR = "#d0d4da"
_MOST_LANDMARKS = 200
_MAP_PRECISION = 3e-4


@frozen(eq=False)
class Picture:
    points: Floats
    labels: Ints
    centers: Floats
    axes: tuple[str, str]
    caption: str
    aspect: float | None = 1.0
    """How much longer a unit is upwards than across; None where the units are unrelated."""
    regions: list[tuple[int, Floats, list[Floats]]] | None = None
    """On a map of polygons, in place of points and centers; see `Shapes.outlines`."""


def project(answer: Answer, most_points: int) -> Picture:
    labels, layout = answer.clustering.labels, answer.task.layout
    if (shapes := answer.task.data.points.shapes) is not None and shapes.are_polygons:
        return _regions(shapes, labels)
    rows = _sample(labels, most_points)
    space = unlimited(answer.task.problem.space)
    if isinstance(space, WideSpace):
        points, centers, axes, caption, aspect = _from_sketch(answer, space, rows)
    elif layout is None or sparse.issparse(layout.points):
        points, centers, axes, caption, aspect = _from_distances(answer, rows)
    elif space.is_spherical and space.coordinates is not None:
        points, centers, axes, caption, aspect = _main_directions(
            space.centers_at(rows) / LENGTH,
            space.locate(answer.clustering.centers) / LENGTH,
            "the rows at length 1",
        )
    else:
        assert answer.center_coordinates is not None
        points, centers, axes, caption, aspect = _from_coordinates(
            layout, layout.points[rows], answer.center_coordinates, labels[rows]
        )
    if len(rows) < len(labels):
        caption += f" A sample of {len(rows):,} of the {len(labels):,} points is drawn."
    return Picture(points, labels[rows], centers, axes, caption, aspect)


def _regions(shapes: Shapes, labels: Ints) -> Picture:
    regions, axes, aspect = shapes.outlines(labels, _MAP_PRECISION), ("x", "y"), 1.0
    corners = shapes.frame.total_bounds.reshape(2, 2)
    if shapes.is_in_degrees:
        axes, aspect = ("longitude", "latitude"), _stretch(corners[:, 1])
    caption = "A map of the clusters." + " Outliers are grey." * bool((labels < 0).any())
    return Picture(corners, labels[:0], corners[:0], axes, caption, aspect, regions)


def _stretch(latitudes: Floats) -> float:
    return 1 / max(np.cos(np.radians(latitudes.mean())), 0.1)


Parts = tuple[Floats, Floats, tuple[str, str], str, float | None]


def _sample(labels: Ints, most: int) -> Ints:
    """Outliers are few and of interest, so they get up to a tenth of the places."""
    if len(labels) <= most:
        return np.arange(len(labels))
    rng = np.random.default_rng(0)
    outliers = rng.permutation(np.flatnonzero(labels < 0))[: most // 10]
    return np.union1d(outliers, rng.choice(len(labels), most - len(outliers), replace=False))


def _from_coordinates(layout: Layout, points: Floats, centers: Floats, labels: Ints) -> Parts:
    names = layout.features
    if layout.metric == "haversine":
        return _map(points, centers)
    if len(names) == 2 and (degrees := degree_columns(names)) and abs(points).max() <= 360:
        order = [names.index(name) for name in degrees]
        return _map(points[:, order], centers[:, order])
    if len(names) == 1:
        places = np.column_stack([centers, np.arange(len(centers))])
        return (
            np.column_stack([points, labels]),
            places,
            (names[0], "cluster"),
            "One line for each cluster.",
            None,
        )
    if len(names) == 2:
        spans = np.ptp(np.vstack([points, centers]), axis=0)
        is_true = (layout.spread == 1).all() and spans.max() < 5 * spans.min()
        return points, centers, (names[0], names[1]), "The two features.", 1.0 if is_true else None
    scaled = [(rows - layout.shift) / layout.spread for rows in (points, centers)]
    return _main_directions(scaled[0], scaled[1], f"the {len(names)} features")


def _from_sketch(answer: Answer, space: WideSpace, rows: Ints) -> Parts:
    problem, clustering = answer.task.problem, answer.clustering
    small, centers = sketch(space, problem.max_clusters), clustering.centers
    if centers.ndim == 2:
        anywhere = evolve(clustering, centers=np.zeros((len(centers), small.n_axes)))
        centers = centroids(evolve(problem, space=small), anywhere)
    what = f"a projection of the features to {small.n_axes} dimensions"
    return _main_directions(small.centers_at(rows), small.locate(centers), what)


def _from_distances(answer: Answer, rows: Ints) -> Parts:
    data, space, sites = (
        answer.task.data,
        unlimited(answer.task.problem.space),
        answer.clustering.centers,
    )
    here, there = _degrees(data.points), _degrees(data.sites)
    if here is not None and there is not None:
        return _map(here[rows], there[sites])
    # A center is drawn at the point that is nearest to it.
    stand_ins = np.array([space.table(sites[[at]]).argmin() for at in range(len(sites))], np.int64)
    if here is not None:
        return _map(here[rows], here[stand_ins])
    landmarks = np.arange(0, space.n_sites, space.n_sites // _MOST_LANDMARKS + 1)
    table = space.table(landmarks, np.append(rows, stand_ins))
    table = np.minimum(table, 2 * table[np.isfinite(table)].max(initial=1e-300))
    return _main_directions(table[: len(rows)], table[len(rows) :], "the distances to the sites")


def _degrees(table: Table) -> Floats | None:
    with suppress(ComposerError):
        if names := degree_columns(table.columns):
            degrees = np.column_stack([table.parsed(name) for name in names])
            return degrees if (abs(degrees) <= (90, 360)).all() else None
    return None


def _map(points: Floats, centers: Floats) -> Parts:
    points, centers = points[:, ::-1].copy(), centers[:, ::-1].copy()
    if np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1:  # They straddle the date line.
        points[:, 0] %= 360
        centers[:, 0] %= 360
    aspect = _stretch(points[:, 1])
    return points, centers, ("longitude", "latitude"), "A map, with north at the top.", aspect


def _main_directions(points: Floats, centers: Floats, what: str) -> Parts:
    middle = points.mean(axis=0)
    _, sizes, directions = np.linalg.svd(points - middle, full_matrices=False)
    plane = np.zeros((points.shape[1], 2))
    plane[:, : len(directions[:2])] = directions[:2].T
    plane *= np.where(plane.sum(axis=0) < 0, -1, 1)
    kept = ((sizes[:2] / sizes[0]) ** 2).sum() / ((sizes / sizes[0]) ** 2).sum() if sizes[0] else 1
    caption = f"The two main directions of {what}, with {percent(kept)} of the variance."
    axes = "first principal component", "second principal component"
    return (points - middle) @ plane, (centers - middle) @ plane, axes, caption, 1.0
