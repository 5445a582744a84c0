"""How the input differs from a stored result: which frames came late, have changed or are gone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsop.io.archive.stamps import changed_at
from xsop.jobs.append.stored import Stored
from xsop.jobs.batches import Feed, batches
from xsop.jobs.file_cache import Seen
from xsop.progress import bar

_LAST = 3  # stored frames that are read again where nothing tells whether they have changed


@dataclass(frozen=True)
class Changes:
    """``rows`` are the input's frames as ``Seen`` notes them, ``late`` times, and the rest masks of stored frames."""

    rows: np.ndarray
    late: np.ndarray
    present: np.ndarray  # they are in the input, and readable as far as is known
    gone: np.ndarray  # they were in the input, and have not just rolled out of it
    changed: np.ndarray
    emptied: np.ndarray  # changed, and now without data
    filled: np.ndarray  # changed, and stored without data
    unnoted: np.ndarray  # changed, and nothing was noted of their files
    unexplained: np.ndarray  # changed, although their files are older than the output


def find_changes(stored: Stored, feed: Feed, seen: Seen, progress: bool | None) -> Changes:
    """Read those stored frames again whose files have changed, and compare what they give with what is stored."""
    source, times, size = feed.source, np.asarray(feed.times), stored.times.size
    rows = source.rows()
    places = pd.Index(stored.words).get_indexer(rows["time"])
    frames = source.usable[places[source.usable] >= 0]

    late = source.usable[(places[source.usable] < 0) & (times[source.usable] <= stored.times[-1])]
    late = late[~source.unreadable(late)] if source.sets_aside else late

    unsure = frames[~seen.same(rows[frames])]
    blind = unsure[rows["stamp"][unsure] == 0]
    unnoted = np.setdiff1d(unsure[~np.isin(rows["time"][unsure], seen.rows["time"])], blind)
    older = unnoted[source.changed_at(unnoted) < changed_at(stored.path)] if unnoted.size else unnoted
    trusted = np.union1d(older, blind)
    if trusted.size:
        trusted = trusted[:-_LAST][places[trusted[:-_LAST]] <= stored.last_with_data - _LAST]
    suspects = np.setdiff1d(unsure, trusted)
    read, changed, emptied, filled = _compare(stored, feed, suspects, places, progress)

    def mask(frames: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(size), places[frames])

    unreadable = mask(suspects) & ~read
    present = (mask(frames) | np.isin(stored.words, seen.unchanged_times())) & ~unreadable
    rows["same"][source.usable] = True
    rows["same"][frames] = ~(changed | unreadable)[places[frames]]
    gone = unreadable | _gone(stored, present, times[source.usable], seen) if not source.waiting else unreadable
    return Changes(
        rows, times[late], present, gone, changed, emptied, filled, changed & mask(unnoted), changed & mask(older)
    )


def _compare(
    stored: Stored, feed: Feed, frames: np.ndarray, places: np.ndarray, progress: bool | None
) -> tuple[np.ndarray, ...]:
    """Masks of the stored frames: read, changed, emptied and filled."""
    read, changed, emptied, filled = np.zeros((4, stored.times.size), bool)
    if frames.size:
        step = stored.task.recheck(stored.result, int(places[frames[0]]))
        with bar("Checking changed files", frames.size, progress and None) as advance:
            for part, new in batches(feed, frames, step, lambda _: step, advance, set_aside=True):
                at, names = places[part], stored.task.own(stored.result)
                old = stored.result[list(names)].isel({stored.time: at}).load()
                for name in names:
                    changed[at] |= ~_equal(stored.by_frame(old, name), stored.by_frame(new, name)).all(axis=1)
                read[at], emptied[at], filled[at] = True, stored.empty(new), stored.empty(old)
    return read, changed, emptied & changed, filled & changed


def _equal(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Sums of floats may differ in their last bits from one machine to another."""
    return np.isclose(old, new, rtol=1e-12, atol=0, equal_nan=True) if old.dtype.kind == "f" else old == new


def _gone(stored: Stored, present: np.ndarray, times: np.ndarray, seen: Seen) -> np.ndarray:
    """The input may be the newest files alone, so only frames inside it, or of files that are still there, count."""
    if present.all() or not present.any():
        return np.zeros_like(present)
    inside = stored.times <= max([stored.times[present][-1], *times[-1:]])
    return ~present & (np.cumsum(present) > 0) & (inside | np.isin(stored.words, seen.former_times()))
