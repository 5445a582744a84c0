"""True run lengths of charts whose limits come from a baseline.

    python benchmarks/baselines.py

The statistic is a normal AR(1) series. Each baseline gives a centre and a limit, and a plain loop then runs that
chart on fresh series from the same process.
"""

import numba
import numpy as np
from timing import cpu_seconds, print_table

from xsop.limits import baseline
from xsop.limits.baseline import RESAMPLING, estimate

ARL0 = 370


@numba.njit
def autoregression(rng, frames, parts, rho):
    series = rng.standard_normal((frames, parts))
    for t in range(1, frames):
        series[t] = rho * series[t - 1] + np.sqrt(1 - rho**2) * series[t]
    return series


@numba.njit
def true_arl(rng, rho, lam, centers, squared_limits, runs, budget):
    """Frames per alarm, for the first alarm among the charts (centers: charts, parts)."""
    frames = alarms = 0
    while alarms < runs and frames < budget:
        x, z, alarm = rng.standard_normal(centers.shape), np.zeros(centers.shape), False
        while not alarm and frames < budget:
            frames += 1
            for chart in range(len(centers)):
                total = 0.0
                for k in range(centers.shape[1]):
                    x[chart, k] = rho * x[chart, k] + np.sqrt(1 - rho**2) * rng.standard_normal()
                    z[chart, k] += lam * (x[chart, k] - centers[chart, k] - z[chart, k])
                    total += z[chart, k] ** 2
                alarm |= total > squared_limits[chart]
        alarms += alarm
    return frames / max(alarms, 1)


def spread(frames, rho, resample="sieve", lam=0.1, parts=1, charts=1, baselines=60, runs=400):
    """The 10th, 50th and 90th percentile of the true run length over baselines."""
    data, fresh, arls = np.random.default_rng([frames, parts]), np.random.default_rng(1), []
    chart = {"lam": lam, "arl0": ARL0, "resample": resample, "distance": "squares" if parts > 1 else "signed"}
    for _ in range(baselines):
        fits = [estimate(autoregression(data, frames, parts, rho), charts=charts, **chart) for _ in range(charts)]
        centers = np.array([fit.center for fit in fits])
        limits = np.array([fit.limit for fit in fits])
        arls.append(true_arl(fresh, rho, lam, centers, limits ** (1 if parts > 1 else 2), runs, 4 * runs * ARL0))
    return [f"{arl:,.0f}" for arl in np.percentile(arls, (10, 50, 90))]


def main():
    percentiles = ["10%", "median", "90%"]
    print_table(["resample", *percentiles], ([way, *spread(2000, 0.6, way, runs=2000)] for way in RESAMPLING))

    baseline.MIN_FRAMES = 10  # to show why shorter baselines are refused
    print_table(
        ["frames", *(f"correlation {rho}: {p}" for rho in (0, 0.6) for p in percentiles)],
        (
            [frames, *(arl for rho in (0.0, 0.6) for arl in spread(frames, rho, baselines=200, runs=50))]
            for frames in (10, 20, 30, 50, 100, 500)
        ),
    )

    designs = {
        "lam=1": {"lam": 1.0, "baselines": 100},
        "9 parts (window=3)": {"parts": 9, "baselines": 40},
        "first alarm among 100 charts": {"charts": 100, "baselines": 9},
    }
    print_table(
        ["design, correlation 0.6", "frames", *percentiles],
        ([name, n, *spread(n, 0.6, runs=50, **design)] for name, design in designs.items() for n in (30, 100, 1000)),
    )

    rows = []
    for frames, parts, charts in ((144, 1, 1), (144, 1, 1000), (2000, 1, 1), (144, 9, 1)):
        values = autoregression(np.random.default_rng(0), frames, parts, 0.6)
        chart = {"lam": 0.1, "arl0": ARL0, "distance": "squares" if parts > 1 else "signed", "charts": charts}
        rows.append([frames, parts, charts, 1e3 * cpu_seconds(lambda v=values, c=chart: estimate(v, **c))])
    print_table(["frames", "parts", "charts", "ms per baseline"], rows)


if __name__ == "__main__":
    main()
