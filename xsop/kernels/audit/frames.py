"""The loop over a block of frames. Each frame is measured in all ways while it lies in the processor's cache."""

from typing import NamedTuple

import numpy as np

from xsop.kernels.audit.counts import CELLS, GAINED, LOWEST, MARKS, PATCHES, TALLIES, count_planes
from xsop.kernels.audit.motion import MOTION_PARTS, empty_profiles, find_motion
from xsop.kernels.audit.planes import FIGURES, PLANES, SLACK, compare_cells, mark_extremes
from xsop.kernels.audit.rows import (
    AMPLITUDES,
    BLOCKS,
    blocks_along,
    chosen_rows,
    copy_rows,
    empty_copies,
    summarise_rows,
)
from xsop.kernels.audit.sample import SAMPLE_SIZE, sample_cells
from xsop.kernels.audit.spikes import SPIKE_PARTS, find_spikes
from xsop.kernels.audit.spokes import LINE_PARTS, MAX_LINES, find_lines
from xsop.kernels.bits import LANES
from xsop.kernels.compile import entry, frozen

_MIN_DRY_SHARE = 0.05  # of a frame must have its lowest value, for lines in dry surroundings to be looked for


class Layout(NamedTuple):
    """How the frames of a cube are read."""

    tile: tuple[int, int]  # rows and columns; the columns are a multiple of 8
    ring: bool = False  # the last row lies beside the first
    scale: float = 1.0  # from the cells' own units to physical ones
    offset: float = 0.0


class Measured(NamedTuple):
    """What a block of frames is reduced to. Each array runs along the frames."""

    tiles: np.ndarray  # (tally, tile row, tile column)
    patches: np.ndarray  # (patch, 5)
    figures: np.ndarray  # (figure), in the cells' own units
    spikes: np.ndarray  # (pit or peak, part), in the cells' own units
    thumbnails: np.ndarray  # (block row, block column), in physical units above the frame's lowest value
    amplitudes: np.ndarray  # (amplitude), in physical units
    samples: np.ndarray  # (cell), in physical units
    motion: np.ndarray  # (y or x, part)
    lines: np.ndarray  # (line, part)


def empty_measures(frames: int, shape: tuple[int, int], tile: tuple[int, int]) -> Measured:
    """The arrays for so many frames, before anything is counted."""
    height, width = shape
    return Measured(
        tiles=np.zeros((frames, len(TALLIES), -(-height // tile[0]), -(-width // tile[1])), np.int32),
        patches=np.zeros((frames, len(PATCHES), 5), np.int32),
        figures=np.full((frames, len(FIGURES)), np.nan),
        spikes=np.zeros((frames, 2, len(SPIKE_PARTS))),
        thumbnails=np.empty((frames, BLOCKS, BLOCKS), np.float32),
        amplitudes=np.empty((frames, len(AMPLITUDES)), np.float32),
        samples=np.full((frames, SAMPLE_SIZE), np.nan, np.float32),
        motion=np.zeros((frames, 2, len(MOTION_PARTS)), np.int16),
        lines=np.zeros((frames, MAX_LINES, len(LINE_PARTS)), np.uint16),
    )


def measure_frames(
    values: np.ndarray, before: np.ndarray | None, gaps: np.ndarray, layout: Layout, measured: Measured
) -> np.ndarray:
    """Fill the empty ``measured`` for frames (time, y, x), which follow the frame ``before``.

    ``values`` and ``gaps`` come from ``MissingRule.ordered``. Gives the counts of the marks, as (binary digit, row,
    word, mark) with a bit for each cell.
    """
    frames, height, width = values.shape
    words = -(-width // LANES)
    marks = np.zeros((frames.bit_length(), height, words, len(MARKS)), np.uint64)
    rows = chosen_rows(height)

    # Room for two frames, which take turns.
    spare = np.zeros((2, height * width + SLACK), values.dtype)
    if before is not None:
        spare[1, : height * width] = before.ravel()
    planes = np.zeros((2, height, words + 1, PLANES), np.uint64)
    copies = empty_copies(len(rows), words)
    profiles = empty_profiles((height, width))
    ends = np.zeros((height, words + 1, 2), values.dtype)

    _measure_frames(
        frozen(values).reshape(-1), before is not None, frozen(gaps), bool(layout.ring and height > 4), *layout.tile,
        float(layout.scale), float(layout.offset), rows, blocks_along(width), spare, planes, copies, profiles, ends,
        *measured, marks,
    )  # fmt: skip
    if before is None:
        measured.patches[:1, GAINED] = 0
    return marks


@entry
def _measure_frames(
    cells: np.ndarray, follows: bool, gaps: np.ndarray, ring: bool, tile_rows: int, tile_columns: int, scale: float,
    offset: float, rows: np.ndarray, columns: np.ndarray, spare: np.ndarray, planes: np.ndarray, copies: np.ndarray,
    profiles: np.ndarray, ends: np.ndarray, tiles: np.ndarray, patches: np.ndarray, figures: np.ndarray,
    spikes: np.ndarray, thumbnails: np.ndarray, amplitudes: np.ndarray, samples: np.ndarray, motion: np.ndarray,
    lines: np.ndarray, marks: np.ndarray,
) -> None:  # fmt: skip
    width = columns.size
    size = planes.shape[1] * width
    fixed = cells[:0]
    before = spare[1] if size else fixed  # this gives both kinds of array one type
    for t in range(-1 if follows else 0, len(tiles)):
        now, then = t & 1, 1 - (t & 1)
        frame = before if t < 0 else cells[t * size :]
        if frame.size < size + SLACK:
            for k in range(size):
                spare[now, k] = frame[k]
            frame = spare[now]

        # What the next frame is compared with. The figures of the frame before the block are overwritten.
        total = compare_cells(frame, before, gaps, width, ring, planes[now], ends)
        mark_extremes(frame, width, planes[now], ends, figures[max(t, 0)])
        copy_rows(frame, width, planes[now], rows, scale, offset, copies[now])
        find_motion(planes[now], width, profiles[now], profiles[then], motion[max(t, 0)])
        before = frame
        if t < 0:
            continue

        count_planes(planes[now], planes[then], ring, tile_rows, tile_columns, t, tiles[t], patches[t], marks)
        present = patches[t, CELLS, 0]
        dry = patches[t, LOWEST, 0]
        figures[t, -1] = total / present
        lowest = figures[t, 0] * scale + offset
        summarise_rows(copies[now], copies[then], rows, columns, lowest, thumbnails[t], amplitudes[t])
        if present > dry:
            sample_cells(frame, width, planes[now], present - dry, scale, offset, samples[t])
            find_spikes(frame, width, planes[now], ends, spikes[t])
            if dry > _MIN_DRY_SHARE * present:
                find_lines(planes[now], planes[then], width, lines[t])
