"""Sample data for the manual and the notebooks. None of it ships with the package."""

import hashlib
import lzma
import os
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xsop.options import check_choice, check_flag, import_extra

__all__ = ["open_dataset"]

Cache = str | os.PathLike[str] | None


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
    files: tuple[
        tuple[str, str], ...
    ] = ()  # or the URLs and checksums of several files that ``read`` opens as they are


def open_dataset(name: str, *, cache: Cache = None, quiet: bool = False) -> xr.Dataset:
    """Open a sample data set, and print whom to credit for it.

    If the environment variable ``XSOP_DATA`` names a folder, the data come from there and nothing is
    downloaded. Otherwise the public original is downloaded once and checked against its checksum.

    Parameters
    ----------
    name : str
        "helchteren", "rain_week", "ostia", "textile" and "textile_train" can be downloaded. "bom", "radolan",
        "florida_ili", "china_pm25", "barley", "mercer_wheat" and "wiebe_wheat" open only from ``XSOP_DATA``.
        "storm" and "radar" are simulated, and always there.
    cache : path, optional
        Where downloads are kept. The default is the folder xsop in the user's cache.
    quiet : bool, default False
        Do not print the credit. It is also in the attribute ``credit``.

    Returns
    -------
    Dataset
        Lazy for "storm", "radar", "helchteren", "bom", "radolan" and "ostia", and in memory for the others.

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
    check_choice("name", name, ("storm", "radar", *_SAMPLES))
    quiet = check_flag("quiet", quiet)
    if name == "storm":
        from xsop.processes.storm import storm

        ds, credit = storm().to_dataset(), "A storm simulated by xsop; these are not measurements."
    elif name == "radar":
        from xsop.processes.faulty import faulty_radar

        ds, credit = faulty_radar().to_dataset(), "A faulty radar simulated by xsop; these are not measurements."
    else:
        ds, credit = _open(name, _SAMPLES[name], cache), _SAMPLES[name].credit
    if not quiet:
        print(credit)
    return ds.assign_attrs(credit=credit)


def _open(name: str, sample: _Sample, cache: Cache) -> xr.Dataset:
    if folder := os.environ.get("XSOP_DATA"):
        return _open_local(name, sample, Path(folder).expanduser())
    if sample.files:
        return sample.read([_download(name, url, sha256, cache) for url, sha256 in sample.files])
    if sample.original is None:
        raise FileNotFoundError(
            f"The sample {name!r} cannot be downloaded. It comes from {sample.source}. If you have it as "
            f"{sample.pattern}, name its folder in the environment variable XSOP_DATA."
        )
    return sample.original.read(_download(name, sample.original.url, sample.original.sha256, cache))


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
    cure = "Unset XSOP_DATA to download it." if original or sample.files else f"It comes from {sample.source}."
    raise FileNotFoundError(
        f"The sample {name!r} is not in XSOP_DATA: there is no {sample.pattern} in {folder} or {places[0]}. {cure}"
    )


def _download(name: str, url: str, sha256: str, cache: Cache) -> Path:
    pooch = import_extra("pooch", "tutorial", "Downloading sample data")
    folder = pooch.os_cache("xsop") if cache is None else Path(cache).expanduser()
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", fname=url.rpartition("/")[2], path=folder))
    except (OSError, ValueError) as error:  # pooch reports a wrong checksum as a ValueError
        raise OSError(
            f"Could not download the sample {name!r} ({error}). Try again, or save {url} in a folder and "
            "name that in the environment variable XSOP_DATA."
        ) from error


def _read_lazy(paths: list[Path]) -> xr.Dataset:
    return xr.open_dataset(paths[0], chunks={})


def _read_whole(paths: list[Path]) -> xr.Dataset:
    return xr.load_dataset(paths[0])


def _read_frames(paths: list[Path], var: str = "precipitation") -> xr.Dataset:
    from xsop.io.archive.open_cube import open_cube

    cube = open_cube(paths, var=var)
    return (cube if "time" in cube.dims else cube.rename({cube.dims[0]: "time"})).to_dataset()


def _read_trial(paths: list[Path], units: str) -> xr.Dataset:
    """A field trial from a table with a row for each plot."""
    from xsop.io.tables.table import Table

    table = Table(paths[0], names=("row", "col"))
    places = {table.find(axis, axis): axis for axis in ("row", "col")}
    crops = [table.find("var", name) for name in table.columns if name and name not in places]
    ds = xr.Dataset(
        {
            str(name).lower(): ("plot", table.numbers(name), {"long_name": str(name).lower(), "units": units})
            for name in crops
        },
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


_HELCHTEREN = "https://github.com/wradlib/wradlib-data/raw/b6676cd04892993e079971c0f41df3101b76922a/data/hdf5/behel"
_SCANS = {
    "1300": "ef69362e503eff6bc83f2c67b7fa571f9bc69632361504a1e49b0b8fe1e9f5f9",
    "1305": "e2c8fd0b2a9b1092b873ca666bb6019cf8579474770c147c9eccae5f976ccfcb",
    "1310": "4df1dcd0da1a60c1aaf369737bd48435fbac6e074a97a02f52933239d0822873",
    "1315": "062f38c9597ff8a5113c9b303f4bdde409f40085d57b92f669c301f62ab2b192",
    "1320": "43b30dc49607e24d9751998eaad1820ac5fcaacd24599651c4d141ea1372fd93",
    "1325": "00acc9ec7719294a6b7540ea69b12fdbd87e1b8cb9d39f0b631e22fb4de1687c",
    "1330": "460722c4f99711b22c78b5557025a10eb9ac58766bcd842659ff2915d60afc29",
    "1335": "904de8233ae3ebe830637b42aade96bb96e2526e43390c9ac8e873f00bbcd28c",
}

_SAMPLES = {
    "helchteren": _Sample(
        "Radar: Helchteren, Belgium, from the sample data of wradlib (MIT licence).",
        _HELCHTEREN,
        "formats/odim_polar",
        "20200207*.rad.behel.pvol.dbzh.scanz.hdf",
        lambda paths: _read_frames(paths, "DBZH"),
        files=tuple(
            (f"{_HELCHTEREN}/20200207{time}00.rad.behel.pvol.dbzh.scanz.hdf", sha256) for time, sha256 in _SCANS.items()
        ),
    ),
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
