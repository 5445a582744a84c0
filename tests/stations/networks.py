"""Simulated networks, and the estimators written out point by point from their definitions."""

import numpy as np
import xarray as xr

import xsop

BANDWIDTHS = {"mean_bandwidth": (0.3, 1.5), "cov_bandwidth": (0.4, 1.5)}
STEPS = 60  # in a period


def network(seed=0, stations=8, periods=3, steps=STEPS, lag_one=0.0, reach=0.0, gaps=0.0):
    """A Dataset of ``value`` and the covariate ``weather``. Time counts periods."""
    rng = np.random.default_rng(seed)
    lon, lat = rng.random((2, stations))
    noise = rng.standard_normal((2, periods * steps, stations))
    if reach:
        noise = noise @ np.linalg.cholesky(np.exp(-np.hypot(lon - lon[:, None], lat - lat[:, None]) / reach)).T
    for i in range(1, periods * steps):
        noise[:, i] = lag_one * noise[:, i - 1] + np.sqrt(1 - lag_one**2) * noise[:, i]
    time = np.arange(1, periods * steps + 1) / steps
    value = np.sin(2 * np.pi * time)[:, None] + lon + noise[0] + 0.5 * noise[1]
    value[rng.random(value.shape) < gaps] = np.nan
    names = np.array([f"site {k:02}" for k in range(stations)], object)
    return xr.Dataset(
        {"value": (("time", "station"), value, {"units": "mm"}), "weather": (("time", "station"), noise[1])},
        {"time": time, "station": names, "lon": ("station", lon), "lat": ("station", lat)},
    )


def thirds(data):
    """The fit, calibration and monitored parts."""
    size = data.sizes["time"] // 3
    return [data.isel(time=slice(k * size, (k + 1) * size)) for k in range(3)]


def fitted(data, **options):
    return xsop.stations.fit(
        data, **{**BANDWIDTHS, **({"var": "value"} if isinstance(data, xr.Dataset) else {}), **options}
    )


def kernel(x):
    return 0.75 * np.maximum(1 - x * x, 0)


def points(da):
    """Rows of phase, lon and lat, and the values, of the observations that are present."""
    phase = np.round(1 - (-da.time.values) % 1, 12)
    rows = np.array([(t, u, v) for t in phase for u, v in zip(da.lon.values, da.lat.values, strict=True)])
    present = ~np.isnan(da.values.ravel())
    return rows[present], da.values.ravel()[present]


def offsets(rows, point, wrap=False):
    delta = rows - point
    if wrap:
        delta[:, 0] = (delta[:, 0] + 0.5) % 1 - 0.5
    return delta


def weights(delta, bandwidth):
    return kernel(delta[:, 0] / bandwidth[0]) * kernel(np.hypot(delta[:, 1], delta[:, 2]) / bandwidth[1])


def plain_mean(rows, values, point, bandwidth, wrap=False):
    delta = offsets(rows, point, wrap)
    w = weights(delta, bandwidth)
    if not w.any():
        return np.nan
    scaled = delta / (bandwidth[0], bandwidth[1], bandwidth[1])
    middle, level = w @ scaled / w.sum(), w @ values / w.sum()
    centred = scaled - middle
    slopes = np.linalg.pinv(centred.T * w @ centred + 1e-300, rcond=1e-10) @ (centred.T * w @ (values - level))
    return level - middle @ slopes


def inverse_root(matrix):
    spectrum, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(spectrum) @ vectors.T
