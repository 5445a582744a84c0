"""``xsop test``: test each frame of an archive for spatial independence."""

from typing import TYPE_CHECKING, Any

import click

from xsop.cli.cluster import cluster, cluster_options
from xsop.cli.options import file_options, shared
from xsop.options import without_none

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_SHOWN = 20
_REGIONS = ("regions_var", "regions_crs", "regions_name")
_READING = ("var", "time", "y", "x", "group", "time_format", "skip_damaged", "keep_zeros", "sweep", "engine")


@click.command("test")
@click.argument("files", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", help="Save all results as .nc, .zarr or .csv.")
@shared("statistic", "classes", "delay", "window")
@click.option("--fdr", is_flag=True, help="Adjust the p-values for the false discovery rate.")
@click.option("--alpha", type=float, default=0.05, show_default=True, help="The level at which rejections are counted.")
@shared("ties", "seed", "missing", "valid", "tile", "regions", "regions_var", "regions_crs", "regions_name")
@shared("var", "time", "y", "x")
@file_options
@cluster_options
def command(
    files: tuple[str, ...], output: str | None, alpha: float, scheduler: str | None, workers: int | None, **options: Any
) -> None:
    """Test each frame for spatial independence.

    FILES are read as by xsop chart. The statistic is tau_tilde, tau_hat, kappa_tilde,
    kappa_hat, entropy, extropy, distance, acf, or a joint test: types or patterns.
    """
    from xsop.io.remote import session

    with session(options.pop("storage_options")):
        _run(files, output, alpha, scheduler, workers, options)


def _run(
    files: tuple[str, ...],
    output: str | None,
    alpha: float,
    scheduler: str | None,
    workers: int | None,
    options: dict[str, Any],
) -> None:
    from xsop.io.archive.first_file import OpenOptions
    from xsop.io.output.atomic import check_output, dataset_format, save_csv, save_dataset
    from xsop.io.paths import full_name
    from xsop.jobs.chart import open_regions
    from xsop.jobs.sources.files import FileSource
    from xsop.options import check_number
    from xsop.progress import compute

    check_number("--alpha", alpha, above=0, most=1)
    reading = {name: options[name] for name in _READING}
    source = FileSource(files, OpenOptions(**without_none(reading)), progress=None, skip_locked=False)
    inputs = source.paths + ([full_name(options["regions"])] if options["regions"] else [])
    as_table = output is not None and full_name(output).lower().endswith(".csv")
    if output is not None:
        try:
            as_table or dataset_format(output)
        except ValueError:
            raise ValueError(f"Cannot tell the format of {output}. End its name with .nc, .zarr or .csv.") from None
        check_output(output, inputs)
    regions = open_regions(options)
    options = {name: value for name, value in options.items() if name not in (*_READING, *_REGIONS)} | {
        "regions": regions
    }
    with cluster(scheduler, workers):
        inventory = source.scan(source.paths)
        cube = inventory.cube(inventory.usable)
        axes = {name: reading[name] for name in ("time", "y", "x") if reading[name] in cube.dims}
        (result,) = compute(cube.sop.test(**axes, **without_none(options)), label="Testing")

    table = _table(result)
    if output is not None and as_table:
        save_csv(table, output, inputs=inputs)
    elif output is not None:
        save_dataset(result, output, inputs=inputs)
    _report(table, str(result.attrs["statistic"]), alpha, output)


def _table(result: "xr.Dataset") -> "pd.DataFrame":
    """One row per test."""
    tests = result.drop_dims([dim for dim in result.dims if dim not in result["pvalue"].dims]).reset_coords(drop=True)
    if not tests.dims:
        return tests.expand_dims("test").to_dataframe()
    return tests.to_dataframe(dim_order=result["pvalue"].dims).reset_index()


def _report(table: "pd.DataFrame", statistic: str, alpha: float, output: str | None) -> None:
    adjusted = "pvalue_fdr" in table
    pvalues = table["pvalue_fdr" if adjusted else "pvalue"]
    tested = int(pvalues.notna().sum())
    shown = table
    if len(table) > _SHOWN:  # p-values that round to 0 are told apart by their scores
        order = table.assign(_size=-table["score"].abs()).sort_values(["pvalue", "_size"], kind="stable").index
        shown = table.loc[order[:_SHOWN]]
        click.echo(f"The {_SHOWN} smallest of {len(table):,} p-values{'' if output else ' (-o saves all)'}:")
    digits = dict.fromkeys(("statistic", "score", "pvalue", "pvalue_fdr"), "{:.4g}".format)
    click.echo(shown.to_string(index=False, formatters=digits))
    level = "a false discovery rate of" if adjusted else "level"
    click.echo(
        f"{statistic} rejects independence in {(pvalues <= alpha).sum():,} of {tested:,} tests at {level} {alpha:g}."
    )
    if tested < len(table):
        click.echo(f"{len(table) - tested:,} more had too little data to be tested.")
    if output is not None:
        from xsop.io.remote import redact

        click.echo(f"Saved {redact(output)}")
