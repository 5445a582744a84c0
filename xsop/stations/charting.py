"""From a model, calibration data and new data to a chart."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsop.charts.form import check_later, last_frame, make_chart
from xsop.cube.network import Network, places_of
from xsop.cube.results import own_coords
from xsop.stations.bandwidths import search_mean
from xsop.stations.calibration import NUMBERS, calibrate, check_length, step_signature, warn_if_fitted_on
from xsop.stations.chart_options import chart_settings
from xsop.stations.fitted import RESPONSE, Fitted
from xsop.stations.inputs import covariates_for, observe
from xsop.stations.monitors import Cusum, Ewmac, Ewsl, Monitor
from xsop.stations.resuming import carried, earlier_values, with_earlier_stations
from xsop.stations.streams import Arrays, as_array, deferred
from xsop.stations.sweeps import MEMORIES, Sweep, sweep_of
from xsop.stations.windows import epanechnikov

_MOST_EWSL = 2000  # stations; its cost grows with their cube
_LONG_NAMES = {
    "contribution": "the station's part of the statistic",
    "weight": "weight of the newest step",
    "covariate_statistic": "EWMA of the covariates' decorrelated effect",
    "covariate_limit": "limit of the covariates' EWMA",
    "size_mean": "mean size of the shift map in the calibration period",
    "size_sd": "standard deviation of the size of the shift map in the calibration period",
    "limit": "distance of the limit from zero",
    "bootstrap_arl": "mean run length of the resampled calibration data",
    "block_length": "steps in a block of the bootstrap",
}
_MODEL_SETTINGS = ("model_id", "whiten", "wrap", "distance", "memory", "period", "phase", "missing", "valid")


def chart_stations(
    fitted: Fitted, data: Any, calibration: Any, covariates: Any, resume: Any, options: Mapping[str, Any]
) -> xr.Dataset:
    """See ``Model.chart``."""
    last, earlier = (None, None) if resume is None else last_frame(resume, "stations")
    settings = chart_settings(options, earlier)
    wanted = covariates_for(fitted.covariates, covariates, "method='ewmac'") if settings["method"] == "ewmac" else {}
    if covariates is not None and not wanted:
        raise ValueError(f"covariates= does not apply to method={settings['method']!r}. Set method='ewmac'.")
    seen = observe(data, fitted.settings, wanted)
    sweep = sweep_of(fitted, seen)
    if last is not None:
        if calibration is not None:
            raise ValueError("The chart in resume= has its limit already. Leave calibration= out, or start anew.")
        if last.attrs.get("model_id") != fitted.settings["model_id"]:
            raise ValueError("The chart in resume= was made with another model. Load that one, or start a new chart.")
        check_later(resume, seen.network.layout, seen.network.time)
        sweep = with_earlier_stations(sweep, last, seen.network.is_grid)

    monitor = _monitor(sweep, settings)
    start = monitor.start(sweep.stations.sizes["station"]) | sweep.start()
    if last is not None:
        numbers = deferred(sweep.lazy, dict, earlier_values(last, (*NUMBERS, *monitor.numbers)))
        state = deferred(sweep.lazy, partial(carried, start), earlier_values(last, start))
    elif "limit" in settings and not monitor.numbers:
        numbers, state = dict.fromkeys(NUMBERS, np.nan) | {"limit": settings["limit"]}, start
    else:
        known = (
            _fit_sweep(sweep)
            if calibration is None
            else sweep_of(fitted, observe(calibration, fitted.settings, wanted))
        )
        numbers, state = _calibrated(known, settings, sweep.lazy), start

    by_station = sweep.fields[0].shape[1:]
    shapes = {name: by_station if name == "shift" else () for name in ("raw", "statistic", *monitor.extra)}
    shapes |= {"contribution": by_station} | {name: np.shape(value) for name, value in start.items()}
    results = sweep.run(monitor.run, state, shapes, numbers)
    scalars = {name: as_array(numbers[name]) for name in (*NUMBERS, *monitor.numbers)}
    return _dressed(results | scalars, sweep, seen.network, monitor, settings)


def _monitor(sweep: Sweep, settings: dict[str, Any]) -> Monitor:
    """The chart's recursion for these stations. A radius that was left out is found, and joins the settings."""
    if settings["method"] == "cusum":
        return Cusum(settings["allowance"])
    if settings["method"] == "ewmac":
        return Ewmac(settings["lam"], settings["covariate_arl0"], 1 if settings["side"] == "upper" else -1)
    places = places_of(sweep.stations)
    if len(places) > _MOST_EWSL:
        raise ValueError(
            f"method='ewsl' takes at most {_MOST_EWSL} stations, not {len(places)}. Chart a region or a coarser grid, "
            "or use method='cusum'."
        )
    if "radius" not in settings:
        try:
            settings["radius"] = search_mean(sweep.fitted.fields[RESPONSE].sample).best[1]
        except ValueError as error:
            raise ValueError("There are too few stations or times to search for the radius. Give radius=.") from error
    return Ewsl(settings["lam"], epanechnikov(sweep.fitted.geometry.offsets(places, places)[0] / settings["radius"]))


