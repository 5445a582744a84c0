"""The types, defaults and checks of the options that several functions share, so that each has one meaning."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, Literal, TypeVar, cast, get_args

import numpy as np

from xsop.message import Message, Phrase

Statistic = Literal["tau_hat", "kappa_hat", "tau_tilde", "kappa_tilde", "acf", "entropy", "extropy", "distance"]
Classes = Literal["rotation", "direction", "diagonal"]
TieBreak = Literal["random", "first"]
Ties = Literal["random", "first", "drop"]
Side = Literal["both", "lower", "upper"]
Scope = Literal["each", "any"]
Resample = Literal["sieve", "independent", "block"]
LimitMethod = Literal["auto", "numerical", "simulate"]
TrendMethod = Literal["cusum", "mosum", "mosum_integral", "ks", "cvm"]
TrendNull = Literal["normal", "permutation"]
Alternative = Literal["two-sided", "greater", "less"]
Fdr = bool | str | Sequence[str]  # over all tests, or over the named dimensions
Pair = int | tuple[int, int]  # one number for both axes, or (along y, along x)
Missing = float | Sequence[float]
Valid = tuple[float | None, float | None]
Given = Mapping[str, Any]  # a method's keywords as the user gave them, None where left out

STATISTIC: Statistic = "tau_tilde"
LAM = 0.1
ARL0 = 370

MAX_DELAY = 1000
MAX_WINDOW = 10
MAX_ASSURANCE = 0.99
SIDES: tuple[Side, ...] = get_args(Side)
TIES: tuple[TieBreak, ...] = get_args(TieBreak)

# The packages of each extra, as in pyproject.toml; a test holds the two together. Errors name these packages, because
# xsop is not on PyPI: asking pip for xsop with an extra could fetch a stranger's package.
EXTRAS = {
    "distributed": ["distributed>=2025.12"],
    "geotiff": ["rasterio>=1.4"],
    "radar": ["rasterio>=1.4", "wradlib>=2.2", "xradar>=0.9"],
    "regions": ["geopandas>=1.0", "shapely>=2.0"],
    "remote": ["aiohttp>=3.10", "s3fs>=2025.3"],
    "tutorial": ["pooch>=1.8"],
}

_Choice = TypeVar("_Choice")


def check_int(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return ``value`` as an int, if it is a whole number in the given range."""
    whole = int(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else None
    if whole is None or whole < least or (most is not None and whole > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(
            Message("`{name}` must be a whole number {span}, not {value!r}.", name=name, span=span, value=value)
        )
    return whole


def check_number(name: str, value: Any, above: float = -math.inf, most: float = math.inf) -> float:
    """Return ``value`` as a float, if it is finite and in (above, most]."""
    number = math.nan
    if not isinstance(value, str | bytes | bool) and np.ndim(value) == 0 and hasattr(value, "__float__"):
        number = float(value)
    if not (math.isfinite(number) and above < number <= most):
        bounds = [f" above {above:g}"] * (above > -math.inf) + [f" at most {most:g}"] * (most < math.inf)
        raise ValueError(
            Message(
                "`{name}` must be a finite number{bounds}, not {value!r}.",
                name=name,
                bounds=" and".join(bounds),
                value=value,
            )
        )
    return number


def check_pair(name: str, value: Any, least: int = 1, most: int | None = None) -> tuple[int, int]:
    """Return (along y, along x) from one whole number or two."""
    pair = (value, value) if np.ndim(value) == 0 else tuple(value)
    if len(pair) != 2:
        raise ValueError(
            Message("`{name}` must be one whole number or two, along y and x, not {value!r}.", name=name, value=value)
        )
    return check_int(name, pair[0], least, most), check_int(name, pair[1], least, most)


def check_choice(name: str, value: object, choices: Collection[_Choice]) -> _Choice:
    """Return ``value`` if it is one of ``choices``."""
    if np.asarray(value, object).ndim or value not in list(choices):
        raise ValueError(
            Message(
                "`{name}` must be one of {choices}, not {value!r}.",
                name=name,
                choices=", ".join(map(repr, choices)),
                value=value,
            )
        )
    return cast(_Choice, value)


def check_flag(name: str, value: object) -> bool:
    """Return ``value`` as a bool. Text is refused, since ``"no"`` would count as true."""
    return bool(check_choice(name, value, (True, False)))


def check_lam(lam: object) -> float:
    """The weight of the newest frame."""
    return check_number("lam", lam, above=0, most=1)


def check_arl0(arl0: object) -> float:
    """The mean number of frames to a false alarm."""
    return check_number("arl0", arl0, above=1, most=1e9)


def check_assurance(assurance: object) -> float:
    """The share of baselines whose chart is to reach ``arl0``. A bootstrap knows little of rarer ones."""
    share = check_number("assurance", assurance)
    if not 0.5 <= share <= MAX_ASSURANCE:
        raise ValueError(
            Message(
                "`assurance` must be a share from 0.5 to {max_assurance}, such as 0.9, not {assurance!r}.",
                max_assurance=MAX_ASSURANCE,
                assurance=assurance,
            )
        )
    return share


def check_seed(seed: object) -> int:
    """A whole number of any size, from 0 up."""
    return check_int("seed", seed, least=0)


def check_window(window: object) -> int | None:
    """The largest delay of a Box–Pierce sum, or None for a single delay."""
    return None if window is None else check_int("window", window, most=MAX_WINDOW)


def check_delay(delay: object, signed: bool = False) -> tuple[int, int]:
    """Return (dy, dx). The lag of an autocorrelation is ``signed``: its parts may be zero or negative."""
    pair = check_pair("delay", delay, -MAX_DELAY if signed else 1, MAX_DELAY)
    if pair == (0, 0):
        raise ValueError(Message("`delay` must not be 0 along both y and x."))
    return pair


def check_fit(shape: tuple[int, int], delay: tuple[int, int], what: str = "grid") -> None:
    """Refuse a grid or tile that cannot hold one square at this delay."""
    dy, dx = abs(delay[0]), abs(delay[1])
    if shape[0] <= dy or shape[1] <= dx:
        raise ValueError(
            f"A {what} of {shape[0]} x {shape[1]} cells is too small for delay {tuple(delay)}, which needs "
            f"{dy + 1} x {dx + 1}. Use a larger {what}, or a smaller delay or window."
        )


def without_none(settings: Given) -> dict[str, Any]:
    """The options that were not left out."""
    return {name: value for name, value in settings.items() if value is not None}


def take_over(given: Given, earlier: Given, source: str) -> dict[str, Any]:
    """Fill options that were left out (None) from an earlier step, and refuse those that conflict with it."""
    for name, value in given.items():
        if value is not None and name in earlier and not np.array_equal(value, earlier[name]):
            raise ValueError(
                Message(
                    "`{name}={value!r}` conflicts with `{name}={earlier!r}` of {source}. Leave it out, or "
                    "{start_again}.",
                    name=name,
                    value=value,
                    earlier=earlier[name],
                    source=source,
                    start_again=Phrase(python="start again from the cube", command_line="write a new output"),
                )
            )
    return {**given, **earlier}


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} needs the package {module}. Install it with: {install_line(extra)}") from error


def install_line(extra: str) -> str:
    """The command that installs the packages of an extra. Double quotes work in the shells of Windows too."""
    return "pip install " + " ".join(f'"{package}"' for package in EXTRAS[extra])
