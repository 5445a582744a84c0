"""What `assurance=0.9` buys and costs, and the run length when half of the grid is lost after the baseline.

    python benchmarks/assurance.py

Each simulated baseline gives a centre and a limit. A plain loop then runs that chart on fresh series of the same kind.
"""

import functools
import warnings

import numba
import numpy as np
import xarray as xr
from scipy import ndimage, signal
from timing import print_table, race

import xsop  # noqa: F401
from xsop.limits.baseline import assured_limits, estimate

ARL0, ASSURANCE = 370, 0.9


def autoregression(rng, frames, parts, rho, law="standard_normal"):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], getattr(rng, law)((frames + 100, parts)), axis=0)[100:]


def through_noise(rng, frames, parts):
    return autoregression(rng, frames, parts, 0.8) + rng.standard_normal((frames, parts))


def switching(rng, frames, parts):
    """Two regimes, one standard deviation apart, that last 50 frames on average."""
    regime = (rng.integers(2, size=parts) + (rng.random((frames, parts)) < 1 / 50).cumsum(axis=0)) % 2
    return regime + rng.standard_normal((frames, parts))


def long_memory(rng, frames, parts, degree):
    """Fractional noise, as a moving average over 20,000 frames."""
    lags = np.arange(1, 20_000)
    weights = np.r_[1, np.cumprod((lags - 1 + degree) / lags)]
    return signal.fftconvolve(rng.standard_normal((frames + len(lags), parts)), weights[:, None], "valid", axes=0)


def correlated(rho):
    return functools.partial(autoregression, rho=rho)


SERIES = {f"AR(1), correlation {rho}": correlated(rho) for rho in (0, 0.4, 0.8)}
SERIES |= {
    "AR(1), 0.8, plus noise": through_noise,
    "skewed (exponential), 0.4": functools.partial(autoregression, rho=0.4, law="standard_exponential"),
    "switching regimes": switching,
    **{f"long memory, d = {d}": functools.partial(long_memory, degree=d) for d in (0.2, 0.4)},
}


@numba.njit
def true_arl(fresh, lam, centers, squared_limits):
    """Frames per alarm on ``fresh`` (frames, charts, parts). A run starts 100 frames after the last alarm anywhere."""
    levels, alarms, frames, t = np.zeros(centers.shape), 0, 0, 0
    while t < len(fresh):
        alarm = False
        for chart in range(len(centers)):
            total = 0.0
            for k in range(centers.shape[1]):
                levels[chart, k] += lam * (fresh[t, chart, k] - centers[chart, k] - levels[chart, k])
                total += levels[chart, k] ** 2
            alarm |= total > squared_limits[chart]
        t, frames = t + 1, frames + 1
        if alarm:
            levels[:], alarms, t = 0, alarms + 1, t + 100
    return frames / max(alarms, 1)


def reach(series, frames=500, assurance=ASSURANCE, lam=0.1, parts=1, charts=1, baselines=300):
    """The share of baselines that reach ARL0, and their median run length over ARL0."""
    rng, arls = np.random.default_rng([frames, parts, charts]), []
    length = max(2_000_000 // (parts * charts), 60_000)
    fresh = series(rng, length, parts * charts).reshape(length, charts, parts)
    design = {"lam": lam, "arl0": ARL0, "charts": charts, "distance": "squares" if parts > 1 else "signed"}
    for _ in range(baselines):
        found = [estimate(series(rng, frames, parts), assurance=assurance, **design) for _ in range(charts)]
        limits = np.array(assured_limits(found, assurance)) ** (1 if parts > 1 else 2)
        arls.append(true_arl(fresh, lam, np.array([one.center for one in found]), limits))
    return f"{np.mean(np.array(arls) >= ARL0):.0%}", f"{np.median(arls) / ARL0:.1f}"


def texture(rng, frames, blur):
    """Frames of 20 x 20 cells: noise under a Gaussian filter."""
    cells = ndimage.gaussian_filter(rng.standard_normal((frames, 20, 20), "f4"), (0, blur, blur), mode="wrap")
    return xr.DataArray(cells, dims=("time", "y", "x"))


def with_half_lost(blur, baselines=30, **options):
    """The median run length with the whole grid and with half of it, after baselines of 500 whole frames."""
    rng = np.random.default_rng(0)
    whole = texture(rng, 100_000, blur)
    later = [whole, whole.where(whole.y < 10)]
    if options.get("statistic") != "acf":
        later = [cube.sop.frequencies(window=options.get("window")) for cube in later]
    arls = []
    for _ in range(baselines):
        baseline = texture(rng, 500, blur)
        charts = [frames.sop.chart(baseline=baseline, reset=True, **options) for frames in later]
        arls.append([len(whole) / max(int(chart.alarm.sum()), 1) for chart in charts])
    full, half = np.median(arls, axis=0)
    return f"{full:.0f}", f"{half:.0f}", f"{half / full:.2f}"


def cost(shape, **options):
    cube = xr.DataArray(np.random.default_rng(0).random(shape, "f4"), dims=("time", "y", "x"))
    chart = functools.partial(cube.sop.chart, baseline=slice(0, 499), **options)
    plain, assured = race([chart, lambda: chart(assurance=ASSURANCE)], repeats=2)
    return plain, assured, assured / plain


def main():
    warnings.simplefilter("ignore")
    columns = ["reach arl0", "median / arl0"]
    print_table(
        ["500 frames", *(f"without: {column}" for column in columns), *columns],
        ([name, *reach(series, assurance=None), *reach(series)] for name, series in SERIES.items()),
    )
    designs = {
        "lam=1": {"lam": 1.0},
        "9 parts (window=3)": {"parts": 9, "baselines": 100},
        "first alarm among 16 charts": {"charts": 16, "baselines": 60},
    }
    print_table(
        ["correlation 0.5", "frames", *columns],
        ([name, n, *reach(correlated(0.5), n, **design)] for name, design in designs.items() for n in (100, 500)),
    )
    charts = [{}, {"statistic": "tau_hat"}, {"statistic": "entropy"}, {"statistic": "acf"}, {"window": 2}]
    print_table(
        ["blur", "options", "whole grid", "half lost", "ratio"],
        ([blur, str(options), *with_half_lost(blur, **options)] for blur in (0, 0.6, 2) for options in charts),
    )
    jobs = {"one chart": ((600, 40, 40), {}), "1,000 tiles": ((600, 200, 320), {"tile": 8, "scope": "any"})}
    print_table(
        ["job", "CPU s", "with assurance", "ratio"],
        ([name, *cost(shape, **options)] for name, (shape, options) in jobs.items()),
    )


if __name__ == "__main__":
    main()
