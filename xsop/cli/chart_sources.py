"""The frames that ``xsop chart`` works on: those of files, or those binned from a table."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsop.cli.chart_bar import bar
from xsop.cli.chart_input import FILE_OPTIONS, POINT_OPTIONS
from xsop.cli.common import given
from xsop.cube.archive import scan
from xsop.cube.blocks import lazy_cube
from xsop.cube.layout import Request
from xsop.cube.places import find_files
from xsop.cube.seen import Seen

_AXES = ("var", "time", "y", "x")
_TABLES = (".csv", ".tsv", ".txt")


class Files:
    """An archive. ``look`` opens headers and sets ``times``; ``cube`` then takes frames by their place in it."""

    def __init__(self, inputs: Sequence[str], options: dict[str, Any], progress: bool | None) -> None:
        self.paths, self.progress = find_files(inputs), progress
        self.request = Request(**options)
        self.seen: Seen | None = None

    def remember(self, notes: str) -> None:
        """Keep track, in this folder, of the times that each file holds."""
        self.seen = Seen(notes, self.paths, self.request)

    def look(self, charted: np.ndarray | None = None) -> None:
        """Open the files, but for those known to hold only ``charted`` times."""
        paths = self.paths
        if self.seen is not None and charted is not None:
            paths = self.seen.needed(charted)
            if not paths or self.request.skip_damaged:  # one sound file, to check the grid and the settings on
                paths = list(dict.fromkeys([*paths, *self.seen.known()[-1:]]))
        with bar("Opening", len(paths), self.progress if len(paths) > 200 else False) as advance:
            self.archive = scan(paths, self.request, advance, read_ahead=charted is None)
        if self.seen is not None:
            self.seen.note(self.archive)
        self.time, self.times = self.archive.time, self.archive.times
        self.axes = {"y": self.archive.layout.y, "x": self.archive.layout.x}

    def cube(self, frames: Any = slice(None)) -> xr.DataArray:
        return lazy_cube(self.archive, frames, decoded=False)


class Points:
    """A table of events, with the methods of ``Files``."""

    def __init__(self, inputs: Sequence[str], options: dict[str, Any]) -> None:
        if len(inputs) > 1:
            raise ValueError(f"Give one table of events, not {len(inputs)} files. Join them first.")
        if "period" not in options or not {"cell", "shape"} & set(options):
            raise ValueError(f"{inputs[0]} is read as point events. Give --period, and --cell or --shape.")
        self.paths, self.options = list(inputs), options
        self.counts: Any = None

    def remember(self, notes: str) -> None:
        """A table is always read whole."""

    def look(self, charted: np.ndarray | None = None) -> None:
        from xsop.cube.points import bin_points

        if self.counts is None:
            self.counts = bin_points(self.paths[0], **self.options)
            for name, reason in (("outside", "lie outside the grid or the times"), ("incomplete", "are incomplete")):
                if left_out := self.counts.attrs.get(f"events_{name}"):
                    warnings.warn(f"{left_out:,} events {reason}, and are left out.", stacklevel=1)
        self.time, self.times, self.axes = "time", self.counts["time"].values, {"y": "lat", "x": "lon"}

    def cube(self, frames: Any = slice(None)) -> xr.DataArray:
        return self.counts.isel(time=frames)


def take_source(inputs: Sequence[str], options: dict[str, Any], progress: bool | None) -> Files | Points:
    """The source of ``inputs``. The options about reading are taken out of ``options``."""
    for_files = {name: options.pop(name) for name in (*_AXES, *FILE_OPTIONS)}
    for_points = given({name: options.pop(name) for name in POINT_OPTIONS})
    if "period" not in for_points and not any(_is_table(name) for name in inputs):
        _refuse_unused(for_points, "a CSV of point events")
        return Files(inputs, for_files, progress)
    time = for_files.pop("time")
    _refuse_unused({name: value for name, value in for_files.items() if value}, "NetCDF, Zarr and GeoTIFF files")
    return Points(inputs, {**for_points, "time": time})


def _is_table(name: str) -> bool:
    if not any(suffix in name.lower() for suffix in _TABLES):  # spares the import
        return False
    from xsop.cube.tables import is_table

    return is_table(name)


def _refuse_unused(options: dict[str, Any], kind: str) -> None:
    for name in options:
        raise ValueError(f"--{name.replace('_', '-')} is for {kind}. Leave it out.")
