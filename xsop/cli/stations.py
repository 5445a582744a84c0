"""``xsop stations``: from a file of station data and three ranges of dates to a chart."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from xsop.cli.options import Decorator, shared
from xsop.options import without_none
from xsop.results.timeline import counted

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from xsop.stations import Model

_RANGES = ("fit", "calibration", "monitor")
_READ = ("time", "station", "x", "y", "encoding", "sep", "decimal", "date_format", "timezone")
_CHART = (
    *("method", "arl0", "assurance", "reset", "seed", "resample", "block", "replications", "limit"),
    *("allowance", "lam", "side", "covariate_arl0", "radius", "penalty"),
)
_PICTURES = ("plot", "plot_map", "plot_mean")
_OUTPUTS = ("output", "events", "save_model", *_PICTURES)
_MOST_EVENTS = 10  # that are printed


def _pair(name: str, parts: str, example: str, text: str) -> Decorator:
    """An option of two numbers. One that is "auto" or left out is searched for."""

    def parse(_context: object, _option: object, typed: str | None) -> tuple[float | None, ...] | None:
        if typed is None:
            return None
        try:
            one, other = (None if part.strip() in ("", "auto") else float(part) for part in typed.split(","))
        except ValueError:
            raise click.BadParameter(f"{typed!r} is not {parts}, such as {example}.") from None
        return one, other

    return click.option(name, metavar=parts, callback=parse, help=text)


def _flag(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, default=None, help=text)


@click.command("stations")
@click.argument("data")
@click.option("--fit", metavar="RANGE", help="The in-control times that give the seasonal norm.")
@click.option("--calibration", metavar="RANGE", help="Other in-control times, which give the limit.")
@click.option("--monitor", metavar="RANGE", help="The times to chart.  [default: all later ones]")
@click.option("-o", "--output", metavar="FILE", help="Save the chart, as .nc or .zarr.")
@click.option("--events", metavar="FILE", help="Save the runs of alarms as CSV.")
@click.option("--plot", metavar="FILE", help="Draw the chart.")
@click.option("--plot-map", metavar="FILE", help="Map the shift, or the stations' contributions, at the first alarm.")
@click.option("--plot-mean", metavar="FILE", help="Draw the seasonal mean with the monitored values.")
@click.option("--save-model", metavar="FILE", help="Save the fitted model, as .nc.")
@click.option("--model", metavar="FILE", help="A saved model, in place of --fit.")
@click.option("--resume", metavar="FILE", help="A saved chart to carry on. The outputs then hold both parts.")
@click.option("--method", type=click.Choice(["cusum", "ewmac", "ewsl"]), help="[default: cusum]")
@shared("arl0")
@click.option("--assurance", type=float, help="The share of calibrations that reach arl0, such as 0.9.")
@click.option("--reset/--no-reset", default=None, help="Start afresh after each alarm.  [default: no]")
@shared("seed", "lam")
@click.option(
    "--resample",
    type=click.Choice(["block", "sieve"]),
    help="The bootstrap.  [default: sieve for ewmac and with --assurance]",
)
@click.option("--block", metavar="N|auto", help="Steps in a block of the bootstrap.  [default: 5]")
@click.option("--replications", type=int, help="Series in the bootstrap, up to 100,000.  [default: 1000]")
@click.option("--limit", type=float, help="A limit, in place of the bootstrap's.")
@click.option("--allowance", metavar="K|auto", help="cusum: taken off at each step.  [default: 0.1]")
@click.option("--covariate", "--covariates", "covariates", multiple=True, help="ewmac: a covariate. May be repeated.")
@click.option("--covariate-arl0", type=float, help="ewmac: arl0 of the covariates.  [default: as --arl0]")
@click.option("--side", type=click.Choice(["upper", "lower"]), help="ewmac: a rise or a fall.  [default: upper]")
@click.option("--radius", type=float, help="ewsl: how far the map is smoothed.  [default: searched for]")
@_pair("--penalty", "SIZE,ROUGHNESS", "2,1 or 2,auto", "ewsl: the two penalties.  [default: searched for as one]")
@_pair("--mean-bandwidth", "TIME,SPACE", "0.05,6.5 or 0.05,auto", "[default: searched for]")
@_pair("--cov-bandwidth", "TIME,SPACE", "0.25,1.5 or 0.25,auto", "[default: searched for]")
@click.option("--search", type=click.Choice(["paired", "crossed"]), help="The bandwidths tried.  [default: paired]")
@_flag("--whiten", "Remove the correlation in time and between stations.")
@_flag("--wrap", "Let the season reach across New Year.")
@click.option("--distance", type=click.Choice(["euclidean", "great_circle"]), help="[default: euclidean]")
@click.option("--phase", help="A variable with the position in the period.  [default: from the dates]")
@click.option("--period", help="The length of the season, such as 7D.  [default: a year]")
@click.option("--memory", type=int, help="Earlier steps that each is conditioned on, up to 12.  [default: 5]")
@click.option("--regression", type=click.Choice(["speckman", "iterate"]), help="[default: speckman]")
@shared("var", "missing", "valid")
@click.option("--time", help="The time dimension or column, if it is not found.")
@click.option("--station", help="CSV: the column that names the stations, or several as A,B.")
@click.option("--x", help="The coordinate or column of longitude or x, if it is not found.")
@click.option("--y", help="The coordinate or column of latitude or y, if it is not found.")
@click.option("--encoding", help="CSV: the code page, such as cp1252.")
@click.option("--sep", help="CSV: the separator.")
@click.option("--decimal", type=click.Choice([".", ","]), help="CSV: the decimal mark.")
@click.option("--date-format", help="CSV: such as %d/%m/%Y, or 'number' for plain numbers.")
@click.option("--timezone", help="CSV: that of times which name none.")
@shared("storage_options")
def command(data: str, storage_options: dict[str, object] | None, **options: object) -> None:
    """Chart a station network in a NetCDF or CSV file against its seasonal norm.

    A RANGE is a year, a month such as 2013-05, or two dates such as 2013-01-01/2013-06-30, both included.

    \b
    xsop stations flu.csv --var rate --fit 2013 --calibration 2012 --monitor 2014 -o chart.nc

    For a false-alarm rate that holds on real data, add

    \b
    --whiten --wrap --assurance 0.9 --allowance auto --reset
    """
    from xsop.io.remote import session

    with session(storage_options):
        _run(data, options)


def _run(data: str, options: dict[str, Any]) -> None:
    from xsop import stations
    from xsop.cube.network import in_time_order
    from xsop.io.datasets import load_dataset
    from xsop.stations.periods import extended, later_than, select_period

    options = without_none({**options, "covariates": list(options["covariates"]) or None})
    ranges, outputs, reading, charting = (_taken(options, names) for names in (_RANGES, _OUTPUTS, _READ, _CHART))
    model_path, resume_path = options.pop("model", None), options.pop("resume", None)
    _check(ranges, options, model_path, resume_path)
    _check_outputs(outputs, [data, *filter(None, [model_path])], resume_path)
    _as_number(charting, "block", int)
    _as_number(charting, "allowance", float)
    _as_number(options, "period", float)

    model = stations.load(model_path) if model_path else None
    earlier = load_dataset(resume_path) if resume_path else None
    known = options if model is None else model.settings
    method = charting.get("method") or (earlier.attrs.get("method") if earlier is not None else None)
    needed = known.get("covariates", []) if model is None or method == "ewmac" else []
    columns = [known["var"], *needed, *filter(None, [known.get("phase")])] if "var" in known else None
    reading = {**{name: known[name] for name in ("x", "y") if name in known}, **reading}
    ds, time = in_time_order(stations.read(data, columns, **reading), reading.get("time"))
    parts = {name: select_period(ds, time, text, f"--{name}") for name, text in ranges.items()}
    if "monitor" not in parts:
        parts["monitor"] = later_than(ds, time, [*parts.values(), *([] if earlier is None else [earlier])])
        if not parts["monitor"].sizes[time]:
            if earlier is None:
                raise ValueError("No times are left after those of --fit and --calibration. Name some with --monitor.")
            click.echo(f"Nothing new: {resume_path} is up to date.")
            return

    if model is None:
        model = stations.fit(parts["fit"], time=time, x=reading.get("x"), y=reading.get("y"), **options)
    chart = model.chart(parts["monitor"], calibration=parts.get("calibration"), resume=earlier, **charting)
    chart = chart if earlier is None else extended(earlier, chart)
    _write(outputs, chart, model, parts["monitor"])
    _report(chart, model)


def _taken(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}


def _as_number(options: dict[str, Any], name: str, kind: type) -> None:
    """Some options take a number or a word."""
    with contextlib.suppress(KeyError, ValueError):
        options[name] = kind(options[name])


def _check(ranges: dict[str, str], fitting: dict[str, Any], model: str | None, resume: str | None) -> None:
    if (model is None) == ("fit" not in ranges):
        raise click.UsageError("Give either --fit with the in-control times, such as --fit 2013, or a saved --model.")
    if model is not None and fitting:
        raise click.UsageError(
            f"--{next(iter(fitting)).replace('_', '-')} is fixed by the saved --model. Leave it out."
        )
    if model is not None and resume is None and not ranges:
        raise click.UsageError("Give the in-control times with --calibration, or the times to chart with --monitor.")


def _check_outputs(outputs: dict[str, str], inputs: list[str], resume: str | None) -> None:
    """Before any work. Only the chart may replace the one that is resumed, since it holds all of it."""
    from xsop.cli.pictures import check_picture
    from xsop.io.output.atomic import check_output, dataset_format
    from xsop.stations.model_file import check_model_path

    if len({Path(path).resolve() for path in outputs.values()}) < len(outputs):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for name, path in outputs.items():
        check_output(path, inputs if name == "output" or resume is None else [*inputs, resume])
        if name == "output":
            dataset_format(path)
        if name == "save_model":
            check_model_path(path)
        if name in _PICTURES:
            check_picture(path)


def _write(outputs: dict[str, str], chart: "xr.Dataset", model: "Model", monitored: "xr.Dataset") -> None:
    from xsop.cli.pictures import save_picture
    from xsop.io.output.atomic import save_csv, save_dataset

    if "save_model" in outputs:
        model.save(outputs["save_model"])
    if "output" in outputs:
        save_dataset(chart, outputs["output"])
    if "events" in outputs:
        save_csv(chart.sop.events(), outputs["events"])
    draw = {
        "plot": chart.sop.plot,
        "plot_map": chart.sop.plot_stations,
        "plot_mean": lambda: _draw_mean(model, monitored),
    }
    for name in filter(outputs.__contains__, _PICTURES):
        save_picture(draw[name], outputs[name])


def _draw_mean(model: "Model", monitored: "xr.Dataset") -> "Axes":
    from xsop.cube.network import as_float

    mean, rules = model.mean(monitored), [model.settings.get(name) for name in ("missing", "valid")]
    return mean.sop.plot_mean(observed=as_float(monitored[mean.name], mean.name, *rules))[0]


def _report(chart: "xr.Dataset", model: "Model") -> None:
    events, method = chart.sop.events(), chart.attrs["method"].upper()
    click.echo("\n".join(line.strip() for line in repr(model).splitlines()[1:]))
    allowance = f", allowance {chart['allowance'].item():.3g}" if "allowance" in chart else ""
    click.echo(
        f"{method} of {counted(chart['alarm'].size, 'step')} at {counted(chart.sizes['station'], 'station')}: limit "
        f"{chart['limit'].item():.4g}{allowance}, {counted(int(chart['alarm'].sum()), 'step')} in alarm."
    )
    if len(events):
        click.echo(events.head(_MOST_EVENTS).to_string(index=False, float_format="{:.4g}".format))
    if len(events) > _MOST_EVENTS:
        click.echo(f"and {len(events) - _MOST_EVENTS:,} more events; --events saves them all.")
