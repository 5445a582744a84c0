"""What the audit finds in real archives, what it costs, and whether its memory is flat.

Usage: audit.py [findings] [excerpts] [cost] [memory].
What must and must not be found is asserted in tests/audit/test_real.py.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from audit_archives import ARCHIVES, open_archive
from timing import peak_memory, print_table, race

JUDGED = ["repeat", "code", "frame", "break", "cycle"]  # the others are exact, or not about single frames


def findings():
    """Every finding but the gaps, to be judged by its picture in the report."""
    rows = []
    for name in ARCHIVES:
        audit = open_archive(name).sop.audit().compute()
        found = audit.sop.findings()
        print(f"\n{name}")
        for row in found[found.kind != "gap"].itertuples():
            print(f"  {row.kind:9}{row.score:5.1f}  {row.message}")
        with tempfile.TemporaryDirectory() as folder:
            audit.to_netcdf(path := Path(folder, "audit.nc"))
            kinds = ", ".join(f"{count} {kind}" for kind, count in found.kind.value_counts().items())
            rows.append([name, len(audit.n_cells), kinds, path.stat().st_size / 1e6])
    print_table(["archive", "frames", "findings", "stored MB"], rows)


def excerpts():
    """Short archives know less of what is ordinary. What do excerpts give that the whole archive does not?"""
    frames, extra = dict.fromkeys((30, 100, 400), 0), dict.fromkeys((30, 100, 400), 0)
    for name in ARCHIVES:
        cube = open_archive(name).load()
        whole = cube.sop.audit().sop.findings()
        for length in frames:
            for start in range(0, len(cube) - length + 1, length):
                found = cube[start : start + length].sop.audit().sop.findings()
                frames[length] += length
                for row in found[found.kind.isin(JUDGED)].itertuples():
                    alike = whole[(whole.measure == row.measure) & (whole.start <= row.end) & (row.start <= whole.end)]
                    if alike.empty:
                        extra[length] += 1
                        print(f"{name}, {length} frames, score {row.score:.1f}: {row.message}")
    print_table(["frames in an excerpt", "frames", "further findings"], [(n, frames[n], extra[n]) for n in frames])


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
    print_table(["frames of 128 × 128", "peak MB, with the result's 0.7 kB a frame"], rows[1:])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["findings", "excerpts", "cost", "memory"]:
        globals()[part]()
