"""A result saves as it is, whatever coordinates its input had."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from archives import rain

import xsop  # noqa: F401
from xsop.cube.savable import in_local_time

CUBE = rain(4)
ZONED = pd.date_range("2021-03-28", periods=4, freq="h", tz="Europe/Berlin")  # the clocks change at 02:00
UTC = pd.date_range("2021-03-27T23", periods=4, freq="h").values
ODD = {  # the values given, and those that are saved
    "zoned": (ZONED, UTC),
    "periods": (pd.period_range("2020-01", periods=4, freq="M"), pd.date_range("2020", periods=4, freq="MS").values),
    "days": ([datetime.date(2020, 1, k) for k in (1, 2, 3, 4)], pd.date_range("2020", periods=4).values),
    "bins": (pd.interval_range(0, 4), ["(0, 1]", "(1, 2]", "(2, 3]", "(3, 4]"]),
    "kinds": (pd.Categorical(list("abab")), list("abab")),
    "gaps": (pd.array([1, None, 3, 4]), [1, np.nan, 3, 4]),
    "objects": (np.array([{2, 1}, {"a": 1}, None, "x"], object), ["[1, 2]", '{"a": 1}', "", "x"]),
    "half/float": (np.arange(4, dtype="f2"), [0, 1, 2, 3]),
}


@pytest.fixture(params=["netcdf", "zarr"])
def saved(request, tmp_path):
    def save_and_load(result):
        getattr(result, f"to_{request.param}")(tmp_path / "a")
        return xr.load_dataset(tmp_path / "a", engine=request.param.replace("cdf", "cdf4"))

    return save_and_load


def test_odd_coordinates_and_attributes_are_saved(saved):
    attrs = {"none": None, "flag": True, "table": {"a": [1]}, "matrix": np.eye(2), "kept": [1.5, 2.5]}
    cube = CUBE.assign_coords({name: ("time", values) for name, (values, _) in ODD.items()} | {"note": ((), 0, attrs)})
    chart = saved(cube.sop.chart())
    for name, (_, expected) in ODD.items():
        np.testing.assert_array_equal(chart[name.replace("/", "_")], expected)
    assert {key: np.asarray(value).tolist() for key, value in chart.note.attrs.items()} == {
        "flag": 1,
        "table": '{"a": [1]}',
        "matrix": "[[1.0, 0.0], [0.0, 1.0]]",
        "kept": [1.5, 2.5],
    }


def test_a_chart_of_zoned_times_is_saved_and_resumed_and_knows_its_zone(saved):
    cube = CUBE.assign_coords(time=ZONED)
    first = saved(cube[:3].sop.chart())
    np.testing.assert_array_equal(first.time, UTC[:3])
    assert [str(time) for time in in_local_time(first).indexes["time"]] == [str(time) for time in ZONED[:3]]
    xr.testing.assert_equal(cube[3:].sop.chart(resume=first).statistic, cube.sop.chart().statistic[3:])
