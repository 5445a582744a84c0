"""From compressed files to a result, against only reading them. Whole processes are timed by the clock, on two cores.

Usage: python benchmarks/compressed.py [--fraction 0.1] [--repeats 3] [netcdf] [zarr] [cores] [memory] [first]

At full size it takes about half an hour and 1 GB of scratch space. At a fraction of it, starting Python weighs more.
"""

import argparse
import compileall
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import xarray as xr
from core import rain
from files import write_frame
from timing import DATA, peak_memory, print_table, race

import xsop

XSOP, PYTHON = [sys.executable, "-m", "xsop"], [sys.executable, "-c"]
FRAMES, FILES = 34_000, 10_000  # of 340 x 392 cells, and of 64 x 64
LAYOUTS = {
    "deflated": ((10, 340, 392), False),
    "shuffled and deflated": ((10, 340, 392), True),
    "the same, 4 chunks to a frame": ((10, 170, 196), True),
}
READ_LOOP = """
import sys, netCDF4
rain = netCDF4.Dataset(sys.argv[1])["rain"]
rain.set_auto_maskandscale(False)
for start in range(0, len(rain), 10):
    rain[start : start + 10]
"""
FROM_PYTHON = "import sys, xsop; xsop.open_cube(sys.argv[1]).sop.chart().compute()"
PLAIN_LOOP = """
import concurrent.futures, hashlib
data = bytes(100_000)
with concurrent.futures.ThreadPoolExecutor(2) as pool:
    list(pool.map(lambda _: [hashlib.sha512(data).digest() for _ in range(100)], range(200)))
"""


def run(*command, cores=2, **environment):
    """Run a command on so many cores, where the system can confine it."""
    confine = None
    if hasattr(os, "sched_setaffinity"):
        confine = functools.partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:cores])
    environment = {**os.environ, **environment}
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, env=environment, preexec_fn=confine)


def job(*command, **options):
    return functools.partial(run, *command, **options)


