"""Seeded, simulated weather without a fault, for the audit's tests and its scoreboard."""

import numpy as np
import xarray as xr
from scipy import ndimage

SPIN_UP = 30  # frames, until the field has its full variance
SMOOTHING = 3  # cells
UNIT_VARIANCE = 10.6  # the smoothing divides the deviation of noise by this


def weather(frames, shape, seed, memory=0.93, freq="10min"):
    """Smooth noise that drifts and renews itself, with a little noise in each cell."""
    rng = np.random.default_rng(seed)
    field = np.zeros(shape, "f4")
    fields = []
    for _ in range(SPIN_UP + frames):
        fresh = UNIT_VARIANCE * ndimage.gaussian_filter(rng.standard_normal(shape, "f4"), SMOOTHING, mode="wrap")
        field = memory * np.roll(field, (1, 1), (0, 1)) + np.sqrt(1 - memory**2) * fresh
        fields.append(field + 0.1 * rng.standard_normal(shape, "f4"))
    times = xr.date_range("2020-06-01", periods=frames, freq=freq)
    return xr.DataArray(np.float32(fields[SPIN_UP:]), {"time": times}, ("time", "y", "x"), "field")


def rain(frames, shape, seed, **options):
    """Half of each frame is dry, and the rest has a long tail."""
    return np.maximum(np.exp(weather(frames, shape, seed, **options)) - 1, 0).round(2)


def coarse_rain(frames, shape, seed):
    """Rain in a few levels."""
    return np.maximum(weather(frames, shape, seed), 0).round(1)


def showers(frames, shape, seed):
    """Hourly frames that are mostly dry, and hardly follow from each other."""
    return np.maximum(weather(frames, shape, seed, memory=0.3, freq="h") - 1.2, 0).round(2)


def dry_spells(frames, shape, seed):
    """Rain that dies away altogether, and comes back."""
    dryness = 5 * np.sin(np.arange(frames) / 40) ** 2
    return np.maximum(weather(frames, shape, seed) - dryness[:, None, None], 0).round(1)


def daily_rain(frames, shape, seed):
    """Unrelated days, some of which are dry everywhere and some wet."""
    cube = weather(frames, shape, seed, memory=0, freq="D")
    wetness = np.random.default_rng([seed, 1]).normal(-1, 1.5, frames)
    return np.expm1(np.maximum(cube + wetness[:, None, None], 0)).round(1)


def temperature(frames, shape, seed):
    """Hourly frames in kelvin. By day they are warmer, and noisier too."""
    cube = weather(frames, shape, seed, freq="h")
    day = np.sin(2 * np.pi * np.arange(frames) / 24)[:, None, None]
    noise = np.random.default_rng([seed, 1]).normal(size=cube.shape)
    return cube + 280 + 3 * day + 0.1 * (1 + day) * noise


def cloudy(frames, shape, seed):
    """A quarter of each frame is hidden, under clouds that move quickly."""
    clouds = weather(frames, shape, [seed, 1], memory=0.5) > 0.7
    return weather(frames, shape, seed).where(~clouds)


def climate(noise, shape, seed):
    """Monthly fields. Each has this much more noise in each cell, and more still in summer."""
    cube = weather(len(noise), shape, seed, memory=0, freq="MS")
    summer = 1 + 0.2 * np.sin(2 * np.pi * np.arange(len(noise)) / 12)
    cells = np.random.default_rng([seed, 1]).standard_normal(cube.shape)
    return cube + (noise * summer)[:, None, None] * cells


def months(frames, shape, seed):
    """A climate record with steady noise, which warms as quickly as the globe does."""
    warming = np.arange(frames) / 12 * 0.003  # a tenth of the yearly means' deviation, each year
    return climate(np.full(frames, 0.2), shape, seed) + warming[:, None, None]


SOUND = (rain, coarse_rain, showers, dry_spells, daily_rain, temperature, cloudy, months)


def smoothed(frames):
    """Frames after a mean over 3 x 3 cells, in steps of 0.01."""
    return ndimage.uniform_filter(np.asarray(frames), (1, 3, 3)).round(2)
