"""The audited cube, from which a report reads only the frames that it shows."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.frames import as_frames
from xsop.cube.metadata import from_attrs
from xsop.cube.savable import savable
from xsop.patterns.options import GridInfo, Selection
from xsop.plot.axes import label_of
from xsop.results.audit import Review

LARGE = 4_000_000  # cells of a frame


class ShownField:
    """The frames of ``field``, by their positions in the audit. It may hold only some of the audited times."""

    def __init__(self, field: object, review: Review) -> None:
        if not isinstance(field, xr.DataArray | xr.Dataset):
            raise ValueError(f"field must be the cube that was audited, not {type(field).__name__}.")
        attrs = from_attrs(review.audit.attrs)
        selection = Selection().or_recorded(GridInfo.from_attrs(review.audit.attrs), field)
        self.cube = as_frames(field, **vars(selection), missing=attrs.get("missing"), valid=attrs.get("valid"))
        if self.cube.shape != review.shape:
            raise ValueError(
                f"field has {self.cube.shape} cells, and the audit {review.shape}. Give the cube that was audited."
            )
        self.label = label_of(self.cube.data) if self.cube.data.name or self.cube.data.attrs.get("long_name") else ""
        self.no_echo = self.cube.data.attrs.get("no_echo")
        self._positions = self._matched(review.times)

    def read(self, frames: list[int], at: Mapping[Hashable, int]) -> dict[int, np.ndarray]:
        """The cells of those frames that the field has and that can be read, with NaN for no data."""
        cube, held = self.cube, [frame for frame in frames if self._positions[frame] >= 0]
        data = cube.data.variable.isel({dim: at.get(dim, 0) for dim in cube.dims if dim != cube.time})
        data = data.set_dims(("_frame", *data.dims)) if cube.time is None else data
        try:
            cells = data[self._positions[held]].values
        except (OSError, ValueError):  # a damaged file is a finding, and must not cost the report
            return {} if len(held) < 2 else {k: v for frame in held for k, v in self.read([frame], at).items()}
        kind = np.float64 if np.prod(cube.shape) < LARGE else np.float32  # several large frames must fit in memory
        with np.errstate(over="ignore"):
            return {
                k: cube.cells.as_float(image).astype(kind, copy=False) for k, image in zip(held, cells, strict=True)
            }

    def _matched(self, times: np.ndarray) -> np.ndarray:
        cube = self.cube
        labels = pd.Index(times[:1] if cube.time is None else savable(cube.data[cube.time].variable).values)
        if labels.equals(pd.Index(times)):
            return np.arange(times.size)
        firsts = np.flatnonzero(~labels.duplicated())
        positions = np.r_[firsts, -1][labels[firsts].get_indexer(times)]
        if (positions < 0).all():
            raise ValueError(
                f"field has none of the audit's times, which run from {times[0]} to {times[-1]}. Give the cube that "
                "was audited."
            )
        return positions
