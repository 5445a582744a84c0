"""From a cube or a map to a few integers per frame and zone. This is the one read of the cube."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube import blockwise
from xsop.cube.metadata import own_coords, to_attrs
from xsop.cube.missing import MissingRule
from xsop.cube.stored import quickest_cells
from xsop.cube.times import frame_keys
from xsop.cube.undeclared import warn_of_codes
from xsop.cube.zones import BlockExtent, Zones, block_layout, find_zones
from xsop.kernels.patterns import theory
from xsop.kernels.patterns.theory import overlaps
from xsop.message import Message
from xsop.options import check_fit
from xsop.patterns.inputs import OWN_DIMS, PatternInput
from xsop.patterns.options import MIN_SQUARES, SHARES, CountOptions

INNER = ("_seed", "_delay", "_field")  # the last dimensions of a table
Delays = tuple[tuple[int, int], ...]


def record(source: PatternInput, counting: CountOptions, **more: object) -> dict[str, object]:
    """The attributes that say how a result was counted."""
    return to_attrs(source.about.to_attrs() | counting.to_attrs() | more)


def count(
    source: PatternInput, counting: CountOptions, classes: str | None, seeds: int = 1, start: int = 0
) -> xr.DataArray:
    """The table (time, further dims, zone dims, *INNER) of any source, lazy if that is.

    Its fields are the count of each class (see ``theory.class_of``), then the pairs of each of ``overlaps``.
    It has ``seeds`` tie-breakings, from ``seed`` up. Frames without labels are counted from ``start``.
    """
    if source.step in SHARES:
        return _from_shares(source, classes)
    squares, cube, keys = plan_squares(source, counting, classes, seeds, start)
    halo = np.max(squares.delays, axis=0) * (1 if source.step else 2)  # a pair of squares spans two delays
    fields = int(theory.class_of(classes).max()) + 1 + len(overlaps(classes))
    shape = tuple(squares.zones.sizes.values()), (seeds, len(squares.delays), fields)
    table = blockwise.sum_blocks(squares.count, cube, keys, tuple(halo.tolist()), *shape, np.int64)
    return _labelled(table, source, squares.zones)


def autocorrelations(source: PatternInput, counting: CountOptions, lags: Delays) -> xr.DataArray:
    """As ``count``, with the fields of ``kernels.patterns.acf`` for each lag."""
    if source.step:
        raise ValueError(
            Message(
                '`statistic="acf"` needs the values, which .{step}() has dropped. Start from the cube.',
                step=source.step,
            )
        )
    zones, cube, cells = _plan(source, counting, lags)
    kernel = functools.partial(_autocorrelate, cells, zones, lags)
    no_keys = np.zeros((*source.data.shape[:-2], 1), np.uint64)
    shape = tuple(zones.sizes.values()), (1, len(lags), 4)
    table = blockwise.sum_blocks(kernel, blockwise.whole_frames(cube), no_keys, (0, 0), *shape, float)
    return _labelled(table, source, zones)


@dataclass(frozen=True)
class Squares:
    """All that a block needs to find its squares' classes. It travels with each task, so it stays small."""

    cells: MissingRule
    zones: Zones
    delays: tuple[tuple[int, int], ...]
    ties: str
    classes: str | None
    recode: tuple[int, ...] | None  # for a map: the class, from 1, of each of its codes

    def codes(self, block: np.ndarray, keys: np.ndarray, delay: tuple[int, int], origin: tuple[int, int]) -> np.ndarray:
        """The map of classes from 1, with the shape of the block's cells and each square at its first corner."""
        from xsop.kernels.patterns.maps import map_squares

        if self.recode is None:
            lookup, used = theory.class_of(self.classes), keys if self.ties == "random" else None
            warn_of_codes(block, self.cells)
            return map_squares(*self.cells.ordered(block), used, delay, lookup, origin, self.ties == "drop")
        values = block if block.dtype.kind in "iu" else np.nan_to_num(block)
        whole = values.dtype.kind in "iu" or bool((values == np.round(values)).all())
        if values.size and not (whole and 0 <= values.min() <= values.max() < len(self.recode)):
            raise ValueError(
                "This array has the attributes of a map of squares, but not its values. Use .drop_attrs()."
            )
        codes = np.array(self.recode, np.uint8)[values.astype(np.uint8, copy=False)]
        return np.pad(codes, [(0, 0)] * (block.ndim - 2) + [(0, delay[0]), (0, delay[1])])

    def count(
        self, block: np.ndarray, keys: np.ndarray, rows: BlockExtent, columns: BlockExtent
    ) -> tuple[np.ndarray, np.ndarray]:
        """The zones that the block touches, and its table for them."""
        from xsop.kernels.patterns.squares import count_codes, count_types

        origin = rows[0], columns[0]
        by_map = self.classes == "patterns" or (self.classes and self.zones.regions)  # see ``beside`` in count_codes
        if self.recode is None and not by_map:
            layout = block_layout(self.zones, rows, columns, self.delays)
            used, drop = keys if self.ties == "random" else None, self.ties == "drop"
            warn_of_codes(block, self.cells)
            return layout.zones, count_types(*self.cells.ordered(block), used, layout, origin, drop, self.classes)
        number, tables = int(theory.class_of(self.classes).max()) + 1, []
        for delay in self.delays:
            spans = (rows, columns)
            if self.recode is not None:
                spans = (*rows[:2], rows[2] + delay[0]), (*columns[:2], columns[2] + delay[1])
            layout = block_layout(self.zones, *spans, (delay,))
            beside = block_layout(self.zones, *spans, (delay,), delay[1]) if self.zones.regions else None
            maps = (self.codes(block, keys[..., k], delay, origin) for k in range(keys.shape[-1]))
            tables.append(np.concatenate([count_codes(codes, number, layout, beside) for codes in maps], axis=-3))
        return layout.zones, np.concatenate(tables, axis=-2)[..., : number + len(overlaps(self.classes))]


