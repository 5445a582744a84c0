"""True run lengths of the station charts on simulated networks, with and without whiten=True and block="auto".

Each replication draws a new network, fits on one year, calibrates on the next and monitors until the first alarm.

    python benchmarks/stations_runs.py [cusum] [ewmac] [ewsl]
"""

import sys
import warnings

import numpy as np
import xarray as xr
from timing import print_table

import xsop

ARL0, STATIONS, YEARS = 200, 25, 5  # a run that lasts all the years counts with that length
NOISES = {"independent": (0.0, 0.0), "correlated": (0.7, 0.5)}  # lag-one correlation, range
CASES = {"cusum": list(NOISES), "ewmac": ["correlated"], "ewsl": ["correlated"]}
REPLICATIONS = {"cusum": 120, "ewmac": 80, "ewsl": 80}


def network(rng, days, stations, lag_one, reach):
    """A seasonal field on the unit square with a covariate. The noise has variance 1 and decays exponentially."""
    lon, lat = rng.random((2, stations))
    noise = rng.standard_normal((2, days, stations))
    if reach:
        noise = noise @ np.linalg.cholesky(np.exp(-np.hypot(lon - lon[:, None], lat - lat[:, None]) / reach)).T
    for day in range(1, days):
        noise[:, day] = lag_one * noise[:, day - 1] + np.sqrt(1 - lag_one**2) * noise[:, day]
    season = np.sin(2 * np.pi * np.arange(days) / 365)[:, None]
    dims = ("time", "station")
    return xr.Dataset(
        {"value": (dims, 2 * season + lon + 0.6 * noise[1] + 0.8 * noise[0]), "weather": (dims, season + noise[1])},
        {"time": (np.arange(days) + 1) / 365, "lon": ("station", lon), "lat": ("station", lat)},
    )


def run_length(model, chart, data):
    """Carry the chart on, in ever longer stretches, until it alarms."""
    done = 0
    while not chart.alarm.any() and done + chart.sizes["time"] < data.sizes["time"]:
        done += chart.sizes["time"]
        chart = model.chart(data.isel(time=slice(done, 2 * done + 150)), resume=chart)
    return done + (int(chart.alarm.argmax("time")) + 1 if chart.alarm.any() else chart.sizes["time"])


def replicate(method, noise, seed):
    """(in-control run length, delay after a shift) for each of whiten x block."""
    ds = network(np.random.default_rng(seed), 365 * (2 + YEARS), STATIONS, *NOISES[noise])
    fit, calibration, quiet = (ds.isel(time=slice(*ends)) for ends in ((0, 365), (365, 730), (730, None)))
    shifted = quiet.assign(value=quiet.value + 1.5 * (ds.lon < 0.5))
    options = {"var": "value", "mean_bandwidth": (0.15, 1), "cov_bandwidth": (0.5, 1.5), "wrap": True}
    for whiten in (False, True):
        model = xsop.stations.fit(fit, whiten=whiten, covariates="weather" if method == "ewmac" else None, **options)
        for block in (5, "auto"):
            own = {"radius": 0.4} if method == "ewsl" else {}
            first = model.chart(
                quiet.isel(time=[0]), calibration=calibration, method=method, arl0=ARL0, block=block, seed=seed, **own
            )
            yield run_length(model, first, quiet), run_length(model, first, shifted)


def main(*methods):
    warnings.filterwarnings("ignore", "The limit is uncertain|The shift map is zero")
    rows = []
    for method in methods or CASES:
        for noise in CASES[method]:
            runs = np.array([list(replicate(method, noise, seed)) for seed in range(REPLICATIONS[method])])
            for k, (quiet, delay) in enumerate(runs.transpose(1, 2, 0)):
                mean = f"{quiet.mean():.0f} ± {quiet.std(ddof=1) / np.sqrt(len(quiet)):.0f}"
                design = method, noise, ("no", "yes")[k // 2], (5, "auto")[k % 2]
                shares = f"{(quiet <= 50).mean():.0%}", f"{(quiet == 365 * YEARS).mean():.0%}"
                rows.append((*design, mean, f"{np.median(quiet):.0f}", *shares, f"{np.median(delay):.0f}"))
    header = ["chart", "noise", "whiten", "block", "mean", "median", "within 50 days", "cut off", "median delay"]
    print_table(header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
