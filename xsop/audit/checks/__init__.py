"""From a stored audit to suspects. Each check has a file, and a line in CHECKS."""

from importlib import import_module

from xsop.audit.checks.base import Check


def _checks_in(*files: str) -> tuple[Check, ...]:
    """The CHECK of each of these files in this folder."""
    return tuple(import_module(f"{__name__}.{file}").CHECK for file in files)


# In running order. A check sees what those before it found, so the surest go first: the later ones would see the
# same faults, and say less about them.
CHECKS = _checks_in(
    # Files and times
    "faulty_files",
    "time_order",
    "gaps",
    # Frames whose fault is exact, or nearly so
    "empty_frames",
    "stale_frames",
    "stale_parts",
    "copies",
    "coverage",
    "codes",
    "blank_frames",
    "scan_lines",
    # What recurs, which is then taken out of the scores
    "cycles",
    # Edges between two frames, which are joined to odd frames and breaks
    "jumps",
    "moved_mask",
    "mean_jumps",
    "new_levels",
    "flat_regions",
    # Breaks that show only between ever longer stretches of frames
    "gradual_steps",
    "slow_breaks",
    "climate_breaks",
    # What stays in one place
    "fixed_features",
)
