"""Lines that cross a frame along a row or a column: a bad scan line, or a radar's ray."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import running_median, tail_scale
from xsop.results.audit import Finding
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


def find_scan_lines(context: Context) -> Iterator[Finding]:
    """Frames whose longest line of peaks or pits is far longer than those of the frames around them."""
    rows, columns = context.record.shape
    yield from _lines_along(context, "row", full_length=columns)
    yield from _lines_along(context, "column", full_length=rows)


def _lines_along(context: Context, patch: str, full_length: int) -> Iterator[Finding]:
    record = context.record
    lengths = np.where(record["n_cells"] > 0, record.patch_sizes(patch), np.nan)
    usual = running_median(lengths, 2 * REACH + 1)
    scores = _scores(record, lengths, usual)

    odd = scores > context.threshold
    odd &= lengths >= max(MIN_CELLS, MIN_SHARE * full_length)
    odd &= lengths > BEYOND_USUAL * usual
    # A line of echoes along a ray is a spoke.
    sweep = record.sweep
    is_ray = sweep is not None and (sweep.azimuth == record.info.grid.y_dim) == (patch == "row")
    for spell in runs(odd):
        for frames in record.split_by_place(patch, spell):
            if context.ordinary.faulty[frames].all():
                continue
            worst = int(frames[np.argmax(scores[frames])])
            yield Finding.of_frames(
                "cells" if is_ray else "frame",
                frames,
                score=float(scores[worst]),
                measure=patch,
                symptom=ScanLine(),
                cause="spoke" if is_ray else "striped",
                confirmed=True,
                box=record.patch_box(patch, frames),
                example=worst,
            )


def _scores(record: Record, lengths: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The excess length, as if the number of runs were a Poisson count, and then scaled by its own tail."""
    deviation = np.sqrt(CELLS_IN_A_RUN * (usual + CELLS_IN_A_RUN))
    scores = (lengths - usual) / deviation
    if record.structured.sum() < MIN_FRAMES:
        return scores / SCALE_OF_FEW_FRAMES
    sizes = np.where(record.structured, np.abs(scores), np.nan)
    return scores / tail_scale(sizes, reach=2)


CHECK = Check("scan_lines", find_scan_lines, reach=REACH)
