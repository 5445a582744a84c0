"""Peak memory of ``xsop chart`` over 2 GB and 20 GB of cells in Zarr, against that of importing the libraries."""

import os
import sys
import tempfile
from pathlib import Path

import xarray as xr
from core import rain
from timing import peak_memory, print_table

CHUNK = 10  # frames of 900 x 900 float32


def store(path, gigabytes):
    """An archive whose chunks are all links to one file, so that it costs no disk space."""
    chunks = round(gigabytes * 1e9 / (CHUNK * 900 * 900 * 4))
    first = rain(CHUNK, 900, 900).drop_vars("time").chunk()
    times = xr.date_range("2020", periods=chunks * CHUNK, freq="h")
    cube = xr.concat([first] * chunks, "time").assign_coords(time=times).to_dataset()
    cube.to_zarr(path, zarr_format=2, compute=False)
    first.to_dataset().to_zarr(path, region={"time": slice(CHUNK)})
    for k in range(1, chunks):
        os.link(path / "rain" / "0.0.0", path / "rain" / f"{k}.0.0")
    return path


def main():
    script = "import sys, xarray, xsop; xarray.open_zarr(sys.argv[1]).sop.chart().compute()"
    with tempfile.TemporaryDirectory() as folder:
        small, large = (store(Path(folder) / f"{size}.zarr", size) for size in (2, 20))
        jobs = {
            "`ds.sop.chart().compute()`": [sys.executable, "-c", script],
            "`xsop chart -o chart.nc`": [sys.executable, "-m", "xsop", "chart", "-o", Path(folder) / "chart.nc"],
        }
        rows = []
        for name, command in jobs.items():
            _, low, high = (peak_memory([*command, path]) / 1e9 for path in (small, small, large))  # first: compile
            rows.append((name, low, high, high / low))
    print_table(["job", "2 GB of cells (GB)", "20 GB of cells (GB)", "ratio"], rows)
    imports = peak_memory([sys.executable, "-c", "import xarray, dask.array, numba, zarr"])
    print(f"\nThe imports alone: {imports / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
