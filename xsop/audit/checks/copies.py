"""Frames that equal a frame from another time, as when a file is delivered under a wrong name."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsop.audit.checks.base import Check, Context
from xsop.audit.measure.dataset import OWN
from xsop.audit.series.record import Record
from xsop.results.audit import Finding
from xsop.results.timeline import runs

MIN_ACTIVE_SQUARES = 200  # nearly dry frames can be equal by chance
CLEARLY_WORSE_FIT = 0.02  # in persistence; with a smaller difference, the later frame is taken for the copy
NO_TWIN = -1


@dataclass(frozen=True)
class Copy:
    """The first of the frames equals the frame ``original``."""

    original: int


def find_copies(context: Context) -> Iterator[Finding]:
    """Frames with the figures of another. Of the two, the copy is the one that fits its neighbours less."""
    record = context.record
    twins = _earlier_twins(record)
    persistence = np.nan_to_num(record["persistence"], nan=1)
    for later in runs(twins != NO_TWIN):
        earlier = twins[later]
        is_one_run = (np.diff(earlier) == 1).all()
        fits_worse = _fit(persistence, earlier) < _fit(persistence, later) - CLEARLY_WORSE_FIT
        copy, original = (earlier, later) if is_one_run and fits_worse else (later, earlier)
        yield Finding.of_frames(
            "repeat", copy, measure="persistence", symptom=Copy(int(original[0])), cause="stale", confirmed=True
        )


def _earlier_twins(record: Record) -> np.ndarray:
    """For each frame, the first one that has the same figures and another time; or NO_TWIN."""
    has_structure = record.active_squares >= MIN_ACTIVE_SQUARES
    frames = np.flatnonzero(has_structure & ~record.stale)
    figures = pd.DataFrame({name: record[name][frames] for name in OWN})
    hashes = pd.util.hash_pandas_object(figures, index=False).to_numpy()
    _, first_of_hash, hash_index = np.unique(hashes, return_index=True, return_inverse=True)
    first_alike = frames[first_of_hash[hash_index]]

    ticks = record.time.ticks
    twins = np.full(len(record), NO_TWIN)
    twins[frames] = np.where(ticks[first_alike] == ticks[frames], NO_TWIN, first_alike)
    return twins


def _fit(persistence: np.ndarray, frames: np.ndarray) -> float:
    """How well a run of frames follows from the frame before it, and leads to the one after."""
    after = min(frames[-1] + 1, len(persistence) - 1)
    return persistence[frames[0]] + persistence[after]


CHECK = Check("copies", find_copies, reach=None)
