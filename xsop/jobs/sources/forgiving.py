"""An archive whose bad files are recorded and left out, so that they do not stop the job."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xsop.audit.measure.file_faults import FileFault
from xsop.cube.times import format_time, label_words
from xsop.io.archive.first_file import name_of
from xsop.io.archive.headers import Archive
from xsop.io.formats.common.base import DamagedFile, OtherGrid, OtherQuantity
from xsop.io.formats.common.name_dates import date_in_name
from xsop.jobs.sources.files import Files, Update

_MOST_GRIDS = 8  # that are told apart in one archive
_MOST_REFUSALS = 20  # of the first files; then it is the options that are wrong
_OUTWEIGHS = 2  # times the frames of the first file's grid, for another grid to count as the archive's

Span = tuple[object, object]


@dataclass
class _Reading:
    """Some files, held against the first sound one of them."""

    archive: Archive | None = None
    errors: list[tuple[str, Exception]] = field(default_factory=list)

    @property
    def frames(self) -> int:
        return self.archive.source.size if self.archive else 0

    @property
    def rest(self) -> list[str]:
        """The files that gave no frame."""
        taken = {file.path for file in self.archive.files} if self.archive else set()
        return [path for path in dict(self.errors) if path not in taken]

    def spans(self) -> Iterator[tuple[str, Span]]:
        """The first and last time of each file."""
        if self.archive and (times := self.archive.times) is not None:
            paths = np.array([file.path for file in self.archive.files], object)[self.archive.source]
            for path, frames in pd.Series(np.arange(paths.size)).groupby(paths).indices.items():
                yield str(path), (times[frames[0]], times[frames[-1]])


class ForgivingFiles(Files):
    """Files that are damaged, repeat a time or have another grid become ``faults``."""

    sets_aside = True
    whole = True  # whether the input reaches back to the start of the stored result

    def look(self, update: Update | None = None) -> None:
        if update is None:
            self._choose(self.paths, None)
            return
        seen, needed = update.seen, update.seen.needed(update.stored)
        known = [path for path in seen.holding(update.stored)[-1:] if path not in needed]  # it sets the grid
        self._choose([*known, *needed], update)
        words = label_words(np.asarray(self.times))
        if twins := [path for path in seen.holding(words) if path not in self.opened]:
            self._choose([*known, *needed, *twins], update)
        self.whole = update.first in words or update.first in seen.unchanged_times()

    def faults(self) -> list[FileFault]:
        """Those of the opened files, as far as they have been read."""
        found = list(self._faults)
        frames = sorted(self.damage.items(), key=lambda item: item[0][0])
        for path, group in itertools.groupby(frames, lambda item: item[0][0]):
            lost = [damage for _, damage in group]
            lost = lost if lost[0].time is None else sorted(lost, key=lambda damage: damage.time)
            reason = lost[0].reason + f", in {len(lost):,} of its frames" * (len(lost) > 1)
            found.append(FileFault(str(path), "damaged", reason, lost[0].time, lost[-1].time))
        return found

    def _choose(self, paths: Sequence[str], update: Update | None) -> None:
        """Take the files on the stored grid, or else on the first one unless another has far more frames."""
        self.opened = set(paths)
        readings = self._by_grid(paths)
        misfits: list[tuple[str, Exception]] = []
        best = None
        for reading in readings:
            if not reading.archive:
                continue
            if update is None:
                best = reading if best is None or reading.frames >= _OUTWEIGHS * best.frames else best
            elif best is None and (error := self._misfit(reading.archive, update)):
                misfits += [(path, error) for path, _ in reading.spans()]
            else:
                best = best or reading
        spans = {path: span for reading in readings if reading is not best for path, span in reading.spans()}

        if best is None or best.archive is None:
            errors = [*misfits, *readings[-1].errors]
            if update is None:
                raise _nothing_usable(errors)
            self.time, self.times, self.usable = "time", np.empty(0), np.empty(0, int)
            self._faults = [self._fault(path, error, spans) for path, error in errors]
            return
        start = list(paths).index(best.archive.layout.path)
        if best is not readings[0] or any(_is_refusal(error) for _, error in best.errors[:start]):
            best = self._attempt([*paths[start:], *paths[:start]])
        assert best.archive is not None
        self._take(best.archive)
        self._faults = [*(self._fault(path, error, spans) for path, error in best.errors), *self._without_repeats()]
        self.failed |= {path for path, _ in misfits}

    def _by_grid(self, paths: Sequence[str]) -> list[_Reading]:
        """The files that do not fit the first are read again by themselves, and so on."""
        readings = [self._attempt(paths)]
        with warnings.catch_warnings(), contextlib.suppress(ValueError):
            warnings.simplefilter("ignore", UserWarning)
            while readings[-1].archive and readings[-1].rest and len(readings) < _MOST_GRIDS:
                readings.append(self._attempt(readings[-1].rest))
        return readings

    def _attempt(self, paths: Sequence[str]) -> _Reading:
        reading = _Reading()

        def excuse(path: str, error: Exception) -> bool:
            count = len(reading.errors)
            all_refused = _MOST_REFUSALS <= count < len(paths) and path == paths[count] and _is_refusal(error)
            if isinstance(error, OtherQuantity) or all_refused:
                return False
            reading.errors.append((path, error))
            return True

        try:
            reading.archive = self._read(paths, len(paths) == len(self.paths), excuse, repeats=True)
        except ValueError:
            if len(dict(reading.errors)) + len(self.waiting & set(paths)) < len(paths):
                raise
        return reading

    def _misfit(self, archive: Archive, update: Update) -> OtherGrid | None:
        self._take(archive)
        try:
            update.check()
        except OtherGrid as error:
            # Stored times on another grid, in files that were never read so: the options or the output are mistaken.
            if not update.seen.rows.size and np.isin(label_words(np.asarray(self.times)), update.stored).mean() > 0.5:
                raise
            return error
        return None

    def _fault(self, path: str, error: Exception, spans: dict[str, Span]) -> FileFault:
        first, last = spans.get(path) or (self._time_in_name(path),) * 2
        if self.times is not None and self.times.size and type(first) is not type(self.times[0]):
            first = last = None
        if isinstance(error, OtherGrid):
            return FileFault(str(path), "grid", error.reason, first, last)
        reason = error.reason if isinstance(error, DamagedFile) else str(error).replace(path, "it").rstrip(".")
        return FileFault(str(path), "damaged", reason, first, last)

    def _time_in_name(self, path: str) -> np.datetime64 | None:
        with contextlib.suppress(ValueError):
            return date_in_name(path, self.request.time_format)
        return None

    def _without_repeats(self) -> Iterator[FileFault]:
        """Of frames with the same time, keep that of the first file by name."""
        archive, times = self.archive, self.times
        if times is None:
            return
        words = label_words(times)
        twins = np.flatnonzero(pd.Index(words).duplicated(keep=False))
        rank = {path: k for k, path in enumerate(self.paths)} if twins.size else {}
        holders: dict[int, int] = {}
        repeats: dict[int, list[int]] = {}
        for frame in sorted(twins.tolist(), key=lambda frame: rank[archive.files[archive.source[frame]].path]):
            if holders.setdefault(words[frame], frame) != frame:
                repeats.setdefault(archive.source[frame], []).append(frame)
        self.usable = np.setdiff1d(self.usable, [frame for frames in repeats.values() for frame in frames])
        for k, frames in repeats.items():
            file, other = archive.files[k], archive.files[archive.source[holders[words[frames[0]]]]]
            which = f"the time {format_time(times[frames[0]])}" + f" and {len(frames) - 1:,} more" * (len(frames) > 1)
            reason = f"it repeats {which}" + f" of {name_of(other.path, other.member)}" * (other is not file)
            reason = f"in its member {file.member}, {reason}" if file.member else reason
            yield FileFault(str(file.path), "repeated", reason, times[frames[0]], times[frames[-1]])


def _is_refusal(error: Exception) -> bool:
    """Whether a file was sound, but could not be understood."""
    return not isinstance(error, DamagedFile | OtherGrid)


def _nothing_usable(errors: list[tuple[str, Exception]]) -> Exception:
    if not errors:
        return OSError("All files are locked by a program that is writing them. Try again when that has finished.")
    path, error = next((pair for pair in errors if _is_refusal(pair[1])), errors[0])
    return OSError(f"No file can be read. Of {path}: {error.reason}.") if isinstance(error, DamagedFile) else error
