"""Coordinates: choosing the features, checking and scaling them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from composer import limits
from composer.api.features import default_features
from composer.api.input_warnings import input_warnings
from composer.api.request import Request
from composer.api.vectors import (
    direction_scales,
    rows_of_lists,
    sparse_rows,
    stored_alike,
    wide_space,
)
from composer.arrays import Array, Floats
from composer.errors import InputError, some
from composer.io.sources import as_table, filled_in
from composer.model.answer import Layout
from composer.model.columns import has_lists, is_float32
from composer.model.geography import degree_columns
from composer.model.table import Table
from composer.model.text import split, unquote
from composer.space.base import Space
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
    request: Request,
    source: Table | Array,
    table: Table,
    sites: Table | Array | None,
    may_be_wide: bool = True,
) -> tuple[Space, Layout, list[str]]:
    """The space, the user's own coordinates, and notes on what was chosen for the user."""
    source, site_table = _unpacked(source), None if sites is None else as_table(sites)
    features, notes = _chosen_features(request, source, table)
    points, site_points = _coordinates(source, table, features, "data"), None
    if sites is not None:
        site_points = _site_coordinates(_unpacked(sites), source, features, points.shape[1])
    names = tuple(table.find(f) if isinstance(f, str) else f"x{f}" for f in features)
    is_packed = sparse.issparse(points) and math.prod(points.shape) > limits.NARROW_CELLS
    if isinstance(features[0], str) and has_lists(table.columns[names[0]]):
        names, is_packed = tuple(f"{names[0]}[{at}]" for at in range(points.shape[1])), True
    points, site_points, is_wide = stored_alike(request, points, site_points, may_be_wide)
    is_packed |= sparse.issparse(points)
    shift, spread = _scaling(points, request.scale)
    is_scaled, columns = request.scale != "none", None

    def place(rows: Any, named: Table, what: str) -> tuple[Any, Floats]:
        """Rows in the space's units, once each is multiplied by its scale."""
        if request.metric == "haversine":
            rows = on_sphere(_degrees(rows, request, names))
        elif is_scaled:
            rows = (rows - shift) / spread
        if request.metric == "cosine":
            return rows, direction_scales(rows, named, what, is_scaled)
        return rows, np.ones(rows.shape[0] if is_wide else 0)

    placed = [place(points, table, "data")]
    placed += [] if site_table is None else [place(site_points, site_table, "sites")]
    space: Space
    if is_wide:
        space, columns = wide_space(request.metric, placed)
    else:
        here, *there = (rows * scales[:, None] if len(scales) else rows for rows, scales in placed)
        space = CoordinateSpace(here, request.metric, there[0] if there else None)
    site_points = points if site_points is None else site_points
    layout = Layout(names, request.metric, points, site_points, shift, spread, is_packed, columns)
    return space, layout, notes + input_warnings(layout, is_scaled)


def _unpacked(source: Table | Array) -> Table | Array:
    """From here on, a sparse matrix goes the way of an array."""
    return source.matrix if isinstance(source, Table) and source.matrix is not None else source


def feature_coordinates(request: Request, source: Table | Array, table: Table) -> Any:
    """The values of the features, before any scaling."""
    asked, source = set(table.asked), _unpacked(source)
    points = _coordinates(source, table, _chosen_features(request, source, table)[0], "data")
    table.asked.intersection_update(asked)  # Or they would be taken for a constraint's columns.
    return points


def _chosen_features(
    request: Request, source: Table | Array, table: Table
) -> tuple[list[str | int], list[str]]:
    features, notes = _features(request.features, source, table, request.metric)
    is_map = request.metric == "haversine" and request.features is None
    if is_map and (named := degree_columns(table.columns)):
        return list(named), [f"No features were named, so these are used: {some(named)}."]
    return features, notes


def _features(
    given: Any, source: Table | Array, table: Table, metric: str = ""
) -> tuple[list[str | int], list[str]]:
    """Names of columns, or positions in an array."""
    if given is None:
        if isinstance(source, Table):
            names, notes = default_features(source, table.asked, metric == "cosine")
            return list(names), notes
        return list(range(source.shape[1])), []
    return named_columns(given, source, table), []


