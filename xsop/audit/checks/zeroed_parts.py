"""Parts of the grid whose data were lost, but stored as zeros.

Weather leaves a place too, but bit by bit, and it comes back. So a rectangle of the thumbnails counts if its rain
vanishes or returns at once, or if it stays dry far too long while the blocks right beside it have their usual rain.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import SAME_FAULT
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE
from xsop.audit.series.wetness import Wetness, best_rectangle
from xsop.results.audit import Box, Finding

MAX_GRID_SHARE = 0.85  # if more of the grid goes dry, it is a dry spell or a blank frame

# At once
MIN_SURPRISE = 24  # summed over both ends, to score SURE: eight blocks of steady rain
OTHER_EDGES = 0.99  # the quantile of the other edges' surprise that a fault must exceed
BEYOND_OTHER_EDGES = 3  # times
MAX_FAULTS = 4  # the greatest edges are set aside for that, so that they cannot hide themselves
ONE_SIDED = 0.25  # of what vanishes; if more appears elsewhere at the same edge, the rain was misplaced and not lost
HELD = 0.6  # of what vanishes lies in the rectangle
NEARLY_ALL = 0.7  # of the most surprise; blocks beside the loss may go dry with it by chance, but not for as long
MAX_CANDIDATES = 400  # to bound the time
MAX_LENGTHS = 24  # that are tried for one candidate

# For too long
MIN_MISSED = 8  # frames in which a block should have been wet
MIN_BLOCKS = 6
BESIDE = 2  # blocks
RAIN_BESIDE = 0.15  # of those blocks are wet
LOG_PLACES = 12  # the logarithm of the number of rectangles and spells among which the driest was sought
USUAL_BESIDE = 0.6  # of their usual rain; a dry season has no sharp border
MAX_DROUGHTS = 10  # that are tried, to bound the time


@dataclass(frozen=True)
class ZeroedPart:
    """All cells of the box have this value. For a break, ``is_before`` says that they had it until then."""

    value: float
    is_before: bool = False


class Loss(NamedTuple):
    """A rectangle of blocks that is dry from position ``start`` to before ``stop``."""

    start: int
    stop: int
    blocks: Box
    score: float

    def meets(self, other: "Loss") -> bool:
        """Whether the two share a block and a frame."""
        return self.start < other.stop and other.start < self.stop and self.blocks.meets(other.blocks)


def find_zeroed_parts(context: Context) -> Iterator[Finding]:
    """A finding for each such rectangle: odd frames, a spell, or a break if it reaches an end of the archive."""
    wetness = Wetness.of(context.record, context.ordinary.unusable)
    if wetness is None:
        return
    taken: list[Loss] = []
    for loss in (*_abrupt_losses(wetness, context.threshold), *_droughts(wetness)):
        is_part = not loss.blocks.is_most_of(wetness.classes.shape[1:], MAX_GRID_SHARE)
        if loss.score > context.threshold and is_part and not any(loss.meets(other) for other in taken):
            taken.append(loss._replace(blocks=_whole_of(wetness, loss)))
            yield _finding(context.record, wetness, taken[-1])


def _abrupt_losses(wetness: Wetness, threshold: float) -> Iterator[Loss]:
    going, coming = wetness.totals()
    totals = np.r_[going, coming]
    others = np.sort(totals)[: -min(MAX_FAULTS, len(wetness) // 8) or None]
    limit = max(MIN_SURPRISE, BEYOND_OTHER_EDGES * np.quantile(others, OTHER_EDGES))
    opposite = np.r_[0, coming[:-1], going[1:], 0]  # at the same edge
    is_candidate = (2 * SURE * totals > threshold * limit) & (opposite < ONE_SIDED * totals)

    for candidate in np.argsort(-totals * is_candidate)[: min(is_candidate.sum(), MAX_CANDIDATES)].tolist():
        is_coming, position = divmod(candidate, len(wetness))
        loss = _best_loss(wetness, position, direction=-1 if is_coming else 1)
        first, last = (wetness.gone(*edge) for edge in ((loss.start, loss.start - 1), (loss.stop - 1, loss.stop)))
        held = [edge[loss.blocks.cells].sum() for edge in (first, last)]
        # If the rain is back within a few frames, but not as abruptly, the odd frame is the one that had it.
        is_brief = loss.stop - loss.start <= SAME_FAULT and loss.start > 0 and loss.stop < len(wetness)
        if held[is_coming] >= HELD * totals[candidate] and not (is_brief and min(held) < ONE_SIDED * max(held)):
            yield loss._replace(score=SURE * loss.score / limit)


def _best_loss(wetness: Wetness, position: int, direction: int) -> Loss:
    """The rectangle and the length that hold the most surprise at both ends, from a position on or back."""
    first_edge = wetness.gone(position, position - direction)
    is_wet = wetness.classes[position::direction] > 0
    dry_for = np.where(is_wet.any(axis=0), is_wet.argmax(axis=0), len(is_wet))

    losses = []
    for length in np.unique(dry_for[first_edge > 0])[-MAX_LENGTHS:].tolist():
        last = position + direction * (length - 1)
        blocks, surprise = best_rectangle(first_edge + wetness.gone(last, last + direction), dry_for >= length)
        losses.append(Loss(min(position, last), max(position, last) + 1, blocks, surprise))
    most = max(loss.score for loss in losses)
    return [loss for loss in losses if loss.score >= NEARLY_ALL * most][-1]


def _droughts(wetness: Wetness) -> Iterator[Loss]:
    starts, stops, missed = _longest_dry_spells(wetness)
    for _ in range(MAX_DROUGHTS):
        if missed.max() < MIN_MISSED:
            return
        worst = np.unravel_index(np.argmax(missed), missed.shape)
        shared = np.minimum(stops, stops[worst]) - np.maximum(starts, starts[worst])
        is_alike = (2 * shared > stops[worst] - starts[worst]) & (missed > 0)
        blocks, _ = best_rectangle(missed * is_alike, is_alike | ~wetness.classes.any(axis=0))
        start = int(starts[blocks.cells].max())
        stop = int(stops[blocks.cells].min())
        if blocks.size >= MIN_BLOCKS and start < stop:
            loss = Loss(start, stop, blocks, 0)
            yield loss._replace(score=_stay_score(wetness, loss) * _has_sharp_border(wetness, loss))
        missed[blocks.cells] = missed[worst] = 0


def _longest_dry_spells(wetness: Wetness) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each block: the spell in which the rest of the grid had the most rain, and how often it was due to be wet."""
    shape = wetness.classes.shape[1:]
    starts = np.zeros(shape, int)
    stops = np.full(shape, len(wetness))
    missed = np.zeros(shape)
    rain_before = np.r_[0, np.cumsum(np.count_nonzero(wetness.classes, axis=(1, 2)))]
    for block in np.ndindex(shape):
        wet = np.flatnonzero(wetness.classes[:, *block])
        if wet.size:
            own_starts = np.r_[0, wet + 1]
            own_stops = np.r_[wet, len(wetness)]
            rain = rain_before[own_stops] - rain_before[own_starts]
            longest = np.argmax(rain)
            starts[block], stops[block] = own_starts[longest], own_stops[longest]
            has_data = wetness.is_dry[starts[block] : stops[block], *block].any()
            missed[block] = has_data * wet.size * rain[longest] / (rain_before[-1] - rain[longest])
    return starts, stops, missed


