"""Sample data for the manual and the notebooks. None of it ships with the package."""

import hashlib
import lzma
import os
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsop.options import check_choice, check_flag, import_extra

__all__ = ["open_dataset"]


@dataclass(frozen=True)
class _Original:
    """A public file, pinned by its checksum, and how to read exactly that file."""

    url: str
    sha256: str
    read: Callable[[Path], xr.Dataset]

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


@dataclass(frozen=True)
class _Sample:
    """A data set. ``read`` opens the files that match ``pattern`` in a local folder or its ``subfolder``."""

    credit: str
    source: str
    subfolder: str
    pattern: str
    read: Callable[[list[Path]], xr.Dataset]
    original: _Original | None = None


def open_dataset(name: str, *, cache: str | os.PathLike[str] | None = None, quiet: bool = False) -> xr.Dataset:
    """Open a sample data set, and print whom to credit for it.

    If the environment variable ``XSOP_DATA`` names a folder, the data come from there and nothing is
    downloaded. Otherwise the public original is downloaded once and checked against its checksum.

    Parameters
    ----------
    name : str
        "rain_week", "ostia", "textile" and "textile_train" can be downloaded. "bom", "radolan", "florida_ili",
        "china_pm25", "barley", "mercer_wheat" and "wiebe_wheat" open only from ``XSOP_DATA``. "storm" is
        simulated, and always there.
    cache : path, optional
        Where downloads are kept. The default is the folder xsop in the user's cache.
    quiet : bool, default False
        Do not print the credit. It is also in the attribute ``credit``.

    Returns
    -------
    Dataset
        Lazy for "storm", "bom", "radolan" and "ostia", and in memory for the others.

    Raises
    ------
    OSError
        If the data cannot be had. The message says where they come from and where to put them.

    Examples
    --------
    >>> import xsop
    >>> xsop.tutorial.open_dataset("storm").sizes["time"]
    A storm simulated by xsop; these are not measurements.
    144
    """
    check_choice("name", name, ("storm", *_SAMPLES))
    quiet = check_flag("quiet", quiet)
    if name == "storm":
        from xsop.processes.storm import storm

        ds, credit = storm().to_dataset(), "A storm simulated by xsop; these are not measurements."
    else:
        ds, credit = _open(name, _SAMPLES[name], cache), _SAMPLES[name].credit
    if not quiet:
        print(credit)
    return ds.assign_attrs(credit=credit)


def _open(name: str, sample: _Sample, cache: Any) -> xr.Dataset:
    if folder := os.environ.get("XSOP_DATA"):
        return _open_local(name, sample, Path(folder).expanduser())
    if sample.original is None:
        raise FileNotFoundError(
            f"The sample {name!r} cannot be downloaded. It comes from {sample.source}. If you have it as "
            f"{sample.pattern}, name its folder in the environment variable XSOP_DATA."
        )
    return sample.original.read(_download(name, sample.original, cache))


def _open_local(name: str, sample: _Sample, folder: Path) -> xr.Dataset:
    places = (folder / sample.subfolder, folder / Path(sample.subfolder).name, folder)
    original = sample.original
    for place in places:
        if original and (path := place / original.name).is_file():
            if hashlib.sha256(path.read_bytes()).hexdigest() != original.sha256:
                raise OSError(f"{path} is damaged or altered: its checksum differs. Get it again from {original.url}")
            return original.read(path)
        if paths := sorted(place.glob(sample.pattern)):
            return sample.read(paths)
    cure = "Unset XSOP_DATA to download it." if original else f"It comes from {sample.source}."
    raise FileNotFoundError(
        f"The sample {name!r} is not in XSOP_DATA: there is no {sample.pattern} in {folder} or {places[0]}. {cure}"
    )


def _download(name: str, original: _Original, cache: Any) -> Path:
    pooch = import_extra("pooch", "tutorial", "Downloading sample data")
    folder = pooch.os_cache("xsop") if cache is None else Path(cache).expanduser()
    try:
        return Path(pooch.retrieve(original.url, f"sha256:{original.sha256}", fname=original.name, path=folder))
    except (OSError, ValueError) as error:  # pooch reports a wrong checksum as a ValueError
        raise OSError(
            f"Could not download the sample {name!r} ({error}). Try again, or save {original.url} in a folder and "
            "name that in the environment variable XSOP_DATA."
        ) from error


