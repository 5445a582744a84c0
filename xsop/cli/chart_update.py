"""What ``--append`` has to do: which frames are new, which came late, and where the stored chart resumes."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsop.charts.form import last_frame, time_of
from xsop.charts.settings import CHARTING, COUNTING, stored
from xsop.cli.chart_sources import Files, Points
from xsop.cube.clocks import spelled
from xsop.cube.grids import mapping_difference
from xsop.cube.labels import label_words
from xsop.cube.saving import Output
from xsop.cube.spans import parse_span, within_span


class Plan(NamedTuple):
    """The frames to chart and the options for them. They follow ``kept``, the first of ``stored`` frames."""

    cube: xr.DataArray
    options: dict[str, Any]
    kept: np.ndarray = np.empty(0)
    stored: int = 0


def plan_chart(source: Files | Points, options: dict[str, Any]) -> Plan:
    """Chart everything."""
    source.look()
    cube, options = _bare(source.cube(), source.time, [options.get("season")]), _placed(source, options)
    if cube.ndim == 2:  # a single field without a time
        return Plan(cube.expand_dims("time"), {**options, "time": "time"})
    return Plan(cube, options)


def plan_update(
    source: Files | Points, output: Output, options: dict[str, Any], recompute: bool, redo_from: str | None
) -> Plan:
    """Chart what ``output`` lacks. With ``recompute`` that includes late frames, and all after them."""
    with output.open() as earlier:
        try:
            last_frame(earlier, "patterns")
        except ValueError as error:
            raise ValueError(f"Cannot append to {output.path}: {error}") from None
        output.check_format()
        time = time_of(earlier)
        charted = earlier[time].values
        source.look(charted)
        times = _times(source, earlier, charted, output)

        _check_projection(source.cube(slice(0)), earlier, output)

        def cube(frames: np.ndarray) -> xr.DataArray:
            return _bare(source.cube(frames), source.time, earlier.coords).rename(_renaming(source.time, time))

        def resumed(frames: int) -> dict[str, Any]:
            return {**_placed(source, options), "time": time, "resume": earlier.isel({time: [frames - 1]}).load()}

        unseen = times[~np.isin(label_words(times), label_words(charted))]
        keep = _frames_to_keep(earlier, charted, unseen, recompute, redo_from)
        if keep < charted.size:
            source.look(charted[:keep])
            times = _times(source, earlier, charted, output)
            _check_present(charted[keep:], times)
        frames = np.flatnonzero(times > charted[keep - 1]) if keep else np.arange(times.size)
        if not (keep and frames.size):  # no resumed batch will check the settings and the grid
            cube(frames[:0]).sop.chart(**resumed(charted.size))
        if keep:
            return Plan(cube(frames), resumed(keep), charted[:keep], charted.size)
        settings = stored(earlier.attrs, (*COUNTING, *CHARTING))
        if settings.pop("baseline") and options.get("baseline") is None:
            raise ValueError(
                f"The limits of {output.path} have to be set anew. Repeat --baseline {earlier.attrs['baseline']}, or "
                "--baseline-files."
            )
        return Plan(cube(frames), {**settings, **_placed(source, options), "time": time}, charted[:0], charted.size)


def _frames_to_keep(
    earlier: xr.Dataset, charted: np.ndarray, unseen: np.ndarray, recompute: bool, redo_from: str | None
) -> int:
    """How many stored frames stand. None do if frames of the baseline are redone, since all limits rest on them."""
    keep = charted.size
    if redo_from is not None:
        keep -= int(within_span(charted, parse_span(f"{redo_from}/", charted, "--recompute-from")).sum())
    if unseen.size and recompute:
        keep = min(keep, int(np.searchsorted(charted, unseen[0])))
    if not keep:
        return 0
    late = unseen < charted[keep - 1]
    if _in_baseline(earlier, charted[keep:]) or _in_baseline(earlier, unseen[~late]):
        if recompute or redo_from is not None:
            return 0
        warnings.warn(
            f"Some new frames lie within the baseline {earlier.attrs['baseline']}, whose limits are set and stay. "
            "To set them anew, use --recompute-from with a time in the baseline.",
            stacklevel=1,
        )
    if late.any():
        warnings.warn(
            f"{late.sum()} late frame(s), the first at {spelled(unseen[0])}, lie before the end of the chart at "
            f"{spelled(charted[-1])} and are left out. Add --recompute to take them in.",
            stacklevel=1,
        )
    return keep


def _placed(source: Files | Points, options: dict[str, Any]) -> dict[str, Any]:
    """The options with the source's axes, and with the baseline's span in the terms of its times."""
    options = {**options, **source.axes, "time": source.time}
    if isinstance(options.get("baseline"), str):
        options["baseline"] = parse_span(options["baseline"], source.times, "--baseline")
    return options


def _bare(cube: xr.DataArray, time: Any, keep: Any) -> xr.DataArray:
    """Without further coordinates along time, which later files may lack."""
    return cube.drop_vars([n for n, c in cube.coords.items() if time in c.dims and n != time and n not in keep])


def _renaming(name: Any, wanted: Any) -> dict[Any, Any]:
    return {} if name == wanted else {name: wanted}


def _times(source: Files | Points, earlier: xr.Dataset, charted: np.ndarray, output: Output) -> np.ndarray:
    """The times of the open files, if they can be held against those of the chart."""
    times = source.times
    if times is None or times.dtype.kind == "U" or earlier.attrs.get("positions"):
        lacking = output.path if earlier.attrs.get("positions") else "the input"
        raise ValueError(
            f"--append tells new frames by their times, and {lacking} has none. Say where they stand with --time "
            "or --time-format."
        )
    kinds = [(t.dtype.kind in "iuf", getattr(t[0], "calendar", None)) for t in (times, charted)]
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"The time {times[0]!r} is of another kind or calendar than {charted[-1]!r} in {output.path}. Write a "
            "new chart under another name."
        )
    return times


def _check_projection(cube: xr.DataArray, earlier: xr.Dataset, output: Output) -> None:
    """Two radars can have the same x and y, each about its own site."""
    name = cube.attrs.get("grid_mapping")
    if name in cube.coords and name in earlier.variables:
        key = mapping_difference(cube[name].attrs, earlier[name].attrs)
        if key:
            raise ValueError(
                f"The new frames are on another grid than {output.path}: {name!r} has another {key}. Start a new "
                "chart for this grid."
            )


def _in_baseline(earlier: xr.Dataset, times: np.ndarray) -> bool:
    span = str(earlier.attrs.get("baseline", ""))
    if "/" not in span or not times.size:
        return False
    return bool(within_span(times, parse_span(span, times, "baseline")).any())


def _check_present(redone: np.ndarray, times: np.ndarray) -> None:
    absent = redone[~np.isin(label_words(redone), label_words(times))]
    if absent.size:
        raise ValueError(
            f"Recomputing needs all frames from {spelled(redone[0])} on, and {absent.size} are not in the input, "
            f"the first at {spelled(absent[0])}. Give those files too."
        )
