"""Charting an archive into a file or a store."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from typing import Unpack

import xarray as xr

from xsop.charts import baselines
from xsop.charts.options import check_each
from xsop.cube.spans import parse_span
from xsop.io import remote
from xsop.io.archive.open_cube import open_map, open_stored
from xsop.io.paths import Place, find_files, full_name
from xsop.io.polygons import holds_polygons, read_regions
from xsop.jobs.chart_task import ChartTask
from xsop.jobs.keywords import ChartKeywords, given_keywords
from xsop.jobs.options import JobOptions, picked
from xsop.jobs.run import Job
from xsop.jobs.sources.base import FrameSource
from xsop.jobs.sources.choice import choose_source
from xsop.jobs.sources.files import FileSource
from xsop.message import Message
from xsop.options import Given


def chart_archive(
    paths_or_glob: Place | Iterable[Place], output: Place, *, append: bool = False, **options: Unpack[ChartKeywords]
) -> xr.Dataset:
    """Chart an archive of any length into a file or a store, as ``xsop chart -o`` does.

    It works in batches, shows progress on a terminal or in a notebook, and computes on the active dask client if
    there is one. The method is that of ``chart`` (Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of
    Spatial Dependence*).

    Parameters
    ----------
    paths_or_glob : str, path, or a list of them
        As for ``open_cube``; or one CSV of point events, with the options of ``bin_points``.
    output : str or path
        A name that ends in ``.nc`` or ``.zarr``; it may be a URL.
    append : bool, default False
        Add only the new frames to the output, with its settings, or carry on after a kill. The result equals one
        whole run, or a warning says which frames differ.
    recompute : bool, default False
        With ``append``: take in late and changed frames, and redo all after them.
    recompute_from : str or time, optional
        With ``append``: redo all frames from this time on.
    zarr_format : {2, 3}, default 3
        The format of a new store.
    batch : int, optional
        Frames between two saves. By default a few seconds' work.
    progress : bool, optional
        Show progress always, or never.
    baseline : str, slice or cube, optional
        As for ``chart``, or a span such as ``"2020-01/2020-06"``.
    baseline_files : str, path, or a list of them, optional
        Take the baseline from other files. ``baseline`` then selects among their frames.
    regions, regions_var : optional
        As for ``chart``, or the file of a map of labels and its variable.
    **options
        All other options of ``chart`` and of ``open_cube``.

    Returns
    -------
    Dataset
        The whole stored chart, lazily.

    Examples
    --------
    >>> import tempfile, xsop, numpy as np, pandas as pd, xarray as xr
    >>> folder = tempfile.TemporaryDirectory()
    >>> days = pd.date_range("2024-05-01", periods=30)
    >>> cube = xr.DataArray(np.random.default_rng(0).random((30, 20, 20)), {"time": days}, ("time", "y", "x"), "rain")
    >>> for start in (0, 15):
    ...     cube[start : start + 15].to_netcdf(f"{folder.name}/rain_{start}.nc")
    ...     stored = xsop.chart_archive(f"{folder.name}/*.nc", f"{folder.name}/chart.zarr", append=True)
    >>> stored.statistic.equals(cube.sop.chart().statistic)
    True
    >>> folder.cleanup()
    """
    given = given_keywords(options, ChartKeywords, "chart_archive")
    given["append"] = append
    with chart_job(paths_or_glob, output, given) as job:
        return job.run_and_open()


@contextlib.contextmanager
def chart_job(inputs: Place | Iterable[Place], output: Place | None, given: Given) -> Iterator[Job]:
    """The job for the ``given`` keywords of ``chart_archive``, none of which is None."""
    options = JobOptions.of(given)

    # Refuse bad options before any file is opened. The regions may still be a file name, so they are checked later.
    chart_options = check_each({**given, "regions": None})
    settings = picked(given, chart_options)

    with remote.session(given.get("storage_options")):
        source = choose_source(inputs, given, options.progress, options.append)
        other_inputs = []

        settings["regions"] = open_regions(given)
        if isinstance(given.get("regions"), str | os.PathLike):
            other_inputs.append(full_name(given["regions"]))

        if "baseline_files" in given:
            baseline_paths = find_files(given["baseline_files"])
            settings["baseline"] = _open_baseline(baseline_paths, settings.get("baseline"), source)
            other_inputs.extend(baseline_paths)

        with Job(ChartTask(settings), source, output, options, other_inputs) as job:
            yield job


def open_regions(given: Given) -> object:
    """The option ``regions``. If it names a file, that file is read, with the options that go with it."""
    regions = given.get("regions")
    variable = given.get("regions_var")
    if isinstance(regions, str | os.PathLike) and not holds_polygons(regions):
        regions = open_map(regions, variable, keep_zeros=bool(given.get("keep_zeros")))
    elif variable is not None:
        raise ValueError(
            Message("`regions_var=` needs `regions=` with a map of labels. For polygons use `regions_name=`.")
        )
    return read_regions(regions, given.get("regions_crs"), given.get("regions_name"))


def _open_baseline(paths: list[str], span: object, source: FrameSource) -> xr.DataArray:
    """The frames of the baseline files that lie within ``span``. The files are read like those of ``source``."""
    file_options = vars(source.request) if isinstance(source, FileSource) else {}
    cube = open_stored(paths, **file_options)
    if span is None:
        return cube

    time = cube.dims[0]
    if isinstance(span, str):
        span = parse_span(span, cube[time].values, Message("`baseline=`"))
    if not isinstance(span, slice):
        raise ValueError(
            Message("With `baseline_files=`, `baseline=` selects among their frames. Give a span, or leave it out.")
        )
    return baselines.select(cube, time, span)
