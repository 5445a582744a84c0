"""The accessor's ways to look at a result."""

from typing import Any

import pandas as pd
import xarray as xr


class ResultMethods:
    """The part of the ``sop`` accessor that lists and draws."""

    _obj: xr.DataArray | xr.Dataset

    def events(self) -> pd.DataFrame:
        """The runs of alarms of any chart, in order of their start. A lazy chart is computed.

        Returns
        -------
        DataFrame
            ``start`` and ``end`` (the first and last frame in alarm), ``frames``, ``peak`` (the statistic
            farthest from the centre) and ``peak_time``, then where: a column for each further dimension. Tiles
            that touch while in alarm, even at a corner, are one event, with the tile of the peak, ``n_tiles``
            and the extent ``y_min`` to ``x_max``. A station chart names the five ``stations`` behind the peak.

        Examples
        --------
        >>> import xarray as xr
        >>> slopes = xr.DataArray([[[1, 2], [3, 4]]] * 3, dims=("time", "y", "x"))
        >>> slopes.sop.chart(lam=0.5, limit=0.2).sop.events().round(2)
           start  end  frames  peak  peak_time
        0      1    2       2 -0.29          2
        """
        from xsop.charts.events import events

        return events(self._obj)

    def plot(self, *, ax: Any = None, kind: str | None = None, at: Any = None, field: Any = None) -> Any:
        """Draw a chart, a map of types or patterns, shares, or a variogram.

        One chart is drawn along time with its limits and alarms. Charts of tiles, regions or pixels give a map.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; one for each time if ``at`` lists several.
        kind : {"alarm_share", "first_alarm", "timeline"}, optional
            For many charts: a map of the share of frames in alarm (the default), a map of the time of the first
            alarm, or a row along time for each chart.
        at : time label or list of them, optional
            Map the alarms, or the types, of the frame nearest to this time. A list gives a panel.
        field : DataArray or Dataset, optional
            The cube, to draw beneath the alarms in place of the statistic.

        Returns
        -------
        Axes, or an array of them for a panel
        """
        from xsop.plot.choice import plot

        return plot(self._obj, ax, kind, at, field)

    def plot_stations(self, *, at: Any = None, ax: Any = None) -> Any:
        """Map what drove a station chart at the time ``at``: the shift of EWSL, or each station's contribution."""
        from xsop.plot.stations import plot_stations

        return plot_stations(self._obj, at=at, ax=ax)

    def plot_mean(self, *, observed: xr.DataArray | None = None, at: Any = None) -> Any:
        """Draw the result of a station model's ``mean`` along time and as a map, with the ``observed`` values."""
        from xsop.plot.stations import plot_mean

        return plot_mean(self._obj, observed=observed, at=at)
