"""The options of the pattern methods: their checks, their defaults, and how they pass from step to step.

An option that was left out is None until ``with_defaults``. Checked values have one spelling, so that they
compare equal to those read back from a stored result.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from xsop import options
from xsop.cube.labels import TIE_HASH
from xsop.cube.missing import check_missing
from xsop.cube.results import from_attrs
from xsop.kernels.theory import REFINEMENTS, STATISTICS

MAX_SEEDS = 10_000
MIN_SQUARES = 10

COUNTING = ("delay", "window", "ties", "seed", "missing", "valid", "tile", "regions", "classes")
CHARTING: tuple[str, ...] = (
    "statistic",
    "lam",
    "arl0",
    "limit",
    "center",
    "side",
    "scope",
    "reset",
    "seeds",
    "min_squares",
)
CHARTING += ("marginal", "baseline", "season", "resample")
GRID = ("variable", "y_dim", "x_dim", "shape", "y_range", "x_range")

_DEFAULTS = {"delay": (1, 1), "ties": "random", "seed": 0}


def _choice(name: str, choices: Iterable[str]) -> Callable[[Any], Any]:
    return functools.partial(options.check_choice, name, choices=tuple(choices))


def _marginal(law: Any) -> str:
    from xsop.limits.marginal import law_text

    return law_text(law)


def _resample(name: Any) -> str:
    from xsop.limits.baseline import RESAMPLING

    return options.check_choice("resample", name, RESAMPLING)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "delay": functools.partial(options.check_delay, signed=True),  # only "acf" keeps a signed one
    "window": options.check_window,
    "ties": _choice("ties", options.TIES),
    "seed": options.check_seed,
    "missing": lambda missing: check_missing(missing, None)[0],
    "valid": lambda valid: check_missing(None, valid)[1],
    "tile": functools.partial(options.check_pair, "tile", least=2),
    "classes": _choice("classes", REFINEMENTS),
    "statistic": _choice("statistic", STATISTICS),
    "lam": options.check_lam,
    "arl0": options.check_arl0,
    "limit": functools.partial(options.check_number, "limit", above=0),
    "center": functools.partial(options.check_number, "center"),
    "side": _choice("side", options.SIDES),
    "scope": _choice("scope", ("each", "any")),
    "reset": functools.partial(options.check_flag, "reset"),
    "seeds": functools.partial(options.check_int, "seeds", most=MAX_SEEDS),
    "min_squares": functools.partial(options.check_int, "min_squares"),
    "marginal": _marginal,
    "resample": _resample,
}


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options in their one spelling. Those without a check here pass as they are."""
    return {
        name: _CHECKS[name](value) if value is not None and name in _CHECKS else value for name, value in given.items()
    }


def stored(attrs: Mapping[Any, Any], names: Iterable[str]) -> dict[str, Any]:
    """The named options of an earlier result. One that it did not use is None."""
    settings = from_attrs(attrs)
    if settings.get("tie_hash", TIE_HASH) != TIE_HASH:
        raise ValueError(f"This result uses tie_hash={settings['tie_hash']}, which this release lacks. Upgrade xsop.")
    return checked({name: settings.get(name) for name in names})


def with_defaults(settings: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    """``settings`` with the defaults of counting, and ``more``, for what was left out."""
    defaults = {**dict.fromkeys(COUNTING), **_DEFAULTS, **more}
    return {**settings, **{name: value for name, value in defaults.items() if settings.get(name) is None}}