def named_columns(
    given: Any, source: Table | Array, table: Table, argument: str = "features"
) -> list[str | int]:
    """From names or positions, as a list or as text with commas."""
    if isinstance(given, str):
        given = [given] if given in table.columns else list(split(given, ","))
        given = [unquote(name).strip() for name in given]
    features: list[str | int] = []
    for feature in given if isinstance(given, Iterable) else [given]:
        if isinstance(source, Table) and _is_place(feature, source):
            features.append(table.find(list(source.columns)[int(feature)]))
        elif _is_sparse_column(feature, source):
            features.append(int(feature))  # The command line gives text.
        elif isinstance(source, Table) or isinstance(feature, str):
            features.append(table.find(str(feature)))
        elif feature in range(source.shape[1]):
            features.append(int(feature))
        else:
            raise InputError(
                f"The data has columns 0 to {source.shape[1] - 1}, and no {feature!r}."
            )
    if not features or len(set(features)) < len(features):
        raise InputError(f"{argument} must name at least one column, each once, not {given!r}.")
    return features


def _is_sparse_column(feature: object, source: Any) -> bool:
    text = str(feature)
    return sparse.issparse(source) and text.isdecimal() and int(text) < source.shape[1]


def _is_place(feature: object, table: Table) -> bool:
    """Whether a feature is a column's number, from 0, and not a name."""
    text = str(feature)
    if any(name.isdecimal() for name in table.columns):
        return False
    return text.isdecimal() and int(text) < len(table.columns)


def _coordinates(source: Table | Array, table: Table, features: list[str | int], what: str) -> Any:
    """An array or a CSR array, of float32 if the features are, and else of float64."""
    named = [table.columns[table.find(name)] for name in features if isinstance(name, str)]
    is_whole = not isinstance(source, Table) and features == list(range(source.shape[1]))
    points: Any = source
    if any(map(has_lists, named)):
        if len(features) > 1:
            raise InputError(
                f"A column of lists must be the only feature, and the features are {some(features)}."
            )
        points = _floats(rows_of_lists(table, table.find(str(features[0]))), what)
    elif sparse.issparse(source) and not named:
        points = sparse_rows(points, what)
        points = points if is_whole else sparse_rows(points[:, features], what)
    elif is_whole:
        points = _floats(points, what)
    else:
        is_single = len(named) == len(features) and all(map(is_float32, named))
        points = np.empty((table.n_rows, len(features)), np.float32 if is_single else np.float64)
        for at, feature in enumerate(features):
            if isinstance(feature, str):
                points[:, at] = table.numbers(feature)
            else:
                assert not isinstance(source, Table)
                column = filled_in(source[:, [feature]], what)
                points[:, at] = numbers_in(column, f"{what}'s column {feature}")[:, 0]
    if not points.shape[1]:
        raise InputError(f"The {what} has no columns.")
    largest = float(max(points.max(), -points.min()))
    if largest > limits.LARGEST_COORDINATE or 0 < largest < limits.SMALLEST_COORDINATE:
        raise InputError(
            f"The {what} has coordinates of size {largest:.3g}, whose squares a computer cannot "
            "hold. Multiply all of them by a constant."
        )
    return points


def _floats(array: Array, what: str) -> Array:
    is_short = array.dtype in (np.float16, np.float32)
    if is_short and array.size and np.isfinite([array.min(), array.max()]).all():
        return np.asarray(array, np.float32)
    return numbers_in(array, what)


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
        points = _coordinates(sites, Table(sites.shape[0]), positions, "sites")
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
    lowest = points.min(axis=0).astype(np.float64)
    span = points.max(axis=0) - lowest
    shift, spread = (
        (lowest, span)
        if scale == "range"
        else (points.mean(axis=0, dtype=float), points.std(axis=0, dtype=float))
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
