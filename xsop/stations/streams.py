"""Running through time with a state: at once for data in memory, and chunk after chunk for lazy data."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import numpy as np

from xsop.cube.network import Array
from xsop.progress import bar

Arrays = dict[str, Any]
_CELLS = 2**20  # of one stretch in memory


def deferred(lazy: bool, function: Callable[..., Any], *args: object) -> Any:
    """``function`` of the computed ``args``: now, or as a delayed value. Bind what is not lazy with ``partial``."""
    if lazy:
        return dask.delayed(function, pure=False, traverse=False)(*args)
    return function(*dask.compute(*args))


def as_array(value: object, shape: tuple[int, ...] = ()) -> Array:
    """A result of ``deferred`` as a NumPy or dask array of floats."""
    if not dask.is_dask_collection(value):
        return np.asarray(value, float)
    from dask.array import from_delayed

    return from_delayed(dask.delayed(np.asarray)(value, float), shape, float)


def rows_of(table: Array, rows: np.ndarray, like: Array) -> Array:
    """The ``rows`` of a table from ``deferred``, with the time chunks of ``like``."""
    if not dask.is_dask_collection(like):
        return table[rows]
    parts = [as_array(table[rows[steps]], (steps.stop - steps.start, like.shape[1])) for steps in _stretches(like)]
    return np.concatenate(parts)


def scan(
    advance: Callable[..., Arrays],
    context: object,
    fields: list[Array],
    state: object,
    shapes: Mapping[str, tuple[int, ...]],
) -> Arrays:
    """Call ``advance(steps, context, values, state)`` on each stretch of ``fields``, lazily if the first is lazy.

    It returns arrays with time first and then ``shapes``. Their last step is the state for the next stretch.
    """
    lazy = dask.is_dask_collection(fields[0])
    parts = []
    with bar("Steps", len(fields[0]), False if lazy else None) as show:
        for steps in _stretches(fields[0]):
            values, step = [field[steps] for field in fields], partial(advance, steps)
            result = deferred(True, step, context, values, state) if lazy else step(context, values, state)
            state = deferred(True, _last, result) if lazy else _last(result)
            parts.append({name: as_array(result[name], (len(values[0]), *shape)) for name, shape in shapes.items()})
            show(steps.stop)
    return {name: np.concatenate([part[name] for part in parts]) for name in shapes}


def _last(result: Arrays) -> Arrays:
    return {name: values[-1].copy() for name, values in result.items()}


def _stretches(field: Array) -> list[slice]:
    if not isinstance(field, np.ndarray):
        ends = np.cumsum([0, *field.chunks[0]]).tolist()
    else:
        ends = [*range(0, len(field), max(_CELLS // field.shape[1], 1)), len(field)]
    return [slice(start, stop) for start, stop in pairwise(ends) if stop > start]
