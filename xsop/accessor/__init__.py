"""The ``sop`` accessor. Its methods only delegate, and import what they need when they are called."""

import xarray as xr

from xsop.accessor.audit import AuditMethods
from xsop.accessor.inference import InferenceMethods
from xsop.accessor.patterns import PatternMethods
from xsop.accessor.results import ResultMethods


@xr.register_dataarray_accessor("sop")
@xr.register_dataset_accessor("sop")
class SopAccessor(AuditMethods, PatternMethods, InferenceMethods, ResultMethods):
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
    ties : {"random", "first", "drop"}, default "random"
        Equal cells are ordered by a hash of seed, time label, row and column, so that a dry frame counts as
        noise; or the earlier one ranks lower, which suits only data with hardly any ties. "drop" leaves out
        every square that holds equal values; a chart then needs ``baseline`` or ``limit``, and ``test`` refuses it.
    seed : int, default 0
        Seed of that hash.
    missing : float or sequence of float, optional
        Values that mean "no data", in physical units. NaN, fill values and ``valid_range`` do so unasked.
    valid : (float, float), optional
        Values outside this range mean "no data". None leaves an end open.
    tile : int or (int, int), optional
        One result per block of cells, along ``tile_y`` and ``tile_x``.
    regions : 2-D array, name of a coordinate, GeoDataFrame or vector file, optional
        One result per label or polygon, along ``region``. NaN and negative labels lie outside all regions. A
        cell belongs to the polygon that holds its centre. With tiles or regions, a square counts only if its
        four corners lie inside.
    regions_crs : str or pyproj.CRS, optional
        The projection of polygons that name none, such as ``"EPSG:31466"``.
    regions_name : str, optional
        The column that names the polygons. By default they are labelled by their index.
    """

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj


@xr.register_datatree_accessor("sop")
class TreeAccessor:
    """``tree.sop``: the accessor of a tree's lowest sweep, or of its only node with a grid."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    def __getattr__(self, name: str) -> object:
        if name.startswith("_") or not hasattr(SopAccessor, name):
            raise AttributeError(f"sop has no method {name!r}.")
        from xsop.cube.trees import main_node

        return getattr(SopAccessor(main_node(self._tree)), name)

    def __dir__(self) -> list[str]:
        return [name for name in dir(SopAccessor) if not name.startswith("_")]
