"""One value that far more cells have than the values next to it: a ceiling, or a constant in place of data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.codes import Code
from xsop.audit.series.record import Record
from xsop.results.audit import NO_FRAMES, Finding
from xsop.results.kinds import Cause

MIN_LEVELS = 20  # in a frame's sample; among a few classes, any may be far commoner than the next
FINE_LEVELS = 200  # a sample of 256 grey levels has fewer
MIN_CELLS = 5  # at a ceiling
MIN_IN_SAMPLE = 8  # cells of a pile within the range
PILED = 4  # times as many cells as a value has there as a rule
QUANTILES = {"q95": 0.05, "q75": 0.25, "q50": 0.5, "q25": 0.75}  # and the share of the cells above each
MIN_REACHED = 0.1  # of the frames in a capped stretch, so that it is more than a calm time
HABIT = 0.5  # of the frames that reach a value; if more have a pile there, it belongs to the product
NEAR_THE_TOP = 0.75  # the quantile of the frames' "q95" above which a pile is a ceiling that some cells escape
NEARLY_ALL = 0.9  # of the frames; zeros in so many stand for land or for no data
LONE_CEILING = 2  # times the excess is needed in a single frame, whose storm may have a plateau
LONE_PILE = 1.5


@dataclass(frozen=True)
class Piled:
    """Up to about so many cells of a frame have this value. If ``is_top``, none has a higher one."""

    value: float
    cells: int
    is_top: bool


def find_piled_values(context: Context) -> Iterator[Finding]:
    """A finding for each stretch under a ceiling, and one for each other value that piles up."""
    record = context.record
    usable = (record.sample_count("levels") >= MIN_LEVELS) & ~context.ordinary.faulty
    for finding in (*_ceilings(record, usable), *_piles(record, usable)):
        if finding.score > context.threshold and np.float32(finding.value) not in context.codes:
            yield finding


def _by_value(values: np.ndarray, chosen: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    frames = np.flatnonzero(chosen)
    for value, positions in pd.Series(frames).groupby(values[frames]).indices.items():
        yield float(value), frames[positions]


def _excess(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """In standard deviations of a count, at any size."""
    return 2 * (np.sqrt(counts) - np.sqrt(expected))


def _score(excess: np.ndarray, if_alone: float) -> float:
    """Frames that follow each other share their weather, so many of them count at most twice as much as one."""
    if len(excess) == 1:
        return float(excess[0] / if_alone)
    return float(np.median(excess) * min(len(excess) ** 0.25, 2))


def _ceilings(record: Record, usable: np.ndarray) -> Iterator[Finding]:
    highest = record["maximum"]
    cells = record.patch_sizes("highest")
    expected = _cells_at_a_high_level(record)
    is_piled = usable & (cells >= MIN_CELLS) & (cells > PILED * expected)
    excess = _excess(cells, expected)

    for ceiling, frames in _by_value(highest, is_piled):
        exceeding = np.flatnonzero(highest > ceiling)
        if not exceeding.size or is_piled[exceeding].mean() > HABIT:
            continue  # the product's own ceiling, as of a share or a colour scale, though perhaps in another unit
        if frames[0] < exceeding[0] and exceeding[-1] < frames[-1] and len(exceeding) < len(frames):
            continue  # the same, and it is the few frames above it that are wrong
        stretch_of_frame = np.searchsorted(exceeding, frames)
        for own in np.split(frames, np.flatnonzero(np.diff(stretch_of_frame)) + 1):
            if len(own) < MIN_REACHED * usable[own[0] : own[-1] + 1].sum():
                continue
            score = _score(excess[own], LONE_CEILING)
            worst = int(own[np.argmax(cells[own])])
            reaching = own[0] + np.flatnonzero(highest[own[0] : own[-1] + 1] == ceiling)
            yield _finding(reaching, score, Piled(ceiling, int(cells[worst]), is_top=True), "capped", worst)


def _cells_at_a_high_level(record: Record) -> np.ndarray:
    """How many cells a level has on average, between the highest value and the first quantile below it."""
    expected = np.full(len(record), np.inf)
    for name, share in reversed(QUANTILES.items()):
        levels = (record["maximum"].astype(np.float32) - record.sample_value(name)) / record.sample_value("resolution")
        others = np.maximum(share * record.wet_cells - record.patch_sizes("highest"), 1)
        expected = np.where(levels > 0.5, others / levels, expected)
    return np.maximum(expected, 1)


def _piles(record: Record, usable: np.ndarray) -> Iterator[Finding]:
    values = record.sample_value("commonest")
    counts = record.sample_count("commonest")
    beside = record.sample_count("beside")
    is_inside = (values < record["maximum"].astype(np.float32)) & (values > record["next_minimum"].astype(np.float32))
    is_piled = usable & is_inside & (counts >= MIN_IN_SAMPLE) & (counts > PILED * beside)
    excess = _excess(counts, np.maximum(beside, 1))
    cells = counts / np.maximum(record.sample_count("cells"), 1) * record.wet_cells

    for value, frames in _by_value(values, is_piled):
        reaching = usable & (record["minimum"] < value) & (record["maximum"] > value)
        # A value that is merely common is the commonest of many frames in which it makes no pile.
        is_common = np.sum(usable & (values == value) & (counts >= MIN_IN_SAMPLE) & (counts <= PILED / 2 * beside))
        if is_common > len(frames) / 4:
            continue
        score = _score(excess[frames], LONE_PILE)
        worst = int(frames[np.argmax(cells[frames])])
        if value == 0 and len(frames) > NEARLY_ALL * len(record):
            code = Code(value, round(np.median(cells[frames])), len(frames))
            yield Finding.of_frames(
                "code", frames, score=score, symptom=code, cause="zeroed", confirmed=True, value=value,
                size=cells[frames].sum() / record["n_cells"][frames].sum(), frames=NO_FRAMES, example=worst,
            )  # fmt: skip
        elif value == 0 or len(frames) < HABIT * reaching.sum():
            is_high = value >= np.quantile(record.sample_value("q95")[usable], NEAR_THE_TOP)
            cause: Cause = "zeroed" if value == 0 else "capped" if is_high else "unknown"
            # A scale of 256 grey levels that was stretched has such teeth all along.
            if cause != "unknown" or record.sample_count("levels")[worst] > FINE_LEVELS:
                yield _finding(frames, score, Piled(value, round(cells[worst]), is_top=False), cause, worst)


def _finding(frames: np.ndarray, score: float, piled: Piled, cause: Cause, worst: int) -> Finding:
    return Finding.of_frames(
        "cells",
        frames,
        score=score,
        measure="maximum" if piled.is_top else "commonest",
        symptom=piled,
        cause=cause,
        confirmed=cause != "unknown",
        magnitude=piled.value if cause == "capped" else np.nan,
        frames=frames,
        example=worst,
        value=piled.value,
    )


CHECK = Check("piled_values", find_piled_values, reach=None)
