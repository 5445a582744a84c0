import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xsop
from xsop.io.tables import bin_points

BOUNDS = (20, 44, 26, 48)


def scattered(seed=0, rows=300):
    rng = np.random.default_rng(seed)
    time = np.datetime64("2024-02-20") + rng.integers(0, 20 * 86400, rows).astype("m8[s]")
    return pd.DataFrame({"time": time, "lon": rng.uniform(19, 27, rows), "lat": rng.uniform(43, 49, rows)})


def at(time="2024-03-01", lon=0.0, lat=0.0):
    columns = np.broadcast_arrays(*map(np.atleast_1d, (time, lon, lat)))
    return pd.DataFrame(dict(zip(("time", "lon", "lat"), columns, strict=True)))


@given(
    st.integers(0, 1000), st.sampled_from([0.25, 0.5, 2]), st.sampled_from([6, 24]), st.sampled_from([7, 100, 10**6])
)
def test_counts_equal_a_histogram_for_any_chunks(seed, cell, hours, chunk):
    table = scattered(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bin_points, "_CHUNK", chunk)
        cube = xsop.bin_points(
            table, cell=cell, period=f"{hours}h", bounds=BOUNDS, start="2024-02-25", end="2024-02-28"
        )
    since = (table.time - pd.Timestamp("2024-02-25")) / pd.Timedelta(hours=1)
    edges = np.arange(0, 73, hours), np.arange(44, 48.1, cell), np.arange(20, 26.1, cell)
    expected = np.histogramdd((since, table.lat, table.lon), edges)[0]
    assert_array_equal(cube.compute(scheduler="sync"), expected)
    assert_allclose(cube.lat, edges[1][:-1] + cell / 2)
    assert cube.attrs["events_outside"] == len(table) - expected.sum()


