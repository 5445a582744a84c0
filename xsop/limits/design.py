"""A checked chart design, and the limit that is found for it."""

import functools
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from xsop import options
from xsop.kernels.patterns import theory
from xsop.kernels.patterns.statistics import STATISTICS, Measure
from xsop.limits.marginal import Marginal

MAX_CHARTS = 10**7
MAX_SIDE = 10**6


@dataclass(frozen=True)
class Limit:
    """A control limit. ``float(result)`` is the limit itself.

    Attributes
    ----------
    limit : float
        Distance from the centre, in the statistic's own units, on a grid without gaps.
    arl : float
        The mean run length at this limit. It differs from ``arl0`` where the statistic is discrete.
    se : float
        Monte Carlo standard error of ``arl``; 0 for a numerical limit.
    method : str
        ``"numerical"`` or ``"simulate"``.
    limit_se : float
        Monte Carlo standard error of the limit.
    replications : int
        The number of simulated runs.
    """

    limit: float
    arl: float
    se: float = 0.0
    method: str = "numerical"
    limit_se: float = 0.0
    replications: int = 0

    def __float__(self) -> float:
        return self.limit

    def __format__(self, spec: str) -> str:
        return format(self.limit, spec) if spec else repr(self)

    def __repr__(self) -> str:
        error = f", se={self.se:.3g}" if self.se else ""
        return f"Limit({self.limit:.6g}, arl={self.arl:.5g}{error}, method={self.method!r})"


@dataclass(frozen=True)
class Design:
    """Everything that a limit depends on. Designs that must share a limit compare equal."""

    shape: tuple[int, int]
    statistic: str
    lam: float
    arl0: float
    delay: tuple[int, int] = (1, 1)
    window: int | None = None
    side: str = "both"
    classes: str | None = None
    charts: int = 1
    marginal: Marginal = field(default_factory=Marginal)

    @classmethod
    def checked(
        cls,
        shape: object,
        statistic: object = options.STATISTIC,
        lam: object = options.LAM,
        arl0: object = options.ARL0,
        delay: object = 1,
        window: object = None,
        side: object = "both",
        marginal: object = None,
        classes: object = None,
        charts: object = 1,
    ) -> Self:
        """Check the user's options, alone and together."""
        shape = options.check_pair("shape", shape, most=MAX_SIDE)
        family = STATISTICS[options.check_choice("statistic", statistic, STATISTICS)]
        delay = options.check_delay(delay, signed=not family.ordinal)
        window = options.check_window(window)
        side = options.check_choice("side", side, options.SIDES)
        classes = options.check_choice("classes", classes, (None, *theory.REFINEMENTS))
        measure = family.at(delay, window, classes)
        measure.check_limit(side, marginal)
        options.check_fit(shape, (window, window) if window else delay)
        if not measure.ordinal and math.prod(shape) < 4:
            raise ValueError(f"An autocorrelation chart needs at least 4 cells, not {shape[0]} x {shape[1]}.")
        return cls(
            shape,
            measure.statistic,
            options.check_lam(lam),
            options.check_arl0(arl0),
            delay,
            window,
            side if measure.form == "signed" else "upper",
            classes,
            options.check_int("charts", charts, most=MAX_CHARTS),
            Marginal.of(marginal),
        )

    @functools.cached_property
    def measure(self) -> Measure:
        """The statistic at its delays."""
        return STATISTICS[self.statistic].at(self.delay, self.window, self.classes)

    @property
    def linear(self) -> bool:
        """Whether the chart smooths one number per frame, rather than summing over several."""
        return self.measure.form == "signed"

    @property
    def delays(self) -> list[tuple[int, int]]:
        """The delays or lags that the chart reads."""
        return list(self.measure.delays)

    @property
    def cells(self) -> int:
        """Cells in a frame."""
        return math.prod(self.shape)

    @property
    def terms(self) -> int:
        """Squares, or pairs of cells, at the longest delay."""
        dy, dx = (self.window, self.window) if self.window else self.delay
        return (self.shape[0] - abs(dy)) * (self.shape[1] - abs(dx))

    @property
    def frame_cost(self) -> float:
        """A fixed estimate of the seconds that a simulated frame takes, to size simulations alike on all machines."""
        if not self.measure.ordinal:
            return 1e-9 * (60 + self.cells + len(self.delays) * (8 + 0.08 * self.cells))
        if self.measure.divergent:
            return 1e-9 * (40 + 0.8 * self.cells)
        return 1e-9 * (4 + 0.22 * self.cells + len(self.delays) * (4 + 0.05 * self.cells))


def nearest(arls: np.ndarray, target: float, charts: int) -> int:
    """Which attainable run length is nearest to the target.

    The false alarms of several charts add up, so among them it is the nearest rate, which may be none at all.
    """
    return int(np.abs(arls - target if charts == 1 and np.isfinite(arls).any() else 1 / arls - 1 / target).argmin())
