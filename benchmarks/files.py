"""The command line on archives: against open_mfdataset, start-up, growth with size, and the cost of an append.

Usage: python benchmarks/files.py [radar] [start] [files] [frames]   (all by default)
"""

import compileall
import resource
import shutil
import sys
import tempfile
import time
from pathlib import Path

import dask.array
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from timing import DATA, peak_memory, print_table

import xsop

CHART = [sys.executable, "-m", "xsop", "chart"]
MFDATASET = """
import sys, xarray as xr
ds = xr.open_mfdataset(sys.argv[1], combine="nested", concat_dim="valid_time",
                       preprocess=lambda d: d.set_coords("valid_time")[["precipitation"]])
ds.precipitation.mean(("y", "x")).compute()
"""


def measure(command):
    """CPU seconds, seconds by the clock and peak MB of one whole process."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    peak = peak_memory(command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.perf_counter() - start, peak / 1e6


def compare(jobs, repeats=3):
    """The best of some turns for each command, after one to fill the caches."""
    turns = [[measure(command) for command in jobs.values()] for _ in range(repeats + 1)]
    best = np.min(turns[1:], axis=0)
    rows = [(name, *row, row[0] / best[0, 0], row[1] / best[0, 1]) for name, row in zip(jobs, best, strict=True)]
    print_table(["job", "CPU s", "clock s", "peak MB", "CPU ratio", "clock ratio"], rows)


def radar(folder):
    pattern = f"{DATA}/archives/bom/*.nc"
    compare(
        {
            "`xsop chart`, 144 BoM files": [*CHART, pattern, "-o", folder / "bom.nc"],
            "`open_mfdataset` and the mean": [sys.executable, "-c", MFDATASET, pattern],
        }
    )


def start(folder):
    compare(
        {
            "`import xarray, dask.array, numba`": [sys.executable, "-c", "import xarray, dask.array, numba"],
            "`xsop chart`, rain week": [*CHART, DATA / "paper/tannenberg_rain.nc", "-o", folder / "week.nc"],
        }
    )


def write_frame(path, number, side=64):
    with netCDF4.Dataset(path, "w") as file:
        for dim in "yx":
            file.createDimension(dim, side)
            file.createVariable(dim, "f8", dim)[:] = np.arange(side)
        stamp = file.createVariable("time", "i8")
        stamp.units, stamp[...] = "minutes since 2000-01-01", 10 * number
        rain = file.createVariable("rain", "i2", ("y", "x"), zlib=True, fill_value=-1)
        rain[:] = np.random.default_rng(number).poisson(1, (side, side))
        rain.scale_factor = 0.1


def files(folder):
    """One file per frame of 64 x 64 cells; then one more file, with the whole folder as input."""
    (folder / "frames").mkdir()
    write_frame(folder / "frames/0.nc", 0)
    measure([*CHART, folder / "frames"])
    rows, written = [], 1
    for count in (1_000, 3_000, 10_000):
        for number in range(written, count):
            write_frame(folder / f"frames/{number}.nc", number)
        command = [*CHART, folder / "frames", "-o", folder / f"{count}.zarr", "--append"]
        cpu, _, peak = measure(command)
        write_frame(folder / f"frames/{count}.nc", count)
        rows.append((f"{count:,}", cpu, 1000 * cpu / count, peak, measure(command)[0]))
        written = count + 1
    print_table(["files", "CPU s", "ms per file", "peak MB", "CPU s to append one file"], rows)


def frames(folder):
    """Frames of 64 x 64 cells in Zarr, in 64 tiles, with the events; then one more frame from a file."""
    rows = []
    for count in (1_000, 10_000, 30_000, 100_000):
        cells = dask.array.random.default_rng(0).integers(0, 4, (count, 64, 64), np.int16, chunks=(500, -1, -1))
        coords = {"time": pd.date_range("2000", periods=count, freq="10min"), "y": range(64), "x": range(64)}
        xr.DataArray(cells, coords, name="rain").to_zarr(folder / "cube.zarr", mode="w", zarr_format=2)
        output = ["-o", folder / "tiles.zarr"]
        command = [*CHART, folder / "cube.zarr", "--tile", 8, *output, "--events", folder / "events.csv"]
        if not rows:
            measure(command)
        shutil.rmtree(output[1], ignore_errors=True)
        cpu, _, peak = measure(command)
        appends = []
        for number in range(count, count + 3):
            write_frame(folder / "new.nc", number)
            appends.append(measure([*CHART, folder / "new.nc", *output, "--append"])[0])
        assert xr.open_zarr(output[1]).sizes["time"] == count + 3
        to_file = [*CHART, folder / "cube.zarr", "--tile", 8, "-o", folder / "tiles.nc", "--plot", folder / "tiles.png"]
        rows.append((f"{count:,}", cpu, 1000 * cpu / count, peak, min(appends), measure(to_file)[2]))
    header = ["frames", "CPU s", "ms per frame", "peak MB", "CPU s to append one frame", "peak MB, NetCDF and `--plot`"]
    print_table(header, rows)


if __name__ == "__main__":
    compileall.compile_dir(Path(xsop.__file__).parent, quiet=1)  # as an installation does
    for part in (radar, start, files, frames):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
