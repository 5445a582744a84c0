"""The pattern chart: counts → statistic → smoothing → limit → alarm."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsop.charts import baselines, resume
from xsop.charts.ewma import BAND, Recursion
from xsop.charts.norms import ONE_SEASON, Norms
from xsop.charts.options import ChartOptions
from xsop.charts.zone_limits import complete_limits
from xsop.cube.metadata import BASELINE_FORMAT, from_attrs, named, placed
from xsop.cube.scan import along_time, scan
from xsop.message import Message
from xsop.options import Given, take_over
from xsop.patterns.counts import INNER, autocorrelations, count
from xsop.patterns.inputs import PatternInput, open_input
from xsop.patterns.options import Selection
from xsop.patterns.zone_sizes import ZoneSizes, find_geometry
from xsop.results.chart import RESUMED_CHART, check_later, make_chart, warn_of_other_slice

_ZONE_DIMS = ("tile_y", "tile_x", "region")
_STATE_DIMS = ["tie_seed", "state_part"]
_NORMS = {
    "norm": "centre of each part, scale and limit, for resume=",
    "norm_size": "how each part depends on the number of squares, for resume=",
}


def chart(obj: xr.DataArray | xr.Dataset, given: Given) -> xr.Dataset:
    """The chart of a cube or of an earlier step. ``given`` has the accessor's options, or some of them."""
    earlier, baseline, selection = given.get("resume"), given.get("baseline"), Selection.of(given)
    if earlier is not None:
        selection = resume.selection_of(earlier, obj, selection)
    source = open_input(obj, selection)
    if earlier is not None:
        resume.check_grid(earlier, source.about)
    options = ChartOptions.resolve(
        {**source.on_grid(given), "baseline": baselines.describe(baseline, source.time)},
        None if earlier is None else ChartOptions.from_attrs(earlier.attrs),
        source.earlier,
    )
    table, time, labelled = _table(source, options, earlier)
    geometry = find_geometry(table, options.counting, source.about.shape, options.measure)
    recursion = _recursion(table, geometry, options)
    slices = table.shape[1 : -len(INNER)]
    parts = recursion.values(np.zeros((0, *table.shape[1:]))).shape[-1]

    found: dict[str, object] = {"positions": None if labelled else 1}
    state = np.broadcast_to(np.r_[np.zeros(parts), np.nan], (*slices, table.sizes["_seed"], parts + 1))
    if earlier is not None:
        state = resume.carried(earlier, "state", table, ([], _STATE_DIMS))
        found = from_attrs(earlier.attrs)
        names = list(_NORMS)[: 2 if found.get("xsop_format") == BASELINE_FORMAT else 1]
        stored = [resume.carried(earlier, name, table, (["norm_season"], [f"{name}_part"])) for name in names]
        norms = Norms.unpack(np.concatenate(stored, axis=-1), parts, str(found.get("seasons", ONE_SEASON)))
        warn_of_other_slice(earlier, table)
    elif baseline is not None:
        frames = _baseline_table(baseline, table, source, selection, options)
        labels = baselines.season_labels(frames, frames.dims[0], options.season)
        norms = baselines.fit(recursion, frames, labels, options)
        found |= {"seasons": norms.seasons, "xsop_format": None if norms.coverage is None else BASELINE_FORMAT}
    elif options.limit is not None:
        norms = Norms.plain((*slices, parts), (options.center or 0.0) * options.measure.stretch, options.limit)
    else:
        limits, largest = complete_limits(geometry, options, recursion.charts)
        norms = Norms.plain((*slices, parts), (options.center or 0.0) * options.measure.stretch, limits)
        if largest is not None:
            found |= {"limit_method": largest.method, "attained_arl": largest.arl}

    packed = norms.pack()
    packed = np.broadcast_to(packed, (len(packed), *slices, packed.shape[-1]))  # a baseline may lack a dimension
    seasons = baselines.season_index(baselines.season_labels(table, time, options.season), norms.seasons)
    results = scan(recursion, table.data, seasons, state, packed)
    attrs = source.about.to_attrs() | options.to_attrs() | found | {"time_dim": time}
    return _to_dataset(results, packed, table, options, attrs)


def _recursion(table: xr.DataArray, geometry: ZoneSizes, options: ChartOptions) -> Recursion:
    measure, counting = options.measure, options.counting
    zone_dims = _ZONE_DIMS[:2] if counting.tile else _ZONE_DIMS[2:] if counting.regions else ()
    zone_axes = sum(dim in zone_dims for dim in table.dims[1:]) if options.scope == "any" else 0
    sizes = measure.size(geometry.table)
    return Recursion(
        measure,
        lam=options.lam,
        side=options.side,
        reset=options.reset,
        seeds=options.seeds is not None,
        least=np.clip(sizes, 1, options.min_squares),
        target_sd=geometry.target_sd(measure)[0] if options.against_independence else None,
        baseline=options.baseline is not None,
        zone_axes=zone_axes,
        charts=max(int(sizes.all(axis=-1).sum()), 1) if zone_axes else 1,
    )


