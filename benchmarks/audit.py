"""What the audit costs, and whether its memory is flat. ``score.py`` has what it finds.

Usage: audit.py [cost] [memory].
"""

import sys

import numpy as np
import xarray as xr
from scoreboard.added_to_real import ARCHIVES, open_archive
from timing import peak_memory, print_table, race


def cost():
    noise = np.random.default_rng(0).standard_normal((200, 1000, 1000), "f4")
    cubes = {"noise": xr.DataArray(noise, dims=("time", "y", "x"))}
    rows = []
    for name in [*cubes, *ARCHIVES]:
        cube = cubes[name] if name in cubes else open_archive(name)[:1000].load()
        audit, plain = race([cube.sop.audit, cube.sop.frequencies], 5)
        rows.append([name, " × ".join(map(str, cube.shape)), str(cube.dtype), 1e9 * audit / cube.size, audit / plain])
    print_table(["in memory", "shape", "type", "ns a cell", "times `frequencies()`"], rows)


def memory():
    code = """
import sys, dask.array as dsa, xarray as xr, xsop
cells = dsa.random.default_rng(0).integers(0, 200, (int(sys.argv[1]), 128, 128), "u1", chunks=(50, -1, -1))
audit = xr.DataArray(cells, dims=("time", "y", "x")).sop.audit().compute()
"""
    rows = [(frames, peak_memory([sys.executable, "-c", code, frames]) / 1e6) for frames in (100, 10_000, 100_000)]
    print_table(["frames of 128 × 128", "peak MB, with the result's 1.2 kB a frame"], rows[1:])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["cost", "memory"]:
        globals()[part]()
