"""From a model, calibration data and new data to a chart."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from xsop.cube.metadata import own_coords
from xsop.cube.network import Network, places_of
from xsop.message import Message
from xsop.options import Given
from xsop.results.chart import check_later, last_frame, make_chart
from xsop.stations.bandwidths import search_mean
from xsop.stations.calibration import NUMBERS, calibrate, check_length
from xsop.stations.chart_options import StationOptions
from xsop.stations.checks import Period, check_calibration, step_signature, summarise
from xsop.stations.fitted import RESPONSE, Fitted
from xsop.stations.inputs import CovariatesLike, Data, covariates_for, observe
from xsop.stations.lasso import candidates
from xsop.stations.monitors import Cusum, Ewmac, Ewsl, Monitor
from xsop.stations.resuming import carried, earlier_values, with_earlier_stations
from xsop.stations.streams import Arrays, as_array, deferred
from xsop.stations.sweeps import MEMORIES, Sweep, sweep_of
from xsop.stations.windows import epanechnikov

_MOST_EWSL = 2000  # stations; its cost grows with their cube
_LONG_NAMES = {
    "contribution": "the station's part of the statistic",
    "allowance": "what is taken off the CUSUM at each step",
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
    fitted: Fitted,
    data: Data,
    calibration: Data | None,
    covariates: CovariatesLike | None,
    resume: xr.Dataset | None,
    given: Given,
) -> xr.Dataset:
    """See ``Model.chart``."""
    last, earlier = (None, None) if resume is None else last_frame(resume, "stations")
    options = StationOptions.resolve(given, earlier)
    wanted = (
        covariates_for(fitted.covariates, covariates, Message("`method='ewmac'`")) if options.method == "ewmac" else {}
    )
    if covariates is not None and not wanted:
        raise ValueError(
            Message("`covariates=` does not apply to `method={method!r}`. Set `method='ewmac'`.", method=options.method)
        )
    seen = observe(data, fitted.settings, wanted)
    sweep = sweep_of(fitted, seen)
    if resume is not None and last is not None:
        if calibration is not None:
            raise ValueError(
                Message("The chart in `resume=` has its limit already. Leave `calibration=` out, or start anew.")
            )
        if last.attrs.get("model_id") != fitted.settings["model_id"]:
            raise ValueError(
                Message("The chart in `resume=` was made with another model. Load that one, or start a new chart.")
            )
        check_later(resume, seen.network.layout, seen.network.time)
        sweep = with_earlier_stations(sweep, last, seen.network.is_grid)

    if options.method == "ewsl":
        options = replace(options, radius=_radius(sweep, options))
    monitor = _monitor(sweep, options)
    start = monitor.start(sweep.stations.sizes["station"]) | sweep.start()
    if last is not None:
        numbers = deferred(sweep.lazy, dict, earlier_values(last, (*NUMBERS, *monitor.numbers)))
        state = deferred(sweep.lazy, partial(carried, start), earlier_values(last, start))
    elif options.limit is not None and not monitor.numbers:
        numbers, state = dict.fromkeys(NUMBERS, np.nan) | {"limit": options.limit}, start
    elif calibration is None:
        known = _fit_sweep(sweep)
        steps = pd.Index([f"step {k} (from 0)" for k in range(len(known.phases))])
        numbers, state = _calibrated(known, steps, options, sweep.lazy), start
    else:
        calm = observe(calibration, fitted.settings, wanted)
        times = calm.network.layout.get_index(calm.network.time)
        numbers, state = _calibrated(sweep_of(fitted, calm), times, options, sweep.lazy), start

    by_station = sweep.fields[0].shape[1:]
    shapes = {name: by_station if name == "shift" else () for name in ("raw", "statistic", *monitor.extra)}
    shapes |= {"contribution": by_station} | {name: np.shape(value) for name, value in start.items()}
    results = sweep.run(monitor.run, state, shapes, numbers)
    scalars = {name: as_array(numbers[name]) for name in (*NUMBERS, *monitor.numbers)}
    return _to_dataset(results | scalars, sweep, seen.network, monitor, options)


def _radius(sweep: Sweep, options: StationOptions) -> float:
    """That of EWSL, given or found, for a network that is not too large."""
    if (count := sweep.stations.sizes["station"]) > _MOST_EWSL:
        raise ValueError(
            Message(
                "`method='ewsl'` takes at most {most_ewsl} stations, not {count}. Chart a region or a coarser grid, "
                "or use `method='cusum'`.",
                most_ewsl=_MOST_EWSL,
                count=count,
            )
        )
    try:
        return options.radius or search_mean(sweep.fitted.fields[RESPONSE].sample).best[1]
    except ValueError as error:
        raise ValueError(
            Message("There are too few stations or times to search for the radius. Give `radius=`.")
        ) from error


def _monitor(sweep: Sweep, options: StationOptions) -> Monitor:
    """The chart's recursion for these stations."""
    if options.method == "cusum":
        return Cusum(options.allowance, sweep.stations.sizes["station"], options.reset)
    if options.method == "ewmac":
        return Ewmac(options.lam, options.covariate_arl0, 1 if options.side == "upper" else -1, options.reset)
    radius, places = _radius(sweep, options), places_of(sweep.stations)
    kernel = epanechnikov(sweep.fitted.geometry.offsets(places, places)[0] / radius)
    return Ewsl(options.lam, kernel, candidates(options.penalty), options.reset)


