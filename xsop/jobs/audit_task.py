"""An audit as the task of a job."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsop.audit.measure import dataset, file_faults, upgrade
from xsop.audit.measure.file_faults import FileFault
from xsop.io.formats.common.base import OtherGrid
from xsop.jobs.sources.base import Inventory
from xsop.jobs.task import AppendTask, ReadFrames, Restart, Step, Task, Traits, axes_of
from xsop.message import Message
from xsop.options import Given, take_over


class AuditTask(Task):
    """A new audit. ``missing_rules`` holds the options ``missing`` and ``valid``."""

    traits = Traits(noun="audit", progress_label="Auditing", recomputes_by_itself=True, has_running_totals=True)

    def __init__(self, missing_rules: Given, stored_faults: Sequence[FileFault] = ()) -> None:
        self.missing_rules = missing_rules
        self.stored_faults = stored_faults

    def first_step(self, cube: xr.DataArray) -> Step:
        return self._new_audit

    def next_step(self, previous: xr.Dataset) -> Step:
        time = previous.attrs["time_dim"]
        last_frame = previous.isel({time: [-1]})
        return lambda frames: dataset.audit(frames, **axes_of(frames), resume=last_frame)

    def with_notes(self, result: xr.Dataset, inventory: Inventory) -> xr.Dataset:
        """Record the files that could not be used."""
        times = result[result.attrs["time_dim"]].values
        old_faults = _faults_that_stay(self.stored_faults, inventory)
        new_faults = [_without_foreign_dates(fault, times) for fault in inventory.faults()]
        noted = file_faults.record(result, old_faults + new_faults)

        if file_faults.VARIABLE in result and file_faults.recorded(result) == file_faults.recorded(noted):
            return result
        return noted

    def upgraded(self, stored: xr.Dataset) -> xr.Dataset:
        return upgrade.upgraded(stored)

    def appending_to(self, stored: xr.Dataset) -> AppendTask:
        if not is_audit(stored.attrs):
            raise ValueError("it is no audit. Choose another name.")
        info = dataset.AuditInfo.of(stored)
        stored_rules = {"missing": info.missing, "valid": info.valid}
        missing_rules = take_over(self.missing_rules, stored_rules, "the stored audit")

        times = stored.get_index(info.grid.time_dim)
        are_names = times.inferred_type == "string"
        are_in_order = times.is_unique and times.is_monotonic_increasing
        if not (are_names or are_in_order):
            raise ValueError(Message("its times repeat or go back. Run once without `append=True`."))
        return AuditAppendTask(missing_rules, self.upgraded(stored))

    def _new_audit(self, frames: xr.DataArray) -> xr.Dataset:
        return dataset.audit(frames, **axes_of(frames), **self.missing_rules)


class AuditAppendTask(AuditTask, AppendTask):
    """An audit that continues a stored one."""

    def __init__(self, missing_rules: Given, stored: xr.Dataset) -> None:
        super().__init__(missing_rules, file_faults.recorded(stored))
        self.stored = stored
        self.grid = dataset.AuditInfo.of(stored).grid
        self.time = self.grid.time_dim
        self.frame_variables = dataset.OWN

    def check_input(self, cube: xr.DataArray) -> None:
        stored_variable = self.grid.variable or cube.name
        take_over({"var": cube.name}, {"var": stored_variable}, "the stored audit")

        # The step checks the grid. With dask arrays it does so without reading the stored maps.
        step = self.next_step(self.stored.chunk())
        try:
            step(cube)
        except ValueError as error:
            reason = _grid_difference(cube.shape[-2:], self.grid.shape)
            raise OtherGrid(Message("{error}", error=error), reason) from None

    def recheck_step(self, first: int) -> Step:
        names = list(self.frame_variables)
        return lambda frames: self._new_audit(frames)[names]

    def rewind(self, keep: int, added: np.ndarray, requested: bool, read: ReadFrames) -> Restart:
        if keep == self.stored.sizes[self.time]:
            last_frame = self.stored.isel({self.time: [-1]})
            return Restart(keep, last_frame.load())

        keep, state = dataset.rewind(self.stored, keep, read)
        if state is None:
            return Restart(keep, None)
        return Restart(keep, state.load())


def is_audit(attrs: Mapping[Any, object]) -> bool:
    """Whether these are the attributes of a stored audit."""
    return attrs.get("xsop_kind") == "audit"


def _faults_that_stay(stored_faults: Sequence[FileFault], inventory: Inventory) -> list[FileFault]:
    """The stored faults about which this run has learned nothing new."""
    paths = set(inventory.paths)
    staying = []
    for fault in stored_faults:
        checked_again = fault.file in inventory.opened
        # If the input is only the newest part of the archive, a file that it lacks may still exist.
        removed = inventory.covers_start and fault.file not in paths
        if not (checked_again or removed):
            staying.append(fault)
    return staying


def _without_foreign_dates(fault: FileFault, times: np.ndarray) -> FileFault:
    """Drop a date from a file name if the frames are numbered, or have another calendar."""
    if isinstance(fault.first, np.datetime64) and times.dtype.kind != "M":
        return dataclasses.replace(fault, first=None, last=None)
    return fault


def _grid_difference(shape: Sequence[int], stored_shape: Sequence[int]) -> str:
    """A clause that says how the grid of a file differs from the stored grid."""
    rows, columns = shape
    stored_rows, stored_columns = stored_shape
    if (rows, columns) == (stored_rows, stored_columns):
        return "its coordinates differ"
    return f"it has {rows} x {columns} cells, not {stored_rows} x {stored_columns}"
