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
    "outside_range",
    "empty_frames",
    "running_totals",
    "stale_frames",
    "stale_parts",
    "copies",
    "coverage",
    "codes",
    # Frames of which some cells are wrong, or all are lost as zeros
    "impossible_values",
    "piled_values",
    "passing_spokes",
    "scan_lines",
    "wild_cells",
    "blank_frames",
    "zeroed_parts",
    # What recurs, which is then taken out of the scores
    "swapped_frames",
    "cycles",
    # Edges between two frames. Their causes are tested, and they are joined to odd frames, spells and breaks.
    "jumps",
    "level_jumps",
    "misplaced",
    "wrong_clock",
    "slow_steps",
    # What changes slowly, or stays in one place
    "drift",
    "stuck_cells",
    "seams",
    "fixed_features",
)
