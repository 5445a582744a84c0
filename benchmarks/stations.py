"""Speed and memory of xsop.stations: against the R package SpTe2M, on 183 cities, and on 5,000 stations.

R's times are those of SpTe2M 1.0.3 on the Florida data, in units of a matrix product that is timed again here.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benchmarks/stations.py [florida] [recipe] [china] [scale]
"""

import json
import sys
import time
import warnings
from functools import partial

import numpy as np
import xarray as xr
from timing import DATA, cpu_seconds, peak_memory, print_table, race

import xsop

TARGETS = {"mean": None, "modified_cv": 300, "cusum": 300, "ewmac": 200, "ewsl": 50}
NEIGHBOURS = 50
REAL = {  # the file, the years to fit, calibrate and monitor, and the options of Yang and Qiu
    "Florida": (
        "florida_ili.nc",
        ("2013", "2012", "2014"),
        {
            "mean_bandwidth": (0.05, 6.5),
            "cov_bandwidth": (0.25, 1.5),
            "covariates": ["temperature", "relative_humidity"],
        },
    ),
    "China": (
        "china_pm25.nc",
        ("2014", "2015", "2016"),
        {"mean_bandwidth": (0.15, 11.21), "cov_bandwidth": (0.74, 10.54), "phase": "phase"},
    ),
}


def florida(job):
    """One of R's calls. A chart includes the fit and the limit, and EWSL the search for its radius."""
    ds = xr.load_dataset(DATA / "stations" / "florida_ili.nc")
    fit = partial(xsop.stations.fit, ds.sel(time="2013"), var="ili_rate", cov_bandwidth=(0.25, 1.5))
    if job == "modified_cv":
        return fit
    fit = partial(
        fit, mean_bandwidth=(0.05, 6.5), covariates=["temperature", "relative_humidity"][: 2 * (job == "ewmac")]
    )
    if job == "mean":
        return lambda: fit().mean(ds.sel(time="2013"))
    return lambda: fit().chart(ds.sel(time="2014"), calibration=ds.sel(time="2012"), method=job, arl0=200)


def china(method):
    """These data have no covariate, so EWMAC gets the network's average of the day before."""
    ds = xr.load_dataset(DATA / "stations" / "china_pm25.nc")
    ds["yesterday"] = ds.pm25.mean("station").shift(time=1)
    options = {"var": "pm25", "phase": "phase", "mean_bandwidth": (0.15, 11.21), "cov_bandwidth": (0.74, 10.54)}
    fit = partial(
        xsop.stations.fit, ds.sel(time="2014"), covariates="yesterday" if method == "ewmac" else None, **options
    )
    return lambda: fit().chart(ds.sel(time="2016"), calibration=ds.sel(time="2015"), method=method, arl0=200)


def scale(stations, neighbours=NEIGHBOURS):
    """Three years of days with 5% of gaps, on a square with one station per unit of area."""
    stations, rng = int(stations), np.random.default_rng(0)
    lon, lat = rng.random((2, stations)) * np.sqrt(stations)
    days = xr.date_range("2021-01-01", "2023-12-31")
    values = rng.standard_normal((len(days), stations)) + np.sin(days.day_of_year.values / 58)[:, None]
    values[rng.random(values.shape) < 0.05] = np.nan
    da = xr.DataArray(values, {"time": days, "lon": ("station", lon), "lat": ("station", lat)}, ("time", "station"))
    reach = (0.1, np.sqrt(int(neighbours) / np.pi))
    fit = partial(xsop.stations.fit, da.sel(time="2021"), mean_bandwidth=reach, cov_bandwidth=reach)
    return lambda: fit().chart(da.sel(time="2023"), calibration=da.sel(time="2022"))


def gigabytes(*job):
    return peak_memory([sys.executable, __file__, "--once", *job]) / 1e9


def report_florida():
    r = json.loads((DATA.parent / "reference" / "spatiotemporal" / "timings.json").read_text())["ili"]
    matrix = np.random.default_rng(0).random((2000, 2000))
    yardstick = cpu_seconds(lambda: matrix @ matrix, 3)
    print(f"\nThe yardstick takes {yardstick:.3f} s.")
    rows = []
    for job, target in TARGETS.items():
        ours, theirs = cpu_seconds(florida(job), 3), r[job]["yardsticks"] * yardstick
        rows.append((job, theirs, ours, theirs / ours, target or "", r[job]["peak_rss_gb"], gigabytes("florida", job)))
    print_table(["call", "R, scaled (s)", "xsop (s)", "times faster", "target", "R (GB)", "xsop (GB)"], rows)


def report_recipe():
    """First alarms with the defaults and with the recipe, and what assurance= costs. It may cost 3 times as much."""
    rows = []
    for name, method in [("Florida", "cusum"), ("Florida", "ewmac"), ("Florida", "ewsl"), ("China", "cusum")]:
        file, years, options = REAL[name]
        fit, calibration, new = (xr.load_dataset(DATA / "stations" / file).sel(time=year) for year in years)
        plain, whitened = (xsop.stations.fit(fit, whiten=on, wrap=on, **options) for on in (False, True))
        common = {"calibration": calibration, "method": method, "arl0": 200}
        unassured = partial(whitened.chart, new, reset=True, allowance="auto" if method == "cusum" else None, **common)
        recipe = partial(unassured, assurance=0.9)
        starts = [chart.sop.events().start for chart in (plain.chart(new, **common), recipe())]
        with_it, without = race([recipe, unassured], 2)
        rows.append(
            (name, method, *(f"{each[0]:%Y-%m-%d}" if len(each) else "none" for each in starts), with_it / without)
        )
    print_table(["data", "chart", "first alarm, defaults", "recipe", "cost of assurance="], rows)


def report_china():
    rows = []
    for method in ("cusum", "ewmac", "ewsl"):
        job, start = china(method), time.process_time()
        chart = job()
        seconds, events = time.process_time() - start, chart.sop.events()
        rows.append((method, seconds, chart.limit.item(), f"{events.start[0]:%Y-%m-%d}" if len(events) else "none"))
    print_table(["chart", "CPU (s)", "limit", "first alarm"], rows)


def report_scale():
    rows = []
    for size in [(1250, NEIGHBOURS), (2500, NEIGHBOURS), (5000, NEIGHBOURS), (5000, 4 * NEIGHBOURS)]:
        seconds = cpu_seconds(scale(*size), 1)
        rows.append((*size, seconds, 1e6 * seconds / np.prod(size), gigabytes("scale", *size)))
    print_table(["stations", "neighbours", "CPU (s)", "µs per station and neighbour", "GB"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # the published settings fail the calibrations' checks
    if sys.argv[1:2] == ["--once"]:
        {"florida": florida, "scale": scale}[sys.argv[2]](*sys.argv[3:])()
    else:
        reports = {"florida": report_florida, "recipe": report_recipe, "china": report_china, "scale": report_scale}
        for name in sys.argv[1:] or reports:
            reports[name]()
