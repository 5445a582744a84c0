"""Files that the job left out: they are damaged, repeat a time or have another grid."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.measure.file_faults import recorded
from xsop.results.audit import NO_FRAMES, Finding
from xsop.results.kinds import Cause


def find_faulty_files(context: Context) -> Iterator[Finding]:
    """A finding for each, with the FileFault as its symptom. One without a known time is put at the first frame."""
    time = context.time
    for fault in recorded(context.record.data):
        frame = 0
        if fault.first is not None:
            next_frame = int(np.searchsorted(time.labels, fault.first))
            frame = min(next_frame, len(time) - 1)
        cause: Cause = "mistimed" if fault.kind == "repeated" else "missing"
        yield Finding(
            "file", frame, frame, symptom=fault, cause=cause, confirmed=True, frames=NO_FRAMES, span=fault.span
        )


CHECK = Check("faulty_files", find_faulty_files, reach=0, each_slice=False)
