"""Kill an appending job at random moments. The store must open each time, and end as an undisturbed one.

Usage: python benchmarks/kills.py [KILLS]   (100 by default, shared among jobs and Zarr formats; needs fork)
"""

import contextlib
import io
import itertools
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

from xsop.audit.measure.file_faults import record
from xsop.cli import main

FRAMES, BATCH = 600, 20
# Each command with its flags, and what a store must hold that has the first frames of a cube.
JOBS = {
    ("chart", "--tile", 8): lambda cube: cube.sop.chart(tile=8),
    ("audit",): lambda cube: record(cube.sop.audit(), []),
}


def xsop(*words):
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(list(map(str, words))) == 0


def kill_often(folder, cube, command, zarr_format, kills, rng):
    """Forked from a warm process, each job is at work at once, so the kills do not fall into its start-up."""
    store = folder / f"{command[0]}{zarr_format}.zarr"
    job = [*command, "--append", "--batch", BATCH, "--zarr-format", zarr_format, "-o", store]
    xsop(*job, folder / "first.nc")
    start = time.perf_counter()
    xsop(*job, folder / "cube.nc")
    per_batch = (time.perf_counter() - start) * BATCH / FRAMES
    shutil.rmtree(store)

    done, lengths, finished = 0, set(), 0
    while True:
        if not store.exists():
            xsop(*job, folder / "first.nc")
        process = multiprocessing.get_context("fork").Process(target=xsop, args=(*job, folder / "cube.nc"))
        process.start()
        process.join(rng.uniform(0, 6 * per_batch) if done < kills else None)
        process.kill()
        process.join()
        found = xr.open_zarr(store).load()
        xr.testing.assert_equal(found, JOBS[command](cube[: found.sizes["time"]]))
        assert process.exitcode in (0, -9)
        done += process.exitcode == -9
        lengths.add(found.sizes["time"])
        if process.exitcode == 0:
            assert found.sizes["time"] == FRAMES
            finished += 1
            shutil.rmtree(store)
            if done == kills:
                return command[0], f"Zarr {zarr_format}", done, len(lengths), finished


if __name__ == "__main__":
    dask.config.set(scheduler="synchronous")  # threads do not survive a fork
    rng = np.random.default_rng(0)
    times = pd.date_range("2020", periods=FRAMES, freq="10min")
    cube = xr.DataArray(rng.poisson(1, (FRAMES, 64, 64)).astype("i2"), {"time": times}, ("time", "y", "x"), "rain")
    cases = list(itertools.product(JOBS, (2, 3)))
    kills = (int(sys.argv[1]) if sys.argv[1:] else 100) // len(cases)
    with tempfile.TemporaryDirectory() as scratch:
        cube.to_netcdf(f"{scratch}/cube.nc")
        cube[:1].to_netcdf(f"{scratch}/first.nc")
        rows = [kill_often(Path(scratch), cube, *case, kills, rng) for case in cases]
    print_table(["job", "store", "kills, each leaving a whole result", "lengths left", "finished, and equal"], rows)
