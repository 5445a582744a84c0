"""Going back from a cube that ``open_cube`` decodes to its stored cells, which count alike and several times faster.

dask names an array after all that was done to it. So a cube is known to be unchanged if it has the name of the
one that was opened, or the name that selecting its labels from that one gives.
"""

import bisect
import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as dsa
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from xsop.cube.missing import MissingRule, ValueRange, find_cells

Selection = dict[Hashable, int | slice | np.ndarray]


@dataclass(frozen=True)
class Origin:
    """A decoded cube as it was opened. ``stored`` makes the lazy cells that ``cells`` decodes to it."""

    dims: tuple[Hashable, ...]
    chunks: tuple[tuple[int, ...], ...]
    dtype: np.dtype
    labels: Mapping[Hashable, np.ndarray]
    cells: MissingRule
    stored: Callable[[], dsa.Array]


class DecodingLayer(MaterializedLayer):
    """The tasks that read and decode a cube. Their origin stays in this process."""

    def __init__(self, tasks: Mapping[Any, Any], origin: Origin) -> None:
        super().__init__(tasks)
        self.origin = origin

    def __reduce__(self) -> tuple[Any, ...]:
        return MaterializedLayer, (dict(self), self.annotations, self.collection_annotations)


def quickest_cells(cube: xr.DataArray, missing: Any = None, valid: Any = None) -> tuple[xr.DataArray, MissingRule]:
    """``cube``, with its stored cells if it is unchanged since ``open_cube``, and the rule to read its blocks by."""
    rule = find_cells(cube, missing, valid)
    layers = getattr(cube.data.dask, "layers", {}) if cube.chunks is not None and hasattr(cube.data, "dask") else {}
    found = [(name, layer) for name, layer in layers.items() if isinstance(layer, DecodingLayer)]
    if len(found) != 1:
        return cube, rule
    (name, layer), origin = found[0], found[0][1].origin
    if (stored_rule := _in_stored_units(rule, origin)) is None:
        return cube, rule
    if cube.data.name == name:
        return cube.copy(deep=False, data=origin.stored()), stored_rule
    graph = HighLevelGraph({name: layer}, {name: set()})
    opened = xr.Variable(origin.dims, dsa.Array(graph, name, origin.chunks, origin.dtype))
    selection = _selection(cube, origin)
    if selection is None or opened.isel(selection).data.name != cube.data.name:
        return cube, rule
    return cube.copy(deep=False, data=xr.Variable(origin.dims, origin.stored()).isel(selection).data), stored_rule


def _selection(cube: xr.DataArray, origin: Origin) -> Selection | None:
    """Where the labels of ``cube`` stood when it was opened."""
    selection: Selection = {}
    for dim, labels in origin.labels.items():
        index = pd.Index(labels)
        if dim not in cube.coords or cube[dim].ndim > 1 or cube[dim].dtype != labels.dtype or not index.is_unique:
            continue
        at = index.get_indexer(pd.Index(cube[dim].values.ravel()))
        if not at.size or at.min() < 0:
            return None
        if cube[dim].ndim == 0:
            selection[dim] = int(at[0])
        else:
            selection[dim] = slice(int(at[0]), int(at[-1]) + 1) if (np.diff(at) == 1).all() else at
    return selection


def _in_stored_units(rule: MissingRule, origin: Origin) -> MissingRule | None:
    """The rule that finds in stored cells just what ``rule`` finds in decoded ones. None if decoding merges values."""
    cells = origin.cells
    if (rule.scale, rule.offset) != (1, 0) or rule.suspect or rule.dtype != origin.dtype:
        return None
    spans = [rule.valid, *rule.holes]
    if cells.dtype.kind == "f":
        if (cells.scale, cells.offset) != (1, 0) or cells.dtype != rule.dtype:
            return None
    else:
        largest = 2.0 ** (8 * cells.dtype.itemsize) * abs(cells.scale) + abs(cells.offset)
        if not (largest < math.inf and abs(cells.scale) > 4 * math.ulp(largest)):
            return None
        spans = [_integers_within(span, cells) for span in spans]
    low, high = max(spans[0][0], cells.valid[0]), min(spans[0][1], cells.valid[1])
    holes = {*cells.holes, *(hole for hole in spans[1:] if hole[0] <= hole[1])}
    valid = (low, high) if low <= high else (1, 0)
    return dataclasses.replace(
        cells, valid=valid, holes=tuple(sorted(holes)), watched=rule.watched, no_echo=rule.no_echo
    )


def _integers_within(span: ValueRange, cells: MissingRule) -> ValueRange:
    """The stored integers that decode to within ``span``, found by decoding. (1, 0) stands for none."""
    limits = np.iinfo(cells.dtype)
    rising = range(limits.min, limits.max + 1)[:: 1 if cells.scale > 0 else -1]

    def decode(stored: int) -> float:
        return stored * cells.scale + cells.offset

    start = bisect.bisect_left(rising, float(span[0]), key=decode)
    inside = rising[start : bisect.bisect_right(rising, float(span[1]), key=decode)]
    return (min(inside[0], inside[-1]), max(inside[0], inside[-1])) if inside else (1, 0)
