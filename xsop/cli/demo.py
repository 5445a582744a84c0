"""``xsop demo``: the main job on a simulated archive."""

from pathlib import Path

import click


@click.command("demo")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="xsop-demo",
    show_default=True,
    help="The folder for the archive, the chart and the picture.",
)
@click.pass_context
def command(context: click.Context, output: Path) -> None:
    """Simulate a day of radar with a storm and gaps, and chart it. Nothing is downloaded."""
    from xsop.cli.chart import command as chart
    from xsop.cube.writing import save_dataset
    from xsop.processes.storm import storm

    output.mkdir(parents=True, exist_ok=True)
    archive = output / "rain.zarr"
    save_dataset(storm().to_dataset(), archive)
    click.echo(f"Simulated a day of radar in {archive}: a storm from 10:00 to 18:40, a blocked sector and an outage.")
    arguments = [str(archive), "-o", str(output / "chart.nc"), "--plot", str(output / "chart.png")]
    click.echo(f"$ xsop chart {' '.join(arguments)}")
    with chart.make_context("chart", arguments, parent=context) as inner:
        chart.invoke(inner)
