"""True run lengths of the station charts on simulated networks, with the default options and with the recipe.

Each replication draws a new network, fits on one year, calibrates on the next and monitors until the first alarm.
The recipe's charts go on for all the years, to see whether each reaches arl0. It fails if a target is missed.

    python benchmarks/stations_runs.py [cusum] [ewmac] [ewsl]
"""

import sys
import warnings

import numpy as np
import xarray as xr
from timing import print_table

import xsop

ARL0, STATIONS, YEARS = 200, 25, 8  # a run that lasts all the years counts with that length
NOISES = {"independent": (0.0, 0.0), "correlated": (0.7, 0.5)}  # lag-one correlation, range
CASES = {"cusum": list(NOISES), "ewmac": ["correlated"], "ewsl": ["correlated"]}
REPLICATIONS = {"cusum": 80, "ewmac": 100, "ewsl": 40}
OWN = {"cusum": {}, "ewmac": {}, "ewsl": {"radius": 0.4}}
RECIPE = {"assurance": 0.9, "reset": True}  # with whiten=True, and for a CUSUM allowance="auto"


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


def designs(method):
    """By name, whether to whiten and the chart's options."""
    papers = {"resample=block": (False, {"resample": "block"})} if method == "ewmac" else {}
    recipe = RECIPE | ({"allowance": "auto"} if method == "cusum" else {})
    return {**papers, "default": (False, {}), "recipe": (True, recipe)}


def replicate(method, noise, seed):
    """For each design: the in-control run length, the delay after a shift, whether it warned, and its alarms."""
    ds = network(np.random.default_rng(seed), 365 * (2 + YEARS), STATIONS, *NOISES[noise])
    fit, calibration, quiet = (ds.isel(time=slice(*ends)) for ends in ((0, 365), (365, 730), (730, None)))
    shifted = quiet.assign(value=quiet.value + 1.5 * (ds.lon < 0.5))
    shared = {"var": "value", "mean_bandwidth": (0.15, 1), "cov_bandwidth": (0.5, 1.5), "wrap": True}
    for whiten, options in designs(method).values():
        model = xsop.stations.fit(fit, whiten=whiten, covariates="weather" if method == "ewmac" else None, **shared)
        options = {"method": method, "arl0": ARL0, "seed": seed, **OWN[method], **options}
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            first = model.chart(quiet.isel(time=[0]), calibration=calibration, **options)
        whole = first
        if options.get("reset"):
            rest = model.chart(quiet.isel(time=slice(1, None)), resume=first)
            whole = xr.concat([first[["alarm"]], rest[["alarm"]]], "time")
        alarms = int(whole.alarm.sum()) if options.get("reset") else np.nan
        yield run_length(model, whole, quiet), run_length(model, first, shifted), bool(said), alarms


def main(*methods):
    rows, missed = [], []
    for method in methods or CASES:
        for noise in CASES[method]:
            runs = np.array([list(replicate(method, noise, seed)) for seed in range(REPLICATIONS[method])])
            for name, (quiet, delay, warned, alarms) in zip(designs(method), runs.transpose(1, 2, 0), strict=True):
                mean = f"{quiet.mean():.0f} ± {quiet.std(ddof=1) / np.sqrt(len(quiet)):.0f}"
                reached = f"{(alarms <= 365 * YEARS / ARL0).mean():.0%}" if name == "recipe" else ""
                medians = f"{np.median(quiet):.0f}", f"{np.median(delay):.0f}"
                rows.append((method, noise, name, mean, *medians, reached, f"{warned.mean():.0%}"))
                if name != "resample=block" and quiet.mean() < 0.8 * ARL0:
                    missed.append(f"{method}, {noise}, {name}")
    print_table(["chart", "noise", "options", "mean", "median", "median delay", "reach arl0", "warned"], rows)
    if missed:
        sys.exit(f"Under 0.8 of arl0: {'; '.join(missed)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
