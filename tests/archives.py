"""Small archives for the tests of reading and writing files."""

import numpy as np
import pandas as pd
import xarray as xr

PACKED = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1}


def rain(frames=6, shape=(7, 9), seed=0):
    """Tenths of a millimetre every ten minutes, with ties and gaps."""
    rng = np.random.default_rng(seed)
    values = rng.poisson(2, (frames, *shape)) * 0.1
    values[rng.random(values.shape) < 0.03] = np.nan
    coords = {
        "time": pd.date_range("2020-10-31", periods=frames, freq="10min", unit="ns"),
        "y": 50 - 0.1 * np.arange(shape[0]),
        "x": 7 + 0.1 * np.arange(shape[1]),
    }
    return xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})


def one_file_each(cube, folder, shape=lambda frame: frame.to_dataset(), name=None, **saving):
    """Save each frame, after ``shape`` has made a Dataset of it. By default the names run against time."""
    folder.mkdir(exist_ok=True)
    paths = []
    for k in range(cube.sizes["time"]):
        frame = cube.isel(time=k)
        path = folder / (f"{frame.time.dt.strftime(name).item()}" if name else f"frame_{900 - k}.nc")
        shape(frame).to_netcdf(path, **saving)
        paths.append(path)
    return paths


def assert_same_cube(found, expected):
    assert found.dims == expected.dims
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-12)
    for dim in expected.indexes:
        np.testing.assert_array_equal(found[dim].values, expected[dim].values)


def stored(path):
    """A saved chart, as any user opens it."""
    with xr.open_zarr(path) if str(path).endswith(".zarr") else xr.open_dataset(path) as chart:
        return chart.load()


def assert_same_chart(found, expected):
    """Bit for bit, and with the same settings."""
    xr.testing.assert_equal(found, expected)
    plain = [{key: np.ravel(value).tolist() for key, value in chart.attrs.items()} for chart in (found, expected)]
    assert plain[0] == plain[1]


def contents(path):
    """Every byte of a file or store."""
    files = [path] if path.is_file() else sorted(file for file in path.rglob("*") if file.is_file())
    return {str(file.relative_to(path)): file.read_bytes() for file in files}
