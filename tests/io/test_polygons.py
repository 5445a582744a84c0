"""Polygons as regions, against testing every cell's centre in every polygon."""

import numpy as np
import pyproj
import pytest
import slow
import xarray as xr

import xsop
from xsop.io.polygons import read_regions

geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")

LAEA = pyproj.CRS(3035)
CUBE = slow.cube(np.random.default_rng(0).normal(size=(3, 70, 90))).assign_coords(
    y=("y", 3300 - 2.0 * np.arange(70), {"units": "km"}),
    x=("x", 4200 + 2.0 * np.arange(90), {"units": "km"}),
    crs=((), 0, LAEA.to_cf()),
)
DISCS = geopandas.GeoDataFrame(
    {"name": ["Wupper", "=Sülz", "Wupper"], "code": [30.0, 10.0, 20.0]},
    geometry=shapely.buffer(shapely.points([4230e3, 4300e3, 4375e3], [3270e3, 3200e3, 3290e3]), [21e3, 33e3, 15e3]),
    crs=LAEA,
)


def counted(regions, cube=CUBE, crs=None, name=None):
    return cube.sop.frequencies(regions=read_regions(regions, crs, name))


def by_hand(table, labels, x, y):
    found = np.full(np.broadcast(x, y).shape, -1)
    for shape, label in zip(table.geometry, labels, strict=True):
        found[shapely.contains_xy(shape, x, y)] = label
    return found


def expected(labels):
    return CUBE.sop.frequencies(regions=by_hand(DISCS, labels, CUBE.x.values * 1e3, CUBE.y.values[:, None] * 1e3))


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".shp.zip", None])
def test_polygons_in_another_projection_and_any_file(suffix, tmp_path):
    regions = DISCS.to_crs(4326 if suffix == ".geojson" else 25832)
    if suffix:
        regions.to_file(path := tmp_path / f"basins{suffix}")
    xr.testing.assert_identical(counted(path if suffix else regions), expected([0, 1, 2]))


def test_a_column_names_the_regions_and_joins_them():
    xr.testing.assert_identical(counted(DISCS, name="code"), expected([30, 10, 20]))
    named = counted(DISCS, name="name")
    assert named.region.values.tolist() == ["=Sülz", "Wupper"]
    np.testing.assert_array_equal(named, expected([1, 0, 1]))
    middle = DISCS.centroid.to_crs(4326)[1]
    np.testing.assert_allclose([named.region_lon[0], named.region_lat[0]], [middle.x, middle.y], atol=0.005)


@pytest.mark.parametrize("save", ["to_netcdf", "to_zarr"])
def test_a_stored_chart_keeps_the_names_and_goes_on(save, tmp_path):
    whole = CUBE.sop.chart(regions=read_regions(DISCS, name="name"), limit=0.001)
    getattr(CUBE[:2].sop.chart(regions=read_regions(DISCS, name="name"), limit=0.001), save)(tmp_path / "chart")
    stored = xr.load_dataset(tmp_path / "chart", engine="zarr" if save == "to_zarr" else None)
    np.testing.assert_array_equal(CUBE[2:].sop.chart(resume=stored).statistic, whole.statistic[2:])
    events = stored.sop.events()
    assert set(events.region) == {"=Sülz", "Wupper"}
    np.testing.assert_array_equal(events.lon, whole.region_lon.sel(region=list(events.region)))


def test_a_map_of_types_takes_polygons():
    np.testing.assert_array_equal(counted(DISCS, CUBE.sop.types()), expected([0, 1, 2]))


@pytest.mark.parametrize("seed", range(4))
def test_random_triangles_across_the_date_line(seed):
    rng = np.random.default_rng(seed)
    lon, lat = 140 + np.arange(90.0), np.arange(70.0)
    corners = rng.uniform((165, 0), (200, 22), (3, 3, 2)) + np.array([0, 23, 46])[:, None, None] * [0, 1]
    table = geopandas.GeoDataFrame(geometry=shapely.buffer(shapely.polygons(corners), 0.5), crs=4326)
    cube = CUBE.drop_vars("crs").rename(y="lat", x="lon").assign_coords(lat=lat, lon=(lon + 180) % 360 - 180)
    labels = by_hand(table, range(3), lon, lat[:, None])
    for regions in (table, table.translate(-360)):
        xr.testing.assert_identical(counted(regions, cube), cube.sop.frequencies(regions=labels))


def test_overlaps_and_regions_without_a_cell_are_named():
    nested = geopandas.GeoSeries([DISCS.geometry[1].buffer(-20e3), DISCS.geometry[1]], crs=LAEA)
    with pytest.warns(UserWarning, match="overlap"):
        np.testing.assert_array_equal(counted(nested)[:, 0], counted(nested[:1])[:, 0])
    away = geopandas.GeoSeries({"here": DISCS.geometry[0], "away": shapely.box(0, 0, 9, 9)}, crs=LAEA)
    with pytest.warns(UserWarning, match="1 of 2 regions get no cell, and are left out: away"):
        assert counted(away).region.values.tolist() == ["here"]


def test_a_projection_is_never_guessed():
    bare = DISCS.set_crs(None, allow_override=True)
    xr.testing.assert_identical(counted(bare, crs="EPSG:3035"), expected([0, 1, 2]))
    for regions, options, message in [
        (bare, {}, "no projection. Name it"),
        (bare, {"crs": "EPSG:25832"}, "No cell's centre lies in any region"),
        (bare, {"crs": "Gauss"}, "is no projection"),
        (DISCS, {"crs": 4326}, "Leave out regions_crs="),
        (DISCS, {"cube": CUBE.drop_vars("crs")}, "Give it its projection"),
        (DISCS, {"name": "NAME"}, "its columns: 'name', 'code'"),
        (DISCS.assign(name=["a", None, "b"]), {"name": "name"}, "Row 1"),
        (DISCS.centroid, {}, "Point shapes"),
        (DISCS[:0], {}, "no polygon"),
        (np.zeros((70, 90)), {"name": "name"}, "describe polygons"),
    ]:
        with pytest.raises(ValueError, match=message):
            counted(regions, **options)


def test_files_that_do_not_serve(tmp_path):
    for layer in ("upper", "lower"):
        DISCS.to_file(tmp_path / "two.gpkg", layer=layer)
    DISCS.to_file(tmp_path / "alone.shp")
    (tmp_path / "alone.shx").unlink()
    (tmp_path / "cut.geojson").write_text(DISCS.to_json()[:300])
    (tmp_path / "open.json").write_text('{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}')
    with pytest.raises(ValueError, match=r"open\.json cannot be read as polygons: .*closed"):
        counted(tmp_path / "open.json")
    for name, message in {"two.gpkg": "upper, lower", "alone.shp": ".shx and .dbf", "cut.geojson": "cannot be"}.items():
        with pytest.raises(ValueError, match=message):
            counted(tmp_path / name)
    with pytest.raises(FileNotFoundError, match="no file of regions"):
        counted(tmp_path / "none.shp")


def test_the_agger_catchments_on_radolan(shared):
    rain = xsop.open_cube(shared / "data/archives/radolan_rw_20221018.nc")[:1]
    shares = counted(shared / "data/formats/regions/agger_merge.shp", rain, "EPSG:31466")
    assert shares.region.values.tolist() == list(range(13))
    assert 7.155 < shares.region_lon.min() < shares.region_lon.max() < 7.793
    assert 50.791 < shares.region_lat.min() < shares.region_lat.max() < 51.110
