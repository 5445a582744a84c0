"""The options of a station chart: defaults, checks, and taking them over from a chart that is resumed."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Literal, Self, get_args

import numpy as np

from xsop import options
from xsop.cube.metadata import FORMAT, STATIONS_FORMAT
from xsop.message import Message
from xsop.options import Given, check_choice, check_int, check_number
from xsop.stations.bootstrap import BLOCK
from xsop.stations.lasso import Penalty

Method = Literal["cusum", "ewmac", "ewsl"]
Direction = Literal["upper", "lower"]
Resample = Literal["block", "sieve"]
Auto = Literal["auto"]

ALLOWANCE = 0.1
MOST_REPLICATIONS = 100_000
_OWN: dict[Method, tuple[str, ...]] = {
    "cusum": ("allowance",),
    "ewmac": ("lam", "side", "covariate_arl0"),
    "ewsl": ("lam", "radius", "penalty"),
}


@dataclass(frozen=True)
class StationOptions:
    """See ``Model.chart``. Those of the other methods keep their defaults, and are not stored."""

    method: Method = "cusum"
    arl0: float = float(options.ARL0)
    assurance: float | None = None
    reset: bool = False
    seed: int = 0
    resample: Resample = "block"
    block: int | Auto = BLOCK
    replications: int = 1000
    limit: float | None = None
    allowance: float | Auto = ALLOWANCE
    lam: float = options.LAM
    side: Direction = "upper"
    covariate_arl0: float = float(options.ARL0)
    radius: float | None = None
    penalty: Penalty | None = None

    @classmethod
    def resolve(cls, given: Given, earlier: Given | None) -> Self:
        """Check what is ``given``, take the rest from the attributes of an ``earlier`` chart, and fill in defaults."""
        chosen = {name: _CHECKS[name](value) for name, value in given.items() if value is not None}
        if earlier is not None:
            chosen = _taken_over(chosen, earlier)
        method = check_choice("method", chosen.get("method", cls.method), _OWN)
        if foreign := [name for name in chosen if name in _foreign(method)]:
            raise ValueError(
                Message(
                    "`{foreign}=` does not apply to `method={method!r}`, which takes {own}.",
                    foreign=foreign[0],
                    method=method,
                    own=list(_OWN[method]),
                )
            )
        if "assurance" in chosen and "limit" in chosen:
            raise ValueError(
                Message("`assurance=` widens a limit that is calibrated, and `limit=` sets one. Leave one out.")
            )
        if "assurance" in chosen and chosen.get("resample") == "block":
            raise ValueError(
                Message("`assurance=` needs a model of the calibration period. Leave `resample='block'` out.")
            )
        defaults: Given = {
            "resample": "sieve" if method == "ewmac" or "assurance" in chosen else "block",
            "covariate_arl0": chosen.get("arl0", cls.arl0),
        }
        return cls(**{**defaults, **chosen})

    def to_attrs(self) -> dict[str, object]:
        """The settings of this method, for ``metadata.to_attrs``. A penalty that is searched for is NaN."""
        attrs = {name: value for name, value in asdict(self).items() if name not in _foreign(self.method)}
        if self.penalty is not None:
            attrs["penalty"] = [math.nan if part is None else part for part in self.penalty]
        later = self.reset or self.allowance == "auto" or self.penalty is not None
        return attrs | {"xsop_format": STATIONS_FORMAT if later else FORMAT}


def _foreign(method: Method) -> set[str]:
    return {name for names in _OWN.values() for name in names} - set(_OWN[method])


def _taken_over(chosen: Given, earlier: Given) -> dict[str, object]:
    stored = {"reset": False, "resample": "block"} | {name: earlier[name] for name in _CHECKS if name in earlier}
    if "penalty" in stored:
        stored["penalty"] = [None if math.isnan(part) else part for part in earlier["penalty"]]
    for name in ("limit", "assurance", "penalty"):
        if name in chosen and name not in stored:
            raise ValueError(
                Message(
                    "`{name}=` conflicts with the chart in `resume=`, which was made without it. Leave it out.",
                    name=name,
                )
            )
    return options.take_over(
        chosen, {name: _CHECKS[name](value) for name, value in stored.items()}, Message("the chart in `resume=`")
    )


def _or_auto(name: str, check: Callable[[str, object], float], value: object) -> float | str:
    if isinstance(value, str) and value != "auto":
        raise ValueError(Message("`{name}` must be a number or 'auto', not {value!r}.", name=name, value=value))
    return value if isinstance(value, str) else check(name, value)


def _not_negative(name: str, value: object) -> float:
    if (number := check_number(name, value)) < 0:
        raise ValueError(Message("`{name}` must be 0 or more, not {value!r}.", name=name, value=value))
    return number


def _check_penalty(penalty: object) -> Penalty:
    if not isinstance(penalty, tuple | list | np.ndarray) or np.asarray(penalty, object).shape != (2,):
        raise ValueError(
            Message(
                "`penalty` must be a pair, on the size of the map and on its roughness, such as (2, 1), not "
                "{penalty!r}. None in place of one has it searched for.",
                penalty=penalty,
            )
        )
    size, roughness = (None if part is None else _not_negative("penalty", part) for part in penalty)
    return size, roughness


_CHECKS: dict[str, Callable[[object], object]] = {
    "method": partial(check_choice, "method", choices=_OWN),
    "arl0": options.check_arl0,
    "assurance": options.check_assurance,
    "reset": partial(options.check_flag, "reset"),
    "seed": options.check_seed,
    "resample": partial(check_choice, "resample", choices=get_args(Resample)),
    "block": partial(_or_auto, "block", check_int),
    "replications": partial(check_int, "replications", least=10, most=MOST_REPLICATIONS),
    "limit": partial(check_number, "limit", above=0),
    "allowance": partial(_or_auto, "allowance", _not_negative),
    "lam": options.check_lam,
    "side": partial(check_choice, "side", choices=get_args(Direction)),
    "covariate_arl0": partial(check_number, "covariate_arl0", above=1),
    "radius": partial(check_number, "radius", above=0),
    "penalty": _check_penalty,
}
