"""Labels of frames: checking their order, and turning them into keys for tie-breaking hash 1."""

import datetime
import hashlib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.axes import holds_dates, time_coordinate
from xsop.cube.savable import savable
from xsop.cube.time_units import decode_dates, noted_as_undated, warn_if_zone_misread
from xsop.kernels.splitmix import mix, seed_key
from xsop.progress import active_client

TIE_HASH = 1
_SECOND = 10**9
_SNAP = 100_000  # ns; dates stored as fractions of a day miss their second by less than this


def with_time_labels(da: xr.DataArray, time: Hashable | None) -> xr.DataArray:
    """Decode the coordinate that labels the frames, and make it the index of ``time``."""
    name = time_coordinate(da, time)
    if name is None:
        return da
    if isinstance(da[name].dtype, pd.DatetimeTZDtype):
        da = da.assign_coords({name: savable(da[name].variable)})
    labels = in_memory(da[name])
    if labels.dtype.kind in "iuf" and holds_dates(labels):
        dates = decode_dates(labels)
    else:
        dates = None
        warn_if_zone_misread(labels)
    if dates is not None:
        labels = dates
    elif labels.dtype.kind in "iuf":  # "months since": such numbers still order the frames
        attrs = noted_as_undated(labels.attrs)
        return da if len(attrs) == len(labels.attrs) else da.assign_coords({name: da[name].assign_attrs(attrs)})
    elif name == time:
        return da
    return da.assign_coords({name: labels} if time is None else {name: labels, time: labels})


def format_time(label: object) -> str:
    """A time for a message."""
    return str(pd.Timestamp(label) if isinstance(label, np.datetime64) else label)


def in_memory(coord: xr.DataArray | xr.Variable) -> xr.Variable:
    """A coordinate's values, read now. They are too few to be worth a scheduler, unless a cluster may hold them."""
    variable = (coord.variable if isinstance(coord, xr.DataArray) else coord).to_base_variable()
    return variable.compute() if variable.chunks is None or active_client() else variable.compute(scheduler="sync")


def check_order(obj: xr.DataArray | xr.Dataset, time: Hashable) -> None:
    """Refuse missing, repeated or unsorted times, naming the first. Text labels only need to differ."""
    if time not in obj.indexes:
        return
    index = obj.indexes[time]
    if (missing := np.flatnonzero(pd.isna(np.asarray(index)))).size:
        raise ValueError(f"Frame {missing[0]} (from 0) has no {time}. Give it one, or drop that frame.")
    if not index.is_unique:
        first = index[index.duplicated()][0]
        raise ValueError(f"The time {first} occurs twice. Keep one frame with .drop_duplicates({time!r}).")
    if index.inferred_type != "string" and not index.is_monotonic_increasing:
        k = np.flatnonzero(np.asarray(index[1:] < index[:-1]))[0]
        raise ValueError(f"The time {index[k + 1]} comes after {index[k]}. Sort with .sortby({time!r}).")


def frame_keys(
    da: xr.DataArray, dims: Sequence[Hashable], time: Hashable | None, seed: int, start: int = 0
) -> np.ndarray:
    """A uint64 key for each frame, with the shape of ``dims``: all dimensions but y and x.

    ``da`` has been through ``with_time_labels``. Frames without labels are counted from ``start``.
    """
    total = np.zeros([da.sizes[dim] for dim in dims], np.uint64)
    scalar = time_coordinate(da, None) if time is None else None
    if scalar is not None:
        total += mix(label_words(da[scalar].values.reshape(1)))[0]
    elif time is None and not dims:
        total += mix(start)
    elif time is None and len(dims) == 1:
        time = dims[0]  # so that naming it as time later draws the same keys
    for axis, dim in enumerate(dims):
        if dim in da.indexes and (dim == time or da.indexes[dim].is_unique):
            words = label_words(da[dim].values)
        else:
            words = np.arange(da.sizes[dim], dtype=np.uint64) + np.uint64(start if dim == time else 0)
        if dim != time:
            words = words ^ np.uint64(_text_word(dim))
        total += mix(words).reshape([-1 if k == axis else 1 for k in range(len(dims))])
    return mix(total ^ mix(seed_key(seed)))  # mixed once more, or swapping seed and label would change nothing


def label_words(labels: np.ndarray) -> np.ndarray:
    """One uint64 for each label. Equal instants and equal numbers agree, whatever type holds them."""
    kind = labels.dtype.kind
    if kind in "Mm":
        seconds = labels.astype(f"{kind}8[s]")
        return _instant_words(seconds.astype(np.int64), (labels - seconds).astype("m8[ns]").astype(np.int64))
    if kind in "biu":
        return labels.astype(np.uint64)
    if kind == "f":
        numbers = labels.astype(np.float64)
        whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 2**63)
        return np.where(whole, np.where(whole, numbers, 0).astype(np.int64), numbers.view(np.int64)).view(np.uint64)
    if labels.size and all(hasattr(label, "microsecond") for label in labels):
        spans = [_since_1970(label) for label in labels]
        seconds = np.array([span.days * 86400 + span.seconds for span in spans])
        return _instant_words(seconds, np.array([span.microseconds * 1000 for span in spans]))
    return np.array([_text_word(label) for label in labels], np.uint64)


def _instant_words(seconds: np.ndarray, nanoseconds: np.ndarray) -> np.ndarray:
    nanoseconds = np.rint(nanoseconds / 1000).astype(np.int64) * 1000  # readers of float times differ below this
    nanoseconds = np.where(nanoseconds < _SNAP, 0, np.where(nanoseconds > _SECOND - _SNAP, _SECOND, nanoseconds))
    return seconds.astype(np.uint64) * np.uint64(_SECOND) + nanoseconds.astype(np.uint64)


def _since_1970(date: Any) -> datetime.timedelta:
    if getattr(date, "tzinfo", None) is not None:
        date = date.astimezone(datetime.UTC)
    return date - date.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)


def _text_word(label: object) -> int:
    text = label if isinstance(label, bytes) else str(label).encode()
    return int.from_bytes(hashlib.sha256(text).digest()[:8], "little")
