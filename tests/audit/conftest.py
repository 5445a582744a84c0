import numpy as np
import pytest
import xarray as xr
from scipy import ndimage


def _weather(frames, shape, seed, memory=0.93):
    """Smooth noise that drifts and renews itself, with a little noise in each cell."""
    rng, field, fields = np.random.default_rng(seed), 0, []
    for _ in range(frames + 30):
        fresh = ndimage.gaussian_filter(rng.standard_normal(shape, "f4"), 3, mode="wrap") * 10.6
        field = memory * np.roll(field + 0 * fresh, (1, 1), (0, 1)) + np.sqrt(1 - memory**2) * fresh
        fields.append(field + 0.1 * rng.standard_normal(shape, "f4"))
    times = xr.date_range("2020-06-01", periods=frames, freq="10min")
    return xr.DataArray(np.float32(fields[30:]), {"time": times}, ("time", "y", "x"), "field")


@pytest.fixture(scope="session")
def weather():
    return _weather


@pytest.fixture(scope="session")
def _rain():
    return np.maximum(np.exp(_weather(300, (96, 96), 0)) - 1, 0).round(2)


@pytest.fixture
def rain(_rain):
    """300 sound frames, half of each dry."""
    return _rain.copy()
