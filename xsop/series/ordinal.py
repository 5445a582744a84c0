"""Ordinal tests of serial independence (Weiß 2022), with the contrasts of Bandt (2019)."""

import contextlib
import functools
import itertools
import math
from collections.abc import Hashable
from typing import Literal

import dask.array
import numpy as np
import xarray as xr

from xsop.cube.axes import find_axes
from xsop.cube.blockwise import at_least
from xsop.cube.missing import MissingRule
from xsop.cube.times import TIE_HASH, frame_keys
from xsop.inference.multiplicity import with_fdr
from xsop.inference.outcome import LEAST_WINDOWS, Column, as_dataset, normal_pvalue
from xsop.kernels.patterns.theory import DIVERGENCES, divergence, joint_law
from xsop.kernels.quadratic import tail
from xsop.options import TIES, Fdr, Missing, TieBreak, Valid, check_choice, check_int, check_seed
from xsop.series.along import LEAST_STEPS, Series, as_series, in_blocks, with_halo

OrdinalStatistic = Literal["entropy", "extropy", "distance", "beta", "tau", "gamma", "delta"]

# Each contrast of order 3 is weights @ (shares - 1/6).
CONTRASTS = {
    "beta": np.array([1, 0, 0, 0, 0, -1]),
    "tau": np.array([1, 0, 0, 0, 0, 1]),
    "gamma": np.array([0, -1, 1, 1, -1, 0]),
    "delta": np.array([0, 1, 1, -1, -1, 0]),
}
_NAMES = {
    "entropy": "entropy of the ordinal patterns",
    "extropy": "extropy of the ordinal patterns",
    "distance": "distance to white noise",
    "beta": "up-down balance",
    "tau": "persistence",
    "gamma": "rotational asymmetry",
    "delta": "up-down scaling",
}


def ordinal_test(
    da: xr.DataArray | xr.Dataset,
    statistic: OrdinalStatistic = "entropy",
    *,
    time: Hashable | None = None,
    order: Literal[2, 3, 4] = 3,
    delay: int = 1,
    ties: TieBreak = "random",
    seed: int = 0,
    fdr: Fdr = False,
    var: Hashable | None = None,
    missing: Missing | None = None,
    valid: Valid | None = None,
) -> xr.Dataset:
    """Test whether each series is independent and identically distributed, whatever the distribution.

    Parameters
    ----------
    da : DataArray or Dataset
        One series, or one per pixel or station.
    statistic : str
        ``"entropy"``, ``"extropy"`` or ``"distance"``, which see any uneven use of the patterns, or a
        contrast: ``"tau"`` (persistence, the one for autocorrelation), ``"beta"``, ``"gamma"``, ``"delta"``.
    time : str, optional
        The time dimension, if it is not found.
    order : {2, 3, 4}, default 3
        The number of values in a window, which has 2, 6 or 24 patterns. The contrasts need 3; ``"beta"`` also takes 2.
    delay : int
        Steps between the values of a window.
    ties : {"random", "first"}
        With ``"first"`` the earlier of two equal values ranks lower, and tied noise is rejected too often.
    seed : int
        Seed of the random tie-breaking.
    fdr : bool, str or list of str
        Add ``pvalue_fdr``, adjusted for the false discovery rate over all series or the named dimensions.
    var, missing, valid : optional
        The variable of a Dataset, further values that mean "no data", and the range that holds data.

    Returns
    -------
    Dataset
        ``statistic``, ``score`` (z for a contrast, else Q), ``pvalue``, ``n_windows`` and the ``counts``
        along ``pattern``. Lazy if the input is.

    Notes
    -----
    Windows with a missing value are left out, and the covariance is exact for the gaps of each series.
    Fewer than 10 windows give a NaN p-value. Sources: Weiß (2022), Bandt (2019).

    Examples
    --------
    >>> import xsop
    >>> zigzag = xr.DataArray([0, 9, 1, 8, 2, 7, 3, 6, 4, 5, 4.2, 4.8], dims="time")
    >>> result = xsop.series.ordinal_test(zigzag, statistic="tau")
    >>> result["counts"].values, round(float(result["pvalue"]), 3)
    (array([0, 5, 0, 0, 5, 0], dtype=int32), 0.013)
    """
    check_choice("statistic", statistic, _NAMES)
    check_choice("ties", ties, TIES)
    delay, seed = check_int("delay", delay), check_seed(seed)
    size = check_int("order", order, least=2, most=4)
    if statistic in CONTRASTS and size != 3 and (statistic, size) != ("beta", 2):
        raise ValueError(f"statistic={statistic!r} is not defined for order={size}. Use order=3, or 'entropy'.")
    series = as_series(da, var, time, missing, valid)
    if (steps := len(series.data)) <= (span := (size - 1) * delay):
        raise ValueError(
            f"A series of {steps} values is too short for delay {delay} at order {size}, which needs {span + 1}."
        )
    counts = _count(series, size, delay, seed if ties == "random" else None)
    value, score, pvalue = xr.apply_ufunc(
        _judge,
        counts,
        kwargs={"statistic": statistic, "order": size},
        input_core_dims=[["pattern"]],
        output_core_dims=[[], [], []],
        dask="parallelized",
        output_dtypes=[float] * 3,
    )
    patterns = counts[: math.factorial(size)]
    columns = {
        "statistic": Column(value, _NAMES[statistic]),
        "score": Column(score, "z score" if statistic in CONTRASTS else "quadratic score Q"),
        "pvalue": Column(pvalue, "p-value of serial independence"),
        "n_windows": Column(patterns.sum("pattern", dtype=np.int32), "number of complete windows"),
        "counts": Column(patterns.transpose(..., "pattern"), "number of windows with this pattern"),
    }
    settings = {"statistic": statistic, "order": size, "delay": delay, "ties": ties, "seed": seed, "tie_hash": TIE_HASH}
    result = as_dataset(columns, series.data, settings | series.settings, gridded=columns)
    ranks = [int("".join(ranks)) for ranks in itertools.permutations("1234"[:size])]
    title = f"ranks of the {('two', 'three', 'four')[size - 2]} values"
    labels = xr.Variable("pattern", np.array(ranks), {"long_name": title, "units": "1"})
    return with_fdr(result.assign_coords(pattern=labels), fdr)


