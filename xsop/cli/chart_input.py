"""The options that say how files and tables are to be read."""

from typing import Any

import click

from xsop.cli.common import Pair

FILE_OPTIONS = ("group", "time_format", "skip_damaged", "keep_zeros")
POINT_OPTIONS = (
    "period", "cell", "shape", "bounds", "start", "end", "lon", "lat", "skip_incomplete", "encoding", "sep",
    "decimal", "date_format", "timezone",
)  # fmt: skip


def file_options(command: Any) -> Any:
    """Add the options that ``open_cube`` takes by the same names."""
    return _add(
        command,
        click.option("--group", help="The group within the files, if it is not found."),
        click.option("--time-format", metavar="PATTERN", help="Take times from file names, such as '%y%m%d%H%M'."),
        click.option("--skip-damaged", is_flag=True, help="Name damaged files, and go on without them."),
        click.option("--keep-zeros", is_flag=True, help="Ignore a fill value of 0."),
    )


def point_options(command: Any) -> Any:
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


def _add(command: Any, *options: Any) -> Any:
    for option in reversed(options):
        command = option(command)
    return command


def _degrees(_context: Any, _option: Any, text: str | None) -> Any:
    if text is None:
        return None
    try:
        sizes = tuple(float(part) for part in text.split(","))
    except ValueError:
        sizes = ()
    if len(sizes) not in (1, 2) or 0 in sizes:
        raise click.BadParameter(f"{text!r} is not a size in degrees such as 0.5, or two such as 0.5,0.75.")
    return sizes if len(sizes) == 2 else sizes[0]
