"""Adjusting many p-values for the false discovery rate (Benjamini and Hochberg 1995)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.metadata import named
from xsop.message import Message


def with_fdr(result: xr.Dataset, fdr: Any) -> xr.Dataset:
    """Add ``pvalue_fdr`` if asked: over all p-values for True, or over the named dimensions."""
    if fdr is None or (isinstance(fdr, bool | np.bool_) and not fdr):
        return result
    pvalue = result["pvalue"]
    dims = _family(fdr, pvalue.dims)
    if pvalue.chunks is not None:
        pvalue = pvalue.chunk(dict.fromkeys(dims, -1))
    adjusted = xr.apply_ufunc(
        _adjust,
        pvalue.variable,
        kwargs={"axes": len(dims)},
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[float],
    )
    adjusted = named(xr.DataArray(adjusted.transpose(*pvalue.dims)), "p-value adjusted for the false discovery rate")
    if "grid_mapping" in pvalue.attrs:
        adjusted.attrs["grid_mapping"] = pvalue.attrs["grid_mapping"]
    if pvalue.chunks is not None:
        adjusted = adjusted.chunk(result.variables["pvalue"].chunksizes)
    return result.assign(pvalue_fdr=adjusted).assign_attrs(fdr=" ".join(map(str, dims)))


def _family(fdr: Any, dims: tuple[Hashable, ...]) -> list[Hashable]:
    if isinstance(fdr, bool | np.bool_):
        return list(dims)
    names = list(fdr) if isinstance(fdr, list | tuple) else [fdr]
    if not names or not all(isinstance(name, str) and name in dims for name in names):
        raise ValueError(
            Message(
                "`fdr` must be True, False or dimensions of the result, which has {dims}, not {fdr!r}.",
                dims=dims,
                fdr=fdr,
            )
        )
    return [dim for dim in dims if dim in names]


def _adjust(pvalues: np.ndarray, axes: int) -> np.ndarray:
    """Adjust over the last ``axes`` axes. A NaN is no test: it stays NaN and does not count."""
    if pvalues.size == 0:
        return pvalues
    flat = pvalues.reshape(*pvalues.shape[: pvalues.ndim - axes], -1)
    order = np.argsort(flat, axis=-1)  # NaN comes last
    tests = np.count_nonzero(~np.isnan(flat), axis=-1, keepdims=True)
    scaled = np.take_along_axis(flat, order, axis=-1) * tests / np.arange(1, flat.shape[-1] + 1)
    adjusted = np.empty_like(scaled)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(scaled[..., ::-1], axis=-1)[..., ::-1], axis=-1)
    return adjusted.reshape(pvalues.shape)
