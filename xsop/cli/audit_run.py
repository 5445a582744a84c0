"""``xsop audit``: checking the flags, running the job, and reporting."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import click
import numpy as np
import xarray as xr

from xsop.audit.act.table import to_frame
from xsop.audit.review import review
from xsop.cli.audit_summary import summary
from xsop.cli.cluster import cluster
from xsop.cli.messages import flag_of
from xsop.cli.outputs import check_needs, check_outputs, tell_recomputed, tell_saved
from xsop.cli.pictures import check_picture, save_picture
from xsop.io import remote
from xsop.io.output.atomic import save_csv
from xsop.io.paths import full_name
from xsop.jobs.audit import audit_job, stored_audit
from xsop.jobs.new_findings import Memo, new_findings, reported
from xsop.jobs.run import Job
from xsop.options import check_number, without_none
from xsop.progress import busy
from xsop.results.audit import THRESHOLD, Finding, Review
from xsop.results.timeline import counted


@dataclass(frozen=True)
class _Outputs:
    """The files that show an audit."""

    report: str | None
    findings: str | None
    plot: str | None
    progress: bool | None

    def check(self, output: str | None, inputs: Sequence[str]) -> None:
        if self.report is not None and not full_name(self.report).lower().endswith((".html", ".htm")):
            raise ValueError(f"The report {self.report} is a web page. End its name with .html.")
        check_outputs([output, self.report, self.findings, self.plot], inputs)
        if self.plot is not None:
            check_picture(self.plot)

    def write(self, judged: Review, job: Job | None) -> None:
        if self.findings:
            save_csv(to_frame(judged), self.findings)
        if self.plot:
            from xsop.plot.audit.timeline import plot_review

            save_picture(lambda: plot_review(judged)[0], self.plot)
        if self.report:
            from xsop.plot.audit.report import pictured_frames, write_report

            field = job.frames(np.asarray(pictured_frames(judged), int)) if job else None
            with busy("Drawing the report", self.progress):
                write_report(judged, self.report, field, source=_named(job.paths) if job else "")


def run(
    *,
    inputs: Sequence[str],
    output: str | None,
    report: str | None,
    findings: str | None,
    plot: str | None,
    threshold: float | None,
    fail_on_findings: bool,
    scheduler: str | None,
    workers: int | None,
    storage_options: remote.StorageOptions | None,
    progress: bool | None,
    **options: object,
) -> int:
    """Audit the inputs, or judge a stored audit anew. Returns the exit status."""
    check_needs("--output", output, append=options["append"], zarr_format=options["zarr_format"])
    threshold = THRESHOLD if threshold is None else check_number("threshold", threshold, above=0)

    def judge(audit: xr.Dataset) -> Review:
        with busy("Looking for findings", progress):
            return review(audit, threshold)

    outputs = _Outputs(report, findings, plot, progress)
    with remote.session(storage_options), stored_audit(inputs) as stored:
        if stored is None:
            with cluster(scheduler, workers):
                new = _audit(inputs, output, without_none({**options, "progress": progress}), judge, outputs)
        else:
            for name, value in {"output": output, **options}.items():
                if value is not None and value is not False:
                    raise ValueError(f"{inputs[0]} is an audit, which is only judged anew. Leave out {flag_of(name)}.")
            outputs.check(None, inputs)
            judged = judge(stored)
            click.echo("\n".join(summary(judged, None, bool(report or findings))))
            outputs.write(judged, None)
            tell_saved(None, None, report, findings, plot)
            new = judged.findings
    return int(fail_on_findings and bool(new))


def _audit(
    inputs: Sequence[str],
    output: str | None,
    options: Mapping[str, object],
    judge: Callable[[xr.Dataset], Review],
    outputs: _Outputs,
) -> Sequence[Finding]:
    """Returns the findings that the run adds."""
    with audit_job(inputs, output, options) as job:
        outputs.check(output, job.inputs)
        memo = Memo(job.output.notes) if job.output and job.options.append else None
        known = memo.begin(lambda: job.earlier(lambda stored: reported(judge(stored))) or []) if memo else []
        done = job.run()
        judged = judge(job.result())
        new = new_findings(judged, known)
        if done.stored:
            tell_recomputed(done)
            added = done.kept.size + done.frames - done.stored
            click.echo(f"{counted(added, 'new frame')}." if added > 0 else "No new frames.")
        click.echo("\n".join(summary(judged, new if done.stored else None, bool(outputs.report or outputs.findings))))
        outputs.write(judged, job)
        tell_saved(done, output, outputs.report, outputs.findings, outputs.plot)
        if memo:
            memo.end()
    return new


def _named(paths: Sequence[str]) -> str:
    """Which archive it is, without its folders."""
    first, last = os.path.basename(paths[0]), os.path.basename(paths[-1])
    return first if len(paths) == 1 else f"{counted(len(paths), 'file')} in this run: {first} to {last}"
