"""Where times stand in files, and what happens when they are wrong."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from archives import assert_same_cube, one_file_each, rain

import xsop
from xsop.cube.spans import find_gaps
from xsop.io.formats.common.name_dates import date_in_name, parse_date

HOUR = np.timedelta64(1, "h")


def bare(frame):
    return frame.drop_vars("time").to_dataset()


def text(frame, style="%Y-%m-%dT%H:%M:%SZ"):
    return frame.time.dt.strftime(style).item()


LAYOUTS = {
    "scalar coordinate": lambda f: f.to_dataset(),
    "dimension of one": lambda f: f.expand_dims("time").to_dataset(),
    "marked among scalars": lambda f: bare(f).assign(
        begin=f.time.values - HOUR, stamp=((), f.time.values, {"standard_name": "time"})
    ),
    "on a dimension of its own": lambda f: bare(f).assign_coords(time=[f.time.values]),
    "beside a useless index": lambda f: bare(f).expand_dims(time=[0]).assign(valid=("time", [f.time.values])),
    "beside a reference time": lambda f: (
        bare(f)
        .expand_dims(time=[np.datetime64("2020-01-01", "ns")])
        .assign_coords(valid_time=("time", [f.time.values], {"standard_name": "time"}))
    ),
    "attribute": lambda f: bare(f).assign_attrs(time_coverage_start=text(f), date_created="2024-01-01T00:00:00Z"),
    "attribute and a useless index": lambda f: bare(f).expand_dims(time=[0]).assign_attrs(time=text(f)),
    "characters": lambda f: bare(f).expand_dims("time").assign(Times=("time", [text(f, "%Y-%m-%d_%H:%M:%S").encode()])),
    "fractions of a day": lambda f: bare(f).assign(
        time=((), (f.time.values - np.datetime64("1900-01-01")) / (24 * HOUR), {"units": "days since 1900-01-01"})
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_time_is_found(tmp_path, layout):
    cube = rain(3)
    paths = one_file_each(cube, tmp_path, LAYOUTS[layout])
    assert_same_cube(xsop.open_cube(paths), cube)
    assert_same_cube(xsop.open_cube(paths[1]), cube[[1]])


def test_dates_win_over_an_index_that_counts_or_repeats(tmp_path):
    cube = rain()
    for index in (np.arange(6), np.zeros(6, "M8[ns]")):
        cube.assign_coords(time=index, valid_time=("time", cube.time.values)).to_netcdf(tmp_path / "a.nc")
        assert_same_cube(xsop.open_cube(tmp_path), cube)


def test_time_in_names_and_folders(tmp_path):
    cube = rain(3)
    assert_same_cube(xsop.open_cube(one_file_each(cube, tmp_path, bare, "radar66_%Y%m%d_%H%M%S.nc")), cube)
    paths = one_file_each(cube, tmp_path / "31.10.20", bare, "%Hh%M.nc")
    assert_same_cube(xsop.open_cube(paths, time_format="%d.%m.%y/%Hh%M"), cube)
    with pytest.raises(ValueError, match=r"00h00\.nc: the file name does not give"):
        xsop.open_cube(paths, time_format="%Y%m%d")
    with pytest.raises(ValueError, match="time_format must"):
        xsop.open_cube(paths, time_format="%H%M")


def test_two_possible_times_need_a_choice(tmp_path):
    cube = rain(2)
    paths = one_file_each(cube, tmp_path, lambda f: bare(f).assign(a=f.time.values, b=f.time.values + HOUR))
    with pytest.raises(ValueError, match=r"'a' or 'b'.*time="):
        xsop.open_cube(paths)
    assert_same_cube(xsop.open_cube(paths, time="a"), cube)
    with pytest.raises(ValueError, match=r"time='c'.*'a', 'b', 'filename'"):
        xsop.open_cube(paths, time="c")


def test_files_without_any_time_go_by_name_with_a_warning(tmp_path):
    cube = rain(3)
    for frame, number in zip(cube, (2, 10, 100), strict=True):
        bare(frame).to_netcdf(tmp_path / f"image{number}.nc")
    with pytest.warns(UserWarning, match="order of their names"):
        assert_same_cube(xsop.open_cube(tmp_path), cube.drop_vars("time"))
    assert xsop.open_cube(tmp_path / "image2.nc").dims == ("y", "x")


def test_a_repeated_time_names_both_files(tmp_path):
    cube = rain(4)
    cube[:3].to_netcdf(tmp_path / "a.nc")
    cube[1:].to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=r"2020-10-31 00:10:00 occurs twice, in \S+a.nc and \S+b.nc"):
        xsop.open_cube(tmp_path)


@pytest.mark.parametrize("absent", [np.nan, -999.0, netCDF4.default_fillvals["f8"], 1e25])
def test_a_frame_without_a_time_names_its_file(tmp_path, absent):
    cube = rain(2)
    for name, minutes in (("good", [0.0, 10]), ("bad", [20, absent])):
        time = ("time", minutes, {"units": "minutes since 2020-10-31", "missing_value": -999.0})
        cube.assign_coords(time=time).to_netcdf(tmp_path / f"{name}.nc", encoding={"time": {"_FillValue": None}})
    with pytest.raises(ValueError, match=r"bad\.nc: its.*time"):
        xsop.open_cube(tmp_path)
    with pytest.warns(UserWarning, match=r"bad\.nc"):
        assert_same_cube(xsop.open_cube(tmp_path, skip_damaged=True), cube)


@pytest.mark.parametrize(
    ("start", "calendar"), [("2000-02-29", "360_day"), ("0001-02-27", "noleap"), ("2262-04-10", "standard")]
)
def test_other_calendars_and_far_dates(tmp_path, start, calendar):
    cube = rain(3).assign_coords(time=xr.date_range(start, periods=3, calendar=calendar, use_cftime=True))
    assert_same_cube(xsop.open_cube(one_file_each(cube, tmp_path)), cube)


def test_mixed_calendars_are_refused(tmp_path):
    for name in ("noleap", "360_day"):
        rain(1).assign_coords(time=xr.date_range("2000", periods=1, calendar=name)).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.raises(ValueError, match=r"noleap.nc are dates of the calendar noleap, but .* 360_day"):
        xsop.open_cube(tmp_path)


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "months since 2000-01-01"},
        {"units": "weeks since 2000-01-01"},
        {"units": "seconds since 2000-01-01", "calendar": "tai"},
        {"units": "day as %Y%m%d.%f"},
    ],
)
def test_times_that_give_no_dates_stay_numbers_with_one_warning(tmp_path, attrs):
    cube = rain(3).assign_coords(time=("time", [0, 1, 2], attrs))
    paths = one_file_each(cube, tmp_path)
    for make in (lambda: xsop.open_cube(paths), lambda: cube):
        with pytest.warns(UserWarning, match="kept as numbers") as caught:
            chart = make().sop.chart().compute()
        assert len(caught) == 1
        assert chart.time.values.tolist() == [0, 1, 2]
        assert attrs.items() <= chart.time.attrs.items()


@pytest.mark.parametrize(
    ("zone", "hours"),
    [(" 0:00", 0), (" -6:00", -6), (" -6", -6), ("-0600", -6), (" -600", -6), (" 5:30", 5.5), ("+05:30", 5.5),
     (" +11", 11), ("Z", 0), (" UTC", 0), (" UTC+1", 1), ("", 0)],
)  # fmt: skip
def test_every_zone_of_cf_is_read(tmp_path, zone, hours):
    cube = rain(2).assign_coords(time=("time", [0, 30], {"units": f"minutes since 1992-10-8 15:15:42.5{zone}"}))
    expected = (
        np.datetime64("1992-10-08T15:15:42.5") + np.array([0, 30], "m8[m]") - np.timedelta64(int(60 * hours), "m")
    )
    cube.to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(xsop.open_cube(tmp_path).time, expected)
    np.testing.assert_array_equal(cube.sop.chart().time, expected)


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("66_20201031_001000.prcp-c10.nc", "2020-10-31T00:10"),
        ("S_NWC_CRR_MSG4_Europe-VISIR_20180601T071500Z.nc", "2018-06-01T07:15"),
        ("RW_20221018-0050.tif", "2022-10-18T00:50"),
        ("raa01-rw_10000-2210180050-dwd---bin.nc", "2022-10-18T00:50"),
        ("3B-HHR.MS.MRG.3IMERG.20200101-S003000-E005959.0030.V07B.nc4", "2020-01-01T00:30"),
        ("OR_ABI-L2-RRQPEF-M6_G16_s20200601200216_e20200601209524_c20200601210011.nc", "2020-02-29T12:00:21"),
        ("MOD11A1.A2020366.h18v03.061.2021008132457.tif", "2020-12-31"),
        ("wrfout_d01_2020-10-31_06:30:00", "2020-10-31T06:30"),
        ("chirps-v2.0.2020.10.31.tif", "2020-10-31"),
        ("rain_2020103106.nc", "2020-10-31T06"),
        ("rain_202010312400.nc", "2020-11-01"),
        ("rain_20201031_10min.nc", "2020-10-31"),
        ("rain_20201031_0010_05.nc", "2020-10-31T00:10"),
        ("sst_2020-10.nc", "2020-10-01"),
        ("sst_202010.nc", "2020-10-01"),
        ("frame_00001234.nc", "NaT"),
        ("rain_20201331.nc", "NaT"),
        ("rain_31-10-2020.nc", "NaT"),
        ("rain_31-10-2020_06.nc", "NaT"),
    ],
)
def test_dates_in_names(name, date):
    assert str(np.datetime64(date_in_name(f"/data/19990101/{name}"), "ns")) == str(np.datetime64(date, "ns"))


@pytest.mark.parametrize("name", ["rain_2010111200.nc", "rain_20200101_20200131.nc", "rain_20200101_made20240505.nc"])
def test_a_name_with_two_readings_is_refused(name):
    with pytest.raises(ValueError, match=r"could mean .* time_format="):
        date_in_name(name)


@pytest.mark.parametrize(
    "spelling",
    ["2020-10-31T06:30:00Z", "2020-10-31 06:30 UTC", "20201031T063000Z", "202010310630", "2020-10-31T16:30+10:00",
     "2020-10-31T06:30:00.0Z", "2020/10/31 06:30", "2020-10-31_06:30:00", "20201031_0630", "20201031-0630"],
)  # fmt: skip
def test_dates_in_text(spelling):
    assert parse_date(spelling) == np.datetime64("2020-10-31T06:30")


def test_gaps_are_steps_half_as_long_again_as_the_usual_one():
    months = np.arange("2020-01", "2021-01", dtype="M8[M]").astype("M8[ns]")
    assert find_gaps(months) is None
    gaps = find_gaps(np.delete(months, [1, 7]))
    np.testing.assert_array_equal([gaps.before, gaps.after], [months[[0, 6]], months[[2, 8]]])
    assert find_gaps(np.array([0, 1, 3, 4, 5]), first=3) is None
