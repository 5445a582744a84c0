"""Fitting a model: checking the options, choosing bandwidths, regression and whitening."""

from collections.abc import Hashable
from functools import partial
from typing import cast, get_args

import dask
import numpy as np

from xsop.cube.missing import check_missing
from xsop.cube.network import places_of
from xsop.message import Message
from xsop.options import Given, Missing, Valid, check_choice, check_flag, check_int
from xsop.stations.bandwidths import Candidates, search_covariance, search_mean
from xsop.stations.field import Field, fitted_values
from xsop.stations.fitted import EFFECT, RESPONSE, described, field_variables, store
from xsop.stations.geometry import Distance, Geometry
from xsop.stations.inputs import CovariatesLike, Data, check_covariates, observe
from xsop.stations.model import Model
from xsop.stations.phases import PeriodLike, check_period
from xsop.stations.regression import Regression, regress
from xsop.stations.smoothing import pool
from xsop.stations.whitening import fit_whitener
from xsop.stations.windows import Bandwidth, Wanted, check_bandwidth

_Where = tuple[Geometry, np.ndarray, np.ndarray]  # with the phases and places of the fit data
_MOST_VALUES = 10**9  # the model keeps them, at 8 bytes each
_MOST_MEMORY = 12  # whitening tables every set of lags that can be present


def fit(
    data: Data,
    *,
    mean_bandwidth: Wanted | None = None,
    cov_bandwidth: Wanted | None = None,
    phase: Hashable | None = None,
    covariates: CovariatesLike | None = None,
    whiten: bool = False,
    wrap: bool = False,
    distance: Distance = "euclidean",
    period: PeriodLike | None = None,
    search: Candidates = "paired",
    regression: Regression = "speckman",
    memory: int = 5,
    var: Hashable | None = None,
    time: Hashable | None = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    missing: Missing | None = None,
    valid: Valid | None = None,
) -> Model:
    """Fit a seasonal mean and covariance, smooth in time and space, to in-control data.

    Parameters
    ----------
    data : DataArray, Dataset, DataFrame or path
        (time, station) with coordinates lon and lat, a (time, y, x) grid, or a long table as for :func:`read`.
        NaN is a gap. Several periods are pooled. The data are read at once, and kept in the model: at most 10⁹ values.
    mean_bandwidth, cov_bandwidth : (float, float), optional
        The kernel's reach in time, as a share of the period, and in space. What is left out, or None, is searched for;
        in space, on at most 50,000 stations.
    phase : str, optional
        A coordinate with each time's position in the period. By default it comes from the dates.
    covariates : Dataset, DataArrays or names, optional
        They vary in time, or in time and space. Needed for ``method="ewmac"`` and :meth:`Model.regression`.
    whiten : bool, default False
        Decorrelate by an autoregression in time and a shrunk correlation matrix in space. Without it, the
        covariance of the papers is used, which does little more than standardise.
    wrap : bool, default False
        Let the kernel reach across the end of the period, from December into January.
    distance : {"euclidean", "great_circle"}
        In the units of the coordinates, or in km on the globe.
    period : float or str, optional
        For dates a duration such as ``"7D"``, by default the calendar year. Otherwise a number, by default 1.
    search : {"paired", "crossed"}
        The candidates: 10 or 11 pairs that grow together, or a wider grid of 7 x 7.
    regression : {"speckman", "iterate"}
        Speckman's estimator, or the papers' iteration, whose result depends on the covariates' origin.
    memory : int, default 5
        The number of earlier steps that each step is conditioned on, from 1 to 12.
    var, time, x, y : str, optional
        The variable, the time dimension and the two coordinates of position, where they are not found.
    missing, valid : optional
        Further values that mean "no data", and a range (lowest, highest) outside which all do.

    Returns
    -------
    Model

    Notes
    -----
    The estimators are those of Yang and Qiu (2018, 2019, 2022).

    Examples
    --------
    A plane is reproduced exactly, also between the stations:

    >>> import numpy as np, xarray as xr, xsop
    >>> coords = {"time": [0.25, 0.5, 0.75], "lon": ("station", [0, 1, 0]), "lat": ("station", [0, 0, 1])}
    >>> da = xr.DataArray([[1, 3, 1], [2, 4, 2], [3, 5, 3]], coords, ("time", "station"))
    >>> model = xsop.stations.fit(da, mean_bandwidth=(1, 2), cov_bandwidth=(1, 2))
    >>> model.predict(time=[0.5], x=[0.5], y=[0.5]).values.round(6)
    array([[3.]])
    """
    wanted = check_bandwidth("mean_bandwidth", mean_bandwidth), check_bandwidth("cov_bandwidth", cov_bandwidth)
    if phase is not None and not isinstance(phase, str):
        raise ValueError(
            Message("`phase` must be the name of a coordinate along time. Attach the values with .assign_coords.")
        )
    settings: dict[str, object] = {
        "whiten": check_flag("whiten", whiten),
        "wrap": check_flag("wrap", wrap),
        "distance": check_choice("distance", distance, get_args(Distance)),
        "period": check_period(period),
        "search": check_choice("search", search, get_args(Candidates)),
        "regression": check_choice("regression", regression, get_args(Regression)),
        "memory": check_int("memory", memory, most=_MOST_MEMORY),
        **{"phase": phase, "var": var, "time": time, "x": x, "y": y},
        **dict(zip(("missing", "valid"), check_missing(missing, valid), strict=True)),
    }
    named = check_covariates(covariates)
    seen = observe(data, settings, named, strict=True, most=_MOST_VALUES)
    network, layout = seen.network, seen.network.layout
    values, *columns = map(np.asarray, dask.compute(network.values, *seen.covariates))
    _check_values(values, seen.phases)
    settings |= {
        "clock": seen.clock,
        "var": layout.name,
        "long_name": layout.attrs.get("long_name", layout.name or "value"),
        "units": str(layout.attrs.get("units", "1")),
    }

    where = Geometry(distance, bool(wrap)), seen.phases, places_of(network.stations)
    field, variables = _fit_field(RESPONSE, where, values, wanted, settings)
    if named:
        stacked = np.stack(columns)
        smooth = partial(_smooth, where, field.mean_bandwidth)
        beta, taken_off = regress(values, stacked, list(named), smooth, regression)
        variables |= described({"coefficients": beta, "adjusted": values - np.tensordot(taken_off, stacked, 1)})
        variables |= _fit_field(EFFECT, where, np.tensordot(beta, stacked, 1), wanted, settings)[1]
    return Model(store(variables, seen.phases, network.stations, list(named), settings))


