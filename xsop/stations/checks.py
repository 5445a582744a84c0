"""What a calibration period shows about itself: reasons why its limit will not hold, each with its cure."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.network import Array, names_of
from xsop.message import Message
from xsop.stations.chart_options import StationOptions
from xsop.stations.sieve import long_run_variance
from xsop.stations.streams import Arrays

_BREAK = 6.0  # standard errors; the errors of a sound seasonal norm alone give up to about 5
_STRETCHES = 12  # independent ones, below which even the calibration's mean is a guess
_OFFSET, _OFFSET_ERRORS = 1.0, 5.0  # in the station's own standard deviations, and in standard errors
_WILD = 30  # times the usual size of a step's residuals
_NAMED = 3  # stations


@dataclass(frozen=True)
class Period:
    """What is known of the calibration period before its values are read."""

    times: pd.Index
    phases: np.ndarray
    stations: xr.Dataset
    fit_steps: np.ndarray  # the phase and the ``step_signature`` of each step of the fit
    whitened: bool


def step_signature(values: Array) -> Array:
    """The least and the greatest value of each step of (time, station), as (time, 2); lazy if the values are."""
    if isinstance(values, np.ndarray):
        return np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])
    return values.map_blocks(step_signature, chunks=(values.chunks[0], (2,)), meta=np.empty((0, 2)))


def summarise(values: Array) -> Arrays:
    """Sums of decorrelated values (time, station) over the stations and over time; lazy if the values are."""
    powers = [~np.isnan(values), values, values**2]
    changes = np.diff(values, axis=0) ** 2
    return {
        "by_step": np.stack([np.nansum(part, axis=1) for part in powers]),
        "by_station": np.stack([np.nansum(part, axis=0) for part in (*powers, ~np.isnan(changes), changes)]),
    }


def check_calibration(period: Period, options: StationOptions, summary: Arrays) -> None:
    """Warn of all that is wrong. A change within the period also looks like a long memory, so it hides that."""
    used = summary["by_step"][0] > 0
    count, total, squares = summary["by_step"][:, used]
    raw = (squares - count) / np.sqrt(2 * count)
    both = {"level": total / np.sqrt(count), "spread": np.sqrt(squares) - np.sqrt(count)}
    watched = {name: both[name] for name in {"cusum": ["spread"], "ewmac": ["level"]}.get(options.method, both)}
    found = [_fitted_on(period, summary["signature"]), _offsets(period, summary["by_station"])]
    found.append(_wild_steps(period.times[used], np.sqrt(squares / count)))
    change = next(filter(None, (_change(period.times[used], *each) for each in watched.items())), None)
    found += [change or _few_stretches(period, np.column_stack(list(watched.values()))), _drift(period, options, raw)]
    for message in filter(None, found):
        warnings.warn(message, stacklevel=2)


def _fitted_on(period: Period, signature: np.ndarray) -> str | None:
    steps = np.column_stack([period.phases, signature])[signature[:, 0] < signature[:, 1]]
    known = set(map(tuple, period.fit_steps.tolist()))
    if 2 * sum(tuple(step) in known for step in steps.tolist()) <= len(steps):
        return None
    return Message(
        "The limit is calibrated on the data that the model was fitted on, so false alarms will come sooner than arl0 "
        "says. Pass another in-control period as `calibration=`."
    )


def _offsets(period: Period, sums: np.ndarray) -> str | None:
    """Stations whose mean is far from the norm. A shift towards the norm makes such a station look better."""
    count, total, squares, pairs, changes = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = total / count
        variance = squares / count - mean**2
        lag_one = np.clip(1 - changes / pairs / variance / 2, 0, 0.99)
        offsets = mean / np.sqrt(np.maximum(variance, 0.01))
        error = np.sqrt((1 + lag_one) / (1 - lag_one) * (1 / count + 1 / len(period.fit_steps)))
    missed = np.flatnonzero((count >= 10) & (np.abs(offsets) > np.maximum(_OFFSET, _OFFSET_ERRORS * error)))
    if not missed.size:
        return None
    names = names_of(period.stations)
    names = np.array([f"station {label}" for label in period.stations["station"].values]) if names is None else names
    worst = missed[np.argsort(-np.abs(offsets[missed]))][:_NAMED]
    listed = ", ".join(f"{names[k]} ({offsets[k]:+.1f})" for k in worst)
    more = f" and {missed.size - _NAMED:,} more" * (missed.size > _NAMED)
    cure = "Leave it out, or fit on a period in which it reads as it does now."
    if not period.whitened:
        cure = Message("Fit with `whiten=True`, which gives each station its own level.")
    return Message(
        "The model misses the offset of {listed}{more} in the calibration period, in standard deviations. A fault "
        "that moves such a station towards the norm raises no alarm. {cure}",
        listed=listed,
        more=more,
        cure=cure,
    )


def _wild_steps(times: pd.Index, sizes: np.ndarray) -> str | None:
    """A code such as -9999 that nobody declared can widen the limit until nothing alarms."""
    usual = np.quantile(sizes, 0.75)
    if not usual or sizes.max() <= _WILD * usual:
        return None
    return Message(
        "The residuals at {time} in the calibration period are {factor:,.0f} times their usual size, which can make "
        "the limit too wide to alarm. If a value there means no data, fit with `missing=` or `valid=`; else leave "
        "that step out.",
        time=_label(times[sizes.argmax()]),
        factor=sizes.max() / usual,
    )


def _label(time: object) -> str:
    return str(time).removesuffix(" 00:00:00")


def _change(times: pd.Index, what: str, series: np.ndarray) -> str | None:
    """The best break in the mean, held against the noise that is left around it, or around a line if that is less."""
    n = len(series)
    edge, series = max(n // 20, 5), series - series.mean()
    cuts = np.arange(edge, n - edge + 1)
    contrasts = -np.cumsum(series)[cuts - 1] * np.sqrt(n / (cuts * (n - cuts)))
    cut, line = cuts[np.abs(contrasts).argmax()], np.arange(n) - (n - 1) / 2
    shapes = np.column_stack([(np.arange(n) >= cut) - (n - cut) / n, line])
    shapes /= np.linalg.norm(shapes, axis=0)
    sizes = series @ shapes
    best = np.abs(sizes).argmax()
    noise = series - sizes[best] * shapes[:, best]
    variance = long_run_variance(noise[:, None])[0]
    doubt = 1 + 10 * variance / max(noise @ noise, 1e-300)  # that variance is itself a guess when stretches are few
    if abs(sizes[best]) <= _BREAK * doubt * math.sqrt(variance):
        return None
    way = "rises" if sizes[best] > 0 else "falls"
    if best:
        return (
            f"The calibration period holds a trend: the {what} of its residuals {way} throughout, so its limit will "
            "not hold. Take the trend out of the data, or calibrate on a period without one."
        )
    when = _label(times[cut])
    return Message(
        "The calibration period holds a break: the {what} of its residuals {way} at about {when}, so its limit will "
        "not hold. Calibrate on the side of the break that is in control, or on another period. If it comes back in "
        "every period, fit with a narrower `mean_bandwidth=`.",
        what=what,
        way=way,
        when=when,
    )


def _few_stretches(period: Period, series: np.ndarray) -> str | None:
    stretches = len(series) * (np.maximum(series.var(axis=0), 1e-300) / long_run_variance(series)).min()
    if stretches >= _STRETCHES:
        return None
    other = "" if period.whitened else Message(", or fit with `whiten=True`, which takes the correlation out")
    return Message(
        "The {steps:,} calibration steps are so correlated that they hold too few independent stretches, about "
        "{stretches:.0f}, for a limit that holds. Calibrate on a longer period{other}.",
        steps=len(series),
        stretches=max(stretches, 1),
        other=other,
    )


def _drift(period: Period, options: StationOptions, raw: np.ndarray) -> str | None:
    """Whether the steps may well exceed the allowance on average, by more than independent ones do by chance.

    A calibration that is calmer than the fit shows just as well how much periods differ.
    """
    if options.method != "cusum" or options.allowance == "auto" or options.reset:
        return None
    error = math.sqrt(long_run_variance(raw[:, None])[0] / len(raw))
    chance = math.sqrt(1 / len(raw) + 1 / len(period.fit_steps))
    if abs(raw.mean()) + 2 * max(error - chance, 0) - options.allowance <= 2 * chance:
        return None
    return Message(
        "The CUSUM is likely to drift into a lasting alarm with nothing wrong: its calibration steps average "
        "{mean:.2g} ± {error:.2g} in place of 0, and only {allowance:g} is taken off each. Set `allowance='auto'`, "
        "and `reset=True` to start afresh after an alarm.",
        mean=raw.mean(),
        error=error,
        allowance=options.allowance,
    )
