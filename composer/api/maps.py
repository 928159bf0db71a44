"""Input with geometries: its places as the features, in one coordinate system."""

from attrs import evolve

from composer.api.request import Request
from composer.arrays import Array
from composer.model.geography import degree_columns
from composer.model.shapes import DEGREES, Shapes
from composer.model.table import Table, WarningNote

Source = Table | Array


def on_one_map(
    request: Request, source: Source, sites: Source | None
) -> tuple[Request, Source, Source | None]:
    """With the features and the metric that the coordinate system calls for, unless named.

    The sites get their places under the same names as the points.
    """
    if not isinstance(source, Table):
        return request, source, sites
    shapes = source.shapes
    if shapes is None:
        if isinstance(sites, Table) and sites.shapes and (names := degree_columns(source.columns)):
            sites = _placed(sites, names, DEGREES)
        return request, source, sites
    names, crs = shapes.columns, shapes.frame.crs
    if request.features is None:
        is_plain = request.metric == "euclidean" and request.scale == "none"
        if request.metric == "haversine" and not shapes.is_in_degrees:
            names, crs = ("geometry_latitude", "geometry_longitude"), DEGREES
            source = _placed(source, names, crs)
        elif shapes.is_in_degrees and is_plain:
            request = evolve(request, metric="haversine")
        request = evolve(request, features=list(names))
        source = evolve(source, notes=[*source.notes, _note(shapes, request)])
    if isinstance(sites, Table) and sites.shapes is not None:
        sites = _placed(sites, names, crs if sites.shapes.frame.crs else None)
    elif isinstance(sites, Table) and (own := degree_columns(sites.columns)):
        if degree_columns(names):
            sites = sites.adding({n: sites.numbers(o) for n, o in zip(names, own, strict=True)})
        elif crs:
            from pyproj import Transformer

            north, east = map(sites.numbers, own)
            places = Transformer.from_crs(DEGREES, crs, always_xy=True).transform(east, north)
            sites = sites.adding(dict(zip(names, places, strict=True)))
    return request, source, sites


def _placed(table: Table, names: tuple[str, str], crs: object) -> Table:
    assert table.shapes is not None
    return table.adding(dict(zip(names, table.shapes.places(crs).T, strict=True)))


def _note(shapes: Shapes, request: Request) -> str:
    what = "a point inside each polygon" if shapes.are_polygons else "the geometry"
    start, crs = f"No features were named, so {what} is used", shapes.frame.crs
    if request.metric == "haversine":
        return f"{start}, with distances in kilometres on the globe."
    if request.scale != "none" or shapes.is_in_degrees:
        return f"{start}."
    if not crs:
        return f"{start}. It has no coordinate system, and is taken to be a flat plane."
    start += f", with distances in the unit of {crs.name}: {crs.axis_info[0].unit_name}."
    if crs.coordinate_operation and "Pseudo Mercator" in crs.coordinate_operation.method_name:
        return WarningNote(
            f"{start} Away from the equator that projection stretches them. For true kilometres, "
            "use the metric haversine."
        )
    return start