def plan_squares(
    source: PatternInput, counting: CountOptions, classes: str | None, seeds: int = 1, start: int = 0
) -> tuple[Squares, xr.DataArray, np.ndarray]:
    """What the blocks of a cube or map need, the array to take them from, and the keys (..., seed) of its frames."""
    assert source.grid is not None
    _check_uncut(source)
    delays = counting.delays
    zones, cube, cells = _plan(source, counting, delays)
    random, recode = counting.ties == "random" and not source.step, None
    if source.earlier:
        held = "patterns" if source.step == "patterns" else source.earlier.counting.classes
        recode = (0, *(_merging(held, classes, source.earlier.name).argmax(axis=1) + 1).tolist())
    keys = np.zeros((*source.data.shape[:-2], seeds), np.uint64)
    for k in range(seeds if random else 0):
        keys[..., k] = frame_keys(source.data, source.data.dims[:-2], source.time, counting.seed + k, start)
    return Squares(cells, zones, delays, counting.ties, classes, recode), cube, keys


def _plan(source: PatternInput, counting: CountOptions, delays: Delays) -> tuple[Zones, xr.DataArray, MissingRule]:
    assert source.grid is not None
    zones = find_zones(source.grid, counting.tile, counting.regions)
    widest = max(delays, key=lambda delay: abs(delay[0]) + abs(delay[1]))
    check_fit(zones.shape, widest)
    if zones.tile:
        check_fit(zones.tile, widest, "tile")
    return zones, *quickest_cells(source.data, *((0, None) if source.step else (counting.missing, counting.valid)))


def _check_uncut(source: PatternInput) -> None:
    """A map of tiles or regions has its borders blanked, so it must still lie on the grid it was made on."""
    if source.earlier is None or "tile" not in source.earlier.settled:
        return
    made_on, cure = source.earlier.grid, "Crop or flip the cube, and not its map."
    if made_on.shape != source.about.shape:
        raise ValueError(f"This map of tiles or regions has been cropped. {cure}")
    source.about.check_extent(made_on, "This map of tiles or regions is", "its cube", cure)


def _merging(held: str | None, wanted: str | None, step: str) -> np.ndarray:
    """The matrix that sums the classes an earlier step holds into the wanted ones."""
    shared = theory.membership(held).T @ theory.membership(wanted) > 0
    if (shared.sum(axis=1) > 1).any():
        raise ValueError(f"The result of .{step}() cannot be split into {wanted}. Start from the cube or .patterns().")
    return shared.astype(np.int64)


