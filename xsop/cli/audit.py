"""``xsop audit``: its options. The work is in ``audit_run``, which is slow to import."""

from typing import Any

import click

from xsop.cli.cluster import cluster_options, few_collections
from xsop.cli.options import file_options, job_options, shared


@click.command("audit")
@click.argument("inputs", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", help="Save the audit as Zarr (.zarr) or NetCDF (.nc).")
@click.option("--report", metavar="FILE", help="Save the findings with their pictures as one HTML page.")
@click.option("--findings", metavar="FILE", help="Save the findings as CSV.")
@click.option("--plot", metavar="FILE", help="Save a picture of the measures along time (.png, .svg, .pdf).")
@click.option("--threshold", type=float, help="The least score of a finding.  [default: 6]")
@click.option("--fail-on-findings", is_flag=True, help="Exit with status 1 if this run adds a finding.")
@job_options
@shared("missing", "valid", "var", "time", "y", "x")
@file_options
@cluster_options
def command(**options: Any) -> int:
    """Audit an archive: what is wrong with it, when and where?

    INPUTS are files, stores, folders, quoted patterns or URLs. They are read once, and no baseline is needed.
    Damaged files, repeated times and other grids are findings, and do not stop the audit.

    \b
      xsop audit 'radar/*.h5' --report audit.html
      xsop audit 'radar/*.h5' -o audit.zarr --append --fail-on-findings
      xsop audit audit.zarr --threshold 8 --findings findings.csv
    """
    with few_collections():
        from xsop.cli.audit_run import run

        return run(**options)
