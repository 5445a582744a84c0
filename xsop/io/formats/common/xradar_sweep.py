"""A sweep as xradar gives it, which has the codes for no echo still among its values."""

import math

import numpy as np
import xarray as xr

from xsop.io.formats.common.base import Access, Computed, Contents, FileMismatch, StoredVariable, check_shape, held
from xsop.io.formats.common.codes import Coding, usual_units
from xsop.io.formats.common.polar import DIMS, SITE, Site, place_rays, sweep_contents
from xsop.message import Message

_Codes = tuple[list[float], list[float]]  # for no echo, and for not measured
_STORED_CODES: dict[str, _Codes] = {"nexradlevel2": ([0], [1]), "rainbow": ([0], [])}
_IRIS_BYTES: dict[str, _Codes] = {"dBZ": ([-32.0], [95.5]), "dB": ([-8.0], [])}  # as xradar has unpacked them


def holds_rays(ds: xr.Dataset) -> bool:
    return {"azimuth", "range", "sweep_fixed_angle"} <= set(ds.variables) and ds["azimuth"].ndim == 1


def sweep_from_xarray(ds: xr.Dataset, path: str, access: Access, index: int, engine: str | None = None) -> Contents:
    """Its time is that of its first ray, to the second."""
    mode = str(ds["sweep_mode"].values) if "sweep_mode" in ds else ""
    if any(word in mode for word in ("rhi", "elevation_surv", "pointing")):
        raise FileMismatch(
            Message(
                "Sweep {index} of {path} is a vertical slice or beam, not a map. Pick another `sweep=`.",
                index=index,
                path=path,
            )
        )
    along = (ds["azimuth"].dims[0], "range")
    grids = {
        str(name): _moment(da.variable.transpose(*along), engine)
        for name, da in ds.data_vars.items()
        if set(da.dims) == set(along) and da.dtype.kind in "biuf"
    }
    names = ("latitude", "longitude", "altitude", "sweep_fixed_angle")
    site = Site(*(float(ds[name].values.flat[0]) if name in ds.variables else math.nan for name in names))
    metres = 1000 if str(ds["range"].attrs.get("units")).lower() in ("km", "kilometers") else 1
    rays = place_rays(ds["azimuth"].values, access.scan)
    contents = sweep_contents(grids, index, rays, ds["range"].values * metres, site)
    if "time" in ds.variables:
        times = xr.decode_cf(xr.Dataset({"rays": ds.variables["time"].to_base_variable()}))["rays"]
        if times.dtype.kind == "M":
            contents.fields["time"] = held((), np.array(times.min().values.astype("M8[s]"), "M8[ns]"))
    return contents


def _moment(variable: xr.Variable, engine: str | None) -> StoredVariable:
    check_shape(variable.shape)
    attrs, encoding = variable.attrs, variable.encoding
    units = usual_units(str(attrs.get("units", "")))
    scale, offset = (float(encoding.get(*key)) for key in (("scale_factor", 1), ("add_offset", 0)))
    declared = [float(attrs["_Undetect"])] if attrs.get("_Undetect") is not None else []
    undetect, missing = _STORED_CODES.get(engine or "", (declared, []))
    if engine == "iris":
        undetect, missing = _IRIS_BYTES.get(units, ([], []))
        undetect, missing = [*undetect, -327.68], [*missing, 327.67]
    low, high = attrs.get("valid_range", (attrs.get("valid_min", -math.inf), attrs.get("valid_max", math.inf)))
    if np.asarray(low).dtype.kind in "iu" or np.asarray(high).dtype.kind in "iu":  # in stored units
        low, high = sorted(((low - 0.25) * scale + offset, (high + 0.25) * scale + offset))

    def read(key: tuple[slice, ...]) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            values = np.array(variable[key].values, np.result_type(variable.dtype, np.float32))

        def holding(codes: list[float]) -> np.ndarray:
            found = np.zeros(values.shape, bool)
            for code in codes:
                found |= np.abs(values - (code * scale + offset)) <= abs(scale) / (4 if scale != 1 else 1000)
            return found

        silent = np.isnan(values) if encoding.get("_FillValue") in undetect else holding(undetect)
        values[holding(missing) | (values < low) | (values > high)] = np.nan
        values[silent] = -math.inf
        return values

    names = {key: attrs[key] for key in ("long_name", "standard_name") if key in attrs}
    coding = Coding(units, undetect=-math.inf if undetect else None)
    return coding.variable(DIMS, Computed(variable.shape, read), variable.dtype, coordinates=SITE, **names)
