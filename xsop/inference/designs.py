"""Sampling designs from a probability measure (Somayasa et al. 2017)."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xsop.options import check_pair


def sampling_design(
    shape: int | tuple[int, int], *, y: Callable[..., object], x: Callable[..., object]
) -> xr.Coordinates:
    """Place a grid of sampling points as densely as a product measure says.

    Point l of n along an axis lies at the quantile l / n, for l = 1 to n.

    Parameters
    ----------
    shape : int or (int, int)
        Number of points along y and x.
    y, x : callable
        Quantile function of each axis, such as the ``ppf`` of a frozen SciPy distribution. The last point
        is the quantile 1, so the measure needs an upper end.

    Returns
    -------
    xarray.Coordinates
        The uneven axes ``y`` and ``x``, for ``xr.DataArray(values, coords=design)``.

    References
    ----------
    Somayasa et al. (2017), Journal of Mathematics and Statistics 13, 106–126, doi:10.3844/jmssp.2017.106.126.

    Examples
    --------
    >>> import xsop
    >>> design = xsop.sampling_design((4, 2), y=lambda p: p**2, x=lambda p: 10 * p)
    >>> design["y"].values, design["x"].values
    (array([0.0625, 0.25  , 0.5625, 1.    ]), array([ 5., 10.]))
    """
    rows, columns = check_pair("shape", shape)
    return xr.Coordinates({"y": _axis("y", y, rows), "x": _axis("x", x, columns)})


def _axis(name: str, quantile: Callable[..., object], size: int) -> xr.Variable:
    if not callable(quantile):
        raise ValueError(f"{name} must be a quantile function, such as a distribution's .ppf, not {quantile!r}.")
    with np.errstate(all="ignore"):
        points = np.array([quantile(level) for level in np.arange(1, size + 1) / size], float)
    if points.ndim != 1 or not np.isfinite(points).all():
        raise ValueError(
            f"The quantile function of {name} must give one finite number for each level up to 1. "
            "Truncate a distribution that has no upper end."
        )
    if (np.diff(points) <= 0).any():
        raise ValueError(f"The points along {name} must increase strictly. Use a continuous distribution's quantiles.")
    return xr.Variable(name, points, {"long_name": f"{name} of the sampling point"})