def _fit_sweep(like: Sweep) -> Sweep:
    fields = list(like.fitted.fields.values())[: len(like.fields)]
    return Sweep(like.fitted, fields[0].phases, like.fitted.stations, [field.values for field in fields])


def _calibrated(sweep: Sweep, times: pd.Index, options: StationOptions, may_wait: bool) -> Arrays | Delayed:
    """The calibrated numbers; delayed if the calibration is lazy and the chart ``may_wait``."""
    check_length(len(sweep.phases), options)
    monitor, field = _monitor(sweep, options), sweep.fitted.fields[RESPONSE]
    start = monitor.start(sweep.stations.sizes["station"]) | sweep.start()
    shapes = dict.fromkeys(monitor.inputs, ()) | {"values": sweep.fields[0].shape[1:]}
    measured = sweep.run(partial(_measure, monitor), start, shapes)
    measured |= summarise(measured.pop("values")) | {"signature": step_signature(sweep.fields[0])}
    fit_steps = np.column_stack([field.phases, step_signature(field.values)])
    period = Period(times, sweep.phases, sweep.stations, fit_steps, bool(sweep.fitted.settings["whiten"]))
    reach = field.mean_bandwidth[0] / max(np.median(np.diff(sweep.phases) % 1), 1e-12)
    return deferred(may_wait and sweep.lazy, partial(_finish, monitor, options, period, reach), measured)


def _measure(monitor: Monitor, fields: list[np.ndarray], state: Arrays) -> Arrays:
    return {**monitor.measure(fields, state), "values": fields[0]}


def _finish(monitor: Monitor, options: StationOptions, period: Period, reach: float, measured: Arrays) -> Arrays:
    check_length(int((~np.isnan(measured["raw"])).sum()), options)
    if (least := np.nanmin(measured["signature"])) == np.nanmax(measured["signature"]):
        raise ValueError(f"All calibration values are {least + 0:g}. Calibrate on data that vary.")
    numbers = calibrate(monitor, options, measured, reach)
    check_calibration(period, options, measured)
    return numbers


def _to_dataset(
    results: Arrays, sweep: Sweep, network: Network, monitor: Monitor, options: StationOptions
) -> xr.Dataset:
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

    falling, field = options.side == "lower", fitted.fields[RESPONSE]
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
        settings=options.to_attrs() | about,
        extra=variables,
    )
