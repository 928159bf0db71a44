"""Coordinates: choosing the features, checking and scaling them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from composer import limits
from composer.api.features import default_features
from composer.api.input_warnings import input_warnings
from composer.api.request import Request
from composer.arrays import Array, Floats
from composer.errors import InputError, some
from composer.model.answer import Layout
from composer.model.geography import degree_columns
from composer.model.table import Table
from composer.model.text import split, unquote
from composer.space.coordinates import CoordinateSpace, on_sphere


def as_rows(array: Array, what: str) -> Array:
    """One row for each point; a flat array is one feature."""
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2:
        raise InputError(
            f"The {what} must be a table with one row for each point, but has shape {array.shape}."
        )
    return array


def numbers_in(array: Array, what: str, allow_infinity: bool = False) -> Floats:
    """A two-dimensional array as floats; an error names the first cell that is no number."""
    if array.dtype.kind in "biuf":
        numbers = np.asarray(array, np.float64)
    else:
        cells = Table(array.size, {"": array.ravel().astype(object)})
        numbers = cells.parsed("").reshape(array.shape)
    if not np.isfinite(_total(numbers)):
        is_bad = np.isnan(numbers) if allow_infinity else ~np.isfinite(numbers)
        for row, column in np.argwhere(is_bad)[:1]:
            raise InputError(
                f"The {what} must hold {'' if allow_infinity else 'finite '}numbers, but row {row}, "
                f"column {column} has {str(array[row, column])!r}. Correct or remove the rows: "
                f"{some(np.flatnonzero(is_bad.any(axis=1)))}."
            )
    return numbers


def _total(numbers: Floats) -> float:
    with np.errstate(all="ignore"):
        return float(numbers.sum())


def coordinate_space(
    request: Request, source: Table | Array, table: Table, sites: Table | Array | None
) -> tuple[CoordinateSpace, Layout, list[str]]:
    """The space, the user's own coordinates, and notes on what was chosen for the user."""
    features, notes = _features(request.features, source, table)
    is_map = request.metric == "haversine" and request.features is None
    if is_map and (named := degree_columns(table.columns)):
        features, notes = (
            list(named),
            [f"No features were named, so these are used: {some(named)}."],
        )
    points = _coordinates(source, table, features, "data")
    site_points = points
    if sites is not None:
        site_points = _site_coordinates(sites, source, features, points.shape[1])
    names = tuple(table.find(f) if isinstance(f, str) else f"x{f}" for f in features)
    shift, spread = _scaling(points, request.scale)
    layout = Layout(names, request.metric, points, site_points, shift, spread)

    def place(rows: Floats) -> Floats:
        if request.metric == "haversine":
            return on_sphere(_degrees(rows, request, names))
        return rows if request.scale == "none" else (rows - shift) / spread

    placed_sites = None if sites is None else place(site_points)
    space = CoordinateSpace(place(points), request.metric, placed_sites)
    return space, layout, notes + input_warnings(layout, request.scale != "none")


def _features(given: Any, source: Table | Array, table: Table) -> tuple[list[str | int], list[str]]:
    """Names of columns, or positions in an array."""
    if given is None:
        if isinstance(source, Table):
            names, notes = default_features(source, table.asked)
            return list(names), notes
        return list(range(source.shape[1])), []
    if isinstance(given, str):
        given = [given] if given in table.columns else list(split(given, ","))
        given = [unquote(name).strip() for name in given]
    features: list[str | int] = []
    for feature in given if isinstance(given, Iterable) else [given]:
        if isinstance(source, Table) and _is_place(feature, source):
            features.append(table.find(list(source.columns)[int(feature)]))
        elif isinstance(source, Table) or isinstance(feature, str):
            features.append(table.find(str(feature)))
        elif feature in range(source.shape[1]):
            features.append(int(feature))
        else:
            raise InputError(
                f"The data has columns 0 to {source.shape[1] - 1}, and no {feature!r}."
            )
    if not features or len(set(features)) < len(features):
        raise InputError(f"features must name at least one column, each once, not {given!r}.")
    return features, []


def _is_place(feature: object, table: Table) -> bool:
    """Whether a feature is a column's number, from 0, and not a name."""
    text = str(feature)
    if any(name.isdecimal() for name in table.columns):
        return False
    return text.isdecimal() and int(text) < len(table.columns)


def _coordinates(
    source: Table | Array, table: Table, features: list[str | int], what: str
) -> Floats:
    if not isinstance(source, Table) and features == list(range(source.shape[1])):
        points = numbers_in(source, what)
    else:
        points = np.empty((table.n_rows, len(features)))
        for at, feature in enumerate(features):
            if isinstance(feature, str):
                points[:, at] = table.numbers(feature)
            else:
                assert not isinstance(source, Table)
                points[:, at] = numbers_in(source[:, [feature]], f"{what}'s column {feature}")[:, 0]
    if not points.shape[1]:
        raise InputError(f"The {what} has no columns.")
    largest = max(points.max(), -points.min())
    if largest > limits.LARGEST_COORDINATE or 0 < largest < limits.SMALLEST_COORDINATE:
        raise InputError(
            f"The {what} has coordinates of size {largest:.3g}, whose squares a computer cannot "
            "hold. Multiply all of them by a constant."
        )
    return points


def _site_coordinates(
    sites: Table | Array, source: Table | Array, features: list[str | int], n_features: int
) -> Floats:
    if isinstance(sites, Table):
        is_named = isinstance(source, Table)
        is_named &= set(features) <= set(sites.columns) or not _is_headless(sites)
        names = features if is_named else _features(None, sites, sites)[0]
        points = _coordinates(sites, sites, names, "sites")
    else:
        is_like_data = not isinstance(source, Table) and sites.shape[1] == source.shape[1]
        positions: list[str | int] = features if is_like_data else list(range(sites.shape[1]))
        points = _coordinates(sites, Table(len(sites)), positions, "sites")
    if points.shape[1] != n_features:
        raise InputError(
            f"The sites have {points.shape[1]} coordinates and the data has {n_features}. "
            "Give each site one row with the same features."
        )
    return points


def _is_headless(table: Table) -> bool:
    return list(table.columns) == [f"x{at}" for at in range(len(table.columns))]


def _scaling(points: Floats, scale: str) -> tuple[Floats, Floats]:
    if scale == "none":
        return np.zeros(points.shape[1]), np.ones(points.shape[1])
    lowest, span = points.min(axis=0), np.ptp(points, axis=0)
    shift, spread = (
        (lowest, span) if scale == "range" else (points.mean(axis=0), points.std(axis=0))
    )
    return shift, np.where(span > 0, spread, 1.0)


def _degrees(rows: Floats, request: Request, names: tuple[str, ...]) -> Floats:
    if rows.shape[1] != 2 or request.scale != "none":
        raise InputError(
            "haversine takes two features, latitude and longitude in degrees, and no scale; "
            f"it got {some(names)} and scale={request.scale}."
        )
    for axis, (name, limit) in enumerate((("latitude", 90), ("longitude", 360))):
        for row in np.flatnonzero(abs(rows[:, axis]) > limit)[:1]:
            raise InputError(
                f"Row {row} has {rows[row, axis]:g} in {names[axis]!r}, which is no {name}. "
                "haversine takes latitude first, then longitude: are the two swapped?"
            )
    return rows
