"""Control limits for any chart design."""

import warnings
from typing import get_args

from xsop import options
from xsop.limits.batches import Workers
from xsop.limits.choice import find_limit
from xsop.limits.design import Design, Limit
from xsop.message import Message
from xsop.options import ARL0, LAM, STATISTIC, Classes, LimitMethod, Pair, Side, Statistic

METHODS = get_args(LimitMethod)
MAX_REPLICATIONS = 10**7


def control_limit(
    shape: Pair,
    statistic: Statistic = STATISTIC,
    lam: float = LAM,
    arl0: float = ARL0,
    delay: Pair = 1,
    window: int | None = None,
    method: LimitMethod = "auto",
    replications: int | None = None,
    seed: int = 0,
    *,
    side: Side = "both",
    marginal: object = None,
    classes: Classes | None = None,
    charts: int = 1,
    progress: bool | None = None,
) -> Limit:
    """The limit at which a chart of independent cells gives a false alarm after ``arl0`` frames on average.

    Parameters
    ----------
    shape : int or (int, int)
        Cells in a frame, along y and x. The (m, n) of Adämmer et al. is ``(m + 1, n + 1)``.
    statistic : str, default "tau_tilde"
        "tau_hat", "kappa_hat", "tau_tilde", "kappa_tilde", "acf", "entropy", "extropy" or "distance".
    lam : float, default 0.1
        Weight of the newest frame. 1 gives the Shewhart chart.
    arl0 : float, default 370
        Mean number of frames from a fresh start to a false alarm.
    delay : int or (int, int), default 1
        Cells between a square's corners. For "acf" it is the lag, whose parts may be zero or negative.
    window : int, optional
        The Box–Pierce chart over all delays or lags up to this one.
    method : {"auto", "numerical", "simulate"}
        "auto" takes numerics where they are within about 0.3%, and a few seconds of simulation elsewhere.
        Simulations run on dask's active scheduler.
    replications : int, optional
        Runs of a simulation. By default 100,000, or fewer where frames are large or runs long.
    seed : int, default 0
        A seed gives the same limit for any scheduler and any number of workers.
    side : {"both", "lower", "upper"}
        A one-sided chart is the same EWMA with one limit. Sums of squares and the three divergences have an
        upper limit only.
    marginal : str or frozen scipy.stats law, optional
        Law of the cells for "acf", such as ``"poisson(5)"``. Normal by default.
    classes : {"rotation", "direction", "diagonal"}, optional
        Refined types for "entropy", "extropy" and "distance".
    charts : int, default 1
        Hold ``arl0`` for the first alarm among this many independent charts.
    progress : bool, optional
        Show a bar while simulating. By default only on a terminal.

    Returns
    -------
    Limit
        ``float(result)`` is the limit: a positive distance from the centre, in the statistic's own units.
        ``.arl`` is the run length attained, ``.se`` its standard error, and ``.method`` the method used.

    Notes
    -----
    Where the statistic is discrete, the limit has the nearest attainable run length and lies midway between
    two values of the statistic. Results are remembered within a process.

    References
    ----------
    Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

    Examples
    --------
    >>> import xsop
    >>> xsop.control_limit((27, 12))
    Limit(0.0188197, arl=370, method='numerical')
    >>> round(xsop.control_limit((27, 12), lam=1).arl)
    363
    """
    workers = Workers(progress=None if progress is None else options.check_flag("progress", progress))
    design = Design.checked(shape, statistic, lam, arl0, delay, window, side, marginal, classes, charts)
    return _limit(design, method, replications, seed, workers)


def local_limit(design: Design, replications: int | None = None, seed: int = 0) -> Limit:
    """``control_limit`` for lazy callers: the same numbers, without touching the active scheduler or client."""
    return _limit(design, "auto", replications, seed, Workers(local=True))


def _limit(design: Design, method: str, replications: int | None, seed: int, workers: Workers) -> Limit:
    options.check_choice("method", method, METHODS)
    if replications is not None:
        replications = options.check_int("replications", replications, 100, MAX_REPLICATIONS)
    found, doubt = find_limit(design, method, replications, options.check_seed(seed), workers)
    if not design.arl0 / 2 <= found.arl <= design.arl0 * 2:
        doubt = Message(
            "the statistic has too few values for `arl0={arl0:g}`, and the nearest run length is {arl:.4g}. Use a "
            "smaller lam or more cells",
            arl0=design.arl0,
            arl=found.arl,
        )
    if doubt:
        warnings.warn(
            Message(
                "On {rows} x {columns} cells, {doubt}.", rows=design.shape[0], columns=design.shape[1], doubt=doubt
            ),
            stacklevel=3,
        )
    return found
