"""The accessor's tests of independence and trend."""

from collections.abc import Callable, Hashable
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsop.accessor.arguments import options_of
from xsop.options import (
    Alternative,
    Classes,
    Fdr,
    Missing,
    Pair,
    Statistic,
    Ties,
    TrendMethod,
    TrendNull,
    Valid,
)


class InferenceMethods:
    """The part of the ``sop`` accessor that tests single frames."""

    _obj: xr.DataArray | xr.Dataset

    def test(
        self,
        *,
        statistic: Statistic | Literal["types", "patterns"] | None = None,
        classes: Classes | None = None,
        delay: Pair | None = None,
        window: int | None = None,
        fdr: Fdr = False,
        ties: Ties | None = None,
        seed: int | None = None,
        missing: Missing | None = None,
        valid: Valid | None = None,
        tile: Pair | None = None,
        regions: object = None,
        regions_crs: object = None,
        regions_name: str | None = None,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
    ) -> xr.Dataset:
        """Test whether the cells of each frame are independent and identically distributed.

        It also takes the result of `patterns`, `types` or `frequencies`, and then their options.

        Parameters
        ----------
        statistic : str, default "tau_tilde"
            ``"tau_tilde"``, ``"tau_hat"``, ``"kappa_tilde"`` or ``"kappa_hat"``; ``"entropy"``, ``"extropy"``
            or ``"distance"``; the joint tests ``"types"`` and ``"patterns"``; or ``"acf"``, the
            autocorrelation. With ``classes`` the default is ``"entropy"``.
        classes : {"rotation", "direction", "diagonal"}, optional
            Six refined classes in place of the three types, for entropy, extropy, distance and ``"types"``.
        delay : int or (int, int), default 1
            Cells between a square's corners, along y and x. For ``"acf"`` a part may be 0 or negative.
        window : int, optional
            A Box–Pierce test over all delays up to this one, of a type statistic or ``"acf"``.
        fdr : bool, str or list of str, default False
            Add ``pvalue_fdr``, adjusted for the false discovery rate over all tests or the named dimensions.
        ties, seed, missing, valid, tile, regions, var, time, y, x : optional
            As in `frequencies`.

        Returns
        -------
        Dataset
            ``statistic``, its ``score`` (z, or a quadratic form), ``pvalue`` and ``n_squares`` per frame and
            zone, and the ``counts`` of a single delay. Lazy if the input is.

        Notes
        -----
        Squares with a gap are left out, and the covariances are exact for each frame's mask. Fewer than 10
        squares give a NaN p-value. A trend is a departure from the null too.
        ``ties="drop"`` is refused, as its p-values would not hold.

        References
        ----------
        Weiß and Kim (2024), *Using Spatial Ordinal Patterns for Non-parametric Testing of Spatial Dependence*,
        Spatial Statistics 59, 100800.

        Examples
        --------
        >>> slope = xr.DataArray([[i + j / 9 for j in range(6)] for i in range(6)], dims=("y", "x"))
        >>> result = slope.sop.test()
        >>> result["counts"].values, round(float(result["pvalue"]), 4)
        (array([25,  0,  0]), 0.001)
        """
        given = options_of(locals(), "statistic", "fdr")
        from xsop.inference.independence import independence_test

        return independence_test(self._obj, statistic, fdr, given)

    def complexity(
        self,
        *,
        delay: Pair | None = None,
        ties: Ties | None = None,
        seed: int | None = None,
        missing: Missing | None = None,
        valid: Valid | None = None,
        tile: Pair | None = None,
        regions: object = None,
        regions_crs: object = None,
        regions_name: str | None = None,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
    ) -> xr.Dataset:
        """The permutation entropy and the statistical complexity of each frame's 24 patterns.

        Parameters
        ----------
        delay, ties, seed, missing, valid, tile, regions, var, time, y, x : optional
            As in `frequencies`.

        Returns
        -------
        Dataset
            ``entropy`` and ``complexity``, both from 0 to 1, and ``n_squares``. NaN where there is no
            complete square. Lazy if the input is.

        Notes
        -----
        Noise has entropy near 1 and complexity near 0. Without ties the values equal those of
        ``ordpy.complexity_entropy`` with ``dx=2, dy=2``.

        References
        ----------
        Bandt and Pompe (2002) for the entropy, Rosso et al. (2007) for the complexity, and Ribeiro et al. (2012) for
        both on images.

        Examples
        --------
        >>> ridge = xr.DataArray([[1, 5, 2], [3, 6, 4]], dims=("y", "x"))
        >>> round(float(ridge.sop.complexity()["entropy"]), 3)  # two patterns: ln 2 / ln 24
        0.218
        """
        given = options_of(locals())
        from xsop.inference.independence import complexity

        return complexity(self._obj, given)

    def trend_test(
        self,
        *,
        degree: int | Literal["auto"] = 1,
        method: TrendMethod = "cusum",
        against: int | None = None,
        direction: Callable[[np.ndarray, np.ndarray], ArrayLike] | ArrayLike | None = None,
        alternative: Alternative | None = None,
        span: float | tuple[float, float] | None = None,
        null: TrendNull | None = None,
        replications: int | None = None,
        seed: int = 0,
        max_degree: int | None = None,
        alpha: float | None = None,
        residuals: bool = False,
        fdr: Fdr = False,
        missing: Missing | None = None,
        valid: Valid | None = None,
        tile: Pair | None = None,
        regions: object = None,
        regions_crs: object = None,
        regions_name: str | None = None,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
    ) -> xr.Dataset:
        """Test whether a polynomial in y and x, plus independent errors, describes each frame.

        Parameters
        ----------
        degree : int or "auto", default 1
            Total degree: 0 is a constant, 1 a plane. ``"auto"`` finds the lowest that is not rejected.
        method : {"cusum", "mosum", "mosum_integral", "ks", "cvm"}
            ``"cusum"`` is an F test against a higher degree, or a t test of a ``direction``. ``"mosum"`` scans
            for the window that fits worst. ``"ks"`` and ``"cvm"`` use the residuals' partial sums.
            ``"mosum_integral"`` is here for completeness: on a complete grid it is blind to every trend
            a(y) + b(x), planes included.
        against : int, default ``degree + 2``
            The higher degree of the F test.
        direction : callable or array, optional
            The one departure to look for: a value per cell, or a function of the coordinates ``(u, v)``
            scaled to [0, 1]. For ``"mosum_integral"`` the default is ``u**(degree + 1) + v**(degree + 1)``.
        alternative : {"two-sided", "greater", "less"}, default "two-sided"
            For a ``direction`` and for ``"mosum_integral"``.
        span : float or (float, float), default 0.25
            The MOSUM window, as a share of the cells along y and x.
        null : {"normal", "permutation"}, optional
            How p-values are simulated: by default from shuffled residuals for ``"mosum"``, and from normal
            fields for ``"ks"`` and ``"cvm"``.
        replications : int, default 999
            The number of simulated fields.
        seed : int, default 0
            Seed of the simulation.
        max_degree, alpha : default 2 and 0.05
            The last degree that ``"auto"`` tries, and the level of its tests.
        residuals : bool, default False
            Add the cube ``residual``, which can go on to `test`.
        fdr : bool, str or list of str, default False
            As in `test`.
        missing, valid, tile, regions, var, time, y, x : optional
            As in `frequencies`. Each tile or region gets its own polynomial.

        Returns
        -------
        Dataset
            ``statistic``, ``pvalue``, ``n_cells`` and the residuals' ``sigma``; ``degree`` for ``"auto"``; and
            for ``"mosum"`` the worst window's ``window_y``, ``window_x``, ``window_row``, ``window_column``
            and ``window_sign``. Lazy if the input is. NaN for too few cells, or a perfect fit.

        Notes
        -----
        Correlated errors look like trend, so check the residuals with `test`. Uneven grids are read from
        their coordinates. The published tests are changed so that they hold their level.

        References
        ----------
        Somayasa et al. (2017), Journal of Mathematics and Statistics 13, 106–126, doi:10.3844/jmssp.2017.106.126.

        Examples
        --------
        >>> import numpy as np
        >>> i, j = np.indices((12, 12))
        >>> bowl = xr.DataArray((i - 6) ** 2 + np.sin(i * j), dims=("y", "x"))
        >>> bool(bowl.sop.trend_test()["pvalue"] < 0.001), float(bowl.sop.trend_test(degree="auto")["degree"])
        (True, 2.0)
        """
        given = options_of(locals())
        from xsop.inference.trend import trend_test

        return trend_test(self._obj, given)
