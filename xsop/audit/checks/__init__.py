"""From a stored audit to suspects. Each check has a file, and a line in CHECKS."""

from xsop.audit.checks import (
    blank_frames,
    climate_breaks,
    codes,
    copies,
    coverage,
    cycles,
    empty_frames,
    faulty_files,
    fixed_features,
    flat_regions,
    gaps,
    gradual_steps,
    jumps,
    mean_jumps,
    moved_mask,
    new_levels,
    scan_lines,
    slow_breaks,
    stale_frames,
    stale_parts,
    time_order,
)
from xsop.audit.checks.base import Check

# In running order. A check sees what those before it found, so the surest go first: the later ones would see the
# same faults, and say less about them.
CHECKS: tuple[Check, ...] = (
    # Files and times
    faulty_files.CHECK,
    time_order.CHECK,
    gaps.CHECK,
    # Frames whose fault is exact, or nearly so
    empty_frames.CHECK,
    stale_frames.CHECK,
    stale_parts.CHECK,
    copies.CHECK,
    coverage.CHECK,
    codes.CHECK,
    blank_frames.CHECK,
    scan_lines.CHECK,
    # What recurs, which is then taken out of the scores
    cycles.CHECK,
    # Edges between two frames, which are joined to odd frames and breaks
    jumps.CHECK,
    moved_mask.CHECK,
    mean_jumps.CHECK,
    new_levels.CHECK,
    flat_regions.CHECK,
    # Breaks that show only between ever longer stretches of frames
    gradual_steps.CHECK,
    slow_breaks.CHECK,
    climate_breaks.CHECK,
    # What stays in one place
    fixed_features.CHECK,
)
