"""The pattern chart: settling its options, then counts → statistic → smoothing → limit → alarm."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.charts import baselines, resuming
from xsop.charts.counting import INNER, autocorrelations, count, record
from xsop.charts.form import check_later, make_chart, take_over, warn_of_other_slice
from xsop.charts.geometry import complete_limits, find_geometry
from xsop.charts.measures import Measure
from xsop.charts.recursion import BAND, Recursion
from xsop.charts.scan import along_time, scan
from xsop.charts.settings import CHARTING, COUNTING, MIN_SQUARES, with_defaults
from xsop.charts.sources import PLACING, Source, open_source
from xsop.charts.zones import check_extent
from xsop.cube.results import from_attrs, named, placed
from xsop.kernels.theory import DIVERGENCES, WEIGHTS

_ZONE_DIMS = ("tile_y", "tile_x", "region")
_STATE_DIMS = ["tie_seed", "state_part"]
_NORM_DIMS = (["norm_season"], ["norm_part"])


def chart(obj: xr.DataArray | xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    """The chart of a cube or of an earlier step. ``given`` has the accessor's options, None where left out."""
    given = dict(given)
    earlier, baseline = given.pop("resume", None), given.get("baseline")
    if earlier is not None:
        given = resuming.placing(obj, earlier, given)
    source = open_source(obj, given)
    settings = _settle(source, given, earlier)
    table, time, labelled = _table(source, settings, earlier)

    measure = Measure.of(settings)
    geometry = find_geometry(table, {**source.about, **settings}, measure)
    zone_dims = _ZONE_DIMS[:2] if settings["tile"] else _ZONE_DIMS[2:] if settings["regions"] else ()
    zone_axes = sum(dim in zone_dims for dim in table.dims[1:]) if settings["scope"] == "any" else 0
    weighted = settings["limit"] is None and settings["baseline"] is None
    sizes = measure.size(geometry.table)
    recursion = Recursion(
        measure,
        lam=settings["lam"],
        side=settings["side"],
        reset=settings["reset"],
        seeds=settings["seeds"] is not None,
        least=np.clip(sizes, 1, settings["min_squares"]),
        target_sd=geometry.target_sd(measure)[0] if weighted else None,
        baseline=settings["baseline"] is not None,
        zone_axes=zone_axes,
        charts=max(int(sizes.all(axis=-1).sum()), 1) if zone_axes else 1,
    )
    slices = table.shape[1 : -len(INNER)]
    parts = recursion.values(np.zeros((0, *table.shape[1:]))).shape[-1]

    found: dict[str, Any] = {"positions": None if labelled else 1}
    state = np.broadcast_to(np.r_[np.zeros(parts), np.nan], (*slices, table.sizes["_seed"], parts + 1))
    if earlier is not None:
        state = resuming.carried(earlier, "state", table, ([], _STATE_DIMS))
        norms = resuming.carried(earlier, "norm", table, _NORM_DIMS)
        warn_of_other_slice(earlier, table)
        found = {name: value for name, value in from_attrs(earlier.attrs).items() if name != "time_dim"}
    elif baseline is not None:
        frames = _baseline_table(baseline, table, source, given, settings)
        labels = baselines.season_labels(frames, frames.dims[0], settings["season"])
        norms, found["seasons"] = baselines.fit(recursion, frames.data, labels, settings, zone_axes)
        norms = np.broadcast_to(norms, (len(norms), *slices, parts + 2))
    else:
        limit, design = (
            complete_limits(geometry, measure, settings, recursion.charts) if weighted else (settings["limit"], None)
        )
        norms = np.ones((1, *slices, parts + 2))
        norms[..., :-2], norms[..., -1] = (settings["center"] or 0.0) * measure.stretch, limit
        if design is not None:
            found |= {"limit_method": design.method, "attained_arl": design.arl}

    seasons = baselines.season_index(
        baselines.season_labels(table, time, settings["season"]), found.get("seasons", "[0]")
    )
    results = scan(recursion, table.data, seasons, state, norms)
    attrs = {**record(source, settings), **{name: settings[name] for name in CHARTING}, **found, "time_dim": time}
    return _dressed(results, norms, table, measure, attrs)


def _settle(source: Source, given: Mapping[str, Any], earlier: xr.Dataset | None) -> dict[str, Any]:
    """Every setting of the chart, checked against the others."""
    options = {**source.options, "baseline": baselines.describe(given.get("baseline"), source.time)}
    if options.get("statistic") in WEIGHTS and given.get("classes") is None:
        options["classes"] = None  # an earlier step's refined classes add up to the types
    if options.get("limit") is not None:
        options["arl0"] = None  # it has no effect, so it is not recorded
    if earlier is not None:
        options = resuming.settings_of(earlier, source, options)
    options = {**dict.fromkeys(CHARTING), **options}
    statistic = options["statistic"] or ("entropy" if options.get("classes") else "tau_tilde")
    computed = options["limit"] is None
    settings = with_defaults(
        options,
        statistic=statistic,
        lam=0.1,
        arl0=370.0 if computed else None,
        side="both",
        scope="each",
        reset=False,
        min_squares=MIN_SQUARES,
        marginal="normal" if statistic == "acf" and computed and not options["baseline"] else None,
        resample="sieve" if options["baseline"] and computed else None,
    )
    _refuse_conflicts(settings, source)
    return settings


