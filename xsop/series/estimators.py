"""The semivariogram of a series, and the estimators of sigma built on it (Mingoti and Neves 2005)."""

import functools
from collections.abc import Hashable
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xsop.cube.metadata import check_free
from xsop.inference.outcome import Column, as_dataset
from xsop.options import Missing, Valid, check_choice, check_int
from xsop.series.along import Series, as_series
from xsop.series.lags import Lags, as_variable, reduce_lags

Estimator = Literal[1, 2, 3, 4, 5, "moving_range", "sample"]
ESTIMATORS: tuple[Estimator, ...] = get_args(Estimator)
_D2 = 1.128  # mean range of two standard normals, rounded as in every table of control charts


def variogram(
    da: xr.DataArray | xr.Dataset,
    *,
    time: Hashable | None = None,
    max_lag: int | None = None,
    var: Hashable | None = None,
    missing: Missing | None = None,
    valid: Valid | None = None,
) -> xr.Dataset:
    """The semivariogram and the autocorrelation of each series. ``.sop.plot()`` draws the result.

    Parameters
    ----------
    da : DataArray or Dataset
        One evenly spaced series, or one per pixel or station.
    time : str, optional
        The time dimension, if it is not found.
    max_lag : int, optional
        The largest lag, in steps. By default half the length.
    var, missing, valid : optional
        The variable of a Dataset, further values that mean "no data", and the range that holds data.

    Returns
    -------
    Dataset
        ``semivariance``, ``autocorrelation`` and ``n_pairs`` along ``lag``, and the sample ``variance``.
        Lazy if the input is.

    Notes
    -----
    Gaps are never closed up: each lag averages over its complete pairs, and is NaN if it has none. A series
    with fewer than 4 values is NaN throughout. Source: Matheron (1963).

    Examples
    --------
    >>> import xsop
    >>> xsop.series.variogram(xr.DataArray([0, 2, 0, 2, 0, 2], dims="time"))["semivariance"].values
    array([2., 0., 2.])
    """
    series = as_series(da, var, time, missing, valid)
    check_free(["lag"], series.data.dims[1:])
    lags = check_max_lag(max_lag, len(series.data)) or max(1, len(series.data) // 2)
    table = reduce_lags(series, lags, _tabulate, 3 * lags + 1)
    semivariance, correlation, pairs = (table[..., k * lags : (k + 1) * lags] for k in range(3))
    squared = _squared(series.units)
    columns = {
        "semivariance": Column(as_variable(series, semivariance, "lag"), "semivariance", squared),
        "autocorrelation": Column(as_variable(series, correlation, "lag"), "autocorrelation"),
        "n_pairs": Column(as_variable(series, pairs.astype(np.int32), "lag"), "number of complete pairs"),
        "variance": Column(as_variable(series, table[..., -1]), "sample variance", squared),
    }
    result = as_dataset(columns, series.data, {"max_lag": lags, **series.settings}, gridded=columns)
    return result.assign_coords(lag=("lag", np.arange(1, lags + 1), {"long_name": "lag in steps", "units": "1"}))


def sigma(
    da: xr.DataArray | xr.Dataset,
    estimator: Estimator = 1,
    *,
    time: Hashable | None = None,
    max_lag: int | None = None,
    var: Hashable | None = None,
    missing: Missing | None = None,
    valid: Valid | None = None,
) -> xr.DataArray:
    """The standard deviation of each stationary series, which may be autocorrelated.

    Parameters
    ----------
    da : DataArray or Dataset
        One evenly spaced series, or one per pixel or station.
    estimator : {1, 2, 3, 4, 5, "moving_range", "sample"}
        With the semivariance g and the autocorrelation r, the variance is: 1, g / (1 - r) at lag 1;
        2, sum g / sum (1 - r) over lags 1 to 3; and over lags 1 to ``max_lag``: 3, the mean of g;
        4, sum g / sum (1 - r); 5, the mean of g / (1 - r).
    time : str, optional
        The time dimension, if it is not found.
    max_lag : int, optional
        The largest lag of estimators 3 to 5. By default half the number of valid values, which needs
        whole series in memory.
    var, missing, valid : optional
        The variable of a Dataset, further values that mean "no data", and the range that holds data.

    Returns
    -------
    DataArray
        Without the time dimension. Lazy if the input is. NaN for fewer than 4 values, 0 for a constant series.

    Notes
    -----
    The moving range is far too small under positive autocorrelation. Estimators 1 to 5 cure that, but do
    not beat ``"sample"``. Remove trends and seasons first. Source: Mingoti and Neves (2005).

    Examples
    --------
    >>> import xsop
    >>> wave = xr.DataArray([0, 1, 2, 3, 4, 3, 2, 1, 0], dims="time")
    >>> [round(float(xsop.series.sigma(wave, estimator=e)), 2) for e in (1, "sample", "moving_range")]
    [1.04, 1.39, 0.89]
    """
    estimator = check_estimator(estimator)
    series = as_series(da, var, time, missing, valid)
    max_lag = check_max_lag(max_lag, len(series.data))
    column = Column(mean_and_sigma(series, estimator, max_lag)[1], "standard deviation", series.units)
    settings = {"estimator": estimator, "max_lag": max_lag, **series.settings}
    result = as_dataset({"sigma": column}, series.data, settings, gridded=["sigma"])
    return result["sigma"].assign_attrs(result.attrs)


def check_estimator(estimator: object) -> Estimator:
    """One of ``ESTIMATORS``."""
    if isinstance(estimator, bool | np.bool_):  # True would pass for 1
        estimator = str(estimator)
    return ESTIMATORS[ESTIMATORS.index(check_choice("estimator", estimator, ESTIMATORS))]


def check_max_lag(max_lag: object, length: int) -> int | None:
    """A lag that fits into a series of this length, or None."""
    return None if max_lag is None else check_int("max_lag", max_lag, most=length - 1)


def mean_and_sigma(series: Series, estimator: Estimator, max_lag: int | None) -> tuple[xr.Variable, xr.Variable]:
    """Both from one read of the series."""
    lags = max_lag or max(1, len(series.data) // 2) if estimator in (3, 4, 5) else 3 if estimator == 2 else 1
    finish = functools.partial(_estimate, estimator=estimator, halve=estimator in (3, 4, 5) and max_lag is None)
    both = reduce_lags(series, lags, finish, 2)
    return as_variable(series, both[..., 0]), as_variable(series, both[..., 1])


def _tabulate(lags: Lags) -> np.ndarray:
    return np.column_stack([lags.semivariance, 1 - lags.decorrelation, lags.pairs, lags.squares / (lags.n - 1)])


def _estimate(lags: Lags, estimator: Estimator, halve: bool) -> np.ndarray:
    """The mean and sigma of each series. With ``halve`` its largest lag is half its number of values."""
    most = lags.n // 2 if halve else lags.n - 1
    used = (lags.pairs > 0) & (np.arange(1, lags.pairs.shape[1] + 1) <= most[:, None])

    def average(values: np.ndarray) -> np.ndarray:
        return np.where(used, values, 0).sum(axis=1) / used.sum(axis=1)

    if estimator == "sample":
        variance = lags.squares / (lags.n - 1)
    elif estimator == "moving_range":
        variance = (lags.moving_range / _D2) ** 2
    elif estimator == 5:
        variance = average(np.where(lags.semivariance == 0, 0, lags.semivariance / lags.decorrelation))
    else:
        variance = average(lags.semivariance)
        if estimator != 3:
            variance = np.where(variance == 0, 0, variance / average(lags.decorrelation))
    return np.column_stack([lags.mean, np.sqrt(variance)])


def _squared(units: str) -> str:
    return units if units in ("1", "") else f"{units}^2" if units.isalpha() else f"({units})^2"
