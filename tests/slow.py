"""Slow, plain versions of the core, written from the definitions. They share no code with the package."""

import itertools

import dask.array as dsa
import numpy as np
import xarray as xr

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15
RANKINGS = list(itertools.permutations((1, 2, 3, 4)))


def cube(values, start="2020-01-01", freq="h"):
    values = np.asarray(values)
    return xr.DataArray(
        values, {"time": xr.date_range(start, periods=len(values), freq=freq)}, ("time", "y", "x"), "rain"
    )


def rainy(shape, seed=0, gaps=0.05):
    """Mostly zeros, a few levels, and some NaN."""
    rng = np.random.default_rng(seed)
    values = rng.poisson(0.6, shape).astype("float32")
    values[rng.random(shape) < gaps] = np.nan
    return cube(values)


def lazily_masked(values, mask, chunks=-1):
    """A cube whose blocks are masked arrays, as netCDF4 hands them to dask."""
    blocks = dsa.from_array(np.ma.masked_array(values, mask), chunks)
    return cube(values).copy(data=blocks.map_blocks(np.ma.copy, meta=np.empty((0, 0, 0), values.dtype)))


def mix(z):
    z = (z + GOLDEN) & MASK
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & MASK
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & MASK
    return z ^ (z >> 31)


def frame_key(label, seed=0):
    return mix(mix(label & MASK) ^ mix(mix(seed)))


def cell_key(frame, row, column):
    across = mix((frame + 2 * row * GOLDEN) & MASK)
    down = mix((frame + (2 * column + 1) * GOLDEN) & MASK) >> 32
    return ((down ^ (across & 0xFFFFFFFF)) * ((across >> 32) | 1)) & 0xFFFFFFFF


def patterns(frame, delay=(1, 1), key=None):
    """Pattern numbers by sorting each square. ``key`` is the frame's, or None for first-come ties."""
    (height, width), (dy, dx) = frame.shape, delay
    out = np.zeros((height - dy, width - dx), int)
    for i, j in np.ndindex(out.shape):
        corners = [(i, j), (i, j + dx), (i + dy, j), (i + dy, j + dx)]
        if all(frame[corner] == frame[corner] for corner in corners):
            order = sorted(corners, key=lambda at: (frame[at], 0 if key is None else cell_key(key, *at)))
            out[i, j] = 1 + RANKINGS.index(tuple(order.index(corner) + 1 for corner in corners))
    return out


def types(frame, delay=(1, 1), key=None):
    opposite = [0] + [ranks[3 - ranks.index(4)] for ranks in RANKINGS]
    return np.array(opposite)[patterns(frame, delay, key)]


def side_pairs(whole, delay=(1, 1)):
    dy, dx = delay
    return int((whole[:, dx:] & whole[:, :-dx]).sum() + (whole[dy:] & whole[:-dy]).sum())


def tau_tilde(frame, delay=(1, 1)):
    """The statistic, its standard deviation and the number of squares, with first-come ties."""
    codes = types(frame, delay)
    n = (codes > 0).sum()
    if n == 0:
        return np.nan, np.nan, 0
    return (codes == 3).sum() / n - 1 / 3, np.sqrt(2 * n / 9 + side_pairs(codes > 0, delay) / 45) / n, n


def acf(frame, lag):
    z = frame - np.nanmean(frame)
    total = 0.0
    for i, j in np.ndindex(frame.shape):
        k, m = i - lag[0], j - lag[1]
        if 0 <= k < frame.shape[0] and 0 <= m < frame.shape[1]:
            total += np.nan_to_num(z[i, j] * z[k, m])
    return total / np.nansum(z**2)


def ewma(values, lam, start=0.0):
    level, out = start, []
    for value in values:
        skipped = np.isnan(value).any()
        level = level if skipped else lam * value + (1 - lam) * level
        out.append(value * np.nan if skipped else level)
    return np.array(out)


def run_lengths(alarm):
    """The gaps between the alarms of charts (time, ...) that reset: frames watched per alarm, and its error."""
    alarms = int(alarm.sum())
    return alarm.size / alarms, alarm.size / alarms**1.5
