"""A fitted model, as users see it. The methods check and delegate."""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any, Literal, get_args

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsop.cube.network import Array, places_of
from xsop.io.paths import Place
from xsop.message import Message
from xsop.options import check_choice
from xsop.stations.chart_options import Auto, Direction, Method, Resample
from xsop.stations.charting import chart_stations
from xsop.stations.field import Field, check_windows
from xsop.stations.fitted import RESPONSE, Fitted
from xsop.stations.geometry import Points
from xsop.stations.inputs import CovariatesLike, Data, Observations, covariates_for, observe
from xsop.stations.lasso import Penalty
from xsop.stations.model_file import load_model, save_model
from xsop.stations.streams import deferred, rows_of
from xsop.stations.sweeps import decorrelated
from xsop.stations.windows import Wanted, check_bandwidth

Mean = Literal["local_linear", "three_step"]


class Model:
    """A seasonal norm for a network, from :func:`fit` or :func:`load`.

    Its methods take data in any form that ``fit`` takes, at any times and stations, and return results that are
    laid out like the data. They are lazy if the data are.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xsop
    >>> rng = np.random.default_rng(0)
    >>> coords = {"lon": ("station", rng.random(9)), "lat": ("station", rng.random(9))}
    >>> da = xr.DataArray(rng.normal(size=(1095, 9)), coords, ("time", "station"))
    >>> da["time"] = xr.date_range("2021-01-01", "2023-12-31")
    >>> da.loc["2023-03-01":, 4] += 6
    >>> model = xsop.stations.fit(da.sel(time="2021"), mean_bandwidth=(0.3, 2), cov_bandwidth=(0.5, 2))
    >>> chart = model.chart(da.sel(time="2023"), calibration=da.sel(time="2022"))
    >>> day = chart.sel(time="2023-03-05")
    >>> bool(day.alarm), int(day.contribution.idxmax())
    (True, 4)
    """

    def __init__(self, stored: xr.Dataset):
        self._fitted = Fitted(stored)

    def __repr__(self) -> str:
        fitted, (steps, stations) = self._fitted, self._fitted.stored["observed"].shape
        lines = [f"<xsop.stations.Model of {fitted.settings['long_name']}: {steps} steps, {stations} stations>"]
        lines.append("mean_bandwidth: ({:.4g}, {:.4g})".format(*self.mean_bandwidth))
        lines.append("cov_bandwidth: ({:.4g}, {:.4g})".format(*self.cov_bandwidth))
        flags = [flag for flag in ("wrap", "whiten") if fitted.settings[flag]]
        lines.append(", ".join([f"distance: {fitted.geometry.distance}", *flags]))
        lines += [f"{name}: {self.coefficients.sel(covariate=name).item():+.4g}" for name in fitted.covariates]
        return "\n  ".join(lines)

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the fit, with the names of the ``covariates`` and the release that made it."""
        return {**self._fitted.settings, "covariates": list(self._fitted.covariates)}

    @property
    def mean_bandwidth(self) -> tuple[float, float]:
        """The bandwidths of the mean in time and space, given or found."""
        return self._field.mean_bandwidth

    @property
    def cov_bandwidth(self) -> tuple[float, float]:
        """The bandwidths of the covariance in time and space, given or found."""
        return self._field.cov_bandwidth

    @property
    def coefficients(self) -> xr.DataArray:
        """The regression coefficients, along ``covariate``. Empty without covariates."""
        stored = self._fitted.stored
        return stored["coefficients"].copy() if "coefficients" in stored else xr.DataArray([], dims="covariate")

    @property
    def scores(self) -> pd.DataFrame:
        """One row for each bandwidth tried: ``of`` ("mean" or "cov"), ``time``, ``space`` and ``score``."""
        stored = self._fitted.stored
        rows = [
            (what, *candidate, score)
            for what in ("mean", "cov")
            if f"{what}_scores" in stored
            for candidate, score in zip(
                stored[f"{what}_candidates"].values, stored[f"{what}_scores"].values, strict=True
            )
        ]
        return pd.DataFrame(rows, columns=["of", "time", "space", "score"])

    def mean(self, data: Data, *, method: Mean = "local_linear", bandwidth: Wanted | None = None) -> xr.DataArray:
        """The seasonal mean at the times and stations of ``data``, whose values are not read.

        Parameters
        ----------
        data : DataArray, Dataset, DataFrame or path
        method : {"local_linear", "three_step"}
            The charts use the first. The second weighs the observations by their covariance.
        bandwidth : (float, float), optional
            In place of ``mean_bandwidth``; for ``"three_step"``, in its last step only.

        Returns
        -------
        DataArray
            NaN, with a warning, where the kernel window holds no fit data. Covariates play no part.

        Notes
        -----
        The estimators are those of Yang and Qiu (2018, 2022).

        Examples
        --------
        >>> import numpy as np, xarray as xr, xsop
        >>> places = {"lon": ("station", [0, 1]), "lat": ("station", [0, 0])}
        >>> da = xr.DataArray([[1, 3], [3, 5], [1, 3], [3, 5]], places, ("time", "station"))
        >>> da["time"] = [0.5, 1.5, 1.75, 2.75]
        >>> model = xsop.stations.fit(da, mean_bandwidth=(1, 2), cov_bandwidth=(1, 2))
        >>> model.mean(da).values[0].round(6)
        array([2., 4.])
        """
        estimate = Field.mean if check_choice("method", method, get_args(Mean)) == "local_linear" else Field.three_step
        given = zip(check_bandwidth("bandwidth", bandwidth), self.mean_bandwidth, strict=True)
        estimate = partial(estimate, bandwidth=tuple(part or own for part, own in given))  # type: ignore[arg-type]
        seen = observe(data, self._fitted.settings, {})
        return self._named(seen, _evaluate(self._field, estimate, seen)[0], "seasonal mean of {}")

    def predict(self, *, time: ArrayLike, x: ArrayLike, y: ArrayLike, grid: bool = False) -> xr.DataArray:
        """The seasonal mean at any times and places.

        Parameters
        ----------
        time : array-like
            Dates, or numbers if the model was fitted on numbers or with ``phase=``.
        x, y : array-like
            Longitude and latitude, or whichever coordinates the model was fitted on.
        grid : bool, default False
            Take every x with every y, giving (time, y, x), rather than pairs, giving (time, station).

        Examples
        --------
        >>> import numpy as np, xarray as xr, xsop
        >>> places = {"lon": ("station", [0, 1]), "lat": ("station", [0, 0])}
        >>> da = xr.DataArray([[1, 3], [3, 5], [1, 3], [3, 5]], places, ("time", "station"))
        >>> da["time"] = [0.5, 1.5, 1.75, 2.75]
        >>> model = xsop.stations.fit(da, mean_bandwidth=(1, 2), cov_bandwidth=(1, 2))
        >>> model.predict(time=[0.5], x=[0.5], y=[0]).values.round(6)
        array([[3.]])
        """
        settings, (time, x, y) = self._fitted.settings, map(np.atleast_1d, (time, x, y))
        if not grid and x.shape != y.shape:
            raise ValueError(f"x has {x.size} values and y has {y.size}. Give pairs, or set grid=True.")
        coords = {"time": pd.to_datetime(time) if time.dtype.kind == "U" or isinstance(time[0], date) else time}
        coords |= {"y": y, "x": x} if grid else {"y": ("station", y), "x": ("station", x)}
        if "phase" in settings:
            if time.dtype.kind not in "iuf":
                raise ValueError(
                    Message(
                        "The model was fitted with `phase={phase!r}`. Give its values as `time=`.",
                        phase=settings["phase"],
                    )
                )
            coords.setdefault(settings["phase"], ("time", time))
        sizes = {"time": len(time), **({"y": len(y), "x": len(x)} if grid else {"station": len(x)})}
        return self.mean(xr.DataArray(np.zeros(tuple(sizes.values())), coords, tuple(sizes), settings.get("var")))

    def covariance(self, data: Data) -> xr.Dataset:
        """The ``variance`` at the times and stations of ``data``, and a ``loading``.

        The covariance of two different observations is the product of their loadings. ``whiten=True`` uses the
        variance alone. The estimator is that of Yang and Qiu (2019).

        Examples
        --------
        >>> import numpy as np, xarray as xr, xsop
        >>> places = {"lon": ("station", [0, 1]), "lat": ("station", [0, 0])}
        >>> da = xr.DataArray([[1, 3], [3, 5], [1, 3], [3, 5]], places, ("time", "station"))
        >>> da["time"] = [0.5, 1.5, 1.75, 2.75]
        >>> model = xsop.stations.fit(da, mean_bandwidth=(1, 2), cov_bandwidth=(1, 2))
        >>> model.covariance(da)["variance"].values[0].round(6)
        array([1., 1.])
        """
        seen, units = observe(data, self._fitted.settings, {}), self._fitted.settings["units"]
        loading, variance = _evaluate(self._field, Field.covariance, seen, parts=2)
        squared = units if units == "1" else f"({units})^2"
        return xr.Dataset(
            {
                "variance": self._named(seen, variance, "seasonal variance of {}").assign_attrs(units=squared),
                "loading": self._named(seen, loading, "shared part of the deviations of {}"),
            }
        )

    def regression(self, data: Data, *, covariates: CovariatesLike | None = None) -> xr.Dataset:
        """The semiparametric fit: the smooth ``baseline``, the covariates' ``effect`` and their sum, ``fitted``.

        The covariates are taken from ``data`` by name, unless they are in ``covariates``. The model is that of Qiu
        and Yang (2021).

        Examples
        --------
        >>> import numpy as np, xarray as xr, xsop
        >>> places = {"lon": ("station", [0, 1]), "lat": ("station", [0, 0])}
        >>> heat = xr.DataArray([[1, 0], [0, 4], [3, 1], [2, 2]], places, ("time", "station"))
        >>> ds = xr.Dataset({"heat": heat, "ozone": 5 + 2 * heat}, {"time": [0.2, 0.4, 0.6, 0.8]})
        >>> model = xsop.stations.fit(ds, covariates="heat", mean_bandwidth=(1, 2), cov_bandwidth=(1, 2))
        >>> model.regression(ds)["effect"].values[2].round(6)
        array([6., 2.])
        """
        fitted = self._fitted
        seen = observe(data, fitted.settings, covariates_for(fitted.covariates, covariates, "regression"))
        baseline, effect = _evaluate(fitted.field("adjusted"), Field.mean, seen)[0], fitted.effect(seen.covariates)
        return xr.Dataset(
            {
                "baseline": self._named(seen, baseline, "smooth part of {}"),
                "effect": self._named(seen, effect, "effect of the covariates on {}"),
                "fitted": self._named(seen, baseline + effect, "fitted {}"),
            }
        )

    def decorrelate(self, data: Data) -> xr.DataArray:
        """The residuals of ``data``, standardised and conditioned on the steps before and on each other.

        The memory starts empty. A gap stays NaN, and a step without any value is passed over. The method is that of
        Yang and Qiu (2020), unless the model was fitted with ``whiten=True``.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xsop
        >>> places = {"lon": ("station", [0, 1]), "lat": ("station", [0, 0])}
        >>> da = xr.DataArray([[1, 3], [3, 5], [1, 3], [3, 5]], places, ("time", "station"))
        >>> da["time"] = [0.5, 1.5, 1.75, 2.75]
        >>> model = xsop.stations.fit(da, mean_bandwidth=(1, 2), cov_bandwidth=(1, 2))
        >>> model.decorrelate(da).values[:2].round(6).tolist()
        [[-1.0, -1.0], [1.0, 1.0]]
        """
        seen = observe(data, self._fitted.settings, {})
        return self._named(seen, decorrelated(self._fitted, seen), "decorrelated {}").assign_attrs(units="1")

    def chart(
        self,
        data: Data,
        *,
        calibration: Data | None = None,
        method: Method | None = None,
        arl0: float | None = None,
        assurance: float | None = None,
        reset: bool | None = None,
        seed: int | None = None,
        resample: Resample | None = None,
        block: int | Auto | None = None,
        replications: int | None = None,
        limit: float | None = None,
        allowance: float | Auto | None = None,
        lam: float | None = None,
        side: Direction | None = None,
        covariates: CovariatesLike | None = None,
        covariate_arl0: float | None = None,
        radius: float | None = None,
        penalty: Penalty | None = None,
        resume: xr.Dataset | None = None,
    ) -> xr.Dataset:
        """Chart ``data`` against the norm, with a limit from a bootstrap of ``calibration``.

        Parameters
        ----------
        data : DataArray, Dataset, DataFrame or path
        calibration : like ``data``
            An in-control period other than that of the fit. Without it the fit data serve, with a warning.
        method : {"cusum", "ewmac", "ewsl"}, default "cusum"
            For any shift or a rise in variance; for a rise, helped by covariates; for a shift in a small region.
        arl0 : float, default 370
            The mean number of steps to a false alarm.
        assurance : float, optional
            Widen the limit so that about this share of calibration periods, such as 0.9, give a chart that reaches
            ``arl0``. Without it about half do.
        reset : bool, default False
            Start afresh after each alarm.
        seed : int, default 0
        resample : {"block", "sieve"}
            Resample the calibration steps in blocks, as the papers do, or the errors of an autoregression, which keeps
            their correlation. The second is the default for EWMAC and with ``assurance``.
        block : int or "auto", default 5
            The length of the bootstrap's blocks. ``"auto"`` picks it from the calibration's autocorrelation.
        replications : int, default 1000
            Series in the bootstrap, from 10 to 100,000.
        limit : float, optional
            In place of the bootstrap's. A CUSUM then needs no calibration.
        allowance : float or "auto", default 0.1
            CUSUM: what is taken off at each step. ``"auto"`` takes off enough that the sum does not drift upwards
            on data like the calibration's.
        lam : float, default 0.1
            EWMAC and EWSL: the weight of the newest step.
        side : {"upper", "lower"}, default "upper"
            EWMAC: whether to watch for a rise or a fall.
        covariates : Dataset or DataArrays, optional
            EWMAC: for the times of both ``data`` and ``calibration``, unless those hold them by name.
        covariate_arl0 : float, default ``arl0``
            EWMAC: the mean number of steps until the covariates first shorten the memory.
        radius : float, optional
            EWSL: how far the shift map is smoothed. By default the space bandwidth of the paired search.
        penalty : (float, float), optional
            EWSL: the penalties on the size of the map and on its roughness. One that is None is picked at each step,
            by BIC. By default the two are equal, and picked together.
        resume : Dataset, optional
            An earlier chart of this model, whose settings, limit and state carry on. The data must be later.

        Returns
        -------
        Dataset
            A chart, with each station's ``contribution`` and, for EWSL, the ``shift`` map in standard deviations.

        Warns
        -----
        UserWarning
            If the calibration shows that the limit will not hold. Each warning names its cure.

        Notes
        -----
        The charts are those of Yang and Qiu (2020) and Qiu and Yang (2021, 2023). ``assurance`` has the aim of Gandy
        and Kvaløy (2013).

        Examples
        --------
        >>> import numpy as np, xarray as xr, xsop
        >>> places = {"lon": ("station", [0, 1]), "lat": ("station", [0, 0])}
        >>> da = xr.DataArray([[1, 3], [3, 5], [1, 3], [3, 5]], places, ("time", "station"))
        >>> da["time"] = [0.5, 1.5, 1.75, 2.75]
        >>> model = xsop.stations.fit(da, mean_bandwidth=(1, 2), cov_bandwidth=(1, 2))
        >>> model.chart(da + 2, limit=5, reset=True).alarm.values  # each step adds 0 or 8, less 0.1
        array([False,  True, False,  True])
        """
        options: dict[str, object] = {
            "method": method,
            "arl0": arl0,
            "seed": seed,
            "block": block,
            "replications": replications,
        }
        options |= {"limit": limit, "allowance": allowance, "lam": lam, "side": side}
        options |= {"covariate_arl0": covariate_arl0, "radius": radius, "penalty": penalty}
        options |= {"assurance": assurance, "reset": reset, "resample": resample}
        return chart_stations(self._fitted, data, calibration, covariates, resume, options)

    def save(self, path: Place) -> None:
        """Write the model, with its fit data, to one NetCDF file. A failed write leaves an older file intact.

        See :func:`load` for an example.
        """
        save_model(self._fitted.stored, path)

    @property
    def _field(self) -> Field:
        return self._fitted.fields[RESPONSE]

    def _named(self, seen: Observations, values: Array, title: str) -> xr.DataArray:
        settings = self._fitted.settings
        return seen.network.restore(values, title.format(settings["long_name"]), settings["units"])


def load(path: Place) -> Model:
    """Open a model that :meth:`Model.save` wrote, in this release or an earlier one.

    Examples
    --------
    >>> import tempfile, xarray as xr, xsop
    >>> coords = {"time": [0.5, 1.0], "lon": ("station", [0, 1]), "lat": ("station", [0, 0])}
    >>> da = xr.DataArray([[1, 3], [2, 5]], coords, ("time", "station"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xsop.stations.fit(da, mean_bandwidth=(1, 2), cov_bandwidth=(1, 3)).save(f"{folder}/model.nc")
    ...     xsop.stations.load(f"{folder}/model.nc").cov_bandwidth
    (1.0, 3.0)
    """
    return Model(load_model(path))


def _evaluate(field: Field, estimate: Callable[..., ArrayLike], seen: Observations, parts: int = 1) -> list[Array]:
    """The ``parts`` results of ``estimate(field, points)`` as (time, station). Each phase is worked out once."""
    phases, rows = np.unique(seen.phases, return_inverse=True)
    target, values = Points(phases, places_of(seen.network.stations)), seen.network.values
    tables = deferred(dask.is_dask_collection(values), partial(_tables, field, estimate, target))
    return [rows_of(tables[k], rows, values) for k in range(parts)]


def _tables(field: Field, estimate: Callable[..., ArrayLike], target: Points) -> np.ndarray:
    tables = np.reshape(estimate(field, target), (-1, *target.shape))
    check_windows(tables[0], field)
    return tables
