"""Ordinal tests of serial independence (Weiß 2022), with the contrasts of Bandt (2019)."""

import contextlib
import functools
from collections.abc import Hashable
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.array.overlap import ensure_minimum_chunksize

from xsop.cube.axes import find_axes
from xsop.cube.labels import TIE_HASH, frame_keys
from xsop.cube.missing import Cells
from xsop.inference.multiplicity import with_fdr
from xsop.inference.outcome import LEAST_WINDOWS, Column, as_dataset, normal_pvalue
from xsop.kernels.theory import DIVERGENCES, divergence, joint_law
from xsop.options import TIES, check_choice, check_int, check_seed
from xsop.series.along import LEAST_STEPS, Series, as_series, in_blocks, with_halo

PATTERNS = (123, 132, 213, 231, 312, 321)
# Each contrast is weights @ (shares - 1/6).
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
    statistic: str = "entropy",
    *,
    time: Hashable | None = None,
    delay: int = 1,
    ties: str = "random",
    seed: int = 0,
    fdr: Any = False,
    var: Hashable | None = None,
    missing: Any = None,
    valid: Any = None,
) -> xr.Dataset:
    """Test whether each series is independent and identically distributed, whatever the distribution.

    Parameters
    ----------
    da : DataArray or Dataset
        One series, or one per pixel or station.
    statistic : str
        ``"entropy"``, ``"extropy"`` or ``"distance"``, which see any uneven use of the six patterns, or a
        contrast: ``"tau"`` (persistence, the one for autocorrelation), ``"beta"``, ``"gamma"``, ``"delta"``.
    time : str, optional
        The time dimension, if it is not found.
    delay : int
        Steps between the three values of a window.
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
    series = as_series(da, var, time, missing, valid)
    if (steps := len(series.data)) <= 2 * delay:
        raise ValueError(f"A series of {steps} values is too short for delay {delay}, which needs {2 * delay + 1}.")
    counts = _count(series, delay, seed if ties == "random" else None)
    value, score, pvalue = xr.apply_ufunc(
        _judge,
        counts,
        kwargs={"statistic": statistic},
        input_core_dims=[["pattern"]],
        output_core_dims=[[], [], []],
        dask="parallelized",
        output_dtypes=[float] * 3,
    )
    patterns = counts[:6]
    columns = {
        "statistic": Column(value, _NAMES[statistic]),
        "score": Column(score, "z score" if statistic in CONTRASTS else "quadratic score Q"),
        "pvalue": Column(pvalue, "p-value of serial independence"),
        "n_windows": Column(patterns.sum("pattern", dtype=np.int32), "number of complete windows"),
        "counts": Column(patterns.transpose(..., "pattern"), "number of windows with this pattern"),
    }
    settings = {"statistic": statistic, "delay": delay, "ties": ties, "seed": seed, "tie_hash": TIE_HASH}
    result = as_dataset(columns, series.data, settings | series.settings, gridded=columns)
    labels = xr.Variable("pattern", np.array(PATTERNS), {"long_name": "ranks of the three values", "units": "1"})
    return with_fdr(result.assign_coords(pattern=labels), fdr)


def _count(series: Series, delay: int, seed: int | None) -> xr.Variable:
    """The eight counts of ``count_triples`` along ``pattern``. They add up over blocks of time."""
    data = series.data.transpose(series.time, ..., *_rows_and_columns(series))
    array = data.data[(slice(None), *[None] * max(0, 3 - data.ndim))]
    numbered = data.dims[: max(1, data.ndim - 2)]
    keys = frame_keys(data, numbered, series.time, seed or 0)[..., None, None]
    count = functools.partial(_count_block, cells=series.cells, delay=delay, random=seed is not None)
    if data.chunks is None:
        counts = count(array, keys, np.zeros(1, int), np.zeros(1, int), block_id=(0,))[0]
    else:
        halo = 4 * delay  # the span of two windows that share one value
        least = min(max(halo, LEAST_STEPS), len(array))
        array = in_blocks(array, ensure_minimum_chunksize(least, array.chunks[0]))
        counts = dask.array.map_blocks(
            count,
            with_halo(array, halo),
            with_halo(dask.array.from_array(keys, chunks=(*array.chunks[:-2], 1, 1)), halo),
            dask.array.arange(array.shape[-2], chunks=(array.chunks[-2],))[:, None],
            dask.array.arange(array.shape[-1], chunks=(array.chunks[-1],)),
            new_axis=1,
            chunks=(1, 8, *array.chunks[1:]),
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
    cells: Cells,
    delay: int,
    random: bool,
    block_id: Any = None,
) -> np.ndarray:
    from xsop.kernels.series import count_triples

    values, gaps = cells.ordered(block)
    values = np.ascontiguousarray(values).reshape(len(block), -1, *block.shape[-2:])
    values.flags.writeable = False  # of our view; one compiled version then serves all blocks
    frames = np.array(keys.reshape(len(block), -1)[: None if random else 0], order="C")
    corner = int(rows.flat[0]), int(columns.flat[0])
    counts = count_triples(values, gaps, frames, corner, delay, 4 * delay if block_id[0] else 0)
    return counts.reshape(1, 8, *block.shape[1:])


def covariance_terms() -> np.ndarray:
    """What a window, a pair one delay apart and a pair two delays apart add to the covariance of the counts."""
    laws = [joint_law((0, 1, 2), (shift, shift + 1, shift + 2)) for shift in (1, 2)]
    return np.array([np.eye(6) / 6 - 1 / 36, *(law + law.T - 2 / 36 for law in laws)])


def _judge(counts: np.ndarray, statistic: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The statistic, its score and its p-value, from the eight counts along the last axis."""
    from xsop.kernels.series_tail import tail

    *patterns, near, far = np.moveaxis(counts, -1, 0)
    windows = sum(patterns)
    n = np.where(windows > 0, windows, np.nan)
    enough = np.where(windows >= LEAST_WINDOWS, n, np.nan)
    near, far = near / n, far / n

    def covariance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        terms = one @ covariance_terms() @ other
        return terms[0] + near * terms[1] + far * terms[2]

    if statistic not in DIVERGENCES:
        weights = CONTRASTS[statistic]
        value = sum(weight * count for weight, count in zip(weights, patterns, strict=True)) / n - weights.mean()
        z = value * np.sqrt(enough / covariance(weights, weights))
        return value, z, normal_pvalue(z)

    # Reversing time or the sign leaves the law alone, so of five orthonormal contrasts only beta and delta covary.
    others = [CONTRASTS["tau"] - 1 / 3, CONTRASTS["gamma"], np.array([0, 1, -1, 1, -1, 0])]
    beta, delta, *alone = (v / np.linalg.norm(v) for v in (CONTRASTS["beta"], CONTRASTS["delta"], *others))
    first, second = covariance(beta, beta), covariance(delta, delta)
    mean, radius = (first + second) / 2, np.sqrt((first - second) ** 2 / 4 + covariance(beta, delta) ** 2)
    eigenvalues = np.stack([mean + radius, mean - radius, *(covariance(v, v) for v in alone)], axis=-1)
    rescaled = divergence(statistic, np.moveaxis(np.array(patterns) / n, 0, -1))
    value = {"entropy": np.log(6) - 3 * rescaled, "extropy": 5 * np.log(1.2) - 0.6 * rescaled}.get(statistic, rescaled)
    return value, enough * rescaled, tail(enough * rescaled, eigenvalues)
