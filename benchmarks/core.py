"""Speed of counting and charting, against peers in the same run. Frames are rain with ties and gaps."""

import tempfile
import time

import dask
import dask.array as dsa
import numba
import numpy as np
import ordpy
import xarray as xr
from timing import cpu_seconds, print_table, race

import xsop  # noqa: F401


def rain(frames, height, width, seed=0):
    """float32 in steps of 0.1, 85% dry, with a sixth of the cells out of range."""
    rng = np.random.default_rng(seed)
    values = np.round(np.maximum(rng.standard_normal((frames, height, width), "f4") - 1, 0) * 5, 1)
    y, x = np.ogrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j]
    values[:, np.hypot(y, x) > 1.04] = np.nan
    return xr.DataArray(values, {"time": xr.date_range("2020", periods=frames, freq="h")}, ("time", "y", "x"), "rain")


def plain_numpy(values):
    """Add noise, compare shifted slices, count."""
    rng, counts = np.random.default_rng(0), []
    for frame in values:
        frame = frame + np.float32(0.1) * rng.random(frame.shape, "f4")
        across, down, present = frame[:, :-1] <= frame[:, 1:], frame[:-1] <= frame[1:], frame == frame
        rows, columns = across[:-1] ^ across[1:], down[:, :-1] ^ down[:, 1:]
        whole = present[:-1, :-1] & present[:-1, 1:] & present[1:, :-1] & present[1:, 1:]
        counts.append([np.count_nonzero(flags) for flags in (whole, whole & (rows ^ columns), whole & rows & columns)])
    return counts


@numba.njit(nogil=True)
def plain_loop(values):
    """Type 3 squares, by branches: the yardstick for what a second thread brings."""
    count = 0
    for frame in values:
        for i in range(1, frame.shape[0]):
            for j in range(1, frame.shape[1]):
                a, b, c, d = frame[i - 1, j - 1], frame[i - 1, j], frame[i, j - 1], frame[i, j]
                if (a <= b) != (c <= d) and (a <= c) != (b <= d):
                    count += 1
    return count


def kernels():
    big, small = rain(120, 900, 900), rain(100_000, 27, 12)
    packed = (big * 10).fillna(-1).astype("i2").assign_attrs(_FillValue=-1, scale_factor=0.1)
    cubes = {"900 × 900 float32": big, "900 × 900 packed int16": packed, "27 × 12 float32": small}
    rows = []
    for name, cube in cubes.items():
        jobs = [cube.values.max, lambda c=cube: c.sop.frequencies(ties="first"), cube.sop.frequencies]
        top, first, random = (cube.size / seconds / 1e9 for seconds in race(jobs))
        rows.append((name, top, first, first / top, random, random / top))
    print_table(["frames", "`np.max`", '`ties="first"`', "ratio", "random ties", "ratio"], rows)

    regions = np.hypot(*np.ogrid[:900, :900]) // 40
    jobs = {
        "`frequencies()`": big.sop.frequencies,
        "plain NumPy with added noise": lambda: plain_numpy(big.values),
        "`chart()`": big.sop.chart,
        "`chart(tile=32)`": lambda: big.sop.chart(tile=32),
        "`chart(regions=)`, 32 rings": lambda: big.sop.chart(regions=regions),
        "`chart(window=3)`": lambda: big.sop.chart(window=3),
        '`chart(classes="rotation")`': lambda: big.sop.chart(classes="rotation"),
        '`chart(statistic="acf")`': lambda: big.sop.chart(statistic="acf"),
        "`types()`": big.sop.types,
    }
    seconds = dict(zip(jobs, race(jobs.values(), repeats=4), strict=True))
    part = np.nan_to_num(big.values[0, 300:600, 300:600])
    seconds["ordpy"] = cpu_seconds(lambda: ordpy.ordinal_distribution(part, 2, 2), 1) * big.size / part.size
    rows = [(name, big.size / s / 1e9, s / seconds["`frequencies()`"]) for name, s in seconds.items()]
    print_table(["job, in memory", "10⁹ cells per second", "time, against `frequencies()`"], rows)
    return big


def from_zarr(big):
    rows = []
    for chunks in ((1, 900, 900), (10, 900, 900), (40, 300, 300)):
        with tempfile.TemporaryDirectory() as folder:
            big.to_dataset().to_zarr(folder, zarr_format=2, encoding={"rain": {"chunks": chunks}})
            da = xr.open_zarr(folder).rain
            mean, chart, tiled = race(
                [
                    lambda da=da: da.mean(("y", "x")).compute(),
                    lambda da=da: da.sop.chart().compute(),
                    lambda da=da: da.sop.chart(tile=32).compute(),
                ]
            )
        rows.append((" × ".join(map(str, chunks)), mean, chart / mean, tiled / chart))
    print_table(["Zarr chunks", "`mean` (s)", "`chart()` / `mean`", "`chart(tile=32)` / `chart()`"], rows)


def threads(big):
    values = big.values
    lazy = big.copy(data=dsa.from_array(values, (60, -1, -1), name=False))
    lazy = xr.concat([lazy] * 16, "time").drop_vars("time")  # about as long a job as the loop's
    work = [[dask.delayed(plain_loop)(values[k : k + 15]) for k in range(0, 120, 15)], [lazy.sop.frequencies()]]
    jobs = [lambda w=w, n=n: dask.compute(*w, num_workers=n) for w in work for n in (1, 2)]
    loop_1, loop_2, ours_1, ours_2 = race(jobs, repeats=9, clock=time.perf_counter)
    gains = loop_1 / loop_2, ours_1 / ours_2
    print_table(["gain from a second thread: plain loop", "`frequencies()`", "ratio"], [(*gains, gains[1] / gains[0])])


def graph():
    rows = []
    for chunks in (10_000, 100_000):
        cube = xr.DataArray(dsa.zeros((chunks, 900, 900), chunks=(1, -1, -1), dtype="f4"), dims=("time", "y", "x"))
        start = time.process_time()
        chart = cube.sop.chart()
        called = time.process_time()
        tasks = len(dict(dask.optimize(chart)[0].__dask_graph__()))
        rows.append((f"{chunks:,}", called - start, time.process_time() - called, tasks / chunks))
    print_table(["chunks", "the call (s)", "dask's optimisation (s)", "tasks per chunk"], rows)


if __name__ == "__main__":
    cube = kernels()
    from_zarr(cube)
    threads(cube)
    graph()