def _table(
    source: PatternInput, options: ChartOptions, earlier: xr.Dataset | None
) -> tuple[xr.DataArray, Hashable, bool]:
    """The table with time first, that dimension, and whether it came with labels. If not, it gains positions."""
    counted_on = earlier is not None and bool(earlier.attrs.get("positions"))
    start = int(earlier[earlier["statistic"].dims[0]].values[-1]) + 1 if earlier is not None and counted_on else 0
    if options.measure.ordinal:
        table = count(source, options.counting, options.counting.classes, options.seeds or 1, start)
    else:
        table = autocorrelations(source, options.counting, options.measure.delays)
    table, time = along_time(table, source.time, "chart", may_be_empty=earlier is not None)
    labelled = time in table.indexes
    if earlier is not None and labelled == counted_on:
        raise ValueError(
            Message(
                "Only one of the {chart} and the new frames has time labels. Label both, or neither.",
                chart=RESUMED_CHART,
            )
        )
    if counted_on and source.step and options.counting.ties == "random":
        raise ValueError(
            f"Without time labels, .{source.step}() broke these frames' ties as it did for the first ones. Resume "
            "from the cube, or label the frames."
        )
    if not labelled:
        table = table.assign_coords({time: (time, start + np.arange(table.sizes[time]), {"long_name": "frame"})})
    if earlier is not None:
        check_later(earlier, table, time)
    return table, time, labelled


def _baseline_table(
    baseline: slice | xr.DataArray | xr.Dataset,
    table: xr.DataArray,
    source: PatternInput,
    selection: Selection,
    options: ChartOptions,
) -> xr.DataArray:
    """The in-control frames' table, with the dimensions of ``table``: of length 1 where the baseline lacks one."""
    if isinstance(baseline, slice):
        return baselines.select(table, table.dims[0], baseline)
    known = (*baseline.dims, *getattr(baseline, "data_vars", ()))
    other = open_input(baseline, Selection(*(name if name in known else None for name in vars(selection).values())))
    take_over({"shape": other.about.shape}, {"shape": source.about.shape}, "the cube: the baseline needs the same grid")
    if other.earlier:
        settled = other.earlier.settled
        take_over(vars(options.counting), settled, str(other.earlier))
        take_over(
            {name: value for name, value in settled.items() if name != "classes"}, options.arguments(), "this chart"
        )
    if options.counting.tile or options.counting.regions:
        other.about.check_extent(source.about, "The baseline is", "the cube", "Bring it to the cube's grid.")
    frames = _table(other, dataclasses.replace(options, seeds=None), None)[0]
    for dim in frames.dims[1 : -len(INNER)]:
        if dim not in table.dims or frames.sizes[dim] != table.sizes[dim]:
            raise ValueError(f"The baseline differs from the cube along {dim!r}. Select the same slices of both.")
    take_over(resume.slice_labels(frames), resume.slice_labels(table), "the cube, which the baseline must match")
    absent = [dim for dim in table.dims[1:] if dim not in frames.dims]
    return frames.drop_vars(absent, errors="ignore").expand_dims(absent).transpose(frames.dims[0], *table.dims[1:])


def _to_dataset(
    results: dict[str, np.ndarray],
    norms: np.ndarray,
    table: xr.DataArray,
    options: ChartOptions,
    attrs: dict[str, object],
) -> xr.Dataset:
    dims, measure = table.dims[: -len(INNER)], options.measure
    state = xr.DataArray(results.pop("state"), dims=(*dims, *_STATE_DIMS))
    arrays: dict[str, Any] = {name: xr.DataArray(values, dims=dims) for name, values in results.items()}
    extra = {measure.counted[0]: named(arrays.pop("size"), measure.counted[1])}
    if options.seeds:
        extra["alarm_share"] = named(arrays.pop("alarm_share"), "share of the tie-breaking seeds that alarm")
        for name, quantile in zip(("band_lower", "band_upper"), BAND, strict=True):
            extra[name] = named(arrays.pop(name), f"{quantile:.0%} point of the statistic over the seeds")
    extra["state"] = named(state if options.seeds else state.isel(tie_seed=0), "smoothed parts and weight, for resume=")
    end = state.shape[-1] + 1
    for (name, meaning), values in zip(_NORMS.items(), (norms[..., :end], norms[..., end:]), strict=True):
        if values.shape[-1]:
            extra[name] = named(xr.DataArray(values, dims=("norm_season", *dims[1:], f"{name}_part")), meaning)
    arrays["statistic"] = arrays["statistic"].assign_coords(table.coords)
    return placed(
        make_chart(**arrays, time=dims[0], kind="patterns", long_name=measure.long_name, settings=attrs, extra=extra)
    )
