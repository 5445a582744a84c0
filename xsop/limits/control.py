"""Control limits for any chart design."""

from typing import Any

from xsop.limits.design import Design, Limit
from xsop.limits.numerical import numerical_limit


def control_limit(
    shape: Any,
    statistic: str = "tau_tilde",
    lam: float = 0.1,
    arl0: float = 370,
    delay: Any = 1,
    window: int | None = None,
    method: str = "auto",
    replications: int | None = None,
    seed: int = 0,
    *,
    side: str = "both",
    marginal: Any = None,
    classes: str | None = None,
    charts: int = 1,
    progress: bool | None = None,
) -> Limit:
    """The limit at which a chart of independent cells alarms every ``arl0`` frames on average."""
    more = {"side": side, "marginal": marginal, "classes": classes, "charts": charts}
    return numerical_limit(Design.checked(shape, statistic, lam, arl0, delay, window, **more))


local_limit = control_limit
