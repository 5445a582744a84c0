"""``xsop stations``."""

import pandas as pd
import pytest
import xarray as xr
from stations.networks import fitted, network

from xsop.cli import main

MODEL = "--var value --fit 2021 --mean-bandwidth 0.3,1.5 --cov-bandwidth 0.4,1.5"
LIMIT = "--calibration 2022-01-01/2022-12-31 --arl0 30"


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = network(steps=73, gaps=0.05).assign_coords(time=xr.date_range("2021-01-01", periods=219, freq="5D"))
    ds["value"] = ds.value + 6 * (ds.time >= pd.Timestamp("2023-07-01")) * (ds.station == "site 03")
    ds = ds.assign_coords(station=ds.station.str.replace("site 03", "=site 03").astype(object))
    ds.to_netcdf("data.nc")
    ds.to_dataframe().to_csv("data.csv", sep=";", decimal=",")
    return ds


def run(line):
    return main(["stations", *line.split()])


@pytest.mark.parametrize("name", ["data.nc", "data.csv"])
def test_a_file_and_three_ranges_give_the_chart_of_the_library(data, name, capsys):
    assert run(f"{name} {MODEL} {LIMIT} --monitor 2023 --whiten --block auto -o chart.nc --events events.csv") == 0
    model = fitted(data.sel(time="2021"), whiten=True)
    expected = model.chart(data.sel(time="2023"), calibration=data.sel(time="2022"), arl0=30, block="auto")
    xr.testing.assert_allclose(xr.load_dataset("chart.nc").sel(station=data.station), expected)
    assert pd.read_csv("events.csv").stations.iloc[-1].startswith("'=site 03")
    assert "CUSUM of 73 steps at 8 stations" in capsys.readouterr().out


def test_resuming_grows_the_chart_and_draws_it(data, tmp_path, capsys):
    start = f"data.csv {MODEL} {LIMIT} --method ewmac --covariate weather"
    assert run(f"{start} -o whole.nc") == 0
    assert run(f"{start} --monitor 2023-01:2023-05 -o chart.nc --save-model model.nc") == 0
    again = "data.csv --model model.nc --resume chart.nc -o chart.nc"
    assert run(f"{again} --plot chart.png --plot-map map.svg --plot-mean mean.png") == 0
    xr.testing.assert_allclose(xr.load_dataset("chart.nc"), xr.load_dataset("whole.nc"))
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("chart.png", "map.svg", "mean.png"))
    assert run(again) == 0 and "Nothing new" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("data.nc", "Give either --fit"),
        ("none.csv --fit 2021", "none.csv"),
        ("data.nc --fit 2021", "Several variables"),
        ("data.nc --fit 2021 --var snow", "no variable 'snow'"),
        ("data.nc --fit 1999", "holds none of the times"),
        ("data.nc --fit 01/02/2021", "not a range of times"),
        ("data.nc --fit 2021-13", "not a range of times"),
        ("data.nc --fit 2021/2023", "No times are left"),
        ("data.nc --fit 2021 --mean-bandwidth 3", "TIME,SPACE"),
        (f"data.nc {MODEL} --calibration 2022-01", "too short"),
        (f"data.nc {MODEL} -o data.nc", "is an input"),
        (f"data.nc {MODEL} -o a.nc --save-model a.nc", "same name"),
        (f"data.nc {MODEL} --plot chart", "format of the picture"),
        ("data.nc --model data.nc --monitor 2023", "not a station model"),
        ("data.nc --model m.nc --whiten", "fixed by the saved --model"),
    ],
)
def test_bad_input_gets_one_plain_line(data, line, message, capsys, tmp_path):
    assert run(line) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error and {path.name for path in tmp_path.iterdir()} == {"data.nc", "data.csv"}


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--allowance auto", {"allowance": "auto"}),
        ("--method ewsl --penalty 2,auto", {"method": "ewsl", "penalty": (2, None)}),
    ],
)
def test_the_recipe_gives_the_chart_of_the_library_and_resumes(data, flags, options):
    start = f"data.nc {MODEL} {LIMIT} --whiten --assurance 0.9 --reset {flags}"
    assert run(f"{start} --monitor 2023-01/2023-08 -o chart.nc --save-model model.nc") == 0
    assert run("data.nc --model model.nc --resume chart.nc -o chart.nc") == 0
    model, options = fitted(data.sel(time="2021"), whiten=True), {"assurance": 0.9, "reset": True, **options}
    expected = model.chart(data.sel(time="2023"), calibration=data.sel(time="2022"), arl0=30, **options)
    xr.testing.assert_allclose(xr.load_dataset("chart.nc"), expected)


def test_a_warning_names_its_cure_as_a_flag(data, capsys):
    data.assign(value=data.value + 9 * (data.station == "site 05")).to_netcdf("hill.nc")
    assert run(f"hill.nc {MODEL} {LIMIT}") == 0
    assert "site 05" in (said := capsys.readouterr().err) and "Fit with --whiten" in said


@pytest.mark.filterwarnings("ignore:The times are in")
def test_times_that_stay_numbers_are_charted_and_resumed(data):
    data["time"] = "time", range(219), {"units": "months since 2000-01-01"}
    data.to_netcdf("months.nc")
    start = f"months.nc {MODEL.replace('2021', '0/72')} --period 73 --limit 10"
    assert run(f"{start} --monitor 73/99 -o chart.nc --save-model model.nc") == 0
    assert run("months.nc --model model.nc --resume chart.nc -o chart.nc --events events.csv") == 0
    expected = fitted(data.isel(time=slice(73)), period=73).chart(data.isel(time=slice(73, None)), limit=10)
    xr.testing.assert_allclose(xr.load_dataset("chart.nc", decode_times=False), expected)
