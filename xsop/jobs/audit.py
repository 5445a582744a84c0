"""Auditing an archive into a file or a store."""

import contextlib
import dataclasses
import glob
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xsop.audit.measure import dataset
from xsop.audit.measure.file_faults import VARIABLE, FileFault, record, recorded
from xsop.cube.missing import check_missing
from xsop.io import remote
from xsop.io.archive.first_file import OpenOptions
from xsop.io.formats.common.base import LockedFile, OtherGrid
from xsop.io.formats.registry import open_file
from xsop.io.output.store import Output
from xsop.io.paths import Place, full_name
from xsop.jobs.keywords import JobKeywords, given_keywords
from xsop.jobs.options import JobOptions
from xsop.jobs.run import Job
from xsop.jobs.sources.files import FILE_OPTIONS
from xsop.jobs.sources.forgiving import ForgivingFiles
from xsop.jobs.task import Step, axes_of
from xsop.options import Given, take_over


def audit_archive(
    paths_or_glob: Place | Iterable[Place], output: Place, *, append: bool = False, **options: Unpack[JobKeywords]
) -> xr.Dataset:
    """Audit an archive of any length into a file or a store, as ``xsop audit -o`` does.

    It works in batches, shows progress on a terminal or in a notebook, and computes on the active dask client if
    there is one. A file that is damaged, repeats a time or has another grid does not stop it: its frames are left
    out, and it becomes a finding of the kind ``file``.

    Parameters
    ----------
    paths_or_glob : str, path, or a list of them
        As for ``open_cube``.
    output : str or path
        A name that ends in ``.nc`` or ``.zarr``; it may be a URL.
    append : bool, default False
        Add the new frames to the output, or carry on after a kill. Late and changed frames are taken in too, if the
        input holds the frames around them. The result equals one whole run, or a warning says which frames differ.
    recompute, recompute_from, zarr_format, batch, progress : optional
        As for ``chart_archive``.
    **options
        ``missing`` and ``valid`` as for ``audit``, and the options of ``open_cube``.

    Returns
    -------
    Dataset
        The whole stored audit, lazily. Go on with ``.sop.findings()``, ``.sop.flags()`` or ``.sop.report()``.

    Examples
    --------
    >>> import pathlib, tempfile, xsop, pandas as pd
    >>> folder = tempfile.TemporaryDirectory()
    >>> days = pd.date_range("2024-05-01", periods=30)
    >>> cube = xr.DataArray(np.random.default_rng(0).random((30, 20, 20)), {"time": days}, ("time", "y", "x"), "rain")
    >>> cube.to_netcdf(f"{folder.name}/may.nc")
    >>> pathlib.Path(folder.name, "june.nc").touch()
    >>> audit = xsop.audit_archive(f"{folder.name}/*.nc", f"{folder.name}/audit.zarr")
    >>> audit.sop.findings().kind.tolist()
    ['file']
    >>> folder.cleanup()
    """
    given = given_keywords(options, JobKeywords, "audit_archive") | {"append": append}
    with audit_job(paths_or_glob, output, given) as job:
        return job.run_and_open()


@contextlib.contextmanager
def audit_job(inputs: Place | Iterable[Place], output: Place | None, given: Given) -> Iterator[Job]:
    """The job for the ``given`` keywords of ``audit_archive``, none of which is None."""
    options = JobOptions.of(given)
    rules = dict(zip(("missing", "valid"), check_missing(given.get("missing"), given.get("valid")), strict=True))
    request = OpenOptions(**{name: given[name] for name in FILE_OPTIONS if name in given and name != "skip_damaged"})
    with remote.session(given.get("storage_options")):
        source = ForgivingFiles(inputs, request, options.progress, patient=True)
        with Job(AuditTask(source, rules), source, output, options) as job:
            yield job


