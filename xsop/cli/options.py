"""Options that several commands share. Each is None when left out, so that the library's default holds."""

import re
from collections.abc import Callable
from typing import Any

import click


class Pair(click.ParamType):
    """One whole number, or two as ``2,3`` or ``27x12``."""

    name = "N|NY,NX"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        if not re.fullmatch(r"\s*-?\d+\s*([,x×]\s*-?\d+\s*)?", value):
            self.fail(f"{value!r} is not one whole number, or two such as 2,3.", param, ctx)
        numbers = tuple(int(part) for part in re.split("[,x×]", value))
        return numbers if len(numbers) == 2 else numbers[0]


def _option(*names: str, **settings: Any) -> Callable[[Any], Any]:
    return click.option(*names, **{"default": None, **settings})


OPTIONS = {
    "var": _option("--var", help="The variable, if there are several."),
    "time": _option("--time", help="The dimension, variable or attribute that holds the time, or 'filename'."),
    "y": _option("--y", help="The y dimension, if it is not found."),
    "x": _option("--x", help="The x dimension, if it is not found."),
    "delay": _option("--delay", type=Pair(), help="Cells between a square's corners.  [default: 1]"),
    "ties": _option("--ties", type=click.Choice(["random", "first"]), help="The tie rule.  [default: random]"),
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
        "--regions", metavar="FILE", help="One result per label of this map (NetCDF, Zarr, GeoTIFF or .npy)."
    ),
    "regions_var": _option("--regions-var", metavar="NAME", help="The variable of that map, if there are several."),
    "statistic": _option("--statistic", help="What is computed per frame.  [default: tau_tilde]"),
    "classes": _option("--classes", type=click.Choice(["rotation", "direction", "diagonal"]), help="Refined types."),
    "window": _option("--window", type=int, help="Box-Pierce sum over all delays up to this one."),
    "lam": _option("--lam", type=float, help="Weight of the newest frame.  [default: 0.1]"),
    "arl0": _option("--arl0", type=float, help="Mean number of frames to a false alarm.  [default: 370]"),
    "side": _option("--side", type=click.Choice(["both", "lower", "upper"]), help="Which limits.  [default: both]"),
    "marginal": _option("--marginal", help="Law of the cells for an acf limit, such as 'poisson(5)'."),
}


def shared(*names: str) -> Callable[[Any], Any]:
    """Add the named options to a command, in this order."""

    def decorate(command: Any) -> Any:
        for name in reversed(names):
            command = OPTIONS[name](command)
        return command

    return decorate


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user typed."""
    return {name: value for name, value in options.items() if value is not None}
