"""The ``sop`` accessor. Its methods only delegate, and import what they need when they are called."""

import xarray as xr

from xsop.accessor.inference import InferenceMethods
from xsop.accessor.patterns import PatternMethods
from xsop.accessor.results import ResultMethods


@xr.register_dataarray_accessor("sop")
@xr.register_dataset_accessor("sop")
class SopAccessor(PatternMethods, InferenceMethods, ResultMethods):
    """Spatial ordinal patterns of a cube: ``da.sop`` and ``ds.sop``.

    Results are lazy if the input is, and the same for any chunks. Dimensions beside time, y and x are carried
    along. The steps chain: an option that is left out is taken over from the earlier step, or else has its
    default, and one that conflicts is an error. Most methods share these options, all keyword-only.

    Parameters
    ----------
    var : str, optional
        The variable of a Dataset; not needed when only one is a grid.
    time, y, x : str, optional
        Dimension names. Otherwise found from CF attributes, then from usual names, then by elimination.
    delay : int or (int, int), default 1
        Cells between a square's corners, along y and x; at most 1000.
    ties : {"random", "first"}, default "random"
        Equal cells are ordered by a hash of seed, time label, row and column, so that a dry frame counts as
        noise; or the earlier one ranks lower, which suits only data with hardly any ties.
    seed : int, default 0
        Seed of that hash.
    missing : float or sequence of float, optional
        Values that mean "no data", in physical units. NaN, fill values and ``valid_range`` do so unasked.
    valid : (float, float), optional
        Values outside this range mean "no data". None leaves an end open.
    tile : int or (int, int), optional
        One result per block of cells, along ``tile_y`` and ``tile_x``.
    regions : 2-D array or name of a coordinate, optional
        One result per label, along ``region``. NaN and negative labels lie outside all regions. With tiles
        or regions, a square counts only if its four corners lie inside.
    """

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj
