"""The geometry of a table's rows. Only a table that came through GeoPandas has any."""

from typing import Any

import numpy as np
from attrs import evolve, frozen

from composer.arrays import Floats, Ints
from composer.errors import InputError

DEGREES = "EPSG:4326"


@frozen(eq=False)
class Shapes:
    frame: Any
    """A GeoDataFrame."""
    columns: tuple[str, str]
    """Those of the table that hold `places()`."""

    @property
    def is_in_degrees(self) -> bool:
        return bool(self.frame.crs and self.frame.crs.is_geographic)

    @property
    def are_polygons(self) -> bool:
        kinds = set(self.frame.geometry.geom_type.dropna())
        return bool(kinds) and kinds <= {"Polygon", "MultiPolygon"}

    def take(self, rows: Ints) -> "Shapes":
        return evolve(self, frame=self.frame.iloc[rows])

    def places(self, crs: Any = None) -> Floats:
        """A point inside each shape, or NaN, in its own coordinate system or in `crs`.

        Where that is in degrees, they are latitude and longitude; otherwise x and y.
        """
        import shapely

        shapes = self.frame.geometry.copy()
        corners, rows = shapely.get_coordinates(np.asarray(shapes.array), return_index=True)
        # GEOS would put such a shape at (0, 0).
        shapes.iloc[np.unique(rows[~np.isfinite(corners).all(axis=1)])] = None
        points = shapes.representative_point()
        if crs is not None and crs != points.crs:
            if points.crs is None:
                raise InputError(
                    "A map has no coordinate system, so its places cannot be converted. Give it "
                    "one: a .prj file for a Shapefile, or set_crs in GeoPandas."
                )
            points = points.to_crs(crs)
        if points.crs and points.crs.is_geographic:
            points = points.to_crs(DEGREES)
            return np.column_stack([points.y, points.x])
        return np.column_stack([points.x, points.y])

    def bordering(self) -> Ints:
        """The pairs of polygons that share a stretch of border, or overlap. A corner is no border."""
        import shapely

        polygons = self._valid()
        pairs = shapely.STRtree(polygons).query(polygons, "intersects").T
        pairs = pairs[pairs[:, 0] < pairs[:, 1]].astype(np.int64)
        # Of the nine intersections, that of the interiors comes first and that of the borders fifth.
        relations = shapely.relate(*polygons[pairs.T])
        return pairs[np.array([own[0] != "F" or own[4] == "1" for own in relations], bool)]

    def outlines(self, labels: Ints, precision: float) -> list[tuple[int, Floats, list[Floats]]]:
        """For each label: a point inside the union of its polygons, and the rings of that union.

        Details under the part `precision` of the map's width are left out. Holes run clockwise.
        """
        import shapely
        from shapely.geometry.polygon import orient

        polygons, found = self._valid(), []
        tolerance = precision * np.ptp(shapely.total_bounds(polygons).reshape(2, 2), axis=0).max()
        for label in np.unique(labels).tolist():
            union = shapely.simplify(shapely.union_all(polygons[labels == label]), tolerance)
            parts = [orient(p) for p in shapely.get_parts(shapely.get_parts(union)) if p.area > 0]
            if parts:
                inside = max(parts, key=lambda part: part.area).representative_point()
                rings = [np.array(ring.coords)[:, :2] for ring in shapely.get_rings(parts)]
                found.append((label, np.array([inside.x, inside.y]), rings))
        return found

    def _valid(self) -> Any:
        import shapely

        return shapely.make_valid(np.asarray(self.frame.geometry.array))
