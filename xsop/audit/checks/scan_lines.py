"""Lines that cross a frame along a row or a column: a bad scan line, or a radar's ray."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import running_median, tail_scale
from xsop.results.audit import Box, Finding
from xsop.results.timeline import runs

REACH = 12  # frames on each side that show how long a line usually is
# A front can give a shorter line than this many cells, or this share of the grid's width.
MIN_CELLS = 24
MIN_SHARE = 0.2
BEYOND_USUAL = 2  # times the usual length
CELLS_IN_A_RUN = 4  # the kernel counts a line in runs of so many cells
MIN_FRAMES = 6  # with structure, to tell how much the lengths vary
SCALE_OF_FEW_FRAMES = 1.5  # with fewer, allow for more than chance would give


@dataclass(frozen=True)
class ScanLine:
    """A line of peaks or pits stands out."""


class Ray(NamedTuple):
    """A ray of a sweep that stands out in one frame."""

    frame: int
    box: Box
    score: float


def find_scan_lines(context: Context) -> Iterator[Finding]:
    """Frames whose longest line of peaks or pits is far longer than those of the frames around them."""
    record = context.record
    for patch in ("row", "column"):
        if patch == _along_rays(record):
            continue  # these are told with the passing spokes
        scores = _scores_of_long_lines(record, patch)
        for spell in runs(scores > context.threshold):
            for frames in record.split_by_place(patch, spell):
                if not context.ordinary.faulty[frames].all():
                    yield _finding(record, patch, frames, scores)


def odd_rays(context: Context) -> Iterator[Ray]:
    """The same for the rays of a sweep."""
    record = context.record
    patch = _along_rays(record)
    if patch is None:
        return
    scores = _scores_of_long_lines(record, patch)
    for frame in np.flatnonzero((scores > context.threshold) & ~context.ordinary.faulty).tolist():
        _, top, bottom, left, right = record.patch(patch)[frame].tolist()
        yield Ray(frame, Box(top, bottom, left, right).padded(0, 0, record.shape), float(scores[frame]))


def _along_rays(record: Record) -> str | None:
    if record.sweep is None:
        return None
    return "row" if record.rays_are_rows else "column"


def _finding(record: Record, patch: str, frames: np.ndarray, scores: np.ndarray) -> Finding:
    worst = int(frames[np.argmax(scores[frames])])
    return Finding.of_frames(
        "frame",
        frames,
        score=float(scores[worst]),
        measure=patch,
        symptom=ScanLine(),
        cause="striped",
        confirmed=True,
        box=record.patch_box(patch, frames),
        example=worst,
    )


def _scores_of_long_lines(record: Record, patch: str) -> np.ndarray:
    full_length = record.shape[1 if patch == "row" else 0]
    lengths = np.where(record["n_cells"] > 0, record.patch_sizes(patch), np.nan)
    usual = running_median(lengths, 2 * REACH + 1)
    is_long = (lengths >= max(MIN_CELLS, MIN_SHARE * full_length)) & (lengths > BEYOND_USUAL * usual)
    return np.where(is_long, _scores(record, lengths, usual), 0)


def _scores(record: Record, lengths: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The excess length, as if the number of runs were a Poisson count, and then scaled by its own tail."""
    deviation = np.sqrt(CELLS_IN_A_RUN * (usual + CELLS_IN_A_RUN))
    scores = (lengths - usual) / deviation
    if record.structured.sum() < MIN_FRAMES:
        return scores / SCALE_OF_FEW_FRAMES
    sizes = np.where(record.structured, np.abs(scores), np.nan)
    return scores / tail_scale(sizes, reach=2)


CHECK = Check("scan_lines", find_scan_lines, reach=REACH)
