"""GeoJSON, GeoPackage, Shapefile and GeoDataFrames, as tables with two columns for the place."""

import json
import re
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from composer.arrays import Array, Floats
from composer.errors import InputError, some, unknown
from composer.io.destinations import replacing
from composer.io.extras import require_extra
from composer.io.sheet import Hints, Sheet
from composer.model.columns import as_column, as_texts, distinct_names, is_numeric
from composer.model.geography import degree_columns
from composer.model.shapes import DEGREES, Shapes
from composer.model.table import Table

DRIVERS = {".geojson": "GeoJSON", ".gpkg": "GPKG", ".shp": "ESRI Shapefile"}

_SHAPEFILE_START = b"\x00\x00\x27\x0a"
# What would describe the Shapefile that is being replaced.
_SHAPEFILE_EXTRAS = (".prj", ".qix", ".sbn", ".sbx")
_GEOJSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')


def is_geographic(raw: bytes) -> bool:
    if raw.startswith(b"PK\x03\x04"):
        return b"xl/" not in raw and b".shp" in raw and b".shx" in raw
    is_geojson = _GEOJSON_START.match(raw) and re.search(rb'"type"\s*:\s*"Feature', raw)
    return bool(is_geojson) or raw.startswith((_SHAPEFILE_START, b"SQLite format 3\0"))


def read_geographic(raw: bytes, name: str, hints: Hints) -> Sheet:
    """A Shapefile is read by its `name`, since it needs the files beside it."""
    geopandas = require_extra("geopandas", "geo", f"Reading {name}")
    is_shapefile, notes = raw.startswith(_SHAPEFILE_START), []
    if is_shapefile:
        _require_companions(name)
    with tempfile.TemporaryDirectory() as folder:
        try:
            path = Path(name).expanduser().resolve() if is_shapefile else _stored(raw, folder)
            listed = geopandas.list_layers(path)
            layers = list(listed.name[listed.geometry_type.notna()])
            if not layers:
                raise ValueError("it has no layer with geometries")
            if hints.sheet is not None and hints.sheet not in layers:
                raise unknown("layer", hints.sheet, layers)
            frame = geopandas.read_file(path, layer=hints.sheet or layers[0])
        except InputError:
            raise
        except (RuntimeError, ValueError, OSError) as error:
            reason = str(error).replace(str(Path(folder) / "input"), name).rstrip(".")[:200]
            raise InputError(
                f"{name} cannot be read as a map: {reason}. Export it again."
            ) from None
    if len(layers) > 1 and hints.sheet is None:
        notes.append(f"{name} has the layers {some(layers)}. The first is read; --sheet picks one.")
    return Sheet(evolve(table_of_geoframe(frame), notes=notes))


def _require_companions(name: str) -> None:
    path = Path(name).expanduser()
    for suffix in (".shx", ".dbf"):
        if not any(path.with_suffix(end).exists() for end in (suffix, suffix.upper())):
            raise InputError(
                f"{name} is a Shapefile, which needs its {suffix} file beside it. Keep its .shp, "
                ".shx, .dbf and .prj files in one folder, and name the .shp."
            )


def _stored(raw: bytes, folder: str) -> Path:
    """Under the name that tells GDAL its kind."""
    suffix = {b"PK": ".zip", b"SQ": ".gpkg"}.get(raw[:2], ".geojson")
    if suffix == ".geojson":
        whole = json.loads(raw)
        if whole.get("type") not in ("Feature", "FeatureCollection"):
            raise ValueError("it is no GeoJSON feature collection")
        if isinstance(crs := whole.get("crs"), dict) and crs.get("type") in ("link", "URL", "url"):
            raise ValueError("its coordinate system is a link, which is not followed")
        entries = whole.get("features")
        for row, entry in enumerate(entries if isinstance(entries, list) else ()):
            # GDAL would skip it without a word.
            if not isinstance(entry, dict) or entry.get("type") != "Feature":
                raise ValueError(f'its feature {row}, counted from 0, lacks "type": "Feature"')
    (path := Path(folder) / f"input{suffix}").write_bytes(raw)
    return path


