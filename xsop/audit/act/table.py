"""An audit's findings as a table."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from xsop.cube.earth import axis_values, lon_lat
from xsop.results.audit import Review

NO_BOX = (np.nan, np.nan, np.nan, np.nan)


def to_frame(review: Review) -> pd.DataFrame:
    """A row for each finding, in their order."""
    findings = review.findings
    starts, ends = _times(review)
    table = pd.DataFrame(
        {
            "kind": pd.array([finding.kind for finding in findings], "str"),
            "start": starts,
            "end": ends,
            "score": np.array([finding.score for finding in findings], float),
            "measure": pd.array([finding.measure for finding in findings], "str"),
            "frames": np.array([len(finding.faulty_frames) for finding in findings], int),
            **{str(dim): _labels(review, dim) for dim in review.audit["n_cells"].dims[1:]},
            **_places(review),
            "message": pd.array([review.messages[finding] for finding in findings], "str"),
            "cause": pd.array([finding.cause for finding in findings], "str"),
            "magnitude": np.array([finding.magnitude for finding in findings], float),
            "shift_y": np.array([finding.shift[0] for finding in findings], float),
            "shift_x": np.array([finding.shift[1] for finding in findings], float),
            "confirmed": np.array([finding.confirmed for finding in findings], bool),
        }
    )
    if review.time.zone:
        for column in ("start", "end"):
            table[column] = table[column].dt.tz_localize("UTC").dt.tz_convert(review.time.zone)
    table.attrs = {
        "threshold": review.threshold,
        "verdict": list(review.verdict),
        "skipped": list(review.skipped),
    }
    return table


def _times(review: Review) -> tuple[np.ndarray, np.ndarray]:
    """The start and the end of each finding."""
    times = review.times
    starts = []
    ends = []
    for finding in review.findings:
        start, end = finding.span or (times[finding.first], times[finding.last])
        starts.append(start)
        ends.append(end)
    # A file may have no time, which only dates, durations and floats can hold in their own type.
    keeps_type = times.dtype.kind in "Mmf" or not review.findings
    dtype = times.dtype if keeps_type else None
    return np.array(starts, dtype), np.array(ends, dtype)


def _labels(review: Review, dim: Hashable) -> list[object]:
    """Each finding's label along a further dimension; None if it concerns all."""
    labels = review.audit[dim].values
    return [labels[finding.at[dim]] if dim in finding.at else None for finding in review.findings]


def _places(review: Review) -> dict[str, np.ndarray]:
    """The columns of the boxes, in the grid's coordinates where it has them, and of their middles on Earth."""
    audit = review.audit
    y_dim = audit.attrs["y_dim"]
    x_dim = audit.attrs["x_dim"]
    boxes = np.array([finding.box or NO_BOX for finding in review.findings], float)
    boxes = boxes.reshape(-1, 2, 2)  # (finding, axis, end)

    columns = {}
    for axis, dim, ends in (("y", y_dim, boxes[:, 0]), ("x", x_dim, boxes[:, 1])):
        coordinate = axis_values(audit, dim)
        if coordinate is not None:
            ends = np.interp(ends, np.arange(coordinate.size), coordinate)
            ends = np.sort(ends, axis=1)
        columns[f"{axis}_min"] = ends[:, 0]
        columns[f"{axis}_max"] = ends[:, 1]

    middle_rows, middle_columns = boxes.mean(axis=2).T
    on_earth = lon_lat(audit, y_dim, x_dim, np.nan_to_num(middle_rows), np.nan_to_num(middle_columns))
    if on_earth is not None:
        columns["lon"], columns["lat"] = np.where(np.isnan(middle_rows), np.nan, on_earth)
    return columns
