"""Maps: reading, coordinate systems, neighbours, writing and drawing."""

import json
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from composer import InputError, assign, check, solve
from helpers.terminal import read_rows, run

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

UTM = "EPSG:32632"


@pytest.fixture
def areas(tmp_path, monkeypatch):
    """Three rows of four square kilometres."""
    monkeypatch.chdir(tmp_path)
    north, east = np.divmod(np.arange(12), 4) * np.array(1000) + [[5_800_000], [500_000]]
    columns = {"code": [f"{at:03}" for at in range(12)], "people": np.arange(12) + 5}
    squares = shapely.box(east, north, east + 1000, north + 1000)
    return geopandas.GeoDataFrame(columns, geometry=squares, crs=UTM)


@pytest.mark.parametrize("kind", ["geojson", "gpkg", "shp"])
def test_a_map_comes_back_with_its_shapes_and_cells(areas, kind):
    areas.to_file(f"in.{kind}")
    run(f"solve in.{kind} -k 3 -c contiguous -c capacity:max=4 -o out.{kind} --report map.html")
    written = geopandas.read_file(f"out.{kind}")
    assert list(written) == ["code", "people", "cluster", "distance", "center", "geometry"]
    assert written.crs == areas.crs
    assert written.geometry.geom_equals(areas.geometry).all()
    assert written["code"].tolist() == areas["code"].tolist()
    assert (written.dissolve("cluster").geom_type == "Polygon").all()
    run(f"check out.{kind} -c contiguous")
    assert Path("map.html").read_text().count('Z" fill=') == 2 * 3  # For desktops, and for phones.


def test_distances_follow_the_coordinate_system(areas):
    metres = solve(areas, 1).cost
    assert metres == pytest.approx(1000 * np.hypot(2, 1))
    assert solve(areas.to_crs(4326), 1).cost == pytest.approx(metres / 1000, rel=0.01)
    assert solve(areas, 1, metric="haversine").cost == pytest.approx(metres / 1000, rel=0.01)
    with pytest.warns(UserWarning, match="stretches"):
        solve(areas.to_crs(3857), 1)
    with pytest.raises(InputError, match="no coordinate system"):
        solve(areas.set_crs(None, allow_override=True), 1, metric="haversine")


def test_sites_are_converted(areas):
    site = areas.centroid[[0]].to_crs(4326)
    table = {"lon": site.x.to_numpy(), "lat": site.y.to_numpy()}
    for sites in (site, table):
        assert solve(areas, 1, sites=sites).cost == pytest.approx(1000 * np.hypot(3, 2))
        assert assign(areas.to_crs(4326), sites).cost == pytest.approx(np.hypot(3, 2), rel=0.01)
    assert solve(table, 1, metric="haversine", sites=areas).cost < 1e-6


def test_a_corner_is_no_border_and_a_polygon_is_where_it_has_area(areas):
    labels = np.arange(12)
    labels[5] = 0
    assert check(areas, labels, ["contiguous"])
    labels[1] = 0
    assert not check(areas, labels, ["contiguous"])
    ring = areas.drop(index=[5, 6]).dissolve()
    assert ring.geometry[0].contains(shapely.Point(solve(ring, 1).centers[0]))


def test_a_frame_stays_a_map_and_is_drawn_as_one(areas):
    pytest.importorskip("matplotlib").use("agg")
    areas.index = areas.index[::-1]
    found = solve(areas, 2, features=["people"], constraints=["contiguous"])
    for solution in (found, pickle.loads(pickle.dumps(found))):
        frame = solution.to_frame()
        assert list(frame) == [*areas, "cluster", "distance", "center"]
        assert frame.crs == areas.crs
        assert frame["cluster"].tolist() == found.labels.tolist()
        assert len(solution.plot().patches) == 2


def test_tables_become_maps_and_maps_tables(areas):
    Path("in.csv").write_text("name,lat,lon\n007,52,9\nb,53,10\n")
    run("solve in.csv -k 1 --metric haversine -o out.geojson")
    written = geopandas.read_file("out.geojson")
    assert (written.geometry.x.tolist(), written["name"][0]) == ([9, 10], "007")
    areas.to_file("in.shp")
    with zipfile.ZipFile("in.zip", "w") as archive:
        for end in ("shp", "shx", "dbf", "prj"):
            archive.write(f"in.{end}")
    run("solve in.zip -k 2 -o out.csv")
    assert read_rows("out.csv")[0][:5] == ["code", "people", "x", "y", "cluster"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"type": "feature"}, "its feature 1, counted from 0, lacks"),
        ({"type": None}, "its feature 1, counted from 0, lacks"),
        ({"geometry": {"type": "Point", "coordinates": [np.nan, 50]}}, "missing value"),
        ({"geometry": {"type": "LineString", "coordinates": [[9, 50], [np.inf, 50]]}}, "row 1"),
    ],
)
def test_a_broken_feature_is_neither_skipped_nor_moved(change, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [9, 50]}}
    whole = {"type": "FeatureCollection", "features": [point, point | change, point]}
    Path("in.geojson").write_text(json.dumps(whole))
    assert message in run("solve in.geojson -k 1", 2).stderr


def test_a_row_without_a_shape_is_dropped_only_on_request(areas):
    areas.loc[11, "geometry"] = None
    areas.to_file("in.gpkg")
    assert "missing value" in run("solve in.gpkg -k 2", 2).stderr
    run("solve in.gpkg -k 2 -c contiguous --missing drop -o out.gpkg")
    assert geopandas.read_file("out.gpkg")["cluster"].isna().tolist() == [False] * 11 + [True]


def test_anonymized_places_replace_the_shapes(areas):
    areas.to_file("in.gpkg")
    run("anonymize in.gpkg --min-size 4 --features x,y -o out.gpkg")
    written = geopandas.read_file("out.gpkg")
    assert (written.geom_type == "Point").all()
    assert written.geometry.to_wkt().value_counts().min() >= 4


def test_errors_name_the_cause(areas, monkeypatch):
    Path("plain.csv").write_text("a,b\n1,2\n3,4\n")
    assert "no geometry" in run("solve plain.csv -k 1 -o out.gpkg", 2).stderr
    Path("cut.geojson").write_text('{"type": "FeatureCollection", "features": [{')
    assert "cannot be read as a map" in run("solve cut.geojson -k 1", 2).stderr
    areas.to_file("in.shp")
    Path("in.dbf").unlink()
    assert ".dbf file beside it" in run("solve in.shp -k 1", 2).stderr
    areas.to_file("in.gpkg", layer="areas")
    assert "Unknown layer" in run("solve in.gpkg -k 1 --sheet roads", 2).stderr
    monkeypatch.setitem(sys.modules, "geopandas", None)
    assert "the extra 'geo'" in run("solve in.gpkg -k 1", 2).stderr
