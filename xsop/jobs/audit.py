"""Auditing an archive into a file or a store."""

import contextlib
import glob
from collections.abc import Iterable, Iterator, Sequence
from typing import Unpack

import xarray as xr

from xsop.cube.missing import check_missing
from xsop.io import remote
from xsop.io.archive.first_file import OpenOptions
from xsop.io.formats.common.base import LockedFile
from xsop.io.formats.registry import open_file
from xsop.io.output.store import Output
from xsop.io.paths import Place, full_name
from xsop.jobs.audit_task import AuditTask, is_audit
from xsop.jobs.keywords import JobKeywords, given_keywords
from xsop.jobs.options import JobOptions, picked
from xsop.jobs.run import Job
from xsop.jobs.sources.files import FILE_OPTIONS
from xsop.jobs.sources.forgiving import ForgivingFileSource
from xsop.options import Given

_RESULT_SUFFIXES = (".nc", ".nc4", ".zarr")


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
    >>> import pathlib, tempfile, xsop, numpy as np, pandas as pd, xarray as xr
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
    given = given_keywords(options, JobKeywords, "audit_archive")
    given["append"] = append
    with audit_job(paths_or_glob, output, given) as job:
        return job.run_and_open()


@contextlib.contextmanager
def audit_job(inputs: Place | Iterable[Place], output: Place | None, given: Given) -> Iterator[Job]:
    """The job for the ``given`` keywords of ``audit_archive``, none of which is None."""
    options = JobOptions.of(given)

    missing, valid = check_missing(given.get("missing"), given.get("valid"))
    task = AuditTask({"missing": missing, "valid": valid})

    file_options = picked(given, FILE_OPTIONS)
    # An audit always goes on past damaged files, and records them. Skipping them would hide them.
    file_options.pop("skip_damaged", None)
    request = OpenOptions(**file_options)

    with remote.session(given.get("storage_options")):
        source = ForgivingFileSource(inputs, request, options.progress, skip_locked=True)
        with Job(task, source, output, options) as job:
            yield job


@contextlib.contextmanager
def stored_audit(inputs: Sequence[str]) -> Iterator[xr.Dataset | None]:
    """Open the input if it is one stored audit. Otherwise give None."""
    path = full_name(inputs[0])
    if len(inputs) == 1 and _holds_audit(path):
        with Output(path).open() as audit:
            yield audit
    else:
        yield None


def _holds_audit(path: str) -> bool:
    if glob.has_magic(path) or not path.lower().endswith(_RESULT_SUFFIXES):
        return False
    try:
        with open_file(path) as contents:
            return is_audit(contents.attrs)
    except (ValueError, FileNotFoundError, LockedFile):
        # The job will open the file again, and explain what is wrong with it.
        return False