@contextlib.contextmanager
def stored_audit(inputs: Sequence[str]) -> Iterator[xr.Dataset | None]:
    """The audit, if that is what the only input is."""
    path, found = full_name(inputs[0]), False
    if len(inputs) == 1 and path.lower().endswith((".nc", ".nc4", ".zarr")) and not glob.has_magic(path):
        with contextlib.suppress(ValueError, FileNotFoundError, LockedFile), open_file(path) as contents:
            found = contents.attrs.get("xsop_kind") == "audit"
    with Output(path).open() if found else contextlib.nullcontext() as audit:
        yield audit


@dataclasses.dataclass
class AuditTask:
    """An audit as a ``Task``. ``rules`` are ``missing`` and ``valid``."""

    source: ForgivingFiles
    rules: dict[str, Any]
    earlier: list[FileFault] = dataclasses.field(default_factory=list)
    noun = "audit"
    doing = "Auditing"
    mends_itself = True
    divisible = True
    coords = ()

    def begin(self, cube: xr.DataArray, stored: xr.Dataset | None) -> Step:
        return lambda part: dataset.audit(part, **axes_of(part), **self.rules)

    def follow(self, batch: xr.Dataset) -> Step:
        resume = batch.isel({batch.attrs["time_dim"]: [-1]})
        return lambda part: dataset.audit(part, **axes_of(part), resume=resume)

    def complete(self, batch: xr.Dataset) -> xr.Dataset:
        """With the faults of the opened files, and the earlier ones of others unless these have left the archive."""
        source, paths = self.source, set(self.source.paths)
        kept = [
            fault
            for fault in self.earlier
            if fault.file not in source.opened and (fault.file in paths or not source.whole)
        ]
        times = batch[batch.attrs["time_dim"]].values
        return record(batch, [*kept, *(_timed_like(times, fault) for fault in source.faults())])

    def accept(self, stored: xr.Dataset) -> Hashable:
        if stored.attrs.get("xsop_kind") != "audit":
            raise ValueError("it is no audit. Choose another name.")
        info = dataset.AuditInfo.of(stored)
        self.rules = take_over(self.rules, {"missing": info.missing, "valid": info.valid}, "the stored audit")
        self.earlier = recorded(stored)
        index = stored.get_index(info.grid.time_dim)
        if index.inferred_type != "string" and not (index.is_unique and index.is_monotonic_increasing):
            raise ValueError("its times repeat or go back. Run once without append=True.")
        return info.grid.time_dim

    def check(self, cube: xr.DataArray, stored: xr.Dataset) -> None:
        grid = dataset.AuditInfo.of(stored).grid
        take_over({"var": cube.name}, {"var": grid.variable or cube.name}, "the stored audit")
        try:
            self.follow(stored.chunk())(cube)
        except ValueError as error:
            sizes = [" x ".join(map(str, shape)) for shape in (cube.shape[-2:], grid.shape)]
            reason = "its coordinates differ" if sizes[0] == sizes[1] else f"it has {sizes[0]} cells, not {sizes[1]}"
            raise OtherGrid(str(error), reason) from None

    def rewind(
        self, stored: xr.Dataset, keep: int, added: np.ndarray, asked: bool, read: Callable[[int, int], xr.DataArray]
    ) -> tuple[int, xr.Dataset | None]:
        time = stored.attrs["time_dim"]
        if keep == stored.sizes[time]:
            return keep, stored.isel({time: [-1]}).load()
        keep, state = dataset.rewind(stored, keep, read)
        return keep, None if state is None else self.complete(state.load())

    def recheck(self, stored: xr.Dataset, first: int) -> Step:
        return lambda part: dataset.audit(part, **axes_of(part), **self.rules)[list(dataset.OWN)]

    def own(self, stored: xr.Dataset) -> tuple[str, ...]:
        return dataset.OWN

    def notes_differ(self, stored: xr.Dataset) -> bool:
        return VARIABLE not in stored or recorded(self.complete(stored)) != recorded(stored)


def _timed_like(times: np.ndarray, fault: FileFault) -> FileFault:
    """A date from a file's name has no place among frames that are numbered, or of another calendar."""
    if isinstance(fault.first, np.datetime64) and times.dtype.kind != "M":
        return dataclasses.replace(fault, first=None, last=None)
    return fault