def _stay_score(wetness: Wetness, loss: Loss) -> float:
    """By how seldom the rectangle is dry otherwise while it rains beside it, and how many rains it now missed."""
    inside = np.count_nonzero(wetness.classes[:, *loss.blocks.cells], axis=(1, 2))
    around = wetness.classes[:, *loss.blocks.padded(BESIDE, BESIDE, wetness.classes.shape[1:]).cells]
    rains_beside = np.count_nonzero(around, axis=(1, 2)) - inside >= RAIN_BESIDE * (around[0].size - loss.blocks.size)
    rains = np.arange(len(wetness)) // wetness.frames_of_a_rain
    during = slice(loss.start, loss.stop)
    missed = len(np.unique(rains[during][rains_beside[during]]))

    rains_beside[during] = False
    others = len(np.unique(rains[rains_beside]))
    others_missed = len(np.unique(rains[rains_beside & (inside == 0)]))
    log_odds = missed * np.log((others + 2) / (others_missed + 2))
    return float(np.sqrt(2 * max(log_odds - LOG_PLACES, 0)))


def _has_sharp_border(wetness: Wetness, loss: Loss) -> bool:
    """Whether the blocks beside a loss keep their part of the rain that falls outside it."""
    during = np.count_nonzero(wetness.classes[loss.start : loss.stop], axis=0)
    otherwise = np.count_nonzero(wetness.classes, axis=0) - during
    outside = np.ones(during.shape, bool)
    outside[loss.blocks.cells] = False
    beside = np.zeros(during.shape, bool)
    beside[loss.blocks.padded(BESIDE, BESIDE, during.shape).cells] = True
    beside &= outside
    own_part, usual_part = (counts[beside].sum() / max(counts[outside].sum(), 1) for counts in (during, otherwise))
    return bool(own_part > USUAL_BESIDE * usual_part)


def _whole_of(wetness: Wetness, loss: Loss) -> Box:
    """The blocks that had no rain to lose belong to it too, if the weather has had time to show them."""
    if _stay_score(wetness, loss) == 0:
        return loss.blocks
    stays_dry = wetness.classes[loss.start : loss.stop].max(axis=0) == 0
    weights = np.ones(stays_dry.shape)
    weights[loss.blocks.cells] = stays_dry.size
    return best_rectangle(weights, stays_dry)[0]


def _finding(record: Record, wetness: Wetness, loss: Loss) -> Finding:
    first, last = wetness.frames[[loss.start, loss.stop - 1]].tolist()
    finding = Finding(
        kind="frame" if last - first < SAME_FAULT else "spell",
        first=first,
        last=last,
        score=float(loss.score),
        measure="activity",
        symptom=ZeroedPart(float(record["minimum"][first])),
        cause="zeroed",
        confirmed=True,
        reach=2 * SAME_FAULT,
        box=record.box_of_blocks(loss.blocks),
    )
    if finding.kind == "spell" and loss.stop == len(wetness):
        return replace(finding, kind="break", last=first)
    if finding.kind == "spell" and loss.start == 0:
        until = ZeroedPart(float(record["minimum"][last]), is_before=True)
        return replace(finding, kind="break", first=last + 1, last=last + 1, symptom=until)
    return finding


CHECK = Check("zeroed_parts", find_zeroed_parts, reach=None)
