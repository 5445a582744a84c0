"""Testing each frame, tile or region for spatial independence, and placing it in the complexity-entropy plane."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.charts.counting import INNER, autocorrelations, count, overlaps, record
from xsop.charts.measures import Measure
from xsop.charts.settings import with_defaults
from xsop.charts.sources import open_source
from xsop.cube.results import check_free, placed
from xsop.inference.multiplicity import with_fdr
from xsop.inference.outcome import LEAST_WINDOWS, Column, as_dataset
from xsop.inference.scores import JOINT, judge
from xsop.kernels import theory
from xsop.options import check_choice


def independence_test(obj: xr.DataArray | xr.Dataset, statistic: Any, fdr: Any, given: Mapping[str, Any]) -> xr.Dataset:
    """The test of a cube or of an earlier step. ``given`` has the options of counting, None where left out."""
    source = open_source(obj, given)
    settings = with_defaults(source.options)
    if statistic is None:
        statistic = "entropy" if settings["classes"] else "tau_tilde"
    settings["statistic"] = check_choice("statistic", statistic, (*theory.STATISTICS, *JOINT))
    refinable = (*theory.DIVERGENCES, "types")
    if statistic not in refinable:
        if given.get("classes") is not None:
            raise ValueError(f"classes= goes with the statistics {', '.join(refinable)}, not with {statistic!r}.")
        settings["classes"] = None  # an earlier step's refined classes add up to the types
    if settings["window"] is not None and statistic not in (*theory.WEIGHTS, "acf"):
        raise ValueError(f"window= goes with the type statistics and 'acf', not with {statistic!r}.")

    measure = Measure.of({**settings, "classes": "patterns" if statistic == "patterns" else settings["classes"]})
    table = autocorrelations(source, settings) if statistic == "acf" else count(source, settings, measure.classes)
    if settings["tile"] and measure.size(measure.complete(settings["tile"])).min() < LEAST_WINDOWS:
        warnings.warn(
            f"A p-value needs {LEAST_WINDOWS} squares, and no tile holds as many. Use larger ones.", stacklevel=3
        )
    *results, size = _per_row(table, functools.partial(_test, measure=measure), 3)
    names = (*_names(measure), "p-value of spatial independence")
    columns = dict(zip(("statistic", "score", "pvalue"), map(Column, results, names), strict=True))
    columns["n_squares"] = Column(size, "complete pairs of cells" if statistic == "acf" else "complete squares")
    labels = {}
    if statistic != "acf" and not measure.summed:
        dim, label = _class_axis(measure.classes, table)
        counts = table.variable[..., 0, 0, : -len(overlaps(measure.classes))]
        columns["counts"] = Column(xr.Variable((*size.dims, dim), counts.data), f"squares of this {dim}")
        labels[dim] = label
    result = as_dataset(columns, table, record(source, settings, statistic=statistic))
    return with_fdr(placed(result.assign_coords(labels)), fdr)


def complexity(obj: xr.DataArray | xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    """The permutation entropy and the statistical complexity of the 24 patterns."""
    source = open_source(obj, given)
    settings = with_defaults(source.options)
    table = count(source, settings, "patterns")
    names = {
        "entropy": "normalised permutation entropy",
        "complexity": "statistical complexity",
        "n_squares": "complete squares",
    }
    columns = dict(zip(names, map(Column, _per_row(table, _complexity, 2), names.values()), strict=True))
    return placed(as_dataset(columns, table, record(source, settings)))


def _per_row(table: xr.DataArray, function: Callable[[np.ndarray], Any], floats: int) -> list[xr.Variable]:
    """Apply a function of tables (..., delay, field) that returns so many floats and then the number of squares."""
    dims, data = table.dims[: -len(INNER)], table.data
    stack = functools.partial(_stacked, function)
    if table.chunks is None:
        results = stack(data)
    else:
        chunks = (*data.chunks[:-3], floats + 1)
        meta = np.empty((0,) * len(chunks))
        results = data.map_blocks(stack, drop_axis=(data.ndim - 2, data.ndim - 1), chunks=chunks, meta=meta)
    parts = [*(results[..., k] for k in range(floats)), results[..., floats].astype(np.int64)]
    return [xr.Variable(dims, part) for part in parts]


def _stacked(function: Callable[[np.ndarray], Any], table: np.ndarray) -> np.ndarray:
    return np.stack(function(table[..., 0, :, :]), axis=-1)


def _test(table: np.ndarray, measure: Measure) -> tuple[np.ndarray, ...]:
    return *judge(table, measure), measure.size(table)[..., 0]


def _complexity(table: np.ndarray) -> tuple[np.ndarray, ...]:
    """After Bandt and Pompe (2002), Rosso et al. (2007) and Ribeiro et al. (2012)."""
    counts = table[..., 0, :24]
    n = counts.sum(axis=-1)
    shares = counts / np.where(n > 0, n, np.nan)[..., None]

    def entropy(p: np.ndarray) -> np.ndarray:
        return 0.0 - (p * np.log(np.where(p > 0, p, 1))).sum(axis=-1)

    def jensen_shannon(p: np.ndarray) -> np.ndarray:
        return entropy((p + 1 / 24) / 2) - (entropy(p) + np.log(24)) / 2

    normalised = entropy(shares) / np.log(24)
    return normalised, normalised * jensen_shannon(shares) / jensen_shannon(np.eye(24)[0]), n


def _names(measure: Measure) -> tuple[str, str]:
    """The long names of the statistic and of its score."""
    if measure.statistic in JOINT:
        return f"joint chi-square of the {measure.statistic}", "chi-square score W"
    if measure.summed:
        return measure.long_name, "sum of squared z scores"
    return measure.long_name, "quadratic score Q" if measure.divergent else "z score"


def _class_axis(classes: str | None, table: xr.DataArray) -> tuple[str, xr.Variable]:
    dim = "pattern" if classes == "patterns" else "type"
    check_free([dim], table.dims)
    refined = f"{classes} class: {', '.join(theory.CLASS_NAMES)}" if classes in theory.REFINEMENTS else None
    numbers = np.arange(theory.class_of(classes).max() + 1) + 1
    return dim, xr.Variable(dim, numbers, {"long_name": refined or f"ordinal {dim}"})
