"""The options of a station chart: defaults, checks, and taking them over from a chart that is resumed."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from xsop.charts.form import take_over
from xsop.options import check_arl0, check_choice, check_int, check_lam, check_number, check_seed
from xsop.stations.bootstrap import BLOCK

_COMMON = {"arl0": 370.0, "seed": 0, "block": BLOCK, "replications": 1000, "limit": None}
_OWN: dict[str, dict[str, Any]] = {
    "cusum": {"allowance": 0.1},
    "ewmac": {"lam": 0.1, "side": "upper", "covariate_arl0": None},
    "ewsl": {"lam": 0.1, "radius": None},
}


def _check_block(block: Any) -> int | str:
    return check_choice("block", block, ["auto"]) if isinstance(block, str) else check_int("block", block)


def _check_allowance(allowance: Any) -> float:
    if check_number("allowance", allowance) < 0:
        raise ValueError(f"allowance must be 0 or more, not {allowance!r}.")
    return float(allowance)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "method": partial(check_choice, "method", choices=_OWN),
    "arl0": check_arl0,
    "seed": check_seed,
    "block": _check_block,
    "replications": partial(check_int, "replications", least=10),
    "limit": partial(check_number, "limit", above=0),
    "allowance": _check_allowance,
    "lam": check_lam,
    "side": partial(check_choice, "side", choices=("upper", "lower")),
    "covariate_arl0": partial(check_number, "covariate_arl0", above=1),
    "radius": partial(check_number, "radius", above=0),
}


def chart_settings(options: Mapping[str, Any], earlier: Mapping[str, Any] | None) -> dict[str, Any]:
    """The checked settings of one method. An option that is None was left out, and so is a setting without a value."""
    given = {name: _CHECKS[name](value) for name, value in options.items() if value is not None}
    if earlier is not None:
        if "limit" in given and "limit" not in earlier:
            raise ValueError("limit= conflicts with the bootstrap limit of the chart in resume=. Leave it out.")
        given = take_over(given, {name: earlier[name] for name in _CHECKS if name in earlier}, "the chart in resume=")
    method = given.get("method", "cusum")
    settings = {"method": method, **_COMMON, **_OWN[method]}
    if foreign := [name for name in given if name not in settings]:
        raise ValueError(f"{foreign[0]}= does not apply to method={method!r}, which takes {list(_OWN[method])}.")
    settings |= given
    if method == "ewmac":
        settings["covariate_arl0"] = settings["covariate_arl0"] or settings["arl0"]
    return {name: value for name, value in settings.items() if value is not None}
