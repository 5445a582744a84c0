"""Drawing the semivariogram and the autocorrelation of a series."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from xsop.plot.axes import LIMIT, LINE, label_of, new_axes

_MOST_MARKERS = 60


def plot_variogram(result: xr.Dataset, *, ax: Any = None) -> Any:
    """Draw the semivariance of a result of ``xsop.series.variogram``, and return ``ax`` or the new axes.

    Given two axes, it draws the autocorrelation on the second. Of many series it shows the median and the
    middle 80%.
    """
    if "lag" not in result["semivariance"].dims:
        raise ValueError("This variogram has lost its lag dimension. Select lags with a list or a slice.")
    if np.size(ax) not in (1, 2):
        raise ValueError("ax must be one Axes for the semivariance, or two to add the autocorrelation.")
    result = result.compute()
    ax = new_axes(ax, (7, 3.6))
    first, *second = np.ravel(ax)
    _draw(first, result["semivariance"])
    if "variance" in result and result["variance"].notnull().any():
        label = "sample variance" if result["variance"].size == 1 else "median sample variance"
        first.axhline(float(result["variance"].median()), color=LIMIT, linestyle="--", linewidth=1, label=label)
        first.legend(frameon=False)
    first.set_ylim(bottom=0)
    for panel in second:
        _draw(panel, result["autocorrelation"])
        panel.axhline(0, color=LIMIT, linewidth=0.8)
    return ax


def _draw(ax: Axes, values: xr.DataArray) -> None:
    lags = values["lag"].values
    table = values.transpose(..., "lag").values.reshape(-1, lags.size)
    known = np.isfinite(table)
    low, middle, high = bands = np.full((3, lags.size), np.nan)
    if (drawn := known.any(axis=0)).any():
        bands[:, drawn] = np.nanquantile(table[:, drawn], (0.1, 0.5, 0.9), axis=0)
    count = np.count_nonzero(known.any(axis=1))
    label = f"median of {count:,} series" if count > 1 else None
    ax.plot(lags, middle, color=LINE, marker="o" if lags.size <= _MOST_MARKERS else None, markersize=4, label=label)
    if count > 1:
        ax.fill_between(lags, low, high, color=LINE, alpha=0.2, linewidth=0, label="middle 80%")
    ax.set(xlabel="lag (steps)", ylabel=label_of(values), xlim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
