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
            and the extent ``y_min`` to ``x_max``. Where the grid allows, ``lon`` and ``lat`` place the tile, region
            or pixel of the peak. A station chart names the five ``stations`` behind the peak.

        Examples
        --------
        >>> import xarray as xr
        >>> slopes = xr.DataArray([[[1, 2], [3, 4]]] * 3, dims=("time", "y", "x"))
        >>> slopes.sop.chart(lam=0.5, limit=0.2).sop.events().round(2)
           start  end  frames  peak  peak_time
        0      1    2       2 -0.29          2
        """
        from xsop.results.events import events

        return events(self._obj)

    def plot(
        self,
        *,
        ax: Any = None,
        kind: str | None = None,
        at: Any = None,
        field: xr.DataArray | xr.Dataset | None = None,
        threshold: float | None = None,
    ) -> Any:
        """Draw a chart, an audit, a map of types or patterns, shares, or a variogram.

        One chart is drawn along time with its limits and alarms. Charts of tiles, regions or pixels give a map.
        An audit gives its findings along time, numbered by rank, over the measures that they rest on.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; one for each time if ``at`` lists several. An audit fills as many as it is given.
        kind : {"alarm_share", "first_alarm", "timeline"}, optional
            For many charts: a map of the share of frames in alarm (the default), a map of the time of the first
            alarm, or a row along time for each chart.
        at : time label or list of them, optional
            Map the alarms, or the types, of the frame nearest to this time. A list gives a panel.
        field : DataArray or Dataset, optional
            The cube, to draw beneath the alarms in place of the statistic.
        threshold : float, default 6
            For an audit: the least score of a finding.

        Returns
        -------
        Axes, or an array of them for a panel or an audit

        Examples
        --------
        >>> import numpy as np, xarray as xr
        >>> from matplotlib.figure import Figure
        >>> noise = xr.DataArray(np.random.default_rng(0).random((5, 8, 8)), dims=("time", "y", "x"))
        >>> ax = noise.sop.chart(tile=4, limit=0.1).sop.plot(ax=Figure().subplots())
        >>> ax.collections[0].get_array().shape
        (2, 2)
        """
        if self._obj.attrs.get("xsop_kind") == "audit" and isinstance(self._obj, xr.Dataset):
            from xsop.audit.review import review
            from xsop.plot.audit.timeline import plot_review
            from xsop.results.audit import THRESHOLD

            if kind is not None or at is not None or field is not None:
                raise ValueError("The plot of an audit takes no kind=, at= or field=. For frames, use .sop.report().")
            return plot_review(review(self._obj, THRESHOLD if threshold is None else threshold), ax)
        if threshold is not None:
            raise ValueError("threshold= judges an audit, and this is none. Leave it out.")
        from xsop.plot.choice import plot

        return plot(self._obj, ax, kind, at, field)

    def plot_stations(self, *, at: Any = None, ax: Any = None) -> Any:
        """Map what drove a station chart: the shift of EWSL, or each station's contribution.

        Parameters
        ----------
        at : time label, optional
            By default the first alarm, or else the strongest step.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import numpy as np, xarray as xr, xsop
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> coords = {"lon": ("station", rng.random(9)), "lat": ("station", rng.random(9))}
        >>> da = xr.DataArray(rng.normal(size=(1095, 9)), coords, ("time", "station"))
        >>> da["time"] = xr.date_range("2021-01-01", "2023-12-31")
        >>> model = xsop.stations.fit(da.sel(time="2021"), mean_bandwidth=(0.3, 2), cov_bandwidth=(0.5, 2))
        >>> chart = model.chart(da.sel(time="2023"), calibration=da.sel(time="2022"))
        >>> ax = chart.sop.plot_stations(at="2023-03-05", ax=Figure().subplots())
        >>> "2023-03-05" in ax.get_title("left")
        True
        """
        from xsop.plot.stations import plot_stations

        return plot_stations(self._obj, at=at, ax=ax)

    def plot_mean(self, *, observed: xr.DataArray | None = None, at: Any = None) -> Any:
        """Draw the result of a station model's ``mean`` along time and as a map.

        Parameters
        ----------
        observed : DataArray, optional
            The data, whose average over the stations is drawn beneath the mean.
        at : time label, optional
            The time of the map. By default it shows the average over time.

        Returns
        -------
        (Axes, Axes)
            The line and the map.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xarray as xr, xsop
        >>> coords = {"time": [0.5, 1.0], "lon": ("station", [0, 1]), "lat": ("station", [0, 0])}
        >>> da = xr.DataArray([[1, 3], [2, 5]], coords, ("time", "station"))
        >>> model = xsop.stations.fit(da, mean_bandwidth=(1, 2), cov_bandwidth=(1, 3))
        >>> line, places = model.mean(da).sop.plot_mean(observed=da)
        >>> plt.close(line.figure)
        """
        from xsop.plot.stations import plot_mean

        return plot_mean(self._obj, observed=observed, at=at)
