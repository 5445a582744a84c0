"""Neighbouring frames that have each other's time, so that the weather moves to and fro."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.series.robust_scale import spread, tail_scale
from xsop.results.audit import Finding
from xsop.results.timeline import runs

MIN_FRAMES = 12
MIN_SHORTENING = 0.15  # in the logarithm of the way, for a swap to be more than a frame that is merely odd
MIN_ORDER = 0.25  # by which a swap lengthens the way as a rule; with less, frames hardly tell their order
CLOSE_PAIR = 0.8  # the two frames differ at most this much beside how they differ from their other neighbours
LEAST_DISTANCE = 1e-4  # the thumbnails tell no more
MAX_LEFT_OUT = 6  # frames between two swapped pairs of one spell
MAX_ODD_FRAMES = 6


@dataclass(frozen=True)
class Swapped:
    """In so many pairs, the frames follow from their neighbours only once they have changed places."""

    pairs: int


def find_swapped_frames(context: Context) -> Iterator[Finding]:
    """A finding for each run of pairs whose swap shortens the way from the frame before to the frame after."""
    pictures = context.ordinary.likeness
    if len(pictures) < MIN_FRAMES:
        return
    near, far = (np.maximum(1 - pictures.at_lag(lag), LEAST_DISTANCE) for lag in (1, 2))
    # Item k is about the positions k + 1 and k + 2.
    lengthening = np.log((far[:-1] + far[1:]) / (near[:-2] + near[2:]))
    steady = pictures.is_steady
    known = steady[1:-2] & steady[2:-1] & steady[3:]
    if known.sum() < MIN_FRAMES:
        return
    usual = np.median(lengthening[known])
    if usual < MIN_ORDER:
        return
    is_swapped = known & (lengthening < -MIN_SHORTENING) & (near[1:-1] < CLOSE_PAIR * np.minimum(near[:-2], near[2:]))
    others = np.where(known & ~is_swapped, lengthening - usual, np.nan)
    error = spread(others)
    scores = (usual - lengthening) / (error * tail_scale(np.abs(others) / error))

    for items in runs(is_swapped, within=MAX_LEFT_OUT + 2):
        score = float(scores[items].sum() / np.sqrt(len(items)))
        if score > context.threshold:
            frames = np.arange(pictures.frames[items[0] + 1], pictures.frames[items[-1] + 2] + 1)
            yield Finding.of_frames(
                "frame" if len(frames) <= MAX_ODD_FRAMES else "spell",
                frames,
                score=score,
                measure="persistence",
                symptom=Swapped(len(items)),
                cause="mistimed",
                confirmed=True,
            )


CHECK = Check("swapped_frames", find_swapped_frames, reach=None)