def _count(series: Series, order: int, delay: int, seed: int | None) -> xr.Variable:
    """The counts of ``count_patterns`` along ``pattern``. They add up over blocks of time."""
    data = series.data.transpose(series.time, ..., *_rows_and_columns(series))
    array = data.data[(slice(None), *[None] * max(0, 3 - data.ndim))]
    numbered = data.dims[: max(1, data.ndim - 2)]
    keys = frame_keys(data, numbered, series.time, seed or 0)[..., None, None]
    count = functools.partial(_count_block, cells=series.cells, order=order, delay=delay, random=seed is not None)
    if data.chunks is None:
        counts = count(array, keys, np.zeros(1, int), np.zeros(1, int))[0]
    else:
        halo = 2 * (order - 1) * delay  # the span of two windows that share one value
        least = min(max(halo, LEAST_STEPS), len(array))
        array = in_blocks(array, at_least(least, array.chunks[0]))
        counts = dask.array.map_blocks(
            count,
            with_halo(array, halo),
            with_halo(dask.array.from_array(keys, chunks=(*array.chunks[:-2], 1, 1)), halo),
            dask.array.arange(array.shape[-2], chunks=(array.chunks[-2],))[:, None],
            dask.array.arange(array.shape[-1], chunks=(array.chunks[-1],)),
            new_axis=1,
            chunks=(1, math.factorial(order) + order - 1, *array.chunks[1:]),
            meta=np.empty((0,) * (array.ndim + 1), np.int32),
        ).sum(axis=0, dtype=np.int32, split_every=4)
    counts = counts[(slice(None), *[0] * max(0, 3 - data.ndim))]
    return xr.Variable(("pattern", *data.dims[1:]), counts).transpose("pattern", *series.data.dims[1:])


def _rows_and_columns(series: Series) -> list[Hashable]:
    """The dimensions whose positions enter the tie-breaking keys, whatever order they come in."""
    with contextlib.suppress(ValueError):
        axes = find_axes(series.data, series.time)[1:]
        if axes == find_axes(series.data.T, series.time)[1:]:
            return list(axes)
    return sorted(series.data.dims[1:], key=lambda dim: (series.data.sizes[dim], str(dim)))[-2:]


