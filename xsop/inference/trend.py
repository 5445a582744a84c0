"""Testing a polynomial trend in each frame, tile or region of a cube."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.blockwise import whole_frames
from xsop.cube.frames import Frames, as_frames
from xsop.cube.metadata import placed
from xsop.cube.missing import MissingRule, check_missing
from xsop.cube.zones import Zones, find_zones
from xsop.inference import misfit
from xsop.inference.multiplicity import with_fdr
from xsop.inference.outcome import Column, as_dataset
from xsop.inference.polynomials import Support
from xsop.inference.trend_options import direction_on, settle
from xsop.io.polygons import read_regions
from xsop.kernels.splitmix import mix
from xsop.kernels.trend import clear_gaps
from xsop.options import Given
from xsop.patterns.options import GridInfo

Box = tuple[slice, slice]
_CENTRES = ("window_y", "window_x")
_FIELDS = (*misfit.FIELDS, *_CENTRES)
_STATISTICS = {
    "mosum": "largest standardised moving sum of the residuals",
    "ks": "Kolmogorov-Smirnov statistic of the residuals' partial sums",
    "cvm": "Cramér-von Mises statistic of the residuals' partial sums",
}


def trend_test(obj: xr.DataArray | xr.Dataset, given: Given) -> xr.Dataset:
    """The test of a cube. ``given`` has the accessor's options."""
    plan, settings = settle(given)
    frames = as_frames(obj, **{name: given[name] for name in ("var", "time", "y", "x", "missing", "valid")})
    if step := frames.data.attrs.get("xsop_step"):
        raise ValueError(f"A trend test needs the values, which .{step}() has dropped. Start from the cube.")
    zones = find_zones(
        frames, given["tile"], read_regions(given["regions"], given["regions_crs"], given["regions_name"])
    )
    axes = _axis(frames, frames.y), _axis(frames, frames.x)
    direction = direction_on(given["direction"], frames, _scaled(axes[0]), _scaled(axes[1]))
    job = _BlockFit(frames.cells, zones, axes, direction, plan, settings["alpha"], settings.pop("residuals"))

    table, residuals = _run(job, frames)
    dims = (*frames.dims, *zones.sizes)
    table = table.data.reshape(*table.shape[:-2], *zones.sizes.values(), len(_FIELDS))
    columns = {
        name: Column(xr.Variable(dims, table[..., _FIELDS.index(name)]), *about)
        for name, about in _describe(job, frames).items()
    }
    columns["n_cells"] = columns["n_cells"]._replace(values=columns["n_cells"].values.astype(np.int64))
    if residuals is not None:
        columns["residual"] = Column(residuals, "residual from the polynomial trend", columns["sigma"].units)
    settings |= dict(zip(("missing", "valid"), check_missing(given["missing"], given["valid"]), strict=True))
    settings |= {**GridInfo.of(frames, None).to_attrs(), "tile": zones.tile, "regions": zones.regions}
    if plan.span and not zones.sizes:
        settings["window_shape"] = plan.window(frames.shape)
    result = as_dataset(columns, frames.data, settings).assign_coords(zones.coords(frames))
    return with_fdr(placed(result), given["fdr"])


