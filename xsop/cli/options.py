"""Options that several commands share. Each is None when left out, so that the library's default holds."""

import re
from collections.abc import Callable
from typing import Any, TypeVar, get_args

import click

from xsop.options import Classes, Side, Ties

Command = TypeVar("Command", bound=Callable[..., object])
Decorator = Callable[[Command], Command]


class Pair(click.ParamType):
    """One whole number, or two as ``2,3`` or ``27x12``."""

    name = "N|NY,NX"

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> object:
        if not isinstance(value, str):
            return value
        if not re.fullmatch(r"\s*-?\d+\s*([,x×]\s*-?\d+\s*)?", value):
            self.fail(f"{value!r} is not one whole number, or two such as 2,3.", param, ctx)
        numbers = tuple(int(part) for part in re.split("[,x×]", value))
        return numbers if len(numbers) == 2 else numbers[0]


def _option(*names: str, **settings: Any) -> Decorator:
    return click.option(*names, **{"default": None, **settings})


def _storage_options(_context: object, _option: object, texts: tuple[str, ...]) -> object:
    if not texts:
        return None
    from xsop.io.remote import parse_options

    return parse_options(texts)


OPTIONS = {
    "var": _option("--var", help="The variable, if there are several."),
    "time": _option("--time", help="The dimension, variable or attribute that holds the time, or 'filename'."),
    "y": _option("--y", help="The y dimension, if it is not found."),
    "x": _option("--x", help="The x dimension, if it is not found."),
    "delay": _option("--delay", type=Pair(), help="Cells between a square's corners.  [default: 1]"),
    "ties": _option("--ties", type=click.Choice(get_args(Ties)), help="The tie rule.  [default: random]"),
    "seed": _option("--seed", type=int, help="Seed of the random draws.  [default: 0]"),
    "missing": _option(
        "--missing",
        type=float,
        multiple=True,
        callback=lambda _, __, values: values or None,
        help="A value that means no data, in physical units. May be repeated.",
    ),
    "valid": _option("--valid", type=float, nargs=2, metavar="LO HI", help="Values outside mean no data."),
    "tile": _option("--tile", type=Pair(), help="One result per block of this many cells."),
    "regions": _option(
        "--regions", metavar="FILE", help="One result per region: a map of labels, or polygons (.shp, .gpkg, .geojson)."
    ),
    "regions_var": _option("--regions-var", metavar="NAME", help="The variable of that map, if there are several."),
    "regions_crs": _option("--regions-crs", metavar="CRS", help="The polygons' projection, if their file names none."),
    "regions_name": _option("--regions-name", metavar="COLUMN", help="The column that names the polygons."),
    "assurance": _option("--assurance", type=float, help="The share of baselines that reach arl0, such as 0.9."),
    "storage_options": _option(
        "--storage-option",
        "storage_options",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_storage_options,
        help="For URLs, such as anon=true. May be repeated.",
    ),
    "statistic": _option("--statistic", help="What is computed per frame.  [default: tau_tilde]"),
    "classes": _option("--classes", type=click.Choice(get_args(Classes)), help="Refined types."),
    "window": _option("--window", type=int, help="Box-Pierce sum over all delays up to this one."),
    "lam": _option("--lam", type=float, help="Weight of the newest frame.  [default: 0.1]"),
    "arl0": _option("--arl0", type=float, help="Mean number of frames to a false alarm.  [default: 370]"),
    "side": _option("--side", type=click.Choice(get_args(Side)), help="Which limits.  [default: both]"),
    "marginal": _option("--marginal", help="Law of the cells for an acf limit, such as 'poisson(5)'."),
}


def shared(*names: str) -> Decorator:
    """Add the named options to a command, in this order."""

    def decorate(command: Command) -> Command:
        for name in reversed(names):
            command = OPTIONS[name](command)
        return command

    return decorate


def file_options(command: Command) -> Command:
    """Add the options that ``open_cube`` takes by the same names."""
    return _add(
        command,
        click.option("--group", help="The group within the files, if it is not found."),
        click.option("--sweep", type=int, help="The sweep of radar volumes, from 0.  [default: the lowest]"),
        click.option("--engine", metavar="NAME", help="Read the files with this xarray backend."),
        OPTIONS["storage_options"],
        click.option("--time-format", metavar="PATTERN", help="Take times from file names, such as '%y%m%d%H%M'."),
        click.option("--skip-damaged", is_flag=True, help="Name damaged files, and go on without them."),
        click.option("--keep-zeros", is_flag=True, help="Ignore a fill value of 0."),
    )


def job_options(command: Command) -> Command:
    """Add the options about saving and appending."""
    return _add(
        command,
        click.option("--append", is_flag=True, help="Add only new frames to the output, with its settings."),
        click.option("--recompute", is_flag=True, help="With --append: take in late and changed frames."),
        click.option("--recompute-from", metavar="TIME", help="With --append: redo all frames from this time on."),
        click.option("--zarr-format", type=click.Choice([2, 3]), help="Of a new store.  [default: 3]"),
        click.option("--batch", type=int, metavar="N", help="Frames between saves.  [default: a few seconds' work]"),
        click.option("--progress/--no-progress", default=None, help="Show progress.  [default: on a terminal]"),
    )


def point_options(command: Command) -> Command:
    """Add the options that ``bin_points`` takes by the same names."""
    return _add(
        command,
        click.option("--period", help="CSV: the length of a frame, such as 1h, 1D, 1W or 1M."),
        click.option("--cell", metavar="DEG|DLAT,DLON", callback=_degrees, help="CSV: the size of a cell."),
        click.option("--shape", type=Pair(), help="CSV: the number of cells, in place of --cell."),
        click.option("--bounds", type=float, nargs=4, metavar="W S E N", help="CSV: the region."),
        click.option("--start", metavar="TIME", help="CSV: where the first period starts."),
        click.option("--end", metavar="TIME", help="CSV: leave out periods that end after this."),
        click.option("--lon", help="CSV: the column of longitudes, if it is not found."),
        click.option("--lat", help="CSV: the column of latitudes, if it is not found."),
        click.option("--skip-incomplete", is_flag=True, default=None, help="CSV: drop rows without time or place."),
        click.option("--encoding", help="CSV: the text encoding, if an error asks for it."),
        click.option("--sep", help="CSV: the separator, likewise."),
        click.option("--decimal", help="CSV: the decimal mark, likewise."),
        click.option("--date-format", help="CSV: how dates are spelled, such as '%d/%m/%Y', likewise."),
        click.option("--timezone", help="CSV: the zone of times that name none.  [default: UTC]"),
    )


def _add(command: Command, *options: Decorator) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def _degrees(_context: object, _option: object, text: str | None) -> float | tuple[float, ...] | None:
    if text is None:
        return None
    try:
        sizes = tuple(float(part) for part in text.split(","))
    except ValueError:
        sizes = ()
    if len(sizes) not in (1, 2) or 0 in sizes:
        raise click.BadParameter(f"{text!r} is not a size in degrees such as 0.5, or two such as 0.5,0.75.")
    return sizes if len(sizes) == 2 else sizes[0]
