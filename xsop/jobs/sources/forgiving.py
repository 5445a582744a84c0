"""An archive whose bad files are recorded and left out, so that they do not stop the job."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsop.audit.measure.file_faults import FaultKind, FileFault
from xsop.cube.times import label_words
from xsop.io.formats.common.base import DamagedFile, OtherGrid
from xsop.io.formats.common.name_dates import date_in_name
from xsop.jobs.file_cache import ROW
from xsop.jobs.sources.base import AppendScan, Inventory
from xsop.jobs.sources.files import FileSource, HeaderReader
from xsop.jobs.sources.grids import Failure, GridGroup, TimeSpan, group_by_grid, is_not_understood, read_group
from xsop.jobs.sources.repeats import find_repeats

# The first file sets the grid, unless another grid has this many times as many frames. So one odd file at the start
# does not count, but an archive that changes its grid halfway keeps the first one.
_FACTOR_TO_REPLACE_GRID = 2

# If more than this share of the frames on another grid have stored times, the files are not new but misread.
_MOST_STORED_SHARE_ON_OTHER_GRID = 0.5


class ForgivingFileSource(FileSource):
    """Files that are damaged, repeat a time or have another grid become the ``faults`` of the inventory."""

    def scan(self, paths: Sequence[str], append: AppendScan | None = None) -> Inventory:
        reader = HeaderReader(self, paths)
        if append is None:
            return self._scan_files(reader, paths, None)

        new_files = append.files_to_open()
        # The reference comes first, so that it sets the grid.
        to_open = append.reference_files(new_files) + new_files
        inventory = self._scan_files(reader, to_open, append)

        # A new file may repeat a time of an old one. Only with both open can the right frame be chosen.
        time_keys = label_words(np.asarray(inventory.times))
        old_files = [path for path in append.cache.files_holding(time_keys) if path not in inventory.opened]
        if old_files:
            inventory = self._scan_files(reader, to_open + old_files, append)

        covers_start = append.first_key in time_keys or append.first_key in append.cache.unchanged_time_keys()
        return dataclasses.replace(inventory, covers_start=covers_start)

    def _scan_files(self, reader: HeaderReader, paths: Sequence[str], append: AppendScan | None) -> Inventory:
        """Open these files, and take the frames of those that have the right grid."""
        groups = group_by_grid(reader, paths)
        misfits: list[Failure] = []
        if append is None:
            chosen = _main_group(groups)
        else:
            chosen, misfits = _group_on_stored_grid(groups, reader, append)

        # Files on other grids have been read too, so their faults can name their times.
        spans: dict[str, TimeSpan] = {}
        for group in groups:
            if group is not chosen:
                spans.update(group.time_spans())

        if chosen is None:
            failures = misfits + groups[-1].failures
            if append is None:
                raise _nothing_usable(failures)
            # An append goes on without frames, so that it can record the bad files.
            return _EmptyInventory(
                time="time",
                times=np.empty(0),
                usable=np.empty(0, int),
                paths=reader.paths,
                opened=set(paths),
                left_out=[self._fault(failure, spans, None) for failure in failures],
                damage=self.damage,
            )

        chosen = _compared_with_all_files(chosen, groups, reader, paths)
        assert chosen.archive is not None
        inventory = reader.inventory(chosen.archive, opened=set(paths))
        faults = [self._fault(failure, spans, inventory.times) for failure in chosen.failures]
        repeated_frames, repeat_faults = find_repeats(chosen.archive, reader.paths)
        return dataclasses.replace(
            inventory,
            usable=np.setdiff1d(inventory.usable, repeated_frames),
            without_frames=inventory.without_frames - {path for path, _ in misfits},
            left_out=faults + repeat_faults,
            skips_unreadable=True,
        )

    def _fault(self, failure: Failure, spans: dict[str, TimeSpan], times: np.ndarray | None) -> FileFault:
        """The fault of a file that was left out. ``times`` are those of the frames that are used."""
        path, error = failure
        first, last = spans.get(path) or self._span_in_name(path)
        # Times of another type have no place among those of the frames.
        if times is not None and times.size and type(first) is not type(times[0]):
            first = last = None

        kind: FaultKind = "grid" if isinstance(error, OtherGrid) else "damaged"
        if isinstance(error, OtherGrid | DamagedFile):
            reason = error.reason
        else:
            # A reason is a clause about the file, such as "it has no time".
            reason = str(error).replace(path, "it").rstrip(".")
        return FileFault(str(path), kind, reason, first, last)

    def _span_in_name(self, path: str) -> TimeSpan:
        try:
            date = date_in_name(path, self.request.time_format)
        except ValueError:
            date = None
        return date, date


class _EmptyInventory(Inventory):
    """What an append finds if none of the opened files can be used."""

    def cube(self, frames: np.ndarray) -> xr.DataArray:
        raise OSError("None of the input files can be used.")

    def cache_rows(self) -> np.ndarray:
        return np.empty(0, ROW)

    def changed_at(self, frames: np.ndarray) -> np.ndarray:
        return np.empty(0)


def _main_group(groups: list[GridGroup]) -> GridGroup | None:
    """The group that sets the grid of a new result."""
    main = None
    for group in groups:
        if group.archive is None:
            continue
        if main is None or group.frame_count >= _FACTOR_TO_REPLACE_GRID * main.frame_count:
            main = group
    return main


def _group_on_stored_grid(
    groups: list[GridGroup], reader: HeaderReader, append: AppendScan
) -> tuple[GridGroup | None, list[Failure]]:
    """The first group that fits the stored result, and the failures of the files in the groups before it."""
    misfits: list[Failure] = []
    for group in groups:
        if group.archive is None:
            continue
        inventory = reader.inventory(group.archive, opened=set())
        try:
            append.check(inventory)
        except OtherGrid as error:
            if _is_user_mistake(inventory, append):
                raise
            misfits += [(path, error) for path in group.time_spans()]
        else:
            return group, misfits
    return None, misfits


def _is_user_mistake(misfit: Inventory, append: AppendScan) -> bool:
    """Whether files on another grid point to wrong options or a wrong output, and not to a fault of the archive."""
    if append.cache.rows.size:
        # Earlier runs have filled this output with the same options.
        return False
    time_keys = label_words(np.asarray(misfit.times))
    stored_share = np.isin(time_keys, append.done_keys).mean()
    return bool(stored_share > _MOST_STORED_SHARE_ON_OTHER_GRID)


def _compared_with_all_files(
    chosen: GridGroup, groups: list[GridGroup], reader: HeaderReader, paths: Sequence[str]
) -> GridGroup:
    """The chosen group, with failures that say how each other file differs from its grid."""
    assert chosen.archive is not None
    start = list(paths).index(chosen.archive.layout.path)
    # A file that was not understood by itself may be readable with the layout of the chosen group.
    earlier_failures = chosen.failures[:start]
    deserve_another_try = any(is_not_understood(error) for _, error in earlier_failures)
    if chosen is groups[0] and not deserve_another_try:
        return chosen
    chosen_first = [*paths[start:], *paths[:start]]
    return read_group(reader, chosen_first)


def _nothing_usable(failures: list[Failure]) -> Exception:
    """The error for an archive in which no file can be used."""
    if not failures:
        return OSError("All files are locked by a program that is writing them. Try again when that has finished.")
    # An error about the options helps the user more than one about damage.
    for _, error in failures:
        if is_not_understood(error):
            return error
    path, error = failures[0]
    if isinstance(error, DamagedFile):
        return OSError(f"No file can be read. Of {path}: {error.reason}.")
    return error