def test_the_cube_is_lazy_and_holds_every_event(no_compute, tmp_path):
    table = scattered()
    table.to_csv(tmp_path / "fires.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S", encoding="utf-16")
    with no_compute():
        cube = xsop.bin_points(tmp_path / "fires.csv", cell=(0.3, 0.7), period="1D")
    assert cube.chunks and cube.dims == ("time", "lat", "lon") and cube.sum() == len(table)
    xr.testing.assert_identical(cube, xsop.bin_points(table, cell=(0.3, 0.7), period="1D"))
    by_shape = xsop.bin_points(table, shape=(41, 26), period="1D")
    assert_array_equal(by_shape.sum("time"), np.histogram2d(table.lat, table.lon, (41, 26))[0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_edges_belong_to_the_cell_above_despite_rounding(dtype):
    cube = xsop.bin_points(at(lon=(np.arange(-50, 50) / 10).astype(dtype), lat=0.3), cell=0.1, period="1D")
    assert_array_equal(cube, np.ones((1, 1, 100)))
    assert_allclose([cube.lat[0], cube.lon[0]], [0.35, -4.95])


def test_the_globe_has_no_extra_row_or_column():
    cube = xsop.bin_points(at(lon=[-180, -60, 60, 180], lat=[-90, 0, 0, 90]), cell=30, period="1D")
    assert cube.shape == (1, 6, 12) and cube.sum() == 4


@pytest.mark.parametrize("bounds", [None, (178, -18, -178, -17), (178, -18, 182, -17)])
def test_events_across_the_date_line_are_neighbours(bounds):
    cube = xsop.bin_points(at(lon=[178.5, -179.5, -178.5], lat=-17.5), cell=1, period="1D", bounds=bounds)
    assert_array_equal(cube.lon, [178.5, 179.5, 180.5, 181.5])
    assert_array_equal(cube[0, 0], [1, 0, 1, 1])


@pytest.mark.parametrize(
    ("period", "rule"),
    [("1W", "W-MON"), ("1M", "MS"), ("3 months", "QS"), ("1Y", "YS"), ("90min", "90min"), (pd.Timedelta("1D"), "D")],
)
def test_periods_equal_those_of_pandas(period, rule):
    table = at(time=np.array(["1969-11-30T23:59", "1969-12-01", "1970-01-04T12", "1970-04-01"], "M8[s]"))
    expected = table.resample(rule, on="time", label="left", closed="left").size()
    cube = xsop.bin_points(table, cell=1, period=period)
    assert_array_equal(cube.time, expected.index)
    assert_array_equal(cube[:, 0, 0], expected)


def test_daily_updates_join_to_the_whole_even_without_events():
    table = scattered(rows=12)
    days = pd.date_range("2024-02-20", periods=21)
    grid = {"cell": 0.5, "period": "1D", "bounds": (19, 43, 27, 49)}
    parts = [
        xsop.bin_points(table[table.time.dt.floor("D") == day], start=day, end=day + pd.Timedelta("36h"), **grid)
        for day in days[:-1]
    ]
    whole = xsop.bin_points(table, start=days[0], end=days[-1], **grid)
    xr.testing.assert_equal(xr.concat(parts, "time", join="exact"), whole)


def test_a_time_zone_holds_for_the_table_and_for_start():
    table = at(time=["2024-03-01 00:30", "2024-03-01 23:30"])
    cube = xsop.bin_points(table, cell=1, period="1D", timezone="+10:00", start="2024-03-01")
    assert cube.values.tolist() == [[[2]]] and cube.time[0] == np.datetime64("2024-02-29T14:00")


@pytest.mark.parametrize("form", ["netcdf", 2, 3])
def test_zeros_survive_saving(tmp_path, form):
    cube = xsop.bin_points(scattered(rows=5), cell=1, period="1D")
    if form == "netcdf":
        cube.to_netcdf(tmp_path / "cube")
    else:
        cube.to_zarr(tmp_path / "cube", zarr_format=form)
    with xr.open_dataarray(tmp_path / "cube", engine="netcdf4" if form == "netcdf" else "zarr") as stored:
        assert stored.dtype == np.int32
        xr.testing.assert_equal(stored, cube)


def test_incomplete_rows_are_named_or_counted(tmp_path):
    path = tmp_path / "fires.csv"
    path.write_text("date,lon,lat\n2024-03-01,30.5,50.5\n\n2024-03-02,,50.5\n")
    with pytest.raises(ValueError, match=r"line 4 .*no longitude.*skip_incomplete"):
        xsop.bin_points(path, cell=1, period="1D")
    cube = xsop.bin_points(path, cell=1, period="1D", skip_incomplete=True)
    assert cube.sum() == 1 and cube.attrs["events_incomplete"] == 1


def test_hours_from_dates_alone_draw_a_warning():
    table = scattered().assign(time=lambda rows: rows.time.dt.date)
    with pytest.warns(UserWarning, match="one time of day"):
        xsop.bin_points(table, cell=1, period="1h")


def test_bounds_in_the_wrong_order_draw_a_warning():
    with pytest.warns(UserWarning, match="None of the 300 events"):
        xsop.bin_points(scattered(), cell=1, period="1D", bounds=(44, 20, 48, 26))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (at(), {"cell": None}, "either cell="),
        (at(), {"cell": 1000}, "in degrees"),
        (at(), {"period": "10m"}, "period must"),
        (at(), {"period": 10}, "period must"),
        (at(), {"period": "0D"}, "period must"),
        (at(), {"period": "1M", "start": "2024-02-15"}, "first of a month"),
        (at(), {"start": "01/02/2024"}, "start must"),
        (at(), {"start": "2024-03-01", "end": "2024-03-01T12:00"}, "no whole period"),
        (at(), {"bounds": (26, 44, 20, 48)}, "west, south, east, north"),
        (at(), {"cell": None, "shape": 4}, "no area"),
        (at(lat=120.0), {}, "row 0 .*between -90 and 90"),
        (at()[:0], {}, "no events"),
        (at(lon=[0, 50], lat=[0, 50]), {"cell": 1e-4}, "over the limit of 200,000,000"),
        (at(time=["1024-03-01", "2024-03-01"]), {"period": "1h"}, "from 1024.*stray"),
        ("never read.csv", {"cell": 1e-3, "bounds": (-180, -90, 180, 90)}, "over the limit"),
        ("never read.csv", {"period": "1s", "start": "2000-01-01", "end": "2024-01-01"}, "over the limit"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(ValueError, match=message):
        xsop.bin_points(table, **{"cell": 1, "period": "1D", **options})
