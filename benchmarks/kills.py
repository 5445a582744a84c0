"""Kill an appending job at random moments. The store must open each time, and end as an undisturbed one.

Usage: python benchmarks/kills.py [KILLS]   (50 by default, half for each Zarr format; needs fork)
"""

import contextlib
import io
import multiprocessing
import shutil
import sys
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from timing import print_table

from xsop.cli import main

FRAMES, BATCH = 600, 20


def chart(*words):
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["chart", *map(str, words)]) == 0


def kill_often(folder, zarr_format, kills, rng):
    """Forked from a warm process, each job is at work at once, so the kills do not fall into its start-up."""
    job = [folder / "cube.nc", "--tile", 8, "--append", "--batch", BATCH, "--zarr-format", zarr_format, "-o"]
    store, undisturbed = folder / f"killed{zarr_format}.zarr", folder / f"whole{zarr_format}.zarr"
    start = time.perf_counter()
    chart(*job, undisturbed)
    per_batch = (time.perf_counter() - start) * BATCH / FRAMES
    whole = xr.open_zarr(undisturbed).load()

    done, lengths, finished = 0, set(), 0
    while True:
        if not store.exists():
            chart(folder / "first.nc", *job[1:], store)
        process = multiprocessing.get_context("fork").Process(target=chart, args=(*job, store))
        process.start()
        process.join(rng.uniform(0, 6 * per_batch) if done < kills else None)
        process.kill()
        process.join()
        found = xr.open_zarr(store).load()
        xr.testing.assert_identical(found, whole.isel(time=slice(found.sizes["time"])))
        assert process.exitcode in (0, -9)
        done += process.exitcode == -9
        lengths.add(found.sizes["time"])
        if process.exitcode == 0:
            assert found.sizes["time"] == FRAMES
            finished += 1
            shutil.rmtree(store)
            if done == kills:
                return f"Zarr {zarr_format}", done, len(lengths), finished


if __name__ == "__main__":
    dask.config.set(scheduler="synchronous")  # threads do not survive a fork
    rng = np.random.default_rng(0)
    times = pd.date_range("2020", periods=FRAMES, freq="10min")
    cube = xr.DataArray(rng.poisson(1, (FRAMES, 64, 64)).astype("i2"), {"time": times}, ("time", "y", "x"), "rain")
    with tempfile.TemporaryDirectory() as scratch:
        cube.to_netcdf(f"{scratch}/cube.nc")
        cube[:1].to_netcdf(f"{scratch}/first.nc")
        chart(f"{scratch}/first.nc", "--tile", 8)
        kills = int(sys.argv[1]) if sys.argv[1:] else 50
        rows = [kill_often(Path(scratch), version, kills // 2, rng) for version in (2, 3)]
    print_table(["store", "kills, each leaving a whole chart", "different lengths left", "finished, and equal"], rows)
