"""``xsop chart``: its options. The work is in ``chart_run``, which is slow to import."""

from typing import Any

import click

from xsop.cli.cluster import cluster_options, few_collections
from xsop.cli.options import file_options, job_options, point_options, shared

_DRAWINGS = ("alarm_share", "first_alarm", "timeline")


@click.command("chart")
@click.argument("inputs", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", help="Save the chart as NetCDF (.nc) or Zarr (.zarr).")
@click.option("--plot", metavar="FILE", help="Save a picture (.png, .svg, .pdf).")
@click.option("--kind", type=click.Choice(_DRAWINGS), help="The picture of many charts.  [default: alarm_share]")
@click.option("--events", metavar="FILE", help="Save the runs of alarms as CSV.")
@job_options
@shared("statistic", "lam", "arl0", "side")
@click.option("--limit", type=float, help="Use this limit, and compute none.")
@click.option("--center", type=float, help="The in-control value.  [default: that of independence]")
@click.option("--baseline", metavar="START/END", help="Set centre and limits on these in-control times.")
@click.option("--baseline-files", metavar="PATTERN", help="Take the baseline from other files.")
@click.option("--season", help="One baseline per group, such as time.month.")
@click.option("--resample", help="How the baseline is resampled: sieve, block or independent.  [default: sieve]")
@shared("assurance")
@click.option("--reset/--no-reset", default=None, help="Start afresh after each alarm.  [default: no]")
@shared("tile", "regions", "regions_var", "regions_crs", "regions_name")
@click.option("--scope", type=click.Choice(["each", "any"]), help="Where arl0 holds.  [default: each]")
@shared("delay", "window", "classes", "marginal", "ties", "seed")
@click.option("--seeds", type=int, help="Break the ties this many times, and add alarm_share.")
@click.option("--min-squares", type=int, help="Skip frames with fewer complete squares.  [default: 10]")
@shared("missing", "valid", "var", "time", "y", "x")
@file_options
@point_options
@cluster_options
def command(**options: Any) -> None:
    """Chart an archive: when, and where, did its spatial structure change?

    INPUTS are files, stores, folders, quoted patterns or URLs, or one CSV of point events.

    \b
      xsop chart 'radar/*.nc' -o chart.nc --plot chart.png
      xsop chart 'radar/*.nc' --tile 32 -o chart.zarr --append
      xsop chart fires.csv --cell 0.5 --period 1D --events alarms.csv
    """
    with few_collections():
        from xsop.cli.chart_run import run

        run(**options)