def table_of_geoframe(frame: Any) -> Table:
    """Its other columns, and then the two that say where each row is."""
    attributes = _attributes(frame)
    names = ("latitude", "longitude") if frame.crs and frame.crs.is_geographic else ("x", "y")
    if {name.casefold() for name in attributes} & set(names):
        names = (f"geometry_{names[0]}", f"geometry_{names[1]}")
    shapes = Shapes(frame.copy(deep=False), names)
    columns = {name: as_column(values) for name, values in attributes.items()}
    columns |= dict(zip(names, shapes.places().T, strict=True))
    return Table(len(frame), columns, frame=shapes.frame, shapes=shapes)


def _attributes(frame: Any) -> dict[str, Any]:
    named = [(str(name), values) for name, values in frame.items() if name != frame.geometry.name]
    return dict(zip(distinct_names([n for n, _ in named]), (v for _, v in named), strict=True))


def require_places(table: Table, path: str) -> None:
    """Refuse to write a table as a map if its rows are nowhere."""
    has_shapes = table.shapes is not None and set(table.shapes.columns) <= set(table.columns)
    if not has_shapes and not degree_columns(table.columns):
        raise InputError(
            f"{path} would be a map, but the rows have no geometry, and no columns for latitude "
            "and longitude. Write .csv, .xlsx or .parquet."
        )


def write_geographic(table: Table, typed: Any, path: str) -> None:
    """`typed` is the table as a polars frame."""
    require_places(table, path)
    target, frame = Path(path), _geoframe(table, typed)
    suffix = target.suffix.lower()
    if suffix == ".geojson" and frame.crs and not frame.crs.to_authority():
        frame = frame.to_crs(DEGREES)  # GeoJSON can only name a coordinate system.
    # GeoPackage would take a column called fid for its own row numbers, and sort by it.
    options = {"FID": "fid_of_row"} if suffix == ".gpkg" and "fid" in map(str.lower, frame) else {}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as drafts:
        try:
            draft = Path(folder) / f"output{suffix}"
            with warnings.catch_warnings():  # The input had no coordinate system either.
                warnings.filterwarnings("ignore", "'crs' was not provided")
                frame.to_file(draft, DRIVERS[suffix], index=False, layer=target.stem, **options)
        except (RuntimeError, ValueError, OSError) as error:
            raise InputError(
                f"{path} cannot be written: {str(error).rstrip('.')}. Write .gpkg or .geojson."
            ) from None
        written = {part.suffix: part for part in Path(folder).iterdir()}
        for end, part in written.items():
            place = target if end == suffix else target.with_suffix(end)
            drafts.enter_context(replacing(place)).write(part.read_bytes())
    for end in set(_SHAPEFILE_EXTRAS) - set(written) if suffix == ".shp" else ():
        target.expanduser().with_suffix(end).unlink(missing_ok=True)


def _geoframe(table: Table, typed: Any) -> Any:
    """Columns and shapes that have not changed are written as they were read."""
    import geopandas
    import pandas as pd

    shapes, columns = table.shapes, {}
    if shapes is not None and not set(shapes.columns) <= set(table.columns):
        shapes = None
    originals = {} if shapes is None else _attributes(shapes.frame)
    for name, column in table.columns.items():
        if name in originals and _is_same(as_column(originals[name]), column):
            columns[name] = originals[name].array
        elif shapes is None or name not in shapes.columns:
            columns[name] = pd.array(typed[name].to_list())
    names = shapes.columns if shapes else degree_columns(table.columns)
    assert names is not None
    places = np.column_stack([table.parsed(name) for name in names])
    if shapes is not None and np.array_equal(places, shapes.places(), equal_nan=True):
        geometry = shapes.frame.geometry.array
    elif shapes is None or shapes.is_in_degrees:  # The old shapes would give away moved rows.
        geometry = _points(places[:, ::-1], DEGREES)
    else:
        geometry = _points(places, shapes.frame.crs)
    key = "geometry" + "_" * ("geometry" in columns)
    return geopandas.GeoDataFrame({**columns, key: geometry}, geometry=key)


def _points(places: Floats, crs: Any) -> Any:
    import geopandas

    points = geopandas.points_from_xy(*places.T, crs=crs)
    points[np.isnan(places).any(axis=1)] = None
    return points


def _is_same(first: Array, second: Array) -> bool:
    if is_numeric(first) and is_numeric(second):
        return np.array_equal(np.asarray(first), np.asarray(second), equal_nan=True)
    return as_texts(first).to_list() == as_texts(second).to_list()
