"""Frames, or parts of them, that equal earlier ones. Dry frames have no structure, and do not count."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from xsop.audit.measure.dataset import OWN
from xsop.audit.series.record import Record
from xsop.results.audit import Finding
from xsop.results.timeline import runs

_LEAST_PAIRS = 150  # of unequal neighbours in the tiles that did not change
_HABIT = 0.2  # what this share of the frames does belongs to the product


def stale(record: Record) -> np.ndarray:
    """The frames that equal the one before, wherever both hold data."""
    return record.structured & (record.cases("persistence") >= record.cases("ties")) & (record.cases("rise") == 0)


def repeats(record: Record) -> Iterator[Finding]:
    """Stale frames, stale parts, and copies of frames from further back."""
    whole = stale(record)
    spells = runs(whole & (record.time.steps != 0))  # a repeated time has its own finding
    if len(spells) >= 10 and whole.sum() > _HABIT * record.structured.sum():
        spells = [np.flatnonzero(whole)]
    for at in spells:
        subject, one = record.frames(at)
        source = (
            f"the frame of {record.time.name(at[0] - 1)}" if at[-1] - at[0] == len(at) - 1 > 0 else "the one before"
        )
        message = f"{subject} {'is a copy' if one else 'are copies'} of {source}."
        yield Finding("repeat", int(at[0]), int(at[-1]), message, measure="persistence", frames=at, weight=_weight(at))
    yield from _parts(record, whole)
    yield from _copies(record, whole)


def _parts(record: Record, whole: np.ndarray) -> Iterator[Finding]:
    frozen, judged = record.sizes("frozen"), (record.cases("persistence") >= _LEAST_PAIRS) & ~whole
    if not judged.any():
        return
    always = np.quantile(frozen[judged], 0.25, method="lower")  # a part may be static by design
    part = judged & (frozen >= _LEAST_PAIRS + 1.5 * always)
    spells = runs(part, within=2)
    if len(spells) >= 10 and part.sum() > _HABIT * judged.sum():
        record.skipped.append("Stale parts of frames are not listed: in this product, parts often stay as they are.")
        return
    for at in spells:
        box, (subject, one) = record.box("frozen", at), record.frames(at)
        message = f"{subject} repeat{'s' * one} a part of the one before{record.place(box)}."
        example = int(at[np.argmax(frozen[at])])
        yield Finding(
            "repeat",
            int(at[0]),
            int(at[-1]),
            message,
            measure="persistence",
            box=box,
            frames=at,
            example=example,
            weight=_weight(at) - 0.3,
        )


def _copies(record: Record, whole: np.ndarray) -> Iterator[Finding]:
    """Frames with the figures of another. Of the two, the copy is the one that fits its neighbours less."""
    at = np.flatnonzero((record.cases("ties") >= 200) & ~whole)
    sums = pd.util.hash_pandas_object(pd.DataFrame({name: record[name][at] for name in OWN}), index=False).to_numpy()
    _, first, inverse = np.unique(sums, return_index=True, return_inverse=True)
    source = np.full(len(record), -1)
    source[at] = at[first[inverse]]
    source[(source == np.arange(len(record))) | (record.time.ticks[source] == record.time.ticks)] = -1
    kept = np.nan_to_num(record["persistence"], nan=1)
    for copy in runs(source >= 0):
        other = source[copy]
        fits = [kept[frames[0]] + kept[min(frames[-1] + 1, len(record) - 1)] for frames in (copy, other)]
        if fits[1] < fits[0] - 0.02 and (np.diff(other) == 1).all():
            copy, other = other, copy
        subject, one = record.frames(copy)
        original = "is a copy of that of" if one else "are copies of frames from"
        message = f"{subject} {original} {record.time.name(other[0])}{'' if one else ' on'}."
        yield Finding("repeat", int(copy[0]), int(copy[-1]), message, measure="persistence", weight=_weight(copy))


def _weight(frames: np.ndarray) -> float:
    return min(2.2 + 0.5 * np.log10(len(frames)), 4)
