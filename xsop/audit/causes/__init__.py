"""From a suspect to its cause. Each family of causes has a file, and a line in CAUSE_TESTS.

An exact check knows the cause of what it finds, and gives it at once. The other suspects are tested here.
"""

from collections.abc import Callable
from dataclasses import replace

from xsop.audit.causes import shapes
from xsop.audit.checks.base import Context
from xsop.results.audit import Finding

# A test gives the suspect back with its cause, and perhaps its size and cells; or None, if that cause does not fit.
CauseTest = Callable[[Context, Finding], Finding | None]

CAUSE_TESTS: tuple[CauseTest, ...] = (shapes.as_spoke,)


def with_cause(context: Context, suspect: Finding) -> Finding:
    """The suspect with the first cause that fits, if any does. Of a grouped row, each member is tested."""
    if suspect.members:
        members = tuple(with_cause(context, member) for member in suspect.members)
        return replace(suspect, members=members)
    if suspect.cause != "unknown":
        return suspect
    for test in CAUSE_TESTS:
        explained = test(context, suspect)
        if explained:
            return explained
    return suspect
