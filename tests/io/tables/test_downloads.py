"""The layouts of public downloads, with made-up rows, and the warnings about tables that hardly mean what they say."""

import io
import re
import uuid

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsop
from xsop.io.tables.table import Table

STORMS = """BEGIN_YEARMONTH,BEGIN_DAY,BEGIN_TIME,END_YEARMONTH,YEAR,MONTH_NAME,BEGIN_DATE_TIME,CZ_TIMEZONE,BEGIN_LAT,BEGIN_LON,END_LAT,END_LON,EVENT_NARRATIVE
195203,1,5,195203,1952,"March","01-MAR-52 00:05:00","CST",33.1,-94.2,33.2,-94,"Hail, then wind."
195203,21,2145,195203,1952,"March","21-MAR-52 21:45:00","EST-5",36.5,-80.5,,,
195203,22,930,195203,1952,"March","22-MAR-52 09:30:00","GST10",13.5,144.8,,,
"""  # noqa: E501
SEARCH = """EVENT_ID,BEGIN_DATE,BEGIN_TIME,CZ_TIMEZONE,BEGIN_LAT,BEGIN_LON,END_DATE,END_TIME
1,03/01/1952,5,CST,33.1,-94.2,03/01/1952,9
2,03/21/1952,2145,EST-5,36.5,-80.5,03/21/1952,2150
3,03/22/1952,930,GST10,13.5,144.8,03/22/1952,935
"""
STORMS_IN_UTC = np.array(["1952-03-01T06:05", "1952-03-22T02:45", "1952-03-21T23:30"], "M8[us]")


def times(text, time=None, **options):
    table = Table(io.StringIO(text), **options)
    return table.times(table.find_time(time))


def stations(text, *args, **options):
    return xsop.stations.read(io.StringIO(text), *args, **options)


def test_storm_events_are_read_in_the_zone_and_century_of_each_row():
    for found in (times(STORMS), times(SEARCH), times(STORMS, "BEGIN_DATE_TIME", date_format="%d-%b-%y %H:%M:%S")):
        np.testing.assert_array_equal(found, STORMS_IN_UTC)
    assert times(STORMS, timezone="UTC")[0] == np.datetime64("1952-03-01T00:05")
    cube = xsop.bin_points(io.StringIO(STORMS), cell=1, period="1D", bounds=(-100, 30, -80, 40))
    assert cube.sel(time="1952-03-22", lon=-80.5, lat=36.5) == 1 and cube.sum() == 2
    with pytest.warns(UserWarning, match="line 2 .* has 'UNK'"):
        assert np.isnat(times(STORMS.replace('"CST"', "UNK"))).tolist() == [True, False, False]


def test_a_short_year_in_the_future_draws_a_warning():
    with pytest.warns(UserWarning, match="line 3 .* at 2068-03-21"):
        times("date,lon\n21-MAR-69,0\n21-MAR-68,0\n", date_format="%d-%b-%y")


MONITORS = [(101, 1, 40.7, -74.1), (101, 3, 40.7, -74.1), (202, 1, 41.0, -73.7)]


@pytest.mark.parametrize("position", ["SITE_LATITUDE,SITE_LONGITUDE", "Site Latitude,Site Longitude"])
def test_epa_daily_downloads_have_a_station_for_each_monitor(position):
    rows = [f"01/{day}/2022,{site},{poc},{day + poc},{y},{x}" for day in (13, 14) for site, poc, y, x in MONITORS]
    text = "\n".join([f"Date,Site ID,POC,PM25,{position}", *rows])
    for station in (None, ("Site ID", "POC"), "Site ID,POC"):
        ds = stations(text, station=station)
        assert list(ds) == ["PM25"] and ds.station.values.tolist() == ["101-1", "101-3", "202-1"]
        assert ds.PM25.values.tolist() == [[14, 16, 14], [15, 17, 15]] and ds.lat.values.tolist() == [40.7, 40.7, 41]
    with pytest.raises(ValueError, match="differ in 'POC', 'PM25'"):
        stations(text, station="Site ID")


@pytest.mark.parametrize(
    ("header", "cells", "first"),
    [
        ("Date Local", "2022-01-{0}", "2022-01-13"),
        ("Date Local,Time Local,Date GMT,Time GMT", "2022-01-{0},01:00,2022-01-{0},06:00", "2022-01-13T06"),
    ],
)
def test_epa_annual_files_have_a_datum_that_is_no_date(header, cells, first):
    text = f"State Code,County Code,Site Num,POC,Latitude,Longitude,Datum,{header},Mean,Date of Last Change\n"
    for day in (13, 14):
        text += "".join(
            f"01,003,0{n},{p},{y},{x},WGS84,{cells.format(day)},{p},2023-02-01\n" for n, p, y, x in MONITORS
        )
    ds = stations(text)
    assert ds.station.values.tolist() == ["01-003-0101-1", "01-003-0101-3", "01-003-0202-1"]
    assert list(ds) == ["Mean"] and ds.time[0] == np.datetime64(first)


