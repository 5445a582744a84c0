"""Testing each frame, tile or region for spatial independence, and placing it in the complexity-entropy plane."""

import dataclasses
import functools
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from xsop.cube.metadata import check_free, placed
from xsop.inference.multiplicity import with_fdr
from xsop.inference.outcome import LEAST_WINDOWS, Column, as_dataset
from xsop.inference.scores import JOINT, judge
from xsop.kernels.patterns import theory
from xsop.kernels.patterns.statistics import STATISTICS, Measure
from xsop.message import Message
from xsop.options import STATISTIC, Given, check_choice
from xsop.patterns.counts import INNER, autocorrelations, count, record
from xsop.patterns.inputs import open_counting


def independence_test(obj: xr.DataArray | xr.Dataset, statistic: str | None, fdr: object, given: Given) -> xr.Dataset:
    """The test of a cube or of an earlier step. ``given`` has the options of counting, None where left out."""
    source, counting = open_counting(obj, given)
    if statistic is None:
        statistic = "entropy" if counting.classes else STATISTIC
    tests = STATISTICS | JOINT
    family = tests[check_choice("statistic", statistic, tests)]
    if not family.divergent or statistic == "patterns":
        if given["classes"] is not None:
            refinable = ", ".join((*theory.DIVERGENCES, "types"))
            raise ValueError(
                Message(
                    "`classes=` goes with the statistics {refinable}, not with {statistic!r}.",
                    refinable=refinable,
                    statistic=statistic,
                )
            )
        counting = dataclasses.replace(counting, classes=None)  # an earlier step's refined classes add up to the types
    measure = family.at(counting.delay, counting.window, "patterns" if statistic == "patterns" else counting.classes)
    if counting.ties == "drop":
        raise ValueError(
            Message(
                "With `ties='drop'` the p-values do not hold, since squares without ties share cells in other ways "
                "than all squares do. Use `ties='random'`, which is exact."
            )
        )

    table = (
        count(source, counting, measure.classes)
        if measure.ordinal
        else autocorrelations(source, counting, measure.delays)
    )
    if counting.tile and measure.size(measure.complete(counting.tile)).min() < LEAST_WINDOWS:
        warnings.warn(
            f"A p-value needs {LEAST_WINDOWS} squares, and no tile holds as many. Use larger ones.", stacklevel=3
        )
    *results, size = _per_row(table, functools.partial(_test, measure=measure), 3)
    names = (*_names(measure), "p-value of spatial independence")
    columns = dict(zip(("statistic", "score", "pvalue"), map(Column, results, names), strict=True))
    columns["n_squares"] = Column(size, "complete squares" if measure.ordinal else "complete pairs of cells")
    labels = {}
    if measure.ordinal and not measure.summed:
        dim, label = _class_axis(measure.classes, table)
        counts = table.variable[..., 0, 0, : -len(theory.overlaps(measure.classes))]
        columns["counts"] = Column(xr.Variable((*size.dims, dim), counts.data), f"squares of this {dim}")
        labels[dim] = label
    result = as_dataset(columns, table, record(source, counting, statistic=statistic))
    return with_fdr(placed(result.assign_coords(labels)), fdr)


def complexity(obj: xr.DataArray | xr.Dataset, given: Given) -> xr.Dataset:
    """The permutation entropy and the statistical complexity of the 24 patterns."""
    source, counting = open_counting(obj, given)
    table = count(source, counting, "patterns")
    names = {
        "entropy": "normalised permutation entropy",
        "complexity": "statistical complexity",
        "n_squares": "complete squares",
    }
    columns = dict(zip(names, map(Column, _per_row(table, _complexity, 2), names.values()), strict=True))
    return placed(as_dataset(columns, table, record(source, counting)))


def _per_row(
    table: xr.DataArray, function: Callable[[np.ndarray], tuple[np.ndarray, ...]], floats: int
) -> list[xr.Variable]:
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


def _stacked(function: Callable[[np.ndarray], tuple[np.ndarray, ...]], table: np.ndarray) -> np.ndarray:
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
        return measure.meaning, "chi-square score W"
    if measure.summed:
        return measure.long_name, "sum of squared z scores"
    return measure.long_name, "quadratic score Q" if measure.divergent else "z score"


def _class_axis(classes: str | None, table: xr.DataArray) -> tuple[str, xr.Variable]:
    dim = "pattern" if classes == "patterns" else "type"
    check_free([dim], table.dims)
    refined = f"{classes} class: {', '.join(theory.CLASS_NAMES)}" if classes in theory.REFINEMENTS else None
    numbers = np.arange(theory.class_of(classes).max() + 1) + 1
    return dim, xr.Variable(dim, numbers, {"long_name": refined or f"ordinal {dim}"})
