"""The options of the trend tests. One that the chosen method would ignore is an error."""

from dataclasses import asdict
from typing import Any, get_args

import numpy as np
import xarray as xr

from xsop.cube.frames import Frames
from xsop.inference.misfit import TrendOptions
from xsop.options import (
    Alternative,
    Given,
    TrendMethod,
    TrendNull,
    check_choice,
    check_flag,
    check_int,
    check_number,
    check_seed,
)

METHODS = get_args(TrendMethod)
MAX_DEGREE = 10
_MAX_REPLICATIONS = 10**7


def settle(given: Given) -> tuple[TrendOptions, dict[str, Any]]:
    """The plan of the test, with the highest degree if that is to be chosen, and the settings to record."""
    method = check_choice("method", given["method"], METHODS)
    auto, directed = isinstance(given["degree"], str) and given["degree"] == "auto", given["direction"] is not None
    simulated = method in ("mosum", "ks", "cvm")
    t_test = method == "mosum_integral" or (method == "cusum" and directed)

    def option(name: str, default: Any, applies: bool, where: str) -> Any:
        if given[name] is not None and not applies:
            raise ValueError(f"{name}= goes with {where}. Leave it out.")
        return given[name] if given[name] is not None else default if applies else None

    option("direction", None, not simulated, "the methods 'cusum' and 'mosum_integral'")
    against = option("against", None, method == "cusum" and not directed, "method='cusum' without a direction")
    alternative = option("alternative", "two-sided", t_test, "a direction, or with method='mosum_integral'")
    span = option("span", 0.25, method.startswith("mosum"), "the methods 'mosum' and 'mosum_integral'")
    where = "the methods 'mosum', 'ks' and 'cvm'"
    null = option("null", "permutation" if method == "mosum" else "normal", simulated, where)
    replications = option("replications", 999, simulated, where)
    most, alpha = (
        option(name, default, auto, "degree='auto'") for name, default in (("max_degree", 2), ("alpha", 0.05))
    )
    if auto and given["fdr"] is not None and given["fdr"] is not False:
        raise ValueError(
            "With degree='auto' each p-value is the first large one, so fdr= does not apply. Fix a degree."
        )

    degree = check_int("max_degree" if auto else "degree", most if auto else given["degree"], 0, MAX_DEGREE)
    plan = TrendOptions(
        degree,
        method,
        None if against is None else check_int("against", against, degree + 1, MAX_DEGREE + 2),
        check_choice("alternative", alternative, get_args(Alternative)) if t_test else None,
        None if span is None else _check_span(span),
        check_choice("null", null, get_args(TrendNull)) if simulated else None,
        check_int("replications", replications, most=_MAX_REPLICATIONS) if simulated else 0,
        check_seed(given["seed"]),
    )
    settings = asdict(plan) | {
        "degree": "auto" if auto else degree,
        "max_degree": degree if auto else None,
        "alpha": _check_share("alpha", alpha) if auto else None,
        "replications": plan.replications or None,
        "direction": "given" if directed else None,
        "residuals": check_flag("residuals", given["residuals"]),
    }
    return plan, settings


def direction_on(direction: Any, frames: Frames, u: np.ndarray, v: np.ndarray) -> np.ndarray | None:
    """The option ``direction`` as a value for each cell."""
    if direction is None:
        return None
    if callable(direction):
        with np.errstate(all="ignore"):
            direction = direction(*np.meshgrid(u, v, indexing="ij"))
    if isinstance(direction, xr.DataArray):
        plane = dict(zip((frames.y, frames.x), frames.shape, strict=True))
        try:
            xr.align(direction, frames.data, join="exact", copy=False)
            direction = direction.variable.set_dims(plane)
        except ValueError:
            raise ValueError(f"direction must lie on the cube's grid {plane}, with its coordinates.") from None
    values = np.asarray(direction)
    if values.shape != frames.shape or values.dtype.kind not in "biuf":
        raise ValueError(
            f"direction must be numbers of shape {frames.shape}, or a function of (u, v) that gives them, such as "
            "lambda u, v: u**2 + v**2."
        )
    if not np.isfinite(values).all():
        raise ValueError("direction must be finite on every cell. Fill its gaps, for example with .fillna(0).")
    return np.array(values, float, order="C")


def _check_span(span: Any) -> tuple[float, float]:
    pair = (span, span) if np.ndim(span) == 0 else tuple(span)
    if len(pair) != 2:
        raise ValueError(f"span must be one share of the grid or two, along y and x, not {span!r}.")
    return _check_share("span", pair[0]), _check_share("span", pair[1])


def _check_share(name: str, value: object) -> float:
    if not 0 < (share := check_number(name, value)) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return share
