"""Breaks that show only between long stretches of frames: weak ones, and those that fall in a dry spell or a gap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.measure.measures import MEASURES, Measure
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import NORMAL, running, spread, tail_scale
from xsop.audit.series.seasons import Folding
from xsop.results.audit import Finding

_LEAST_CASES = 200
_BLOCKS = 12  # on each side of a break
_LEAST_BLOCKS = 8 * _BLOCKS  # in the archive, so that most of it shows what is ordinary
LEAST_FRAMES = 2 * _LEAST_BLOCKS
_SIDE = 24  # frames on each side of a break in a climate record
_PER_SCATTER = 2  # the score of a step as great as the frames' scatter, which climate alone reaches


@dataclass(frozen=True, eq=False)
class Shares:
    """The log-odds of a measure over the whole grid, less its seasons, in the ``frames`` that have enough cases."""

    frames: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, record: Record, measure: str, season: Folding | None, faulty: np.ndarray) -> "Shares":
        """Those of the frames that are not ``faulty``."""
        cases = record.cases(measure)
        usable = (cases >= _LEAST_CASES) & (record.cases("ties") >= _LEAST_CASES) & ~faulty
        if measure == "persistence":
            usable &= np.abs(np.abs(record.time.steps) / record.time.step - 1) < 0.3
        share = (record[measure].astype(float) * cases + 0.5) / (cases + 1)
        odds = np.where(usable, np.log(share / (1 - share)), np.nan)
        if usable.any():
            odds -= np.nanmedian(odds)
        return cls(np.flatnonzero(usable), (season.removed(odds) if season else odds)[usable])

    def step(self, frame: int, reach: int) -> float:
        """The median of ``reach`` values from this frame on, less that of as many before; NaN if a side has none."""
        k = int(np.searchsorted(self.frames, frame))
        before, after = self.values[max(k - reach, 0) : k], self.values[k : k + reach]
        return float(np.median(after) - np.median(before)) if before.size and after.size else np.nan


def slow_breaks(
    record: Record, shares: dict[str, Shares], season: Folding | None, known: list[Finding]
) -> Iterator[Finding]:
    """Steps in the shares that are far greater than those between other stretches of the same length."""
    taken = [finding.first for finding in known if finding.kind == "break"]
    found = [
        item for measure in MEASURES if measure.name in shares for item in _steps(record, measure, shares[measure.name])
    ]
    if record.time.monthly:
        for measure in MEASURES:
            if measure.name in ("roughness", "direction"):  # climate does move the others, such as the area with ice
                found += _climate_steps(record, measure, shares[measure.name], season)
    for finding, low, high in sorted(found, key=lambda item: -item[0].score):
        if not any(low <= frame <= high for frame in taken):
            taken.append(finding.first)
            yield finding


def _steps(record: Record, measure: Measure, shares: Shares) -> Iterator[tuple[Finding, int, int]]:
    """Each break, with the first and last frame that it was judged on."""
    block = 2
    while (count := len(shares.values) // block) >= _LEAST_BLOCKS:
        medians = np.median(shares.values[: count * block].reshape(count, block), axis=1)
        level = running(medians, _BLOCKS)[_BLOCKS // 2 : count - _BLOCKS // 2 + 1]
        steps = level[_BLOCKS:] - level[:-_BLOCKS]  # the first is at block _BLOCKS
        sizes = np.abs(steps) / max(spread(steps), 1e-3)
        sizes /= tail_scale(sizes, reach=_BLOCKS)
        yield from _sharp(record, measure, shares, steps, sizes, block, _BLOCKS)
        block *= 2


def _climate_steps(
    record: Record, measure: Measure, shares: Shares, season: Folding | None
) -> Iterator[tuple[Finding, int, int]]:
    """As ``_steps``, for frames a month or more apart, which share no weather.

    A step is set against the scatter on its two sides, so the breaks of a short record do not hide each other.
    """
    if len(shares.values) < 2 * _SIDE:
        return
    if season:  # breaks hide the seasons too, until the level is taken out
        rest, level = np.full(len(record), np.nan), running(shares.values, 12)
        rest[shares.frames] = shares.values - level
        shares = Shares(shares.frames, level + season.removed(rest)[shares.frames])
    sides = np.lib.stride_tricks.sliding_window_view(shares.values, _SIDE)
    level = np.median(sides, axis=1)
    off = np.abs(sides - level[:, None])
    scatter = np.quantile(np.hstack([off[:-_SIDE], off[_SIDE:]]), 0.75, axis=1) / NORMAL
    share, cases = (np.median(series[shares.frames]) for series in (record[measure.name], record.cases(measure.name)))
    steps = level[_SIDE:] - level[:-_SIDE]
    within = np.median(sides[:, _SIDE // 2 :], axis=1) - np.median(sides[:, : _SIDE // 2], axis=1)
    trend = 2 * np.clip(np.sign(steps) * [within[:-_SIDE], within[_SIDE:]], 0, None).min(axis=0)  # shows on both sides
    sizes = _PER_SCATTER * (np.abs(steps) - trend) / np.maximum(scatter, (cases * share * (1 - share) + 1) ** -0.5)
    yield from _sharp(record, measure, shares, steps, sizes, 1, _SIDE)


def _sharp(
    record: Record, measure: Measure, shares: Shares, steps: np.ndarray, sizes: np.ndarray, block: int, side: int
) -> Iterator[tuple[Finding, int, int]]:
    """The steps between ``side`` blocks and the next that stand out above the threshold, and are no drift."""
    while sizes.max() > record.threshold:
        top = int(np.argmax(sizes))
        score, near = float(sizes[top]), slice(top * block, (top + 2 * side) * block)
        sizes[max(top - side, 0) : top + side] = 0
        k = near.start + _split(shares.values[near])
        frame, reach = int(shares.frames[k]), side * block
        if shares.step(frame, reach // 4) / steps[top] > 0.5:
            low, high = shares.frames[near][[0, -1]]
            yield _finding(record, measure, shares, k, steps[top], score, reach), low, high


def _split(values: np.ndarray) -> int:
    """Where the series goes from the median of its first third to that of its last, with the least absolute error."""
    before, after = np.median(values[: len(values) // 3]), np.median(values[-len(values) // 3 :])
    return int(np.argmin(np.cumsum(np.abs(values - before) - np.abs(values - after))[:-1])) + 1


def _finding(
    record: Record, measure: Measure, shares: Shares, k: int, step: float, score: float, reach: int
) -> Finding:
    frame, last = int(shares.frames[k]), int(shares.frames[k - 1])
    message = f"From {record.time.name(frame)} the fields are {measure.more if step > 0 else measure.less} than before"
    if frame - last > 3:
        message += f", or from some time since {record.time.name(last)}"
    weight = 3.4 + min(np.log10(score / record.threshold + 1), 1)
    return Finding("break", frame, frame, f"{message}.", score, measure.name, weight=weight, reach=min(reach, 48))
