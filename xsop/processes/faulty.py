"""Three simulated days of showers, from a radar with known faults."""

import functools

import dask.array as dsa
import numpy as np
import xarray as xr

_FRAMES, _CELLS = 432, 160
_STALE, _GAP, _SECTOR = range(100, 103), range(170, 176), range(230, 237)
_SPOKE, _SMOOTHED = 192, 348  # the first frames with them


def faulty_radar() -> xr.DataArray:
    """Lazy ten-minute rain rates (time, y, x) on a 1 km grid, in steps of 0.01 mm/h."""
    axis, numbers = np.arange(_CELLS) - (_CELLS - 1) / 2, np.delete(np.arange(_FRAMES), _GAP)
    coords = {
        "time": xr.date_range("2024-07-01", periods=_FRAMES, freq="10min")[numbers],
        "y": ("y", axis, {"units": "km", "standard_name": "projection_y_coordinate"}),
        "x": ("x", axis, {"units": "km", "standard_name": "projection_x_coordinate"}),
    }
    frames = dsa.from_array(numbers, chunks=71)
    rain = frames.map_blocks(
        _frames, axis=axis, new_axis=(1, 2), chunks=(71, _CELLS, _CELLS), meta=np.empty((0, 0, 0), np.float32)
    )
    return xr.DataArray(rain, coords, ("time", "y", "x"), "rain", {"long_name": "simulated rain rate", "units": "mm/h"})


def _frames(numbers: np.ndarray, axis: np.ndarray) -> np.ndarray:
    y, x = axis[:, None], axis
    distance, bearing = np.hypot(y, x), np.arctan2(x, y)
    rain = np.empty((numbers.size, _CELLS, _CELLS), np.float32)
    for frame, t in zip(rain, numbers, strict=True):
        field = _weather(_STALE.start - 1 if t in _STALE else t)
        if t >= _SPOKE:
            spoke = (np.abs(distance * (bearing + 2.2)) < 1) & (distance > 15)
            field += spoke * np.random.default_rng([2, t]).exponential(0.2, field.shape)
        if t >= _SMOOTHED:
            field = np.mean([np.roll(field, shift, (0, 1)) for shift in np.ndindex(2, 2)], axis=0)
        lost = (distance > _CELLS / 2) | ((t in _SECTOR) & (np.abs(bearing - 1) < 0.5))
        frame[:] = np.where(lost, np.nan, np.round(field, 2))
    return rain


def _weather(t: int) -> np.ndarray:
    """Waves that drift and change, the short ones fastest, with noise in each cell."""
    amplitudes, rates = _waves()
    field = np.fft.ifft2(amplitudes * np.exp(1j * rates * (t + 1000))).real  # long after they were all in step
    field += 0.08 * np.random.default_rng([1, t]).normal(size=field.shape) + 0.4 * np.sin(t / 23)
    return np.maximum(np.exp(field) - 1.2, 0)


@functools.cache
def _waves() -> tuple[np.ndarray, np.ndarray]:
    rng, along = np.random.default_rng(0), np.fft.fftfreq(_CELLS)
    number = np.hypot(along[:, None], along)
    amplitudes = np.fft.fft2(rng.normal(size=number.shape)) * (number > 0) / (number + 0.02) ** 2.2
    drift = -2 * np.pi * (1.3 * along[:, None] + 2.6 * along)
    return amplitudes / np.fft.ifft2(amplitudes).real.std(), drift + 3 * number**0.8 * rng.normal(size=number.shape)
