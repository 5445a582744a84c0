"""A simulated day of radar: dry, then a storm that crosses and fades, seen through a radar with gaps."""

import dask.array as dsa
import numpy as np
import xarray as xr

_FRAMES, _CELLS = 144, 256
_STORM = (60, 112)  # first and last frame
_BLOCKED, _OFFLINE = (24, 42), (48, 51)


def storm() -> xr.DataArray:
    """Lazy ten-minute rain sums (time, y, x) on a 1 km grid, in steps of 0.1 mm."""
    axis = np.arange(_CELLS) - (_CELLS - 1) / 2
    coords = {
        "time": xr.date_range("2024-07-01", periods=_FRAMES, freq="10min"),
        "y": ("y", axis, {"units": "km", "standard_name": "projection_y_coordinate"}),
        "x": ("x", axis, {"units": "km", "standard_name": "projection_x_coordinate"}),
    }
    frames = dsa.arange(_FRAMES, chunks=12)
    rain = frames.map_blocks(
        _frames, axis=axis, new_axis=(1, 2), chunks=(12, _CELLS, _CELLS), meta=np.empty((0, 0, 0), np.float32)
    )
    attrs = {"long_name": "simulated rain in ten minutes", "units": "mm"}
    return xr.DataArray(rain, coords, ("time", "y", "x"), "precipitation", attrs)


def _frames(numbers: np.ndarray, axis: np.ndarray) -> np.ndarray:
    y, x = axis[:, None], axis
    texture = _smooth_noise(np.random.default_rng(0), 5)
    rain = np.zeros((numbers.size, _CELLS, _CELLS), np.float32)
    for frame, t in zip(rain, numbers, strict=True):
        age = (t - _STORM[0]) / (_STORM[1] - _STORM[0])
        if 0 < age < 1:
            east, north = x - 160 * (age - 0.5), y - 80 * (age - 0.5)
            band = np.exp(-(((east + north / 2) / 35) ** 2) - ((north - east / 2) / 80) ** 2)
            cells = np.roll(texture, (t, 3 * t), (0, 1)) + 0.4 * _smooth_noise(np.random.default_rng([1, t]), 1.5)
            frame[:] = np.round(np.maximum(5 * np.sin(np.pi * age) ** 2 * band * np.exp(cells / 2) - 0.4, 0), 1)
        frame[np.hypot(y, x) > _CELLS / 2] = np.nan
        if _BLOCKED[0] <= t <= _BLOCKED[1]:
            frame[np.abs(np.arctan2(y, x)) < 1.9] = np.nan
        if _OFFLINE[0] <= t <= _OFFLINE[1]:
            frame[:] = np.nan
    return rain


def _smooth_noise(rng: np.random.Generator, width: float) -> np.ndarray:
    """White noise, blurred over ``width`` cells and brought to variance 1."""
    blur = np.exp(-2 * (np.pi * width * np.fft.fftfreq(_CELLS)) ** 2)
    field = np.fft.ifft2(np.fft.fft2(rng.normal(size=(_CELLS, _CELLS))) * np.outer(blur, blur)).real
    return field / field.std()
