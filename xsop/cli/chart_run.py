"""``xsop chart`` from its options to its outputs."""

import contextlib
import dataclasses
import itertools
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import click
import xarray as xr

from xsop.charts import baselines
from xsop.charts.settings import checked
from xsop.cli.chart_bar import bar
from xsop.cli.chart_batches import batches
from xsop.cli.chart_sources import Files, Points, take_source
from xsop.cli.chart_summary import Tally, many, summary
from xsop.cli.chart_update import Plan, plan_chart, plan_update
from xsop.cli.cluster import cluster
from xsop.cli.common import given
from xsop.cli.pictures import save_picture
from xsop.cube.clocks import spelled
from xsop.cube.opening import open_map, open_stored
from xsop.cube.places import find_files, full_name
from xsop.cube.saving import Output, temporary_output
from xsop.cube.spans import parse_span
from xsop.cube.writing import check_output, save_csv
from xsop.options import check_int


def run(
    *,
    inputs: Sequence[str],
    output: str | None,
    zarr_format: int | None,
    plot: str | None,
    kind: str | None,
    events: str | None,
    append: bool,
    recompute: bool,
    recompute_from: str | None,
    scheduler: str | None,
    workers: int | None,
    batch: int | None,
    progress: bool | None,
    **options: Any,
) -> None:
    """Check everything that can be checked, compute and save batch by batch, then report."""
    _check_needs(
        ("append", append, "--output", output),
        ("zarr-format", zarr_format, "--output", output),
        ("kind", kind, "--plot", plot),
        ("recompute", recompute, "--append", append),
        ("recompute-from", recompute_from, "--append", append),
        ("regions-var", options["regions_var"], "--regions", options["regions"]),
    )
    if batch is not None:
        check_int("batch", batch)
    checked(options)
    source = take_source(inputs, options, progress)
    others = [path for name in ("regions", "baseline_files") if options[name] for path in find_files(options[name])]
    target = Output(output, zarr_format) if output is not None else None
    if target:
        source.paths = target.without_itself(source.paths)
    _check_outputs(output, plot, events, [*source.paths, *others])
    options = _with_other_files(options, source)
    if append and isinstance(source, Points) and not {"bounds", "end"} <= set(source.options):
        warnings.warn(
            "For updates give --bounds, so that the grid stays, and --end, so that no unfinished period is stored.",
            stacklevel=1,
        )

    with contextlib.ExitStack() as stack:
        if target and (append or target.is_zarr):
            stack.enter_context(target.locked())
            source.remember(target.notes)
        with cluster(scheduler, workers):
            if target and append and target.exists():
                plan = plan_update(source, target, options, recompute, recompute_from)
            else:
                plan = plan_chart(source, options)
            if kind:
                _check_kind(kind, plan)
            tally, whole, target = _compute(plan, target, append, batch, progress, stack)

        def saved(lazy: bool = False) -> xr.Dataset:
            return stack.enter_context(target.open(lazy)) if target and (whole is None or plan.kept.size) else whole

        table = None
        if tally.frames:
            new = saved().isel({plan.options["time"]: slice(plan.kept.size, None)}) if whole is None else whole
            table = new.sop.events()
            if plan.kept.size < plan.stored:
                click.echo(f"{plan.stored - plan.kept.size:,} recomputed, of {plan.stored:,} stored frames.")
            click.echo("\n".join(summary(new, plan.kept, tally, table)))
        else:
            click.echo(f"No new frames. The chart ends at {spelled(plan.kept[-1])}.")
        if events:
            save_csv(saved().sop.events() if table is None or plan.kept.size else table, events)
        if plot:
            save_picture(lambda: saved(lazy=True).sop.plot(kind=kind), plot)
        written = [f"{output} ({many(plan.kept.size + tally.frames, 'frame')})"] if output and tally.frames else []
        if written := [*written, *filter(None, (events, plot))]:
            click.echo(f"Saved {', '.join(written)}.")


def _compute(
    plan: Plan, target: Output | None, append: bool, size: int | None, progress: bool | None, stack: Any
) -> tuple[Tally, Any, Output | None]:
    """Returns the counts, the new frames' chart if one batch held it, and where the chart is saved."""
    time, tally = plan.options["time"], Tally()
    total = plan.cube.sizes.get(time, 1)
    if not total:
        return tally, None, target
    with _telling_what_is_saved(target), bar("Charting", total, progress) as advance:
        rest = tally.counting(batches(plan.cube, plan.options, size, advance))
        first = next(rest)
        whole = first if tally.frames == total else None
        parts = itertools.chain(iter([first]), rest)
        del first
        if target is None and whole is None:
            target = stack.enter_context(temporary_output())
        if target and plan.kept.size < plan.stored:
            target.rewrite(parts, time, plan.kept.size, plan.stored)
        elif target and append:
            target.append(parts, time, plan.stored)
        elif target:
            target.replace(parts, time)
    return tally, whole, target


@contextlib.contextmanager
def _telling_what_is_saved(target: Output | None) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if target and target.saved:
            warnings.warn(
                f"Stopped with {target.saved:,} frames saved in {target.path}. Run with --append to carry on.",
                stacklevel=1,
            )
        raise


def _check_kind(kind: str, plan: Plan) -> None:
    """Refuse a picture that the chart will not allow, before it is computed."""
    settings = plan.options["resume"].attrs if "resume" in plan.options else plan.options
    zoned = any(settings.get(name) is not None for name in ("tile", "regions"))
    further = [dim for dim in plan.cube.dims[1:-2] if plan.cube.sizes[dim] > 1]
    if not (zoned or further):
        raise ValueError("--kind chooses among pictures of many charts. Leave it out, or give --tile.")
    if further and kind != "timeline":
        raise ValueError(f"--kind {kind} is one map, which has no room for {further[0]!r}. Use --kind timeline.")


def _check_needs(*rules: tuple[str, Any, str, Any]) -> None:
    for option, used, needed, present in rules:
        if used and not present:
            raise ValueError(f"--{option} needs {needed}.")


def _check_outputs(output: str | None, plot: str | None, events: str | None, inputs: list[str]) -> None:
    outputs = [path for path in (output, plot, events) if path is not None]
    for path in outputs:
        check_output(path, inputs)
    for one, other in itertools.permutations(outputs, 2):
        if f"{os.path.realpath(full_name(one))}/".startswith(f"{os.path.realpath(full_name(other))}/"):
            raise ValueError(f"The outputs {one} and {other} would overwrite each other. Give them different names.")
    if plot is not None:
        from matplotlib.backend_bases import FigureCanvasBase

        if os.path.splitext(plot)[1][1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"Cannot tell the format of {plot}. End its name with .png, .svg or .pdf.")


def _with_other_files(options: dict[str, Any], source: Files | Points) -> dict[str, Any]:
    """The options of ``chart``, with the map of regions and a baseline of other files opened."""
    name, pattern = options.pop("regions_var"), options.pop("baseline_files")
    reading = dataclasses.asdict(source.request) if isinstance(source, Files) else {}
    if options["regions"] is not None:
        options["regions"] = open_map(options["regions"], name, keep_zeros=reading.get("keep_zeros", False))
    if pattern is not None:
        cube = open_stored(pattern, **reading)
        if options["baseline"] is not None:
            time = cube.dims[0]
            cube = baselines.select(cube, time, parse_span(options["baseline"], cube[time].values, "--baseline"))
        options["baseline"] = cube
    return given(options)
