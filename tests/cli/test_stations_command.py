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