def _fit_sweep(like: Sweep) -> Sweep:
    fields = list(like.fitted.fields.values())[: len(like.fields)]
    return Sweep(like.fitted, fields[0].phases, like.fitted.stations, [field.values for field in fields])


def _calibrated(sweep: Sweep, settings: dict[str, Any], may_wait: bool) -> Any:
    """The calibrated numbers; delayed if the calibration is lazy and the chart ``may_wait``."""
    check_length(len(sweep.phases), settings)
    monitor, field = _monitor(sweep, settings), sweep.fitted.fields[RESPONSE]
    start = monitor.start(sweep.stations.sizes["station"]) | sweep.start()
    measured = sweep.run(monitor.measure, start, dict.fromkeys(monitor.inputs, ()))
    fit_steps = np.column_stack([field.phases, step_signature(field.values)])
    finish = partial(_finish, monitor, settings, fit_steps, sweep.phases)
    return deferred(may_wait and sweep.lazy, finish, measured, step_signature(sweep.fields[0]))


def _finish(
    monitor: Monitor, settings: Mapping, fit: np.ndarray, phases: np.ndarray, measured: Arrays, signature: np.ndarray
) -> Arrays:
    numbers = calibrate(monitor, settings, measured, signature)
    warn_if_fitted_on(fit, phases, signature)
    return numbers


def _dressed(results: Arrays, sweep: Sweep, network: Network, monitor: Monitor, settings: Mapping) -> xr.Dataset:
    fitted, time = sweep.fitted, network.time
    coords = own_coords(network.layout, [time])
    memory = (time, "lag", "station" if fitted.settings["whiten"] else "sum")
    dims = {"state_sums": (time, "sum_of", "station")} | dict.fromkeys(MEMORIES, memory)
    variables = {}
    for name, values in results.items():
        attrs = {"long_name": _LONG_NAMES.get(name, "state for resuming the chart"), "units": "1"}
        variables[name] = xr.DataArray(values, dims=dims.get(name, (time, "station")[: values.ndim]), attrs=attrs)
    variables["raw"] = variables["raw"].assign_coords(coords)
    variables["contribution"] = variables["contribution"].assign_coords(sweep.stations.coords)
    if "shift" in results:
        title = "estimated shift, in standard deviations"
        on_stations = variables["shift"].assign_attrs(long_name=title)
        variables["shift"] = network.restore(results["shift"], title) if network.is_grid else on_stations

    falling, field = settings.get("side") == "lower", fitted.fields[RESPONSE]
    about = {name: fitted.settings.get(name) for name in _MODEL_SETTINGS}
    about["variable"] = fitted.settings.get("var")
    about |= {"mean_bandwidth": field.mean_bandwidth, "cov_bandwidth": field.cov_bandwidth}
    return make_chart(
        raw=variables.pop("raw"),
        statistic=variables.pop("statistic"),
        lower=-variables["limit"] if falling else np.nan,
        upper=np.nan if falling else variables["limit"],
        center=0.0,
        time=time,
        kind="stations",
        long_name=monitor.long_name,
        settings={**settings, **about},
        extra=variables,
    )
