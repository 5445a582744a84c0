"""Causes that are known by their shape."""

from dataclasses import replace

from xsop.audit.checks.base import Context
from xsop.audit.checks.fixed_features import FixedFeature
from xsop.results.audit import Finding

GATES_PER_RAY = 10  # at least, in a spoke; a coast or a ridge seldom points so straight at the radar


def as_spoke(context: Context, suspect: Finding) -> Finding | None:
    """A fixed line that runs along the rays of a polar sweep."""
    record = context.record
    is_line = isinstance(suspect.symptom, FixedFeature) and suspect.symptom.shape == "line"
    if not is_line or record.sweep is None or suspect.box is None:
        return None
    rays, gates = suspect.box.shape
    if record.sweep.azimuth != record.info.grid.y_dim:
        rays, gates = gates, rays
    if gates <= GATES_PER_RAY * rays:
        return None
    return replace(suspect, cause="spoke")
