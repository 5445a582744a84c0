"""``xsop limit``: the control limit of a chart design."""

import dataclasses
import json
import math
from typing import Any

import click

from xsop.cli.cluster import cluster, cluster_options
from xsop.cli.options import Pair, shared
from xsop.options import without_none


@click.command("limit")
@click.argument("shape", type=Pair(), nargs=-1, required=True, metavar="SHAPE")
@shared("statistic", "lam", "arl0", "delay", "window", "side", "marginal", "classes")
@click.option("--charts", type=int, help="Hold arl0 for the first alarm among this many charts.  [default: 1]")
@click.option("--method", type=click.Choice(["auto", "numerical", "simulate"]), help="[default: auto]")
@click.option("--replications", type=int, help="Runs of a simulation.  [default: up to 100000]")
@shared("seed")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@cluster_options
def command(shape: tuple[Any, ...], as_json: bool, scheduler: Any, workers: Any, **options: Any) -> None:
    """Find the control limit for frames of SHAPE cells, such as 27x12."""
    from xsop.limits.control import control_limit

    with cluster(scheduler, workers):
        found = control_limit(shape[0] if len(shape) == 1 else shape, **without_none(options))
    if as_json:  # JSON has no infinity
        click.echo(json.dumps({k: None if v == math.inf else v for k, v in dataclasses.asdict(found).items()}))
        return
    click.echo(f"limit   {found.limit:.6g}" + (f" (standard error {found.limit_se:.2g})" if found.limit_se else ""))
    click.echo(f"arl     {found.arl:.5g}" + (f" (standard error {found.se:.2g})" if found.se else ""))
    click.echo(f"method  {found.method}" + (f" ({found.replications:,} runs)" if found.replications else ""))