def _fit_field(
    prefix: str, where: _Where, values: np.ndarray, wanted: tuple[Wanted, Wanted], settings: Given
) -> tuple[Field, dict]:
    (mean, cov), searches = wanted, {}
    if None in mean:
        searches["mean"] = search_mean(pool(*where, values), mean, settings["search"])
        mean = searches["mean"].best
    if None in cov:
        field = Field(*where, values, cast(Bandwidth, mean), (np.nan, np.nan))
        searches["cov"] = search_covariance(field.residual_sample, field.residuals, cov, settings["search"])
        cov = searches["cov"].best
    if prefix == RESPONSE:
        for what, found in searches.items():
            found.warn_on_edge(what, settings["search"])
    field, whitener = Field(*where, values, cast(Bandwidth, mean), cast(Bandwidth, cov)), None
    if settings["whiten"]:
        variance = field.covariance(field.sample.points)[1][field.sample.rows]
        whitener = fit_whitener(field.residuals / np.sqrt(variance), field.geometry, field.places, settings["memory"])
    return field, field_variables(prefix, field, whitener, searches)


def _smooth(where: _Where, bandwidth: tuple[float, float], values: np.ndarray) -> np.ndarray:
    return fitted_values(pool(*where, values), bandwidth)


def _check_values(values: np.ndarray, phases: np.ndarray) -> None:
    filled = ~np.isnan(values).all(axis=1)
    if not filled.any():
        raise ValueError(
            Message("All the fit data are missing. Check the dates that you selected, `missing=` and `valid=`.")
        )
    if np.ptp(phases[filled]) == 0:
        raise ValueError(
            Message(
                "All the fit data have one phase, so they show no season. Fit on more times; if the times are plain "
                "numbers, give the length of the season with `period=`."
            )
        )