def _autocorrelate(
    cells: MissingRule, zones: Zones, lags: Delays, block: np.ndarray, *_: object
) -> tuple[np.ndarray, np.ndarray]:
    from xsop.kernels.patterns.acf import autocorrelate

    warn_of_codes(block, cells)
    if cells.scale > 0 and block.itemsize <= 8 and not np.ma.is_masked(block):  # ``ordered`` keeps their values
        values, gaps = cells.ordered(block)
        table = autocorrelate(values, lags, zones.labels(), zones.count, gaps, (cells.scale, cells.offset))
    else:
        table = autocorrelate(cells.as_float(block), lags, zones.labels(), zones.count)
    return np.arange(zones.count), table[..., None, :, :]


def _labelled(table: Any, source: PatternInput, zones: Zones) -> xr.DataArray:
    assert source.grid is not None
    dims = source.data.dims[:-2]
    coords = {**own_coords(source.data, dims), **zones.coords(source.grid)}
    return xr.DataArray(table, coords, (*dims, *zones.sizes, *INNER))


def _from_shares(source: PatternInput, classes: str | None) -> xr.DataArray:
    """The table again, from the coordinates that ``frequencies`` and ``ewma`` carry."""
    assert source.earlier is not None
    shares, held, window = source.data, source.earlier.counting.classes, source.earlier.counting.window
    merging = _merging(held, classes, str(source.step))
    names = ["counts", *(f"n_{overlap}" for overlap in overlaps(classes))]
    sizes = {"type": len(merging), **({"delay": window**2} if window else {})}
    if not all(name in shares.coords for name in names) or any(shares.sizes.get(dim) != n for dim, n in sizes.items()):
        raise ValueError(f"The result of .{source.step}() has lost its counts or some of its types. Pass it whole.")
    shares = shares.sortby("type") if not shares.indexes["type"].is_monotonic_increasing else shares
    dims: list[Hashable] = [dim for dim in shares.dims if dim not in OWN_DIMS]
    dims += [dim for dim in OWN_DIMS if dim in shares.dims and dim not in sizes]
    order = {dim: shares.sizes.get(dim, 1) for dim in (*dims, "_seed", "delay")}
    counts = xr.apply_ufunc(
        _checked_counts,
        shares["counts"].variable,
        shares.variable,
        kwargs={"step": source.step},
        input_core_dims=[["type"], ["type"]],
        output_core_dims=[["type"]],
        dask="parallelized",
        output_dtypes=[np.int64],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    columns = [counts.isel(type=np.flatnonzero(members)).sum("type") for members in merging.T]
    columns += [shares[name].variable.fillna(0).astype(np.int64) for name in names[1:]]
    table = np.stack([column.set_dims(order).data for column in columns], axis=-1)
    coords = {name: coord for name, coord in own_coords(shares, dims).items() if name not in (*names, "n_squares")}
    coords = {name: coord for name, coord in coords.items() if str(name).removeprefix("n_") not in theory.OVERLAPS}
    if not isinstance(table, np.ndarray):
        table = blockwise.regular(table.rechunk({-3: -1, -2: -1, -1: -1}), range(len(dims)))
    return xr.DataArray(table, coords, (*dims, *INNER))


def _checked_counts(counts: np.ndarray, shares: np.ndarray, step: str) -> np.ndarray:
    """The counts behind shares, with none where the user has masked them. Other changes are refused."""
    counts = np.nan_to_num(counts)
    total = counts.sum(axis=-1, keepdims=True)
    masked = np.isnan(shares).any(axis=-1, keepdims=True) & (step == "frequencies" or total >= MIN_SQUARES)
    altered = counts != np.round(counts)
    if step == "frequencies":
        altered = altered | (np.abs(shares * total - counts) > 1e-6 * total)
    if altered.any():
        raise ValueError(f"The result of .{step}() no longer matches its counts. Only select or mask its frames.")
    return np.where(masked, 0, counts).astype(np.int64)
