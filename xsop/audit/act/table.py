"""An audit's findings as a table, and as flags along time."""

import numpy as np
import pandas as pd
import xarray as xr

from xsop.audit.review import own_frames
from xsop.cube.earth import axis_values, lon_lat
from xsop.results.audit import Kind, Review

FLAGGED: tuple[Kind, ...] = ("file", "empty", "repeat", "coverage", "code", "frame")


def to_frame(review: Review) -> pd.DataFrame:
    """A row for each finding, in their order."""
    findings, audit = review.findings, review.audit
    spans = [finding.span or (review.times[finding.first], review.times[finding.last]) for finding in findings]
    kind = review.times.dtype if review.times.dtype.kind in "Mmf" or not findings else None
    table = {
        "kind": pd.array([finding.kind for finding in findings], "str"),
        "start": np.array([span[0] for span in spans], kind),
        "end": np.array([span[1] for span in spans], kind),
        "score": np.array([finding.score for finding in findings], float),
        "measure": pd.array([finding.measure for finding in findings], "str"),
        "frames": np.array([len(own_frames(finding)) for finding in findings], int),
    }
    for dim in audit["n_cells"].dims[1:]:
        table[str(dim)] = [audit[dim].values[f.at[dim]] if dim in f.at else None for f in findings]
    boxes = np.array([finding.box or (np.nan,) * 4 for finding in findings], float).reshape(-1, 2, 2)
    y, x = audit.attrs["y_dim"], audit.attrs["x_dim"]
    for axis, dim, ends in (("y", y, boxes[:, 0]), ("x", x, boxes[:, 1])):
        if (values := axis_values(audit, dim)) is not None:
            ends = np.sort(np.interp(ends, np.arange(values.size), values), axis=1)
        table[f"{axis}_min"], table[f"{axis}_max"] = ends.T
    middles = boxes.mean(axis=2)
    if (placed := lon_lat(audit, y, x, *np.nan_to_num(middles).T)) is not None:
        table["lon"], table["lat"] = np.where(np.isnan(middles[:, 0]), np.nan, placed)
    frame = pd.DataFrame({**table, "message": pd.array([finding.message for finding in findings], "str")})
    for end in ("start", "end") if review.time.zone else ():
        frame[end] = frame[end].dt.tz_localize("UTC").dt.tz_convert(review.time.zone)
    frame.attrs = {"threshold": review.threshold, "verdict": list(review.verdict), "skipped": list(review.skipped)}
    return frame


def to_flags(review: Review) -> xr.DataArray:
    """A bit for each kind of fault that a frame can have of its own, as CF describes flags."""
    like = review.audit["n_cells"]
    flags = np.zeros(like.shape, np.uint8)
    for finding in review.findings:
        if finding.kind in FLAGGED:
            place = (finding.at.get(dim, slice(None)) for dim in like.dims[1:])
            flags[own_frames(finding), *place] |= 1 << FLAGGED.index(finding.kind)
    attrs = {
        "long_name": "faults of the frame",
        "flag_masks": (1 << np.arange(len(FLAGGED))).astype(np.uint8),
        "flag_meanings": " ".join(FLAGGED),
        "threshold": review.threshold,
    }
    return xr.DataArray(flags, like.coords, like.dims, "flags", attrs)
