"""``xsop demo``: the two main jobs on simulated archives."""

from pathlib import Path

import click


@click.command("demo")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="xsop-demo",
    show_default=True,
    help="The folder for the archives and the results.",
)
@click.pass_context
def command(context: click.Context, output: Path) -> None:
    """Audit a simulated faulty radar, and then chart a day with a storm. Nothing is downloaded."""
    from xsop.cli import audit, chart
    from xsop.io.output.atomic import save_dataset
    from xsop.processes.faulty import faulty_radar
    from xsop.processes.storm import storm

    def run(job: click.Command, *arguments: str | Path) -> None:
        click.echo(f"$ xsop {job.name} {' '.join(map(str, arguments))}")
        with job.make_context(job.name, list(map(str, arguments)), parent=context) as inner:
            job.invoke(inner)

    output.mkdir(parents=True, exist_ok=True)
    click.echo("1. Audit what you have: three simulated days of radar, with five faults.")
    save_dataset(faulty_radar().to_dataset(), output / "radar.zarr")
    run(audit.command, output / "radar.zarr", "-o", output / "audit.nc", "--report", output / "audit.html")
    click.echo("\n2. Watch what arrives: a simulated day with a storm from 10:00 to 18:40, and two outages.")
    save_dataset(storm().to_dataset(), output / "rain.zarr")
    run(chart.command, output / "rain.zarr", "-o", output / "chart.nc", "--plot", output / "chart.png")
