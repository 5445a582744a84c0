"""Stretches of time as they are typed on a command line, and charts that grow by one stretch after another."""

from collections.abc import Hashable

import xarray as xr

from xsop.cube.spans import parse_span
from xsop.results.chart import time_of


def select_period(data: xr.Dataset, time: Hashable, text: str, option: str) -> xr.Dataset:
    """The times within ``text``: "2013", "2013-05", or "2013-01-01/2013-06-30" with both ends included or left open."""
    index = data.get_index(time)
    chosen = data.sel({time: parse_span(text, index.values, option)})
    if not chosen.sizes[time]:
        raise ValueError(f"{option} {text} holds none of the times, which run from {index[0]} to {index[-1]}.")
    return chosen


def later_than(data: xr.Dataset, time: Hashable, others: list[xr.Dataset]) -> xr.Dataset:
    """The times after the end of all the ``others``, which are parts of the data or charts."""
    try:
        end = max(other.get_index(other.attrs.get("time_dim", time))[-1] for other in others)
        return data.isel({time: data.get_index(time) > end})
    except (TypeError, KeyError, IndexError):
        raise ValueError("The file in --resume is not a chart with times like those of the data.") from None


def extended(earlier: xr.Dataset, resumed: xr.Dataset) -> xr.Dataset:
    """One chart from an earlier one and its sequel. Stations that have joined are NaN in the earlier part."""
    time = time_of(resumed)
    fixed = [name for name, variable in resumed.variables.items() if time not in variable.dims]
    timed = [chart.drop_vars(fixed, errors="ignore") for chart in (earlier, resumed)]
    if joined := resumed.sizes["station"] - earlier.sizes["station"]:
        timed[0] = timed[0].pad(station=(0, joined))
    shared = set(timed[0].coords) & set(timed[1].coords)
    whole = xr.concat([chart.drop_vars(set(chart.coords) - shared) for chart in timed], time)
    return whole.merge(resumed.drop_dims([time])).assign_attrs(resumed.attrs)