def test_an_id_names_the_stations_unless_it_numbers_the_rows():
    def read(ids):
        rows = zip(ids, (1, 1, 2, 2), (41, 39, 41, 39), strict=True)
        return stations("id,date,lat,lon,z\n" + "".join(f"{k},1990-01-0{day},{y},0,7\n" for k, day, y in rows))

    assert read([5, 8, 5, 8]).lat.to_series().to_dict() == {"5": 41, "8": 39} and list(read([5, 8, 5, 8])) == ["z"]
    assert read([1, 2, 3, 4]).station.values.tolist() == [0, 1]


def spelled(name):
    names = enumerate([name, "North Field 1", "North Field 1"], 1)
    return "date,station,lon,lat,v\n" + "".join(f"2012-01-0{day},{name},1,45,{day}\n" for day, name in names)


@pytest.mark.parametrize("name", ["North\xa0Field 1", "North  Field 1", "North Field\u200b 1", "North\u202fField 1"])
def test_what_cannot_be_seen_splits_no_station(name):
    assert stations(spelled(name)).v.sel(station="North Field 1").values.tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["north field 1", "North-Field 01"])
def test_one_place_under_two_like_names_draws_a_warning(name):
    with pytest.warns(UserWarning, match="count as two stations"):
        stations(spelled(name))


@pytest.mark.parametrize("year", [2204, 2042, 1924, 2023])
def test_a_date_far_from_all_others_draws_a_warning(year):
    table = pd.DataFrame({"date": [f"2024-03-{day}" for day in range(10, 20)], "lon": 1.0, "lat": 2.0, "v": 3.0})
    table.loc[4, "date"] = f"{year}-03-14"
    for read in (xsop.stations.read, lambda table: xsop.bin_points(table, cell=1, period="1M")):
        with pytest.warns(UserWarning, match=f"{year}-03-14 on row 4 .* from 2024-03-10 to 2024-03-19"):
            read(table)
    assert xsop.bin_points(table, cell=1, period="1D", start="2024-03-01", end="2024-04-01").sum() == 9


def test_ordinary_gaps_draw_no_warning():
    rng = np.random.default_rng(0)
    summers = np.repeat([0, 365, 1460], 30) + rng.integers(0, 60, 90)
    for days in (np.arange(3) * 3652, summers, *(rng.integers(0, 20_000, 30) for _ in range(20))):
        table = pd.DataFrame({"date": pd.to_datetime(days, unit="D"), "lon": 1.0, "lat": 2.0})
        assert xsop.bin_points(table, cell=1, period="1Y").sum() == len(days)


def test_the_cell_size_that_is_proposed_serves():
    rng = np.random.default_rng(0)
    dates = pd.to_datetime(rng.integers(0, 10, 2000), unit="D")
    table = pd.DataFrame({"date": dates, "lon": rng.uniform(0, 10, 2000), "lat": rng.uniform(0, 10, 2000)})
    with pytest.warns(UserWarning, match="Only 1 cell in 20[0-9] ") as caught:
        xsop.bin_points(table, cell=0.05, period="1D")
    size, share = re.search(r"cell=([\d.]+), (\d+)%", str(caught[0].message)).groups()
    assert size == "0.5"  # 200 events a day in 400 cells fill 1 - exp(-1/2); at 0.2 degrees they fill 8%
    assert round(100 * float((xsop.bin_points(table, cell=0.5, period="1D") > 0).mean())) == int(share)
    with pytest.warns(UserWarning, match="For one in ten, choose a longer period="):
        xsop.bin_points(table, cell=0.05, period="1D", end="1990-01-01")


def test_tables_and_station_files_are_read_from_urls(tmp_path):
    root, expected = f"memory://{uuid.uuid4()}", stations(spelled("North Field 1"))
    expected.to_netcdf(tmp_path / "a")
    expected.to_zarr(f"{root}/a.zarr", zarr_format=2)
    files = {"a.csv": spelled("North Field 1").encode(), "a": (tmp_path / "a").read_bytes()}
    fsspec.filesystem("memory").pipe({f"{root}/{name}": data for name, data in files.items()})
    for name in (*files, "a.zarr"):
        xr.testing.assert_equal(xsop.stations.read(f"{root}/{name}"), expected)
