"""What ``xsop audit`` prints."""

import collections
import os
import re
from collections.abc import Sequence

from xsop.cli.summary import headline
from xsop.results.audit import Finding, Review
from xsop.results.timeline import counted

_LISTED, _LISTED_OF_A_KIND = 12, 3


def summary(judged: Review, new: Sequence[Finding] | None, saved: bool) -> list[str]:
    """The verdict and the main findings: only the ``new`` ones after an append. ``saved`` if a file has them all."""
    lines = [headline(judged.audit, counted(judged.times.size, "frame"), judged.times), judged.verdict[0]]
    if new is not None and judged.findings:
        lines.append(f"{counted(len(new), 'new finding')}:" if new else "No new findings.")
    findings = judged.findings if new is None else new
    listed = _leading(findings)
    lines += [f"  {found.kind:<9}{_placed(found, judged)}" for found in listed]
    if rest := collections.Counter(found.kind for found in findings) - collections.Counter(f.kind for f in listed):
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in rest.most_common())
        lines.append(f"  and {rest.total():,} more ({kinds})")
    lines += judged.skipped
    if findings and not saved:
        lines.append("For a picture of each finding, add --report audit.html; for a table, --findings findings.csv.")
    return [re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line) for line in lines]  # names must not steer the terminal


def _leading(findings: Sequence[Finding]) -> list[Finding]:
    """The first few, without letting one kind crowd out the others."""
    if len(findings) <= _LISTED:
        return list(findings)
    counts: collections.Counter[str] = collections.Counter()
    listed = []
    for found in findings:
        counts[found.kind] += 1
        if counts[found.kind] <= _LISTED_OF_A_KIND:
            listed.append(found)
    return listed[:_LISTED]


def _placed(found: Finding, judged: Review) -> str:
    where = ", ".join(f"{dim} {judged.audit[dim].values[k]}" for dim, k in found.at.items())
    message = judged.messages[found]
    if os.getcwd() != os.sep:  # a file in the working folder is named from there
        message = message.replace(os.path.join(os.getcwd(), ""), "")
    message = f"{message} ({where})" if where else message
    return message if found.confirmed else f"Not confirmed: {message}"