def _read_lazy(paths: list[Path]) -> xr.Dataset:
    return xr.open_dataset(paths[0], chunks={})


def _read_whole(paths: list[Path]) -> xr.Dataset:
    return xr.load_dataset(paths[0])


def _read_frames(paths: list[Path]) -> xr.Dataset:
    from xsop.cube.opening import open_cube

    cube = open_cube(paths, var="precipitation")
    return (cube if "time" in cube.dims else cube.rename({cube.dims[0]: "time"})).to_dataset()


def _read_trial(paths: list[Path], units: str) -> xr.Dataset:
    """A field trial from a table with a row for each plot."""
    from xsop.cube.tables import Table

    table = Table(paths[0], names=("row", "col"))
    places = {table.find(axis, axis): axis for axis in ("row", "col")}
    crops = [table.find("var", name) for name in table.columns if name and name not in places]
    ds = xr.Dataset(
        {name.lower(): ("plot", table.numbers(name), {"long_name": name.lower(), "units": units}) for name in crops},
        {axis: ("plot", table.numbers(name).astype(int)) for name, axis in places.items()},
    )
    return ds.set_index(plot=["row", "col"]).unstack("plot").sortby(["row", "col"])


def _convert_rain(path: Path) -> xr.Dataset:
    """The JLD2 file holds one deflated Julia array, whose cells are a flag and a float, with rows varying fastest."""
    packed = zlib.decompressobj().decompress(path.read_bytes()[7344:])
    cells = np.frombuffer(packed, [("present", "u1"), ("value", "<f8")]).reshape(168, 12, 27).transpose(0, 2, 1)
    rain = np.ascontiguousarray(np.where(cells["present"], cells["value"], np.nan))
    hours = np.datetime64("2007-08-03", "ns") + np.arange(168).astype("m8[h]")
    return xr.Dataset(
        {"precipitation": (("time", "y", "x"), rain, {"long_name": "one-hour precipitation sum", "units": "mm"})},
        {
            "time": ("time", hours, {"standard_name": "time"}),
            "y": ("y", np.arange(27), {"long_name": "row of the 1 km grid, north to south", "units": "1"}),
            "x": ("x", np.arange(12), {"long_name": "column of the 1 km grid, west to east", "units": "1"}),
        },
    )


def _convert_textile(path: Path, side: int) -> xr.Dataset:
    """The R data file holds one named array of big-endian integers, with rows varying fastest."""
    data = lzma.decompress(path.read_bytes())
    start = 35 + struct.unpack_from(">i", data, 31)[0]  # past the file's header and the array's name
    cells = np.frombuffer(data, ">i4", count=struct.unpack_from(">i", data, start + 4)[0], offset=start + 8)
    grey = cells.reshape(-1, side, side).transpose(0, 2, 1).astype(np.int16, order="C")
    ds = xr.Dataset(
        {"grey": (("image", "y", "x"), grey, {"long_name": "grey level, 0 black to 255 white", "units": "1"})},
        {
            "image": ("image", 95 + np.arange(len(grey)), {"long_name": "patch number in the paper"}),
            "y": ("y", np.arange(side), {"long_name": "pixel row", "units": "1"}),
            "x": ("x", np.arange(side), {"long_name": "pixel column", "units": "1"}),
        },
    )
    return ds if len(grey) > 1 else ds.squeeze("image", drop=True)


def _trial(file: str, authors: str, units: str) -> _Sample:
    credit = f"Field trial: {authors}, from the R package agridat 1.26 by Kevin Wright (MIT licence)."
    return _Sample(credit, "the R package agridat", "fields", file, lambda paths: _read_trial(paths, units))


