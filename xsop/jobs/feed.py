"""The frames of the input, labelled in the way that the result needs."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsop.jobs.sources.base import Inventory


@dataclass(frozen=True)
class Feed:
    """Gives the frames of an inventory to the steps of a task."""

    inventory: Inventory
    # The name of the time dimension in the result.
    time: Hashable
    # The times of the inventory, in the type and calendar of the result.
    times: np.ndarray | None
    # The coordinates along time to keep. The others are dropped, because later files may lack them.
    time_coords: Collection[Hashable]

    def cube(self, frames: np.ndarray) -> xr.DataArray:
        """These frames, lazily, with the dimensions (time, further ones, y, x)."""
        cube = self.inventory.cube(frames)
        input_time = self.inventory.time
        if input_time is None:  # a single field
            return cube.expand_dims(self.time)

        along_time = [name for name, coord in cube.coords.items() if input_time in coord.dims]
        wanted = {input_time, *self.time_coords}
        cube = cube.drop_vars([name for name in along_time if name not in wanted])

        if self.times is not None and self.times is not self.inventory.times:
            converted = xr.Variable([input_time], self.times[frames], cube[input_time].attrs)
            cube = cube.assign_coords({input_time: converted})
        if input_time != self.time:
            cube = cube.rename({input_time: self.time})
        return cube

    def times_of(self, frames: np.ndarray) -> np.ndarray:
        """The times of these frames, which must have times."""
        return np.asarray(self.times)[frames]
