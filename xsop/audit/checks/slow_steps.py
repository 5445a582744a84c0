"""Steps that show only between stretches of frames: weak ones, and those that take a few frames."""

from collections.abc import Iterator

from xsop.audit.causes.shapes import is_like_radar
from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import Edge
from xsop.audit.series.steps import Step, find_steps
from xsop.audit.series.track import LONG_SIDE, MIN_SIDES, SHORT_SIDES, Track

# Those that say most about a cause go first.
OF_ANY_FIELD = ("roughness", "detail", "resolution", "stripes", "direction", "ties", "steps", "grain", "persistence")
OF_RAIN = ("intensity", "amount", "activity")
OF_OTHER_FIELDS = ("gradient", "spread", "mean", "change", "activity")
# One kind of weather after another moves these too, over hours and days.
MOVED_BY_WEATHER = ("intensity", "amount", "activity", "mean", "spread")
OF_REGIMES = ("persistence", "change")  # a week of calm weather moves these


def find_slow_steps(context: Context) -> Iterator[Edge]:
    """Edges for each step, at the shortest reach that shows it, unless a known change lies in its frames."""
    names = (*OF_ANY_FIELD, *(OF_RAIN if context.record.has_dry_cells else OF_OTHER_FIELDS))
    tracks = [context.ordinary.track(name) for name in names]
    known = context.lasting_changes
    for reach in sorted({reach for track in tracks for reach in track.reaches[1:]}):
        fitting = [track for track in tracks if reach in _reaches(track)]
        found = [(step, track) for track in fitting for step in find_steps(track, context.threshold, reach, known)]
        # One fault moves several tracks, and the strongest dates it best.
        for step, track in sorted(found, key=lambda pair: -pair[0].score):
            position = track.position(step.frame)
            if all(abs(track.position(frame) - position) >= reach for frame in known):
                yield from _edges(context, tracks, step, known)
                known.append(step.frame)


def _reaches(track: Track) -> list[int]:
    return [reach for reach in track.reaches if reach >= LONG_SIDE or track.name not in OF_REGIMES]


def _edges(context: Context, tracks: list[Track], step: Step, known: list[int]) -> Iterator[Edge]:
    """One for each track that has a step there, at the reach that shows it best."""
    for track in tracks:
        position = track.position(step.frame)
        room = min((abs(track.position(frame) - position) for frame in known), default=len(track))
        comparisons = [track.comparison(reach) for reach in _reaches(track) if step.reach <= reach <= room]
        # Rounding or noise changes how much a track varies, so the time beyond a known change may be far calmer.
        bounds = [track.position(frame) for frame in known]
        start = max((bound for bound in bounds if bound < position), default=0)
        stop = min((bound for bound in bounds if bound > position), default=len(track))
        restlessness = track.restlessness(start, stop)
        scores = [comparison.scores_near(position) / restlessness for comparison in comparisons]
        size = track.step(position, step.reach)
        if scores and max(scores) > context.threshold and abs(size) > 0:
            needs_cause = track.name in MOVED_BY_WEATHER or is_like_radar(context.record)
            yield Edge.of(track.name, step._replace(size=size, score=max(scores)), needs_cause)


def why_not(context: Context) -> str | None:
    """The archive must show how much such stretches differ as a rule."""
    needed = MIN_SIDES * SHORT_SIDES[1]
    if context.record.structured.sum() < needed:
        return f"Weak or slow breaks were not looked for: that needs {needed} frames with structure."
    return None


def caveat(context: Context) -> str | None:
    """The weakest need long stretches."""
    needed = MIN_SIDES * LONG_SIDE
    if context.record.structured.sum() < needed:
        return f"Weak breaks may be missed: the archive has under {needed} frames with structure."
    return None


CHECK = Check("slow_steps", find_slow_steps, reach=None, why_not=why_not, caveat=caveat, subject="weak breaks")