def _count_block(
    block: np.ndarray,
    keys: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    *,
    cells: MissingRule,
    order: int,
    delay: int,
    random: bool,
    block_id: tuple[int, ...] = (0,),
) -> np.ndarray:
    from xsop.kernels.series.ordinal import count_patterns

    values, gaps = cells.ordered(block)
    values = np.ascontiguousarray(values).reshape(len(block), -1, *block.shape[-2:])
    values.flags.writeable = False  # of our view; one compiled version then serves all blocks
    frames = np.array(keys.reshape(len(block), -1)[: None if random else 0], order="C")
    corner = int(rows.flat[0]), int(columns.flat[0])
    counts = count_patterns(values, gaps, frames, corner, order, delay, 2 * (order - 1) * delay if block_id[0] else 0)
    return counts.reshape(1, -1, *block.shape[1:])


def covariance_terms(order: int = 3) -> np.ndarray:
    """What a window, and a pair of them 1 to ``order`` - 1 delays apart, add to the covariance of the counts."""
    size = math.factorial(order)
    laws = [joint_law(tuple(range(order)), tuple(range(shift, shift + order))) for shift in range(1, order)]
    return np.array([np.eye(size) / size - 1 / size**2, *(law + law.T - 2 / size**2 for law in laws)])


def _judge(counts: np.ndarray, statistic: str, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The statistic, its score and its p-value, from the counts of patterns and of pairs along the last axis."""
    size = math.factorial(order)
    windows = counts[..., :size].sum(axis=-1)
    n = np.where(windows > 0, windows, np.nan)
    enough = np.where(windows >= LEAST_WINDOWS, n, np.nan)
    pairs = counts[..., size:] / n[..., None]

    if statistic not in DIVERGENCES:
        weights = CONTRASTS[statistic] if order == 3 else np.array([1, -1])
        value = counts[..., :size] @ weights / n - weights.mean()
        z = value * np.sqrt(enough / _covariance(weights, weights, pairs))
        return value, z, normal_pvalue(z)

    rescaled = divergence(
        statistic, np.divide(counts[..., :size], n[..., None], order="C")
    )  # so all blocks round alike
    value = {
        "entropy": np.log(size) - size / 2 * rescaled,
        "extropy": (size - 1) * np.log(size / (size - 1)) - size / (2 * size - 2) * rescaled,
    }.get(statistic, rescaled)
    return value, enough * rescaled, tail(enough * rescaled, _eigenvalues(pairs))


def _covariance(one: np.ndarray, other: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """That of two contrasts, for each window. ``pairs`` has the number of each kind of pair, also for each window."""
    alone, *shared = one @ covariance_terms(pairs.shape[-1] + 1) @ other
    return sum((pairs[..., k] * term for k, term in enumerate(shared)), alone)


def _eigenvalues(pairs: np.ndarray) -> np.ndarray:
    """Those of the covariance of the shares, along the last axis."""
    if (order := pairs.shape[-1] + 1) != 3:  # series with the same gaps have the same ones
        terms = covariance_terms(order)
        distinct, which = np.unique(np.nan_to_num(pairs).reshape(-1, order - 1), axis=0, return_inverse=True)
        parts = np.array_split(distinct, 1 + len(distinct) // 1000)
        found = [np.linalg.eigvalsh(terms[0] + np.einsum("nk,kij->nij", part, terms[1:])) for part in parts]
        return np.concatenate(found)[which.reshape(pairs.shape[:-1]), 1:]
    # Reversing time or the sign leaves the law alone, so of five orthonormal contrasts only beta and delta covary.
    others = [CONTRASTS["tau"] - 1 / 3, CONTRASTS["gamma"], np.array([0, 1, -1, 1, -1, 0])]
    beta, delta, *alone = (v / np.linalg.norm(v) for v in (CONTRASTS["beta"], CONTRASTS["delta"], *others))
    first, second = _covariance(beta, beta, pairs), _covariance(delta, delta, pairs)
    mean, radius = (first + second) / 2, np.sqrt((first - second) ** 2 / 4 + _covariance(beta, delta, pairs) ** 2)
    return np.stack([mean + radius, mean - radius, *(_covariance(v, v, pairs) for v in alone)], axis=-1)
