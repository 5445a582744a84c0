"""What the report shows of a fixed feature: its maps, its history, and one frame."""

import numpy as np
import xarray as xr

from xsop.audit.maps.features import Feature
from xsop.audit.maps.periods import ECHO, JUDGED, PEAK, PIT, Periods
from xsop.audit.series.record import Record

MARK_LABELS = {PEAK: "as a peak", PIT: "as a pit", ECHO: "with an echo"}


def feature_maps(record: Record, periods: Periods, feature: Feature) -> tuple[xr.DataArray, ...]:
    """The share of frames in which each cell stands out: while the feature is there, and otherwise."""
    first, last = feature.history.span
    starts = periods.bounds[:-1]
    stops = periods.bounds[1:]
    middles = (starts + stops) / 2
    during = (middles >= first) & (middles <= last)
    during[np.argmax(feature.history.strength)] = True
    outside = ~during & ((stops <= first) | (starts > last))

    mark = PEAK if feature.piece.score > 0 else PIT
    if feature.shape == "patch":
        mark = ECHO
    maps = [share_map(record, periods, during, mark, record.time.between(first, last))]
    if outside.any():
        maps.append(share_map(record, periods, outside, mark, "at other times"))
    return tuple(maps)


def share_map(record: Record, periods: Periods, chosen: np.ndarray, mark: int, title: str) -> xr.DataArray:
    """The percentage of frames with a mark, over the chosen periods. It is NaN for cells that were seldom judged."""

    def total(mark: int) -> np.ndarray:
        return periods.maps[:, mark].sum(axis=0, dtype=np.float32, where=chosen[:, None, None])

    judged = total(JUDGED)
    percent = 100 * total(mark) / np.maximum(judged, 1)
    percent[2 * judged < max(judged.max(), 1)] = np.nan
    grid = record.info.grid
    attrs = {"long_name": title, "units": f"% of frames {MARK_LABELS[mark]}"}
    return xr.DataArray(percent, dims=(grid.y_dim, grid.x_dim), attrs=attrs)


def still_map(record: Record, periods: Periods) -> xr.DataArray:
    """The percentage of frames in which each cell kept its value, in the period in which that is highest."""
    percent = 100 * np.max(periods.still / periods.lengths[:, None, None].astype(np.float32), axis=0)
    grid = record.info.grid
    attrs = {"long_name": "cells that do not change", "units": "% of frames"}
    return xr.DataArray(percent, dims=(grid.y_dim, grid.x_dim), attrs=attrs)


def history_series(feature: Feature) -> xr.DataArray:
    """A feature's signed strength in each period, along the periods' first frames."""
    history = feature.history
    counted = "echoes" if feature.shape == "patch" else "peaks over pits"
    return xr.DataArray(
        np.sign(feature.piece.score) * history.strength,
        coords={"frame": history.bounds[:-1]},
        attrs={"long_name": f"excess of {counted} per frame"},
    )


def example_frame(record: Record, feature: Feature) -> int:
    """A frame of the period in which a feature is strongest, with a fair amount of weather."""
    history = feature.history
    first, last = history.span
    period = int(np.argmax(history.strength))
    start = max(history.bounds[period], first)
    stop = min(history.bounds[period + 1], last + 1)
    if start >= stop:
        return first
    driest_first = start + np.argsort(record.active_squares[start:stop], kind="stable")
    return int(driest_first[2 * len(driest_first) // 3])