def _network(file: str, credit: str) -> _Sample:
    compiled = "Compiled by Kai Yang and Peihua Qiu in the R package SpTe2M 1.0.3 (GPL 3 or later)."
    return _Sample(f"{credit} {compiled}", "the R package SpTe2M", "stations", file, _read_whole)


def _textile(file: str, rda: str, sha256: str, side: int) -> _Sample:
    credit = "Textile images: Anh Bui and Daniel Apley (2018), R package textile 0.1.4 (GPL-2)."
    url = f"https://github.com/cran/textile/raw/485abf2d1c1b8effc153cbd4e7f8845de9e41397/data/{rda}"
    original = _Original(url, sha256, lambda path: _convert_textile(path, side))
    return _Sample(credit, "the R package textile", "paper", file, _read_whole, original)


_SAMPLES = {
    "rain_week": _Sample(
        "Rain: Deutscher Wetterdienst, RADKLIM RW 2017.002 (Winterrath et al. 2018); cut by Adämmer, Wittenberg, "
        "Weiß and Testik; format converted.",
        "the Julia package OrdinalPatterns.jl",
        "paper",
        "tannenberg_rain.nc",
        _read_whole,
        _Original(
            "https://github.com/AdaemmerP/OrdinalPatterns.jl/raw/3807a2a7a1200a5282bb0e4928c42e29243eec48/docs/"
            "replications/adaemmer_et_al_2025/rain/rainfall_data_2007_08_one_week.jld2",
            "ee92a0e18dfbb2a8f03823e8fb6fbf083d8ce161c84c8e3f9e8e28647475bd75",
            _convert_rain,
        ),
    ),
    "bom": _Sample(
        "Radar: Commonwealth of Australia, Bureau of Meteorology; terms at http://www.bom.gov.au/other/copyright.shtml",
        "https://github.com/pySTEPS/pysteps-data/tree/eaa59fb8f39205a3b1a0b44724ad8cd4a86d107e/radar/bom/prcp-c10",
        "archives/bom",
        "66_20201031_*.prcp-c10.nc",
        _read_frames,
    ),
    "radolan": _Sample(
        "Data basis: Deutscher Wetterdienst, format converted (RADOLAN RW; GeoNutzV / CC BY 4.0).",
        "the ASCII grids in https://github.com/wradlib/wradlib-data/blob/b6676cd04892993e079971c0f41df3101b76922a/"
        "data/radolan/asc/RW-20221018.tar.gz",
        "archives",
        "radolan_rw_20221018.nc",
        _read_lazy,
    ),
    "ostia": _Sample(
        "OSTIA sea surface temperature: British Crown copyright, Met Office (UK Open Government Licence).",
        "the sample data of Iris",
        "archives",
        "ostia_monthly.nc",
        _read_lazy,
        _Original(
            "https://github.com/SciTools/iris-sample-data/raw/bb32d396a0d41c9790c8d69dbe59e03a3936e56a/"
            "iris_sample_data/sample_data/ostia_monthly.nc",
            "e40d33fef22eabae985dae0fcee7643e127394195cef55a2e40e1f5416d57f98",
            lambda path: _read_lazy([path]),
        ),
    ),
    "textile": _textile(
        "textile_oc.nc", "ocImgs.rda", "93922bc2c74187a769145752f1515d317850d1f8f18aa55b7b77c0058883744d", 250
    ),
    "textile_train": _textile(
        "textile_train.nc", "trainImg.rda", "412011f8c9b090e0ff24a8275fa61747c8d35cffa07b0c0d9c1f125eb3acd29c", 500
    ),
    "florida_ili": _network(
        "florida_ili.nc",
        "Illness: ESSENCE system, Florida Department of Health. Weather: US National Oceanic and Atmospheric "
        "Administration.",
    ),
    "china_pm25": _network("china_pm25.nc", "PM2.5: China National Environmental Monitoring Centre."),
    "barley": _trial("kempton_barley.csv", "Kempton and Howes (1981)", "kg"),
    "mercer_wheat": _trial("mercer_wheat.csv", "Mercer and Hall (1911)", "lb"),
    "wiebe_wheat": _trial("wiebe_wheat.csv", "Wiebe (1935)", "g"),
}
