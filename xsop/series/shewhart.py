"""Shewhart charts for autocorrelated series (Mingoti and Neves 2005)."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.graph_manipulation import clone

from xsop.cube.blockwise import regular
from xsop.cube.metadata import named
from xsop.cube.missing import MissingRule, check_missing, find_cells
from xsop.inference.outcome import with_grid_mapping
from xsop.options import Missing, Valid, check_int, check_number, take_over
from xsop.results.chart import check_later, last_frame, make_chart, warn_of_other_slice
from xsop.series.along import Series, as_series, in_blocks
from xsop.series.estimators import Estimator, check_estimator, check_max_lag, mean_and_sigma

_DEFAULTS = {"estimator": 1, "k": 3.0, "subgroup": 1}


def chart(
    da: xr.DataArray | xr.Dataset,
    estimator: Estimator = 1,
    *,
    time: Hashable | None = None,
    k: float | None = None,
    subgroup: int | None = None,
    max_lag: int | None = None,
    baseline: slice | xr.DataArray | xr.Dataset | None = None,
    resume: xr.Dataset | None = None,
    var: Hashable | None = None,
    missing: Missing | None = None,
    valid: Valid | None = None,
) -> xr.Dataset:
    """A Shewhart chart of each series, with limits at its mean plus and minus ``k`` sigma.

    Parameters
    ----------
    da : DataArray or Dataset
        One evenly spaced series, or one per pixel or station. Each gets its own centre and limits.
    estimator : {1, 2, 3, 4, 5, "moving_range", "sample"}
        How sigma is estimated; see `sigma`.
    time : str, optional
        The time dimension, if it is not found.
    k : float, default 3
        Distance of the limits from the centre, in sigmas.
    subgroup : int, default 1
        Chart the means of blocks of so many values, each at the time of its last value. A block with a gap
        is skipped, and an incomplete last block is dropped. Sigma is estimated from the means.
    max_lag : int, optional
        The largest lag of estimators 3 to 5, in blocks.
    baseline : slice or DataArray or Dataset, optional
        In-control data that set the centre and the limits: a slice of time labels, or other series at the
        same places. By default the whole series.
    resume : Dataset, optional
        An earlier chart, whose limits and settings are applied to these later values.
    var, missing, valid : optional
        The variable of a Dataset, further values that mean "no data", and the range that holds data.

    Returns
    -------
    Dataset
        A chart for ``.sop.plot()`` and ``.sop.events()``, with the further variable ``sigma``. Lazy if the
        input is. Where sigma is 0 or NaN there are no limits and no alarms. A missing value never alarms.

    Notes
    -----
    The limits are those of Mingoti and Neves (2005). They are not calibrated to a run length.

    Examples
    --------
    >>> import xsop
    >>> level = xr.DataArray([5, 6, 7, 6, 5, 4, 5, 6, 12], coords={"time": range(9)})
    >>> xsop.series.chart(level, baseline=slice(0, 7))["alarm"].values
    array([False, False, False, False, False, False, False, False,  True])
    """
    given = {
        "estimator": None if check_estimator(estimator) == 1 else check_estimator(estimator),
        "k": None if k is None else check_number("k", k, above=0),
        "subgroup": None if subgroup is None else check_int("subgroup", subgroup),
        "max_lag": max_lag,
        **dict(zip(("missing", "valid"), check_missing(missing, valid), strict=True)),
    }
    if resume is not None:
        if baseline is not None:
            raise ValueError("A resumed chart keeps its limits. Leave out baseline=, or start afresh without resume=.")
        last, earlier = last_frame(resume, "series")
        earlier["missing"], earlier["valid"] = check_missing(earlier.get("missing"), earlier.get("valid"))
        given = take_over(given, {name: earlier.get(name) for name in (*given, "baseline")}, "the chart in resume=")
    settings: dict[str, Any] = given | {name: value for name, value in _DEFAULTS.items() if given[name] is None}
    series = as_series(da, var, time, settings["missing"], settings["valid"])
    values = _means(series, settings["subgroup"], "series").data

    if resume is None:
        reference = series if baseline is None else _baseline(series, baseline, var, time)
        reference = _for_limits(reference, settings["subgroup"])
        settings["max_lag"] = check_max_lag(max_lag, len(reference.data))
        settings["baseline"] = None if baseline is None else _period(reference)
        center, sigma = map(xr.DataArray, mean_and_sigma(reference, settings["estimator"], settings["max_lag"]))
        seen = 0
    else:
        check_later(resume, series.data, series.time)
        _check_places(series, last["sigma"], "the chart in resume=")
        warn_of_other_slice(resume, series.data)
        center, sigma = (xr.DataArray(last[name].variable) for name in ("center", "sigma"))
        seen = int(last["state_values"])

    if values.chunks is not None:
        chunks = values.variable.chunksizes  # lazy coordinates may have others
        center, sigma = (part.chunk({dim: chunks[dim] for dim in part.dims}) for part in (center, sigma))
    reach = settings["k"] * sigma.where(sigma > 0)
    counted = xr.DataArray(seen + settings["subgroup"] * np.arange(1, len(values) + 1), dims=[series.time])
    label = str(series.data.attrs.get("long_name") or series.data.name or "value")
    result = make_chart(
        raw=values,
        statistic=values,
        lower=center - reach,
        upper=center + reach,
        center=center,
        time=series.time,
        kind="series",
        long_name=label if settings["subgroup"] == 1 else f"{label}, mean of {settings['subgroup']}",
        units=series.units,
        settings=settings,
        extra={
            "sigma": named(sigma.transpose(*values.dims[1:]), "standard deviation in control", series.units),
            "state_values": named(counted, "number of values charted so far"),
        },
    )
    return with_grid_mapping(result, series.data, set(map(str, result.data_vars)) - {"state_values"})


def _means(series: Series, size: int, what: str) -> Series:
    """The means of whole blocks of ``size`` values, in physical units with NaN for gaps."""
    blocks = len(series.data) // size
    if blocks == 0:
        raise ValueError(f"The {what} has {len(series.data)} values, too few for subgroup={size}.")
    array = series.data.data[: blocks * size]
    if series.data.chunks is None:
        means = _block_means(array, series.cells, size)
    else:
        length = -(-max(array.chunks[0]) // size) * size
        if size > 1:
            array = in_blocks(array, tuple(min(length, len(array) - start) for start in range(0, len(array), length)))
        chunks = (tuple(steps // size for steps in array.chunks[0]), *array.chunks[1:])
        means = array.map_blocks(_block_means, series.cells, size, chunks=chunks, meta=np.empty((0,) * array.ndim))
    labelled = series.data[size - 1 :: size]
    data = xr.DataArray(regular(means, range(means.ndim)), labelled.coords, labelled.dims)
    return replace(series, data=data, cells=find_cells(data))


def _block_means(block: np.ndarray, cells: MissingRule, size: int) -> np.ndarray:
    values = cells.as_float(block)
    with np.errstate(invalid="ignore"):  # opposite infinities
        return values if size == 1 else sum((values[k::size] for k in range(1, size)), values[::size]) / size


def _for_limits(series: Series, subgroup: int) -> Series:
    """The values that set the limits. They are read on their own, or every chunk would wait in memory for them."""
    if series.data.chunks is not None:
        series = replace(series, data=series.data.copy(deep=False, data=clone(series.data.data, seed="limits")))
    return series if subgroup == 1 else _means(series, subgroup, "baseline")


def _baseline(series: Series, baseline: object, var: Hashable | None, time: Hashable | None) -> Series:
    if isinstance(baseline, xr.DataArray | xr.Dataset):
        var = series.data.name if isinstance(baseline, xr.Dataset) and series.data.name in baseline else None
        other = as_series(baseline, var, series.time if series.time in baseline.dims else time, **series.settings)
        _check_places(series, other.data.isel({other.time: 0}), "the baseline")
        if all("units" in each.data.attrs for each in (series, other)) and other.units != series.units:
            raise ValueError(f"The baseline is in {other.units!r}, but the series in {series.units!r}. Convert one.")
        return other
    if not isinstance(baseline, slice) or baseline.step is not None:
        raise ValueError(f"baseline must be slice(first, last) of time labels, or other series, not {baseline!r}.")
    try:
        first, last = (
            getattr(baseline.start, "start_time", baseline.start),
            getattr(baseline.stop, "end_time", baseline.stop),
        )
        part = series.data.sel({series.time: slice(first, last)})  # those are the ends of pandas' periods
    except (TypeError, KeyError, ValueError):
        raise ValueError(
            f"baseline={baseline!r} does not fit the labels of {series.time!r}. Use such labels."
        ) from None
    if len(part) == 0:
        raise ValueError(f"baseline={baseline!r} holds no time of the series, which covers {_period(series)}.")
    return replace(series, data=part)


def _check_places(series: Series, other: xr.DataArray, source: str) -> None:
    """Refuse limits that were made for other places. Coordinates may differ by float32 rounding."""
    sizes = {dim: series.data.sizes[dim] for dim in series.data.dims[1:]}
    if dict(other.sizes) != sizes:
        raise ValueError(f"The series lie along {sizes}, but {source} along {dict(other.sizes)}. Select the same ones.")
    for dim in sizes:
        if dim in series.data.indexes and dim in other.indexes:
            ours, theirs = series.data[dim].values, other[dim].values
            rounded = ours.dtype.kind == theirs.dtype.kind == "f"
            if not (np.allclose(ours, theirs, rtol=2e-7, atol=0) if rounded else np.array_equal(ours, theirs)):
                raise ValueError(f"The series and {source} differ in {dim!r}. Align them, for example with .sel().")


def _period(series: Series) -> str:
    labels = series.data.get_index(series.time)
    return f"{labels[0]} to {labels[-1]}"
