"""A chart of patterns as the task of a job."""

import datetime
import warnings

import numpy as np
import xarray as xr

from xsop.charts import baselines
from xsop.charts.chart import chart
from xsop.charts.options import ChartOptions
from xsop.cube.spans import parse_span, within_span
from xsop.jobs.task import AppendTask, ReadFrames, Restart, Step, Task, Traits, axes_of
from xsop.message import Message
from xsop.options import Given, without_none
from xsop.results.chart import last_frame, time_of


class ChartTask(Task):
    """A new chart. ``given`` holds options of ``chart``, but the baseline may also be a span as text."""

    def __init__(self, given: Given) -> None:
        self.given = given

    @property
    def traits(self) -> Traits:
        # A baseline that is a span of times may lie in any of the files.
        baseline_is_span = isinstance(self.given.get("baseline"), str | slice)
        season = self.given.get("season")
        return Traits(
            noun="chart",
            progress_label="Charting",
            needs_all_files=baseline_is_span,
            time_coords=() if season is None else (season,),
        )

    def first_step(self, cube: xr.DataArray) -> Step:
        time = cube.dims[0]
        times = cube[time].values if time in cube.indexes else None
        options = self._new_chart_options(times)
        return lambda frames: _first_batch(frames, cube, options)

    def next_step(self, previous: xr.Dataset) -> Step:
        return _step_after(previous, -1, {})

    def appending_to(self, stored: xr.Dataset) -> AppendTask:
        if stored.attrs.get("chart") != "patterns":
            raise ValueError("it is no chart of patterns. Choose another name.")
        last_frame(stored, "patterns")  # raises an error if the chart cannot be resumed
        return ChartAppendTask(self.given, stored)

    def _new_chart_options(self, times: np.ndarray | None) -> Given:
        """The options for a chart that starts at the first of these times."""
        return self._given_options(times)

    def _given_options(self, times: np.ndarray | None) -> Given:
        """The given options. A baseline that is text becomes a slice of labels like ``times``."""
        baseline = self.given.get("baseline")
        if isinstance(baseline, str):
            baseline = parse_span(baseline, times, Message("`baseline=`"))
        return {**self.given, "baseline": baseline}


class ChartAppendTask(ChartTask, AppendTask):
    """A chart that continues a stored one."""

    def __init__(self, given: Given, stored: xr.Dataset) -> None:
        super().__init__(given)
        self.stored = stored
        self.time = time_of(stored)
        count = "n_pairs" if "n_pairs" in stored else "n_squares"
        self.frame_variables = (count, "raw")

    def check_input(self, cube: xr.DataArray) -> None:
        options = self._given_options(self.stored[self.time].values)
        # The step checks the grid and the options, and computes nothing.
        step = _step_after(self.stored, -1, options)
        step(cube)

    def recheck_step(self, first: int) -> Step:
        if first > 0:
            return _step_after(self.stored, first - 1, {})

        # Resuming gives the step the stored settings, but it needs an earlier frame. So make one up.
        start = self.stored.indexes[self.time][0]
        if self.stored[self.time].dtype.kind in "MmO":  # dates or durations
            earlier = start - datetime.timedelta(seconds=1)
        else:
            # Subtracting only 1 would not change a very large float.
            earlier = start - (abs(float(start)) + 1)
        made_up = self.stored.isel({self.time: [0]}).assign_coords({self.time: [earlier]})
        return _step_after(made_up, 0, {})

    def rewind(self, keep: int, added: np.ndarray, requested: bool, read: ReadFrames) -> Restart:
        if keep == 0:
            return Restart(0, None)

        recomputed = self.stored[self.time].values[keep:]
        if self._any_in_baseline(recomputed) or self._any_in_baseline(added):
            if requested:
                # All limits depend on the baseline, so no frame can stay.
                return Restart(0, None)
            span = self.stored.attrs["baseline"]
            warnings.warn(
                Message(
                    "Some new frames lie within the baseline {span}, but its limits stay as they are. To compute the "
                    "limits again, use `recompute_from=` with a time in the baseline.",
                    span=span,
                ),
                stacklevel=1,
            )
        last_kept = self.stored.isel({self.time: [keep - 1]})
        return Restart(keep, last_kept.load())

    def _new_chart_options(self, times: np.ndarray | None) -> Given:
        """A chart that is recomputed from its start keeps its stored settings."""
        given = without_none(self._given_options(times))
        settings = ChartOptions.from_attrs(self.stored.attrs).arguments()
        had_baseline = settings.pop("baseline")
        if had_baseline and "baseline" not in given:
            span = self.stored.attrs["baseline"]
            raise ValueError(
                Message(
                    "The limits of the chart must be computed again. Repeat `baseline={span!r}`, or `baseline_files=`.",
                    span=span,
                )
            )
        return settings | given

    def _any_in_baseline(self, times: np.ndarray) -> bool:
        description = str(self.stored.attrs.get("baseline", ""))
        is_span = "/" in description
        if not is_span or times.size == 0:
            return False
        span = parse_span(description, times, "baseline")
        return bool(within_span(times, span).any())


def _first_batch(frames: xr.DataArray, cube: xr.DataArray, options: Given) -> xr.Dataset:
    """The chart of ``frames``, which are the first frames of ``cube``."""
    options = {**options, **axes_of(frames)}
    time = cube.dims[0]
    span = options.get("baseline")
    is_whole_cube = frames.sizes[time] == cube.sizes[time]
    if is_whole_cube or not isinstance(span, slice):
        return chart(frames, options)

    if time not in cube.indexes:
        cube = cube.assign_coords({time: np.arange(cube.sizes[time])})
    baseline = baselines.select(cube, time, span)
    baseline_end = baseline.indexes[time][-1]
    batch_end = cube.indexes[time][frames.sizes[time] - 1]
    if baseline_end <= batch_end:
        return chart(frames, options)

    # The batch lacks a part of the baseline. So pass the baseline as a cube, but record it as the span that it is.
    result = chart(frames, {**options, "baseline": baseline})
    return result.assign_attrs(baseline=baselines.describe(span, time))


def _step_after(earlier: xr.Dataset, position: int, options: Given) -> Step:
    """The step that resumes a chart after its frame at ``position``."""
    frame = earlier.isel({time_of(earlier): [position]})
    # A copy lets go of the rest of the chart, and of its file.
    resume = frame.load().copy(deep=True)
    return lambda frames: chart(frames, {**options, **axes_of(frames), "resume": resume})
