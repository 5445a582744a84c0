"""``xsop chart`` on the radar services' files, against a loop that only reads them with the usual library.

Both run as commands, by the clock. The archives are copies of the samples in data/formats with other times, and are
long enough for the loop to take about ``--seconds``. They need up to 5 GB in the temporary folder.

    python benchmarks/formats.py [--seconds 20] [NAME ...]
"""

import argparse
import datetime
import gzip
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import deflate
import h5py
import numpy as np
from timing import DATA, print_table

H5PY = "import h5py\nfor path in paths:\n    with h5py.File(path) as file: file[{!r}][...]"
WRADLIB = "import wradlib\nfor path in paths: wradlib.io.read_radolan_composite(path)"
RASTERIO = "import rasterio\nfor path in paths:\n    with rasterio.open(path) as file: file.read()"


def odim(sample, path, date):
    shutil.copyfile(sample, path)
    with h5py.File(path, "a") as file:
        for name, form in (("date", "%Y%m%d"), ("time", "%H%M%S")):
            file["what"].attrs.modify(name, np.bytes_(date.strftime(form)))


def knmi(sample, path, date):
    shutil.copyfile(sample, path)
    with h5py.File(path, "a") as file:
        text = date.strftime("%d-%b-%Y;%H:%M:%S.000").upper()
        file["overview"].attrs.modify("product_datetime_end", np.array([text], "S"))


def radolan(sample, path, date):
    data = gzip.decompress(sample.read_bytes())
    path.write_bytes(deflate.gzip_compress(data[:2] + date.strftime("%d%H%M10000%m%y").encode() + data[17:], 6))


def grib(sample, path, date):
    data = sample.read_bytes()
    path.write_bytes(data[:28] + struct.pack(">H5B", *date.timetuple()[:6]) + data[35:])


# The sample, what gives it another time, the peer's loop, and about how many files that reads in a second.
ARCHIVES = {
    "OPERA": ("odim_composite/T_PAAH*", odim, H5PY.format("dataset1/data1/data"), 14),
    "RMI": ("odim_composite/*qpe.hdf", odim, H5PY.format("dataset1/data1/data"), 140),
    "volumes": ("odim_polar/*dbzh*", odim, H5PY.format("dataset1/data1/data"), 500),
    "KNMI": ("knmi/*", knmi, H5PY.format("image1/image_data"), 300),
    "RADOLAN": ("radolan/raa01-rw*2050*", radolan, WRADLIB, 90),
    "MRMS": ("grib/Precip*", grib, RASTERIO, 0.9),
}


def write_archive(name, folder, count):
    pattern, write, *_ = ARCHIVES[name]
    sample = min((DATA / "formats").glob(pattern))
    for k in range(count):
        date = datetime.datetime(2024, 1, 1) + datetime.timedelta(minutes=5 * k)
        write(sample, folder / f"{k:06}{sample.suffix}", date)


def seconds(*arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def measure(name, duration):
    *_, loop, pace = ARCHIVES[name]
    count = max(2, round(duration * pace))
    with tempfile.TemporaryDirectory() as folder:
        write_archive(name, Path(folder), count)
        seconds("-m", "xsop", "chart", f"{folder}/00000[01].*")  # compiles the kernels
        peer = seconds("-c", f"import glob\npaths = glob.glob({folder + '/*'!r})\n{loop}")
        ours = seconds("-m", "xsop", "chart", f"{folder}/*")
    return name, count, peer, ours, ours / peer


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=list(ARCHIVES), metavar="NAME", help=", ".join(ARCHIVES))
    parser.add_argument("--seconds", type=float, default=20)
    options = parser.parse_args()
    header = ["archive", "files", "loop, s", "xsop chart, s", "ratio"]
    print_table(header, (measure(name, options.seconds) for name in options.names))
