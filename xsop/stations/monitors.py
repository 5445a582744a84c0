"""The three charts, from decorrelated values on: their recursions, and how each is calibrated.

``measure`` gives what needs no calibration, and ``run`` the chart's variables. Both take the decorrelated fields
as (time, station) and the state before them, and return arrays with time first, whose last step is the next state.
A step without values is skipped: its statistic is NaN, and the state stays as it was.
With ``reset``, the step after an alarm starts as the first one did.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from xsop.progress import bar
from xsop.stations.bootstrap import Levels, Rule
from xsop.stations.chart_options import Auto
from xsop.stations.lasso import shift_map
from xsop.stations.sieve import long_run_variance
from xsop.stations.streams import Arrays

Numbers = Mapping[str, float]  # from the calibration
FindLimit = Callable[[np.ndarray, Rule, float], float]  # from (input, step), a rule and arl0
Prepared = tuple[np.ndarray, Rule, Numbers]  # the inputs as the rule takes them, and the numbers that it rests on


@dataclass(frozen=True)
class Cusum:
    """A CUSUM of the standardised sum of squares. The stations' contributions add up to it."""

    allowance: float | Auto
    stations: int
    reset: bool
    long_name: ClassVar[str] = "CUSUM of the decorrelated squares"
    inputs: ClassVar[tuple[str, ...]] = ("raw",)
    extra: ClassVar[tuple[str, ...]] = ()

    @property
    def numbers(self) -> tuple[str, ...]:
        """What the calibration has to give beside the limit."""
        return ("allowance",) if self.allowance == "auto" else ()

    def start(self, stations: int) -> Arrays:
        """The state before the first step."""
        return {"state_level": np.zeros(()), "contribution": np.zeros(stations)}

    def measure(self, fields: list[np.ndarray], state: Arrays) -> Arrays:
        """The step's own statistic."""
        count = _count(fields[0])
        return {"raw": (np.nansum(fields[0] ** 2, axis=1) - count) / np.sqrt(2 * count)}

    def prepare(self, inputs: np.ndarray, find: FindLimit) -> Prepared:
        """An automatic allowance lies half a standard deviation above the steps' mean, or the fit's if that is higher.

        It is the long-run deviation, so that the sum also falls back from spells of high steps.
        """
        allowance = self.allowance
        if allowance == "auto":
            allowance = float(max(inputs.mean(), 0) + math.sqrt(long_run_variance(inputs.T)[0]) / 2)
        rule = Rule(partial(self._step, allowance), allowance=allowance, floor=-math.sqrt(self.stations / 2))
        return inputs, rule, dict.fromkeys(self.numbers, allowance)

    def run(self, fields: list[np.ndarray], state: Arrays, numbers: Numbers) -> Arrays:
        """The chart's variables."""
        allowance = numbers["allowance"] if self.allowance == "auto" else self.allowance
        raw, count = self.measure(fields, state)["raw"], _count(fields[0])[:, None]
        shares = np.nan_to_num((fields[0] ** 2 - 1) / np.sqrt(2 * count) - allowance / count)
        level, share, levels = state["state_level"], state["contribution"], np.empty(len(raw))
        for i in range(len(raw)):
            if self.reset and level > numbers["limit"]:
                level, share = np.zeros(()), np.zeros_like(share)
            if not np.isnan(raw[i]):
                (level,) = self._step(allowance, (level,), raw[i, None])
                share = share + shares[i] if level > 0 else np.zeros_like(share)
            levels[i], shares[i] = level, share
        return {"raw": raw, "statistic": _unless_skipped(levels, raw), "state_level": levels, "contribution": shares}

    @staticmethod
    def _step(allowance: float, levels: Levels, inputs: np.ndarray) -> Levels:
        return (np.maximum(levels[0] + inputs[0] - allowance, 0),)


