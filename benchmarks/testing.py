"""Speed and memory of the tests for fields and series, against their peers.

Run one part, or all: python benchmarks/testing.py [fields] [series] [trend] [memory]
"""

import sys

import dask
import numpy as np
import ordpy
import xarray as xr
from timing import cpu_seconds, peak_memory, print_table

import xsop

rng = np.random.default_rng(0)


def rain(shape, gaps=0.1, fixed=False):
    """Float32 noise, mostly tied at 0, with scattered gaps."""
    values = np.maximum(rng.standard_normal(shape, np.float32) - 0.5, 0).round(1)
    values[np.broadcast_to(rng.random(shape[fixed:], np.float32) < gaps, shape)] = np.nan
    return xr.DataArray(values, dims=("time", "y", "x"))


def in_turn(*jobs, rounds=7):
    """The least CPU seconds of each job. They take turns, so that a busy spell hits all alike."""
    return np.min([[cpu_seconds(job, repeats=1) for job in jobs] for _ in range(rounds)], axis=0).tolist()


def fields():
    rows = []
    for shape, chunk in (((96, 900, 900), 0), ((96, 900, 900), 4), ((50_000, 27, 12), 0), ((50_000, 27, 12), 5000)):
        cube = rain(shape).chunk(time=chunk) if chunk else rain(shape)
        shares, test = in_turn(lambda c=cube: c.sop.frequencies().compute(), lambda c=cube: c.sop.test().compute())
        rows.append([" × ".join(map(str, shape)), chunk or "in memory", shares, test, test / shares])
    print_table(["cube", "frames per chunk", "`frequencies()` (s)", "`test()` (s)", "ratio"], rows)


def series():
    shape, sample = (1000, 200, 200), 200
    smooth = xr.DataArray(rng.standard_normal(shape, np.float32), dims=("time", "y", "x"))
    pixels = np.ascontiguousarray(smooth.values[:, 0, :sample].T)
    rows = []
    for name, cube in (
        ("no ties or gaps", smooth),
        ("ties, 10% gaps", rain(shape)),
        ("the same, 100 frames per chunk", rain(shape).chunk(time=100)),
    ):
        ours, loop = in_turn(
            lambda c=cube: xsop.series.ordinal_test(c).compute(),
            lambda: [ordpy.permutation_entropy(pixel, dx=3) for pixel in pixels],
            rounds=5,
        )
        loop *= smooth[0].size / sample
        rows.append([name, ours, loop, loop / ours])
    print_table(["1000 × 200 × 200", "`ordinal_test` (s)", f"ordpy, scaled up from {sample} pixels (s)", "ratio"], rows)


def trend():
    def by_lstsq(cube, degrees):
        """The residual sums of squares of each frame. The design matrices are built once."""
        kept = cube[0].notnull().values
        u, v = (axis[kept] for axis in np.meshgrid(*(np.linspace(0, 1, n) for n in kept.shape), indexing="ij"))
        designs = [np.stack([u**a * v**b for a in range(p + 1) for b in range(p + 1 - a)], axis=1) for p in degrees]
        return lambda: [[np.linalg.lstsq(d, cells)[1] for d in designs] for cells in (f[kept] for f in cube.values)]

    rows = []
    for shape in ((12, 900, 900), (200, 200, 200), (5000, 20, 25)):
        cube = rain(shape, fixed=True)
        ours, both, plane = in_turn(cube.sop.trend_test, by_lstsq(cube, (1, 3)), by_lstsq(cube, (1,)), rounds=2)
        rows.append([" × ".join(map(str, shape)), ours, both, both / ours, plane / ours])
    print_table(["cube", "`trend_test()` (s)", "`lstsq`, both fits (s)", "ratio", "ratio to the plane alone"], rows)


def memory():
    setup = (
        "import dask, dask.array, xarray, xsop; dask.config.set(num_workers=2); "
        "noise = dask.array.random.default_rng(0).random(({}, 400, 400), 'f4', chunks=(8, -1, -1)); "
        "cube = xarray.DataArray(noise, dims=('time', 'y', 'x')); "
    )
    calls = (
        "cube.sop.test()",
        "cube.sop.trend_test()",
        "xsop.series.ordinal_test(cube)",
        "xsop.series.sigma(cube)",
        "xsop.series.sigma(cube, estimator=4, max_lag=10)",
        "xsop.series.chart(cube).alarm.sum()",
        "xsop.series.sigma(cube, estimator=4)",
    )
    rows = []
    for call in calls:
        lengths = (400, 1000, 4000) if call != calls[-1] else (400, 1000)  # the first run fills numba's cache
        code = [f"{setup.format(n)}{call}.compute()" for n in lengths]
        peaks = [round(peak_memory([sys.executable, "-c", line]) / 1e6) for line in code]
        rows.append([f"`{call}`", *peaks[1:], *["grows with the cube"] * (3 - len(peaks))])
    print_table(
        ["peak MB, 400 × 400 cells, 8 frames per chunk", "1,000 frames (640 MB)", "4,000 frames (2,560 MB)"], rows
    )


if __name__ == "__main__":
    dask.config.set(scheduler="synchronous")
    for part in (fields, series, trend, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
