"""Carrying a chart on, while stations come and go."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xsop.cube.network import match_stations, stations_in
from xsop.message import Message
from xsop.stations.streams import Arrays
from xsop.stations.sweeps import Sweep


def with_earlier_stations(sweep: Sweep, last: xr.Dataset, is_grid: bool) -> Sweep:
    """The same data on the stations of the earlier chart, followed by any new ones."""
    if "station_x" not in last.coords or last["station_x"].dims != ("station",):
        raise ValueError(Message("The chart in `resume=` has lost its stations. Pass it whole."))
    earlier = stations_in(last)
    found, count = match_stations(sweep.stations, earlier), earlier.sizes["station"]
    if np.array_equal(found, np.arange(count)):
        return replace(sweep, stations=earlier)
    if is_grid or (found < 0).all():
        raise ValueError(
            Message(
                "The new data are not on the {places} of the chart in `resume=`. Check their names and coordinates, "
                "or start a new chart.",
                places="grid" if is_grid else "stations",
            )
        )
    new = np.flatnonzero(found < 0)
    found[new] = count + np.arange(len(new))
    source = np.full(count + len(new), -1)
    source[found] = np.arange(len(found))
    fields = [np.where(source >= 0, field[:, source], np.nan) for field in sweep.fields]
    return replace(sweep, stations=_joined(earlier, sweep.stations.isel(station=new)), fields=fields)


def earlier_values(last: xr.Dataset, names: Collection[str]) -> Arrays:
    """These variables of the last frame, lazy if they are."""
    if lost := [name for name in names if name not in last]:
        raise ValueError(Message("The chart in `resume=` has lost its variables {lost}. Pass it whole.", lost=lost))
    return {name: last[name].transpose(..., *{"station"} & set(last[name].dims)).data for name in names}


def carried(start: Mapping[str, np.ndarray], earlier: Arrays) -> Arrays:
    """The earlier state. That of new stations, which come last, is as at the ``start``."""
    state = {name: np.array(value) for name, value in start.items()}
    for name, value in earlier.items():
        state[name][tuple(map(slice, np.shape(value)))] = value
    return state


def _joined(earlier: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    if not new.sizes["station"]:
        return earlier
    labels = earlier["station"].values
    clash = np.isin(new["station"].values, labels).any() or new["station"].dtype.kind != labels.dtype.kind
    if clash and labels.dtype.kind in "iuf":  # mere row numbers
        new = new.assign_coords(station=labels.max() + 1 + np.arange(new.sizes["station"]))
    elif clash:
        raise ValueError(
            Message("The new stations need labels of their own, like those in the chart in `resume=`. Name them.")
        )
    common = set(earlier.coords) & set(new.coords)
    return xr.concat([each.drop_vars(set(each.coords) - common) for each in (earlier, new)], "station")
