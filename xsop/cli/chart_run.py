"""``xsop chart``: checking the flags, running the job, and reporting."""

from collections.abc import Sequence
from functools import partial

import click

from xsop.cli.cluster import cluster
from xsop.cli.outputs import check_needs, check_outputs, tell_recomputed, tell_saved
from xsop.cli.pictures import check_picture, save_picture
from xsop.cli.summary import summary
from xsop.cube.times import format_time
from xsop.io.output.atomic import save_csv
from xsop.jobs.chart import chart_job
from xsop.jobs.plan import Plan
from xsop.options import without_none


def run(
    *,
    inputs: Sequence[str],
    output: str | None,
    plot: str | None,
    kind: str | None,
    events: str | None,
    scheduler: str | None,
    workers: int | None,
    **options: object,
) -> None:
    """Check everything that can be checked, compute and save batch by batch, then report."""
    check_needs("--output", output, append=options["append"], zarr_format=options["zarr_format"])
    check_needs("--plot", plot, kind=kind)
    with chart_job(inputs, output, without_none(options)) as job:
        check_outputs([output, plot, events], job.inputs)
        if plot is not None:
            check_picture(plot)
        with cluster(scheduler, workers):
            done = job.run(partial(_check_kind, kind))

        table = None
        if done.frames:
            new = job.computed()
            table = new.sop.events()
            tell_recomputed(done)
            click.echo("\n".join(summary(new, done.kept, table)))
        else:
            click.echo(f"No new frames. The chart ends at {format_time(done.kept[-1])}.")
        if events:
            save_csv(job.result().sop.events() if table is None or done.kept.size else table, events)
        if plot:
            save_picture(lambda: job.result(lazy=True).sop.plot(kind=kind), plot)
        tell_saved(done, output, events, plot)


def _check_kind(kind: str | None, plan: Plan) -> None:
    """Refuse a picture that the chart will not allow, before it is computed."""
    if kind is None or plan.first_step is None:
        return
    cube = plan.feed.cube(plan.frames)
    settings = plan.first_step(cube).attrs
    further = [dim for dim in cube.dims[1:-2] if cube.sizes[dim] > 1]
    if not ("tile" in settings or "regions" in settings or further):
        raise ValueError("--kind chooses among pictures of many charts. Leave it out, or give --tile.")
    if further and kind != "timeline":
        raise ValueError(f"--kind {kind} is one map, which has no room for {further[0]!r}. Use --kind timeline.")