def _refuse_conflicts(settings: Mapping[str, Any], source: Source) -> None:
    used = {name for name, value in settings.items() if value is not None}
    statistic, divergent = settings["statistic"], settings["statistic"] in DIVERGENCES
    upper_only = "window" in used or (divergent and "baseline" not in used)
    conflicts = {
        f"classes= goes with the statistics {', '.join(DIVERGENCES)}, not with {statistic!r}.": (
            "classes" in used and not divergent
        ),
        f"window= goes with the type statistics and 'acf', not with {statistic!r}.": "window" in used and divergent,
        f"{statistic!r} is measured from equal shares. Leave out center=, or give a baseline=.": (
            "center" in used and divergent
        ),
        "This statistic has an upper limit only. Leave out side=.": upper_only and settings["side"] == "lower",
        "marginal= shapes the limit of statistic='acf' against independence, and of no other chart. Leave it out.": (
            "marginal" in used and (statistic != "acf" or bool({"limit", "baseline"} & used))
        ),
        "The baseline sets the centre. Give center= or baseline=, not both.": {"center", "baseline"} <= used,
        "season= and resample= say how to use a baseline. Give baseline= too.": (
            bool({"season", "resample"} & used) and "baseline" not in used
        ),
        "scope='any' widens a computed limit. Leave out scope= or limit=.": settings["scope"] == "any"
        and "limit" in used,
        "seeds= repeats the random tie-breaking, which ties='first' and 'acf' do not use. Leave it out.": (
            "seeds" in used and (settings["ties"] == "first" or statistic == "acf")
        ),
        f"seeds= breaks the ties anew, and .{source.step}() has broken them. Start from the cube.": (
            "seeds" in used and source.step is not None
        ),
    }
    for message, conflict in conflicts.items():
        if conflict:
            raise ValueError(message)


def _table(source: Source, settings: Mapping[str, Any], earlier: xr.Dataset | None) -> tuple[xr.DataArray, Any, bool]:
    """The table with time first, that dimension, and whether it came with labels. If not, it gains positions."""
    counted_on = earlier is not None and bool(earlier.attrs.get("positions"))
    start = int(earlier[earlier["statistic"].dims[0]].values[-1]) + 1 if earlier is not None and counted_on else 0
    if settings["statistic"] == "acf":
        table = autocorrelations(source, settings)
    else:
        table = count(source, settings, settings["classes"], settings["seeds"] or 1, start)
    table, time = along_time(table, source.time, "chart", may_be_empty=earlier is not None)
    labelled = time in table.indexes
    if earlier is not None and labelled == counted_on:
        raise ValueError("Only one of the chart in resume= and the new frames has time labels. Label both, or neither.")
    if counted_on and source.step and settings["ties"] == "random":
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
    baseline: Any, table: xr.DataArray, source: Source, given: Mapping[str, Any], settings: Mapping[str, Any]
) -> xr.DataArray:
    """The in-control frames' table, with the dimensions of ``table``: of length 1 where the baseline lacks one."""
    if isinstance(baseline, slice):
        return baselines.select(table, table.dims[0], baseline)
    options = {name: settings[name] for name in COUNTING}
    options |= {
        name: given.get(name)
        for name in PLACING
        if given.get(name) in (*baseline.dims, *getattr(baseline, "data_vars", ()))
    }
    other = open_source(baseline, options)
    take_over(
        {"shape": other.about["shape"]}, {"shape": source.about["shape"]}, "the cube: the baseline needs the same grid"
    )
    take_over({name: value for name, value in other.fixed.items() if name != "classes"}, settings, "this chart")
    if settings["tile"] or settings["regions"]:
        check_extent(other.about, source.about, "The baseline is", "the cube", "Bring it to the cube's grid.")
    frames = _table(other, {**settings, "seeds": None}, None)[0]
    for dim in frames.dims[1 : -len(INNER)]:
        if dim not in table.dims or frames.sizes[dim] != table.sizes[dim]:
            raise ValueError(f"The baseline differs from the cube along {dim!r}. Select the same slices of both.")
    take_over(resuming.slice_labels(frames), resuming.slice_labels(table), "the cube, which the baseline must match")
    absent = [dim for dim in table.dims[1:] if dim not in frames.dims]
    return frames.drop_vars(absent, errors="ignore").expand_dims(absent).transpose(frames.dims[0], *table.dims[1:])


def _dressed(
    results: dict[str, Any], norms: Any, table: xr.DataArray, measure: Measure, attrs: dict[str, Any]
) -> xr.Dataset:
    dims = table.dims[: -len(INNER)]
    state = xr.DataArray(results.pop("state"), dims=(*dims, *_STATE_DIMS))
    arrays: dict[str, Any] = {name: xr.DataArray(values, dims=dims) for name, values in results.items()}
    size = ("n_pairs", "complete pairs") if measure.statistic == "acf" else ("n_squares", "complete squares")
    extra = {size[0]: named(arrays.pop("size"), size[1])}
    if attrs["seeds"]:
        extra["alarm_share"] = named(arrays.pop("alarm_share"), "share of the tie-breaking seeds that alarm")
        for name, quantile in zip(("band_lower", "band_upper"), BAND, strict=True):
            extra[name] = named(arrays.pop(name), f"{quantile:.0%} point of the statistic over the seeds")
    extra["state"] = named(
        state if attrs["seeds"] else state.isel(tie_seed=0), "smoothed parts and weight, for resume="
    )
    norm = xr.DataArray(norms, dims=(*_NORM_DIMS[0], *dims[1:], *_NORM_DIMS[1]))
    extra["norm"] = named(norm, "centre of each part, scale and limit, for resume=")
    arrays["statistic"] = arrays["statistic"].assign_coords(table.coords)
    return placed(
        make_chart(**arrays, time=dims[0], kind="patterns", long_name=measure.long_name, settings=attrs, extra=extra)
    )
