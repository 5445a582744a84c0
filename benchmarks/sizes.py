"""How often each test rejects a true null at the 5% level, and where the tests mislead.

Run one part, or all: python benchmarks/sizes.py [fields] [series] [trend] [misleading] [sigma]
Sizes outside 4-6% are printed in bold.
"""

import sys

import numpy as np
import xarray as xr
from scipy import signal, stats
from timing import print_table

import xsop

RUNS = 20_000
SEED = 0


def as_cube(values):
    return xr.DataArray(values, dims=("time", "y", "x"))


def tied(shape, gaps):
    """Poisson(0.5) counts, of which 61% are 0, with scattered gaps."""
    rng = np.random.default_rng(SEED)
    return np.where(rng.random(shape, np.float32) < gaps, np.float32("nan"), rng.poisson(0.5, shape).astype("f4"))


def percent(result):
    """The share of the p-values that reject."""
    return float(100 * (result["pvalue"] <= 0.05).sum() / result["pvalue"].count())


def size(result):
    share = round(percent(result), 1)
    return f"{share}" if 4 <= share <= 6 else f"**{share}**"


def label(options):
    return (
        "`"
        + ", ".join(
            f"{value}" if name in ("statistic", "method") else f"{name}={value}" for name, value in options.items()
        )
        + "`"
    )


def fields():
    i, j = np.indices((48, 48))
    ring = np.where((np.hypot(i - 23.5, j - 23.5) - 16) ** 2 < 50, np.float32(0), np.nan)
    cubes = {
        "6 × 6": tied((RUNS, 6, 6), 0),
        "11 × 11, 10% gaps": tied((RUNS, 11, 11), 0.1),
        "27 × 12, 10% gaps": tied((RUNS, 27, 12), 0.1),
        "26 × 26, 30% gaps": tied((RUNS, 26, 26), 0.3),
        "ring in 48 × 48, 2% gaps": tied((RUNS, 48, 48), 0.02) + ring,
    }
    linear, divergences = ("tau_tilde", "tau_hat", "kappa_tilde", "kappa_hat"), ("entropy", "extropy", "distance")
    tests = [{"statistic": name} for name in (*linear, *divergences, "types", "patterns", "acf")]
    tests += [
        {"statistic": name, "classes": classes}
        for classes in ("rotation", "direction", "diagonal")
        for name in (*divergences, "types")
    ]
    tests += [{"statistic": name, "delay": 2} for name in ("tau_tilde", "patterns")]
    tests += [{"statistic": name, "window": 3} for name in (*linear, "acf")]
    rows = [[label(test), *(size(as_cube(cube).sop.test(**test)) for cube in cubes.values())] for test in tests]
    print_table(["`test`, % rejected", *cubes], rows)


def series():
    designs = {"52": (52, 0, 1), "80, 10% gaps": (80, 0.1, 1), "300, 30% gaps": (300, 0.3, 1)}
    designs |= {"1000, 10% gaps": (1000, 0.1, 1), "the same, delay 5": (1000, 0.1, 5)}
    names = ("entropy", "extropy", "distance", "beta", "tau", "gamma", "delta")
    columns = []
    for length, gaps, delay in designs.values():
        cube = as_cube(tied((length, RUNS // 200, 200), gaps))
        columns.append([size(xsop.series.ordinal_test(cube, name, delay=delay)) for name in names])
    print_table(
        ["`ordinal_test`, % rejected, by length", *designs], zip((f"`{n}`" for n in names), *columns, strict=True)
    )


def trend_tests(cube, degree):
    """Each method's result. Shared null samples are large, so that their own error does not show."""
    for name, options in {
        "cusum": {},
        "cusum, direction": {"direction": lambda u, v: u ** (degree + 1) + v ** (degree + 1)},
        "mosum_integral": {"method": "mosum_integral"},
        "mosum": {"method": "mosum", "replications": 39},
        "mosum, null=normal": {"method": "mosum", "null": "normal", "replications": 39_999},
        "ks": {"method": "ks", "replications": 39_999},
        "cvm": {"method": "cvm", "replications": 39_999},
    }.items():
        yield f"`{name}`", cube.sop.trend_test(degree=degree, seed=SEED + 1, **options)


def trend():
    rng = np.random.default_rng(SEED)
    runs = RUNS // 2
    gaps = np.where(rng.random((20, 25)) < 0.1, np.nan, 0)
    uneven = xsop.sampling_design((20, 25), y=stats.beta(2, 5).ppf, x=np.square)
    counts, normal = as_cube(tied((runs, 20, 25), 0) + gaps), as_cube(rng.normal(size=(runs, 20, 25)))
    designs = {f"tied, 10% gaps, degree {degree}": (counts, degree) for degree in (0, 1, 2)}
    designs["normal, uneven"] = normal.assign_coords(uneven), 1
    designs["normal, 14 × 7"] = normal[:, :14, :7], 1
    designs["t(5)"] = as_cube(rng.standard_t(5, (runs, 20, 25))), 1
    designs["exponential"] = as_cube(rng.exponential(size=(runs, 20, 25))), 1
    columns = [{name: size(result) for name, result in trend_tests(*design)} for design in designs.values()]
    print_table(["`trend_test`, % rejected", *designs], [[name, *(c[name] for c in columns)] for name in columns[0]])


def autoregress(noise, phi, axis):
    """Stationary AR(1) of variance 1 along an axis."""
    scale = np.r_[1, np.full(noise.shape[axis] - 1, np.sqrt(1 - phi**2))]
    return signal.lfilter([1], [1, -phi], np.moveaxis(np.moveaxis(noise, axis, -1) * scale, -1, axis), axis=axis)


def misleading():
    runs = RUNS // 10
    noise = np.random.default_rng(SEED).normal(size=(runs, 20, 25))
    correlated = as_cube(autoregress(autoregress(noise, 0.3, 1), 0.3, 2))
    rows = [["neighbours correlate at 0.3, no trend", name, percent(r)] for name, r in trend_tests(correlated, 1)]
    counts = as_cube(tied((runs, 26, 26), 0))
    rows.append(["tied noise, 26 × 26", "`test(ties='first')`", percent(counts.sop.test(ties="first"))])
    for name, cube in (("normal noise, 20 × 25", as_cube(noise)), ("tied noise, 26 × 26", counts)):
        rows.append([name, "`test()` of a plane's residuals", percent(cube.sop.trend_test(residuals=True).sop.test())])
    print_table(["data", "test", "% rejected"], rows)


def sigma():
    noise = np.random.default_rng(SEED).normal(size=(100, RUNS))
    estimators, rows = (1, 2, 3, 4, 5, "moving_range", "sample"), []
    for phi in (0, 0.5, 0.9):
        runs = xr.DataArray(autoregress(noise, phi, 0), dims=("time", "run"))
        charts = [xsop.series.chart(runs, estimator).isel(time=0) for estimator in estimators]
        for name, measure in {
            "mean sigma (true: 1)": lambda c: c["sigma"].mean(),
            "root mean square error": lambda c: np.sqrt(((c["sigma"] - 1) ** 2).mean()),
            "% false alarms (nominal: 0.27)": lambda c: (
                100 * np.mean(stats.norm.cdf(c["lower"]) + stats.norm.sf(c["upper"]))
            ),
        }.items():
            rows.append([phi, name, *(float(measure(chart)) for chart in charts)])
    print_table(["φ", "from 100 values", *map(str, estimators)], rows)


if __name__ == "__main__":
    for part in (fields, series, trend, misleading, sigma):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
