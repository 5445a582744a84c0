"""How far an estimate of the variance is off, on average, for a known autocorrelation."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from xsop.options import check_choice, check_int, check_number
from xsop.series.estimators import check_max_lag

_LONGEST = 10**8  # every lag is held in memory


def bias_factor(
    n: int,
    *,
    ar: float | None = None,
    ma: float | None = None,
    rho: ArrayLike | None = None,
    estimator: Literal["sample", 3, "moving_range"] = "sample",
    max_lag: int | None = None,
) -> float:
    """The mean of an estimate of the variance, as a share of the true variance.

    Divide a sigma by the square root of this factor to correct it.

    Parameters
    ----------
    n : int
        Length of the series, at most 10⁸.
    ar, ma : float, optional
        The series is ``x[t] = ar * x[t-1] + a[t] - ma * a[t-1]``, with independent ``a``. Give either or both.
    rho : array_like, optional
        Instead, the true autocorrelations at lags 1, 2, and so on. Further lags count as 0.
    estimator : {"sample", 3, "moving_range"}
        The estimators of `sigma` whose mean is known. For the moving range the factor is the square of the
        mean sigma's share, and holds for normal data.
    max_lag : int, optional
        The largest lag of estimator 3. By default half of ``n``.

    Returns
    -------
    float

    Notes
    -----
    The factor of the sample variance is from Zhang (1998).

    Examples
    --------
    >>> import xsop
    >>> round(xsop.series.bias_factor(25, ar=0.9), 4)
    0.5285
    """
    n = check_int("n", n, least=2, most=_LONGEST)
    check_choice("estimator", estimator, ("sample", 3, "moving_range"))
    max_lag = check_max_lag(max_lag, n) or n // 2
    if (rho is None) == (ar is None and ma is None):
        raise ValueError("Describe the autocorrelation either with ar= and ma=, or with rho=.")
    correlation = _of_model(n, ar, ma) if rho is None else _given(n, rho)
    if estimator == "sample":
        return float(1 - 2 * np.arange(n - 1, 0, -1) @ correlation / (n * (n - 1)))
    return float(1 - correlation[: max_lag if estimator == 3 else 1].mean())


def _of_model(n: int, ar: float | None, ma: float | None) -> np.ndarray:
    phi, theta = (0.0 if value is None else check_number(name, value) for name, value in (("ar", ar), ("ma", ma)))
    if abs(phi) >= 1:
        raise ValueError(f"ar must lie strictly between -1 and 1, or the series has no variance; not {ar!r}.")
    first = (1 - phi * theta) * (phi - theta) / (1 + theta**2 - 2 * phi * theta)
    return first * phi ** np.arange(n - 1)


def _given(n: int, rho: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(rho)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not (np.abs(values) <= 1).all():
        raise ValueError("rho must be one list of autocorrelations between -1 and 1, starting at lag 1.")
    return np.concatenate([values, np.zeros(n)])[: n - 1]