@dataclass(frozen=True)
class _BlockFit:
    """All that a block of whole frames needs."""

    cells: MissingRule
    zones: Zones
    axes: tuple[np.ndarray, np.ndarray]
    direction: np.ndarray | None
    plan: misfit.TrendOptions
    alpha: float | None  # given if the degree is to be chosen
    residuals: bool

    def __call__(self, block: np.ndarray, keys: np.ndarray) -> Any:
        """The table (..., zone, field), and the residuals if they are wanted."""
        table = np.empty((keys.size, self.zones.count, len(_FIELDS)))
        frames, keys = block.reshape(-1, *block.shape[-2:]), keys.reshape(-1)
        residuals = np.full(frames.shape, np.nan) if self.residuals else None
        for zone, (box, outside) in enumerate(_areas(self.zones)):
            part = frames[:, box[0], box[1]]
            step = max(1, misfit.BATCH_CELLS // (part.shape[1] * part.shape[2]))
            zone_keys = mix(keys + np.uint64(zone))
            for start in range(0, len(part), step):
                batch = slice(start, start + step)
                fields = np.ascontiguousarray(self.cells.as_float(part[batch]))
                if outside is not None:
                    fields[:, outside] = np.nan
                present = clear_gaps(fields)
                with np.errstate(all="ignore"):  # an infinite cell makes its frame NaN
                    table[batch, zone] = self._assess(fields, present, zone_keys[batch], box)
                if residuals is not None:
                    np.copyto(residuals[batch, box[0], box[1]], fields, where=present)
        table = table.reshape(*block.shape[:-2], *table.shape[1:])
        return table if residuals is None else (table, residuals.reshape(block.shape))

    def _assess(self, fields: np.ndarray, present: np.ndarray, keys: np.ndarray, box: Box) -> np.ndarray:
        """Test the frames of one zone, those with the same mask together. They become their residuals."""
        axes = [axis[part] for axis, part in zip(self.axes, box, strict=True)]
        u, v = (_scaled(axis).tobytes() for axis in axes)
        direction = None if self.direction is None else self.direction[box]
        test = misfit.assess if self.alpha is None else functools.partial(misfit.choose_degree, alpha=self.alpha)
        sharing: dict[bytes, list[int]] = {}
        for k, mask in enumerate(np.packbits(present.reshape(len(present), -1), axis=1)):
            sharing.setdefault(mask.tobytes(), []).append(k)
        table = np.full((len(fields), len(_FIELDS)), np.nan)
        for mask, members in sharing.items():
            group = fields if len(sharing) == 1 else fields[members]
            table[members, : len(misfit.FIELDS)] = test(group, keys[members], Support(u, v, mask), direction, self.plan)
            if group is not fields:
                fields[members] = group
        if self.plan.method == "mosum":
            for k, (axis, size) in enumerate(zip(axes, self.plan.window(fields.shape[1:]), strict=True)):
                found = ~np.isnan(table[:, misfit.ROW + k])
                first = table[found, misfit.ROW + k].astype(int)
                table[found, len(misfit.FIELDS) + k] = (axis[first] + axis[first + size - 1]) / 2
                table[:, misfit.ROW + k] += box[k].start
        return table


def _run(job: _BlockFit, frames: Frames) -> tuple[xr.Variable, xr.Variable | None]:
    cube, plane = whole_frames(frames.data).variable, [frames.y, frames.x]
    keys = xr.Variable(frames.dims, frames.keys(job.plan.seed))
    if cube.chunks is not None:
        keys = keys.chunk({dim: cube.chunksizes[dim] for dim in frames.dims})
    outputs = [["_zone", "_field"], plane][: 1 + job.residuals]
    found = xr.apply_ufunc(
        job,
        cube,
        keys,
        input_core_dims=[plane, []],
        output_core_dims=outputs,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": {"_zone": job.zones.count, "_field": len(_FIELDS)}},
    )
    return found if job.residuals else (found, None)


@functools.lru_cache(maxsize=4)
def _areas(zones: Zones) -> list[tuple[Box, np.ndarray | None]]:
    """Each zone's bounding box, and the cells in it that belong elsewhere. A zone is tested as if cut out."""
    labels = zones.labels()
    if labels is None:
        return [((slice(0, zones.shape[0]), slice(0, zones.shape[1])), None)]
    from scipy.ndimage import find_objects

    boxes = find_objects(labels + 1, zones.count)
    return [(box, None if zones.tile else labels[box] != zone) for zone, box in enumerate(boxes)]


def _axis(frames: Frames, dim: Hashable) -> np.ndarray:
    """The coordinates along a spatial dimension, or the positions where it has no numeric ones."""
    if dim not in frames.data.coords or frames.data[dim].dtype.kind not in "iuf":
        return np.arange(frames.data.sizes[dim], dtype=float)
    values = frames.data[dim].values.astype(float)
    steps = np.diff(values)
    if not (np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all())):
        raise ValueError(
            f"A trend needs coordinates that rise or fall steadily, and those of {dim!r} do not. Sort or unwrap "
            f"them, or use positions with .drop_vars({dim!r})."
        )
    return values


def _scaled(axis: np.ndarray) -> np.ndarray:
    return (axis - axis.min()) / (np.ptp(axis) or 1)


def _describe(job: _BlockFit, frames: Frames) -> dict[str, tuple[str, str]]:
    """The long name and the units of each field that this test reports."""
    joint = job.plan.method == "cusum" and job.direction is None
    about = {
        "statistic": (_STATISTICS.get(job.plan.method, "F statistic" if joint else "t statistic"), "1"),
        "pvalue": ("p-value of the polynomial trend", "1"),
        "n_cells": ("cells with data", "1"),
        "sigma": ("standard deviation of the residuals", str(frames.data.attrs.get("units", "1"))),
    }
    if job.alpha is not None:
        about["degree"] = ("lowest degree that is not rejected", "1")
    if job.plan.method == "mosum":
        about["window_row"] = ("first row of the worst window, from 0", "1")
        about["window_column"] = ("first column of the worst window, from 0", "1")
        about["window_sign"] = ("1 if the worst window lies above the trend, -1 if below", "1")
        for name, dim in zip(_CENTRES, (frames.y, frames.x), strict=True):
            about[name] = (f"{dim} of the worst window's middle", str(frames.data[dim].attrs.get("units", "1")))
    return about
