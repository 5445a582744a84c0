"""Checks of the options that several functions share, so that each has one meaning and one error."""

import math
import numbers
from collections.abc import Collection
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

MAX_DELAY = 1000
MAX_WINDOW = 10
SIDES = ("both", "lower", "upper")
TIES = ("random", "first")


def check_int(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return ``value`` as an int, if it is a whole number in the given range."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def check_number(name: str, value: Any, above: float = -math.inf, most: float = math.inf) -> float:
    """Return ``value`` as a float, if it is finite and in (above, most]."""
    number = math.nan
    if not isinstance(value, str | bytes | bool) and np.ndim(value) == 0 and hasattr(value, "__float__"):
        number = float(value)
    if not (math.isfinite(number) and above < number <= most):
        bounds = [f" above {above:g}"] * (above > -math.inf) + [f" at most {most:g}"] * (most < math.inf)
        raise ValueError(f"{name} must be a finite number{' and'.join(bounds)}, not {value!r}.")
    return number


def check_pair(name: str, value: Any, least: int = 1, most: int | None = None) -> tuple[int, int]:
    """Return (along y, along x) from one whole number or two."""
    pair = (value, value) if np.ndim(value) == 0 else tuple(value)
    if len(pair) != 2:
        raise ValueError(f"{name} must be one whole number or two, along y and x, not {value!r}.")
    return check_int(name, pair[0], least, most), check_int(name, pair[1], least, most)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return ``value`` if it is one of ``choices``."""
    if np.ndim(value) != 0 or value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool. Text is refused, since ``"no"`` would count as true."""
    return bool(check_choice(name, value, (True, False)))


def check_lam(lam: Any) -> float:
    """The weight of the newest frame."""
    return check_number("lam", lam, above=0, most=1)


def check_arl0(arl0: Any) -> float:
    """The mean number of frames to a false alarm."""
    return check_number("arl0", arl0, above=1, most=1e9)


def check_seed(seed: Any) -> int:
    """A whole number of any size, from 0 up."""
    return check_int("seed", seed, least=0)


def check_window(window: Any) -> int | None:
    """The largest delay of a Box–Pierce sum, or None for a single delay."""
    return None if window is None else check_int("window", window, most=MAX_WINDOW)


def check_delay(delay: Any, signed: bool = False) -> tuple[int, int]:
    """Return (dy, dx). The lag of an autocorrelation is ``signed``: its parts may be zero or negative."""
    pair = check_pair("delay", delay, -MAX_DELAY if signed else 1, MAX_DELAY)
    if pair == (0, 0):
        raise ValueError("delay must not be 0 along both y and x.")
    return pair


def check_fit(shape: tuple[int, int], delay: tuple[int, int], what: str = "grid") -> None:
    """Refuse a grid or tile that cannot hold one square at this delay."""
    dy, dx = abs(delay[0]), abs(delay[1])
    if shape[0] <= dy or shape[1] <= dx:
        raise ValueError(
            f"A {what} of {shape[0]} x {shape[1]} cells is too small for delay {tuple(delay)}, which needs "
            f"{dy + 1} x {dx + 1}. Use a larger {what}, or a smaller delay or window."
        )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module}. Install it with: pip install 'xsop[{extra}]'"
        ) from error
