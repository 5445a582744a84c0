"""Charting an archive into a file or a store."""

import contextlib
import dataclasses
import datetime
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Unpack

import numpy as np
import xarray as xr

from xsop.charts import baselines
from xsop.charts.chart import chart
from xsop.charts.options import ChartOptions, check_each
from xsop.cube.spans import parse_span, within_span
from xsop.io import remote
from xsop.io.archive.open_cube import open_map, open_stored
from xsop.io.paths import Place, find_files, full_name
from xsop.io.polygons import holds_polygons, read_regions
from xsop.jobs.keywords import ChartKeywords, given_keywords
from xsop.jobs.options import JobOptions
from xsop.jobs.run import Job
from xsop.jobs.sources.files import Files, open_source
from xsop.jobs.task import Step, axes_of
from xsop.options import Given, without_none
from xsop.results.chart import last_frame, time_of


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
    >>> import tempfile, xsop, pandas as pd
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
    given = given_keywords(options, ChartKeywords, "chart_archive") | {"append": append}
    with chart_job(paths_or_glob, output, given) as job:
        return job.run_and_open()


@contextlib.contextmanager
def chart_job(inputs: Place | Iterable[Place], output: Place | None, given: Given) -> Iterator[Job]:
    """The job for the ``given`` keywords of ``chart_archive``, none of which is None."""
    options = JobOptions.of(given)
    settings = {name: given[name] for name in check_each({**given, "regions": None}) if name in given}
    with remote.session(given.get("storage_options")):
        source = open_source(inputs, given, options.progress, options.append)
        reading = vars(source.request) if isinstance(source, Files) else {}
        settings["regions"] = open_regions(given)
        others = [full_name(given["regions"])] if isinstance(given.get("regions"), str | os.PathLike) else []
        if "baseline_files" in given:
            paths = find_files(given["baseline_files"])
            others += paths
            settings["baseline"] = _selected(open_stored(paths, **reading), settings.get("baseline"))
        with Job(ChartTask(settings), source, output, options, others) as job:
            yield job


def open_regions(given: Given) -> object:
    """``regions`` with its file read, by the options that go with it."""
    regions, name = given.get("regions"), given.get("regions_var")
    if isinstance(regions, str | os.PathLike) and not holds_polygons(regions):
        regions = open_map(regions, name, keep_zeros=bool(given.get("keep_zeros")))
    elif name is not None:
        raise ValueError("regions_var= needs regions= with a map of labels. For polygons use regions_name=.")
    return read_regions(regions, given.get("regions_crs"), given.get("regions_name"))


@dataclasses.dataclass(frozen=True)
class ChartTask:
    """A pattern chart as a ``Task``. ``given`` are options of ``chart``, but the baseline may be a text."""

    given: Mapping[str, object]
    noun = "chart"
    doing = "Charting"
    mends_itself = False

    @property
    def divisible(self) -> bool:
        return not isinstance(self.given.get("baseline"), str | slice)

    @property
    def coords(self) -> tuple[Hashable, ...]:
        return (self.given.get("season"),)

    def begin(self, cube: xr.DataArray, stored: xr.Dataset | None) -> Step:
        time = cube.dims[0]
        options = self._options(cube[time].values if time in cube.indexes else None)
        if stored is not None:
            settings = ChartOptions.from_attrs(stored.attrs).arguments()
            if settings.pop("baseline") and options.get("baseline") is None:
                raise ValueError(
                    f"The limits of the chart have to be set anew. Repeat baseline={stored.attrs['baseline']!r}, or "
                    "baseline_files=."
                )
            options = settings | without_none(options)
        span = options.get("baseline")
        numbered = cube if time in cube.indexes else cube.assign_coords({time: np.arange(cube.sizes[time])})

        def step(part: xr.DataArray) -> xr.Dataset:
            if isinstance(span, slice) and part.sizes[time] < cube.sizes[time]:
                baseline = baselines.select(numbered, time, span)
                if baseline.indexes[time][-1] > numbered.indexes[time][part.sizes[time] - 1]:
                    # The baseline ends after this batch, so it goes in as a cube of its own.
                    first = chart(part, {**options, **axes_of(part), "baseline": baseline})
                    return first.assign_attrs(baseline=baselines.describe(span, time))
            return chart(part, {**options, **axes_of(part)})

        return step

    def follow(self, batch: xr.Dataset) -> Step:
        return _resuming(batch, -1, {})

    def complete(self, batch: xr.Dataset) -> xr.Dataset:
        return batch

    def accept(self, stored: xr.Dataset) -> Hashable:
        if stored.attrs.get("chart") != "patterns":
            raise ValueError("it is no chart of patterns. Choose another name.")
        last_frame(stored, "patterns")
        return time_of(stored)

    def check(self, cube: xr.DataArray, stored: xr.Dataset) -> None:
        _resuming(stored, -1, self._options(stored[time_of(stored)].values))(cube)

    def rewind(
        self, stored: xr.Dataset, keep: int, added: np.ndarray, asked: bool, read: object
    ) -> tuple[int, xr.Dataset | None]:
        """No frame stands if frames of the baseline are redone on request, since all limits rest on them."""
        times = stored[time_of(stored)].values
        if keep and (_in_baseline(stored, times[keep:]) or _in_baseline(stored, added)):
            if asked:
                return 0, None
            warnings.warn(
                f"Some new frames lie within the baseline {stored.attrs['baseline']}, whose limits are set and stay. "
                "To set them anew, use recompute_from= with a time in the baseline.",
                stacklevel=1,
            )
        return keep, stored.isel({time_of(stored): [keep - 1]}).load() if keep else None

    def recheck(self, stored: xr.Dataset, first: int) -> Step:
        if first:
            return _resuming(stored, first - 1, {})
        time = time_of(stored)
        start = stored.indexes[time][0]
        before = start - (datetime.timedelta(seconds=1) if stored[time].dtype.kind in "MmO" else abs(float(start)) + 1)
        return _resuming(stored.isel({time: [0]}).assign_coords({time: [before]}), 0, {})

    def own(self, stored: xr.Dataset) -> tuple[str, ...]:
        return "n_pairs" if "n_pairs" in stored else "n_squares", "raw"

    def notes_differ(self, stored: xr.Dataset) -> bool:
        return False

    def _options(self, times: np.ndarray | None) -> dict[str, object]:
        """The options, with the baseline's span in the terms of these times."""
        span = self.given.get("baseline")
        return {**self.given, "baseline": parse_span(span, times, "baseline=") if isinstance(span, str) else span}


def _resuming(earlier: xr.Dataset, frame: int, options: Mapping[str, object]) -> Step:
    resume = earlier.isel({time_of(earlier): [frame]}).load().copy(deep=True)
    return lambda part: chart(part, {**options, **axes_of(part), "resume": resume})


def _selected(cube: xr.DataArray, span: object) -> xr.DataArray:
    time = cube.dims[0]
    span = parse_span(span, cube[time].values, "baseline=") if isinstance(span, str) else span
    if not isinstance(span, slice | None):
        raise ValueError("With baseline_files=, baseline= selects among their frames. Give a span, or leave it out.")
    return cube if span is None else baselines.select(cube, time, span)


def _in_baseline(stored: xr.Dataset, times: np.ndarray) -> bool:
    span = str(stored.attrs.get("baseline", ""))
    if "/" not in span or not times.size:
        return False
    return bool(within_span(times, parse_span(span, times, "baseline")).any())
