"""The node of a DataTree that ``tree.sop`` works on."""

import xarray as xr

from xsop.cube.axes import candidates
from xsop.message import Message

_SITE = ("longitude", "latitude", "altitude")


def main_node(tree: xr.DataTree) -> xr.Dataset:
    """The lowest sweep of a radar's volume, with its site; or the only node that holds a grid."""
    nodes = {node.path: node.to_dataset() for node in tree.subtree}
    sweeps = {path: ds for path, ds in nodes.items() if "range" in ds.dims and "sweep_fixed_angle" in ds.variables}
    if sweeps:
        sweep = min(sweeps.values(), key=lambda ds: float(ds["sweep_fixed_angle"].min()))
        return _as_frames(sweep, tree.root.to_dataset())
    grids = [path for path, ds in nodes.items() if candidates(ds, grid=True)]
    if len(grids) != 1:
        listed = ", ".join(grids or nodes)
        raise ValueError(
            f"{'Several nodes' if grids else 'No node'} of this tree could be meant: {listed}. Take one, as in "
            f"tree[{(grids or list(nodes))[0]!r}].sop."
        )
    return nodes[grids[0]]


def _as_frames(sweep: xr.Dataset, root: xr.Dataset) -> xr.Dataset:
    """A sweep along azimuth and range. The times of its rays give way to that of the first."""
    if "azimuth" not in sweep.dims and "azimuth" in sweep.coords and sweep["azimuth"].ndim == 1:
        sweep = sweep.swap_dims({sweep["azimuth"].dims[0]: "azimuth"})
    if "azimuth" not in sweep.dims or "rhi" in str(sweep.get("sweep_mode", xr.DataArray("")).values).lower():
        raise ValueError(
            Message("This sweep is a vertical slice, and no map. Take its .to_dataset(), and name `y=` and `x=`.")
        )
    if not sweep.indexes["azimuth"].is_monotonic_increasing:
        sweep = sweep.sortby("azimuth")
    if "time" in sweep.coords and sweep["time"].dims == ("azimuth",):
        sweep = sweep.assign_coords(time=sweep["time"].min().variable)
    site = {name: ds[name].variable for ds in (root, sweep) for name in _SITE if name in ds and not ds[name].ndim}
    return sweep.assign_coords(site).set_coords("sweep_fixed_angle")