def write_archive(path, frames, chunks, shuffle):
    """The Meteocat archive over and over. Its chunks are compressed once, and then copied."""
    with netCDF4.Dataset(DATA / "long/meteocat_hourly.nc") as source, netCDF4.Dataset(path, "w") as file:
        source.set_auto_maskandscale(False)
        cycle = min(frames, len(source["rain"]) // chunks[0] * chunks[0])
        for dim, size in zip(("time", "y", "x"), (frames, *source["rain"].shape[1:]), strict=True):
            file.createDimension(dim, size)
            file.createVariable(dim, "i8", dim)[:] = np.arange(size)
        file["time"].units = "hours since 2000-01-01"
        encoding = {"zlib": True, "shuffle": shuffle, "chunksizes": chunks, "fill_value": 65535}
        cells = file.createVariable("rain", "u2", ("time", "y", "x"), **encoding)
        cells.scale_factor = 0.01
        cells.set_auto_maskandscale(False)
        for start in range(0, cycle, 30 * chunks[0]):
            part = slice(start, min(start + 30 * chunks[0], cycle))
            cells[part] = source["rain"][part]
    with h5py.File(path, "r+") as file:
        stored, corners = file["rain"].id, []
        stored.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        for first, *place in corners:
            data = stored.read_direct_chunk((first, *place))[1]
            for later in range(first + cycle, frames, cycle):
                stored.write_direct_chunk((later, *place), data)
    return path


def netcdf(folder, fraction, clock):
    frames, rows, peaks = round(FRAMES * fraction), [], []
    for name, layout in LAYOUTS.items():
        path = write_archive(folder / "archive.nc", frames, *layout)
        jobs = {
            "`xsop chart`": job(*XSOP, "chart", path, "-o", folder / "chart.nc"),
            "`open_cube(...).sop.chart().compute()`": job(*PYTHON, FROM_PYTHON, path),
            "`xsop audit`": job(*XSOP, "audit", path, "-o", folder / "audit.nc"),
        }
        loop, *seconds = clock([job(*PYTHON, READ_LOOP, path), *jobs.values()])
        for what, ours, target in zip(jobs, seconds, (0.7, 0.7, 1.5), strict=True):
            rows.append((f"{what}, {name}", "a netCDF4 loop that only reads", ours, loop, target))
    for size in (frames // 4, frames):
        path = write_archive(folder / "archive.nc", size, *LAYOUTS["shuffled and deflated"])
        peaks.append((f"{size:,}", *(peak_memory(each.args) / 1e6 for each in jobs.values())))
    print_table(["frames", *(f"peak MB, {what}" for what in jobs)], peaks)
    return rows


def zarr(folder, fraction, clock):
    """Both sides open the store anew, within this process."""
    cube, rows = rain(max(round(120 * fraction), 80), 900, 900).to_dataset(), []
    packings = {"float32": {}, "packed int16": {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}}
    for (name, packing), target in zip(packings.items(), (0.8, 0.5), strict=True):
        for chunks in ((1, 900, 900), (10, 900, 900), (40, 300, 300)):
            cube.to_zarr(folder / "a.zarr", mode="w", zarr_format=2, encoding={"rain": {"chunks": chunks, **packing}})
            seconds = clock(
                [
                    lambda: xsop.open_cube(folder / "a.zarr").sop.chart().compute(),
                    lambda: xr.open_zarr(folder / "a.zarr").rain.mean(("y", "x")).compute(),
                ]
            )
            what = f"a chart of Zarr, {name}, in chunks of {' × '.join(map(str, chunks))}"
            rows.append((what, '`da.mean(("y", "x"))`', *seconds, target))
    return rows


def cores(folder, fraction, clock):
    """The gain is the time on one core over that on two."""
    large = write_archive(folder / "archive.nc", round(FRAMES * fraction), *LAYOUTS["shuffled and deflated"])
    (small := folder / "frames").mkdir()
    for number in range(count := round(FILES * fraction)):
        write_frame(small / f"{number}.nc", number)
    chart, many = (*XSOP, "chart"), f"`--workers 2` on {count:,} small files"
    jobs = [
        job(*PYTHON, PLAIN_LOOP, cores=1), job(*PYTHON, PLAIN_LOOP),
        job(*chart, large, cores=1), job(*chart, large),
        job(*chart, small, cores=1), job(*chart, small, "--workers", 1, cores=1), job(*chart, small, "--workers", 2),
    ]  # fmt: skip
    loop_1, loop_2, large_1, large_2, threads, worker, workers = clock(jobs)
    gains = {
        "one large file": large_1 / large_2,
        f"{many}, against `--workers 1`": worker / workers,
        f"{many}, against no workers": threads / workers,
    }
    return [
        (f"gain from the second core, {name}", "a plain loop's gain", gain, loop_1 / loop_2, "at least 0.8")
        for name, gain in gains.items()
    ]


def memory(folder, fraction, clock):
    cube = rain(max(round(120 * fraction), 40), 900, 900)
    jobs = {
        '`classes="rotation"`': (lambda: cube.sop.frequencies(classes="rotation"), 2.5),
        '`statistic="acf"`': (lambda: cube.sop.chart(statistic="acf"), 4),
        '`ties="drop"`': (lambda: cube.sop.frequencies(ties="drop"), 1),
    }
    plain, *seconds = race([cube.sop.frequencies, *(work for work, _ in jobs.values())])
    return [
        (f"{name} in memory", "`frequencies()`", ours, plain, target)
        for (name, (_, target)), ours in zip(jobs.items(), seconds, strict=True)
    ]


def first(folder, fraction, clock):
    later = job(*XSOP, "chart", DATA / "paper/tannenberg_rain.nc", NUMBA_CACHE_DIR=str(folder / "cache"))

    def uncompiled():
        shutil.rmtree(folder / "cache", ignore_errors=True)
        later()

    return [("the first run after installing, on a small file", "later runs", *clock([uncompiled, later]), 2.5)]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (netcdf, zarr, cores, memory, first)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--fraction", type=float, default=1.0, help="of the full size")
    parser.add_argument("--repeats", type=int, default=3, help="turns after the one that warms up; the best counts")
    given = parser.parse_args()
    compileall.compile_dir(Path(xsop.__file__).parent, quiet=1)  # as an installation does
    table, clock = [], functools.partial(race, repeats=given.repeats, clock=time.perf_counter)
    for name in given.parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            table += parts[name](Path(scratch), given.fraction, clock)
    rows = [(what, against, ours, theirs, ours / theirs, target) for what, against, ours, theirs, target in table]
    print_table(["job", "against", "its seconds, or gain", "theirs", "ratio", "target"], rows)
