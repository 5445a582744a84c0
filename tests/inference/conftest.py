import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def fields(shared):
    """Yields of Kempton and Howes (1981), Mercer and Hall (1911) and Wiebe (1935), from the R package agridat."""

    def read(name, column):
        table = pd.read_csv(shared / "data" / "fields" / f"{name}.csv", index_col=["row", "col"])
        return table[column].astype(float).to_xarray()

    barley, mercer = read("kempton_barley", "yield"), read("mercer_wheat", "grain")
    i, j = np.indices(mercer.shape)
    return {
        "barley": barley,
        "reversed": barley[::-1],
        "mercer": mercer,
        "masked": mercer.where((i * j + i + 2 * j) % 11 != 0),
        "wiebe": read("wiebe_wheat", "yield"),
    }


@pytest.fixture
def cube():
    """Tied noise on a grid with a mapping. Frames 2 and 3 share their gaps, and frame 4 is empty."""
    rng = np.random.default_rng(0)
    values = rng.poisson(2.0, (6, 2, 18, 21)).astype(float)
    gaps = rng.random(values.shape) < 0.05
    gaps[3], gaps[4] = gaps[2], True
    values[gaps] = np.nan
    coords = {
        "time": pd.date_range("2020", periods=6),
        "run": ("time", np.arange(6)),
        "y": -np.arange(18.0),
        "x": np.arange(21.0) ** 1.5,
        "crs": ((), 0, {"grid_mapping_name": "polar_stereographic"}),
    }
    return xr.DataArray(values, coords, ("time", "member", "y", "x"), "rain", {"units": "mm", "grid_mapping": "crs"})


@pytest.fixture
def check_saves(tmp_path):
    """Checks that a result has names and units, and comes back from NetCDF and both Zarr formats."""

    def check(result):
        assert all({"long_name", "units"} <= set(variable.attrs) for variable in result.data_vars.values())
        loaded = result.compute()
        loaded.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), loaded)
        for zarr_format in (2, 3):
            result.to_zarr(tmp_path / f"{zarr_format}.zarr", zarr_format=zarr_format)
            xr.testing.assert_equal(xr.open_zarr(tmp_path / f"{zarr_format}.zarr"), loaded)

    return check