@dataclass(frozen=True)
class Ewmac:
    """An EWMA of the standardised sum, whose memory shortens while the covariates' effect is unusual.

    With ``sign=-1`` it watches for a fall. The statistic has the sign of the data; the contributions add up to it.
    """

    lam: float
    covariate_arl0: float
    sign: int
    reset: bool
    long_name: ClassVar[str] = "EWMAC of the decorrelated sum"
    inputs: ClassVar[tuple[str, ...]] = ("raw", "covariate_raw")
    numbers: ClassVar[tuple[str, ...]] = ("covariate_limit",)
    extra: ClassVar[tuple[str, ...]] = ("weight", "covariate_statistic")

    def start(self, stations: int) -> Arrays:
        """The state before the first step."""
        return {"state_level": np.zeros(()), "state_covariate_level": np.zeros(()), "contribution": np.zeros(stations)}

    def measure(self, fields: list[np.ndarray], state: Arrays) -> Arrays:
        """The standardised sums of the values and of the covariates' effect."""
        sums = (np.nansum(field, axis=1) / np.sqrt(_count(field)) for field in fields)
        return dict(zip(self.inputs, sums, strict=True))

    def prepare(self, inputs: np.ndarray, find: FindLimit) -> Prepared:
        """The rule rests on the limit of the covariate chart."""
        inputs = self.sign * inputs
        kappa = find(inputs[1:], Rule(self._covariate_step, lam=self.lam), self.covariate_arl0)
        if kappa <= 0:
            raise ValueError(
                "The covariates' effect stays on one side of its seasonal norm throughout the calibration period, so "
                "its chart has no limit. Calibrate on another period, or raise covariate_arl0."
            )
        return (
            inputs,
            Rule(partial(self._step, kappa), lam=self.lam, kappa=kappa),
            {"covariate_limit": self.sign * kappa},
        )

    def run(self, fields: list[np.ndarray], state: Arrays, numbers: Numbers) -> Arrays:
        """The chart's variables."""
        inputs = np.array(list(self.measure(fields, state).values()))
        kappa, raw = self.sign * numbers["covariate_limit"], inputs[0]
        shares, share = np.nan_to_num(fields[0] / np.sqrt(_count(fields[0]))[:, None]), state["contribution"]
        levels: Levels = (self.sign * state["state_covariate_level"], self.sign * state["state_level"])
        history = np.empty((2, len(raw)))
        for i in range(len(raw)):
            if self.reset and levels[1] > numbers["limit"]:
                levels, share = (np.zeros(()), np.zeros(())), np.zeros_like(share)
            if not np.isnan(raw[i]):
                levels = self._step(kappa, levels, self.sign * inputs[:, i])
                share = share + self._weight(kappa, levels[0]) * (shares[i] - share)
            history[:, i], shares[i] = levels, share
        covariate, level = self.sign * history
        return {
            "raw": raw,
            "statistic": _unless_skipped(level, raw),
            "weight": _unless_skipped(self._weight(kappa, history[0]), raw),
            "covariate_statistic": _unless_skipped(covariate, raw),
            "state_level": level,
            "state_covariate_level": covariate,
            "contribution": shares,
        }

    def _covariate_step(self, levels: Levels, inputs: np.ndarray) -> Levels:
        change = self.lam * (inputs[-1] - levels[0])
        return (levels[0] + np.where(np.isnan(change), 0, change),)  # it waits while covariates are missing

    def _weight(self, kappa: float, covariate: np.ndarray) -> np.ndarray:
        return np.minimum(self.lam + np.maximum(covariate / kappa - 1, 0), 1)

    def _step(self, kappa: float, levels: Levels, inputs: np.ndarray) -> Levels:
        (covariate,) = self._covariate_step(levels, inputs)
        return covariate, levels[1] + self._weight(kappa, covariate) * (inputs[0] - levels[1])


@dataclass(frozen=True)
class Ewsl:
    """The size of a sparse, locally flat shift map. The contributions add up to it before it is standardised."""

    lam: float
    kernel: np.ndarray  # (station, station)
    penalties: np.ndarray  # (candidate, 2)
    reset: bool
    long_name: ClassVar[str] = "standardised size of the EWSL shift map"
    inputs: ClassVar[tuple[str, ...]] = ("raw",)
    numbers: ClassVar[tuple[str, ...]] = ("size_mean", "size_sd")
    extra: ClassVar[tuple[str, ...]] = ("shift",)

    def start(self, stations: int) -> Arrays:
        """The state before the first step."""
        return {"state_sums": np.zeros((3, stations))}

    def measure(self, fields: list[np.ndarray], state: Arrays, numbers: Numbers | None = None) -> Arrays:
        """The shift map and its size, which is standardised once there are ``numbers``."""
        mean, sd = (numbers["size_mean"], numbers["size_sd"]) if numbers else (0, 1)
        values, sums = fields[0], state["state_sums"]
        decay = (1 - self.lam) ** np.array([[1], [1], [2]])
        shift, shares = np.full((2, *values.shape), np.nan)
        raw, history = np.full(len(values), np.nan), np.empty((len(values), *sums.shape))
        with bar("Shift maps", len(values)) as advance:
            for i, present in enumerate(~np.isnan(values)):
                if present.any():
                    sums = decay * sums + [present, np.nan_to_num(values[i]), present]
                    shift[i, present], variance = shift_map(sums, self.kernel, present, self.penalties)
                    shares[i, present] = shift[i, present] ** 2 / variance
                    raw[i] = (np.nansum(shares[i]) - mean) / sd
                    if self.reset and numbers and raw[i] > numbers["limit"]:
                        sums = np.zeros_like(sums)
                history[i] = sums
                advance(i + 1)
        return {"raw": raw, "shift": shift, "contribution": shares, "state_sums": history}

    def prepare(self, inputs: np.ndarray, find: FindLimit) -> Prepared:
        """The bootstrap resamples the statistic itself, standardised by these numbers."""
        mean, sd = inputs[0].mean(), inputs[0].std(ddof=1)
        if sd == 0:
            sd = 1.0
            warnings.warn(
                "The shift map is zero throughout the calibration period, so its size is charted as it is, and the "
                "bootstrap's limit is 0: any shift in the map alarms. Calibrate on a longer period.",
                stacklevel=2,
            )
        return (
            (inputs - mean) / sd,
            Rule(lambda _, sizes: (sizes[0],), floor=-mean / sd),
            {"size_mean": mean, "size_sd": sd},
        )

    def run(self, fields: list[np.ndarray], state: Arrays, numbers: Numbers) -> Arrays:
        """The chart's variables."""
        result = self.measure(fields, state, numbers)
        return {**result, "statistic": result["raw"]}


Monitor = Cusum | Ewmac | Ewsl


def _count(values: np.ndarray) -> np.ndarray:
    """The number of values in each step, NaN for none."""
    count = (~np.isnan(values)).sum(axis=1)
    return np.where(count > 0, count, np.nan)


def _unless_skipped(values: np.ndarray, raw: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(raw), np.nan, values)
