"""The three charts, from decorrelated values on: their recursions, and how each is calibrated.

``measure`` gives what needs no calibration, and ``run`` the chart's variables. Both take the decorrelated fields
as (time, station) and the state before them, and return arrays with time first, whose last step is the next state.
A step without values is skipped: its statistic is NaN, and the state stays as it was.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from xsop.stations.bootstrap import Levels, Limit, Recursion
from xsop.stations.lasso import shift_map
from xsop.stations.streams import Arrays

Numbers = Mapping[str, Any]  # from the calibration
FindLimit = Callable[[np.ndarray, Recursion, float], Limit]  # from (input, step), a recursion and arl0


@dataclass(frozen=True)
class Cusum:
    """A CUSUM of the standardised sum of squares. The stations' contributions add up to it."""

    allowance: float
    long_name: ClassVar[str] = "CUSUM of the decorrelated squares"
    inputs: ClassVar[tuple[str, ...]] = ("raw",)
    numbers: ClassVar[tuple[str, ...]] = ()
    extra: ClassVar[tuple[str, ...]] = ()

    def start(self, stations: int) -> Arrays:
        """The state before the first step."""
        return {"state_level": np.zeros(()), "contribution": np.zeros(stations)}

    def measure(self, fields: list[np.ndarray], state: Arrays) -> Arrays:
        """The step's own statistic."""
        count = _count(fields[0])
        return {"raw": (np.nansum(fields[0] ** 2, axis=1) - count) / np.sqrt(2 * count)}

    def prepare(self, inputs: np.ndarray, find: FindLimit) -> tuple[Recursion, Numbers]:
        """The recursion to bootstrap, and the numbers that it rests on."""
        return self._step, {}

    def run(self, fields: list[np.ndarray], state: Arrays, numbers: Numbers) -> Arrays:
        """The chart's variables."""
        raw, count = self.measure(fields, state)["raw"], _count(fields[0])[:, None]
        shares = np.nan_to_num((fields[0] ** 2 - 1) / np.sqrt(2 * count) - self.allowance / count)
        level, share, levels = state["state_level"], state["contribution"], np.empty(len(raw))
        for i in range(len(raw)):
            if not np.isnan(raw[i]):
                (level,) = self._step((level,), raw[i, None])
                share = share + shares[i] if level > 0 else np.zeros_like(share)
            levels[i], shares[i] = level, share
        return {"raw": raw, "statistic": _unless_skipped(levels, raw), "state_level": levels, "contribution": shares}

    def _step(self, levels: Levels, inputs: np.ndarray) -> Levels:
        return (np.maximum(levels[0] + inputs[0] - self.allowance, 0),)


@dataclass(frozen=True)
class Ewmac:
    """An EWMA of the standardised sum, whose memory shortens while the covariates' effect is unusual.

    With ``sign=-1`` it watches for a fall. The statistic has the sign of the data; the contributions add up to it.
    """

    lam: float
    covariate_arl0: float
    sign: int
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

    def prepare(self, inputs: np.ndarray, find: FindLimit) -> tuple[Recursion, Numbers]:
        """The recursion to bootstrap, and the limit of the covariate chart that it rests on."""
        kappa = find(inputs[1:], self._covariate_step, self.covariate_arl0).value
        if kappa <= 0:
            raise ValueError(
                "The covariates' effect stays on one side of its seasonal norm throughout the calibration period, so "
                "its chart has no limit. Calibrate on another period, or raise covariate_arl0."
            )
        return partial(self._step, kappa), {"covariate_limit": self.sign * kappa}

    def run(self, fields: list[np.ndarray], state: Arrays, numbers: Numbers) -> Arrays:
        """The chart's variables."""
        inputs = np.array(list(self.measure(fields, state).values()))
        kappa, raw = self.sign * numbers["covariate_limit"], inputs[0]
        shares, share = np.nan_to_num(fields[0] / np.sqrt(_count(fields[0]))[:, None]), state["contribution"]
        levels = (self.sign * state["state_covariate_level"], self.sign * state["state_level"])
        history = np.empty((2, len(raw)))
        for i in range(len(raw)):
            if not np.isnan(raw[i]):
                levels = self._step(kappa, levels, inputs[:, i])  # type: ignore[assignment]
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
        change = self.lam * (self.sign * inputs[-1] - levels[0])
        return (levels[0] + np.where(np.isnan(change), 0, change),)  # it waits while covariates are missing

    def _weight(self, kappa: float, covariate: np.ndarray) -> np.ndarray:
        return np.minimum(self.lam + np.maximum(covariate / kappa - 1, 0), 1)

    def _step(self, kappa: float, levels: Levels, inputs: np.ndarray) -> Levels:
        (covariate,) = self._covariate_step(levels, inputs)
        return covariate, levels[1] + self._weight(kappa, covariate) * (self.sign * inputs[0] - levels[1])


@dataclass(frozen=True)
class Ewsl:
    """The size of a sparse, locally flat shift map. The contributions add up to it before it is standardised."""

    lam: float
    kernel: np.ndarray  # (station, station)
    long_name: ClassVar[str] = "standardised size of the EWSL shift map"
    inputs: ClassVar[tuple[str, ...]] = ("raw",)
    numbers: ClassVar[tuple[str, ...]] = ("size_mean", "size_sd")
    extra: ClassVar[tuple[str, ...]] = ("shift",)

    def start(self, stations: int) -> Arrays:
        """The state before the first step."""
        return {"state_sums": np.zeros((3, stations))}

    def measure(self, fields: list[np.ndarray], state: Arrays) -> Arrays:
        """The shift map and its size."""
        values, sums = fields[0], state["state_sums"]
        decay = (1 - self.lam) ** np.array([[1], [1], [2]])
        shift, shares = np.full((2, *values.shape), np.nan)
        history = np.empty((len(values), *sums.shape))
        for i, present in enumerate(~np.isnan(values)):
            if present.any():
                sums = decay * sums + [present, np.nan_to_num(values[i]), present]
                shift[i, present], variance = shift_map(sums, self.kernel, present)
                shares[i, present] = shift[i, present] ** 2 / variance
            history[i] = sums
        raw = _unless_skipped(np.nansum(shares, axis=1), _count(values))
        return {"raw": raw, "shift": shift, "contribution": shares, "state_sums": history}

    def prepare(self, inputs: np.ndarray, find: FindLimit) -> tuple[Recursion, Numbers]:
        """The bootstrap resamples the statistic itself, standardised by these numbers."""
        mean, sd = inputs[0].mean(), inputs[0].std(ddof=1)
        if sd == 0:
            sd = 1.0
            warnings.warn(
                "The shift map is zero throughout the calibration period, so its size is charted as it is, and the "
                "bootstrap's limit is 0: any shift in the map alarms. Calibrate on a longer period.",
                stacklevel=2,
            )
        return lambda _, sizes: ((sizes[0] - mean) / sd,), {"size_mean": mean, "size_sd": sd}

    def run(self, fields: list[np.ndarray], state: Arrays, numbers: Numbers) -> Arrays:
        """The chart's variables."""
        result = self.measure(fields, state)
        standardised = (result["raw"] - numbers["size_mean"]) / numbers["size_sd"]
        return {**result, "raw": standardised, "statistic": standardised}


Monitor = Cusum | Ewmac | Ewsl


def _count(values: np.ndarray) -> np.ndarray:
    """The number of values in each step, NaN for none."""
    count = (~np.isnan(values)).sum(axis=1)
    return np.where(count > 0, count, np.nan)


def _unless_skipped(values: np.ndarray, raw: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(raw), np.nan, values)
