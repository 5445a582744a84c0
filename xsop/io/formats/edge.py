"""Reading the sweeps that EDGE and WDSS-II write as NetCDF, with their codes in global attributes."""

import contextlib
import datetime
import math
from collections.abc import Iterator

import numpy as np

from xsop.io.formats.common.base import Access, Computed, Contents, Format, check_shape, instant
from xsop.io.formats.common.codes import Coding, usual_units
from xsop.io.formats.common.polar import DIMS, SITE, Site, choose_sweep, place_rays, sweep_contents
from xsop.io.formats.common.signatures import NETCDF_STARTS
from xsop.io.formats.common.source import Source
from xsop.io.formats.containers import netcdf_attrs, open_container


@contextlib.contextmanager
def open_edge(source: Source, access: Access) -> Iterator[Contents]:
    """One sweep of one variable. The code for missing cells covers "no echo" too."""
    with open_container(source) as file:
        attrs, fields = file.attrs, file.fields
        name = str(attrs.get("TypeName"))
        if lacking := [key for key in (name, "Azimuth", "GateWidth") if key not in fields]:
            raise ValueError(f"it has no variable {lacking[0]!r}")
        stored = fields[name]
        check_shape(stored.shape)
        site = Site(*(float(attrs.get(key, math.nan)) for key in ("Latitude", "Longitude", "Height", "Elevation")))
        index = choose_sweep({0: site.elevation}, source.path, access)
        codes = tuple(float(attrs[key]) for key in ("MissingData", "RangeFolded") if key in attrs)
        coding = Coding(usual_units(str(stored.attrs.get("Units", ""))), missing=codes)
        grid = coding.variable(DIMS, Computed(stored.shape, stored.read), stored.dtype, coordinates=SITE)
        ranges = (np.arange(stored.shape[1]) + 0.5) * float(np.median(fields["GateWidth"].read()))
        ranges += float(attrs.get("RangeToFirstGate", 0))
        contents = sweep_contents({name: grid}, index, place_rays(fields["Azimuth"].read(), access.scan), ranges, site)
        if "Time" in attrs:
            contents.fields["time"] = instant(datetime.datetime(1970, 1, 1) + datetime.timedelta(0, int(attrs["Time"])))
        yield contents


EDGE = Format("EDGE", NETCDF_STARTS, open_edge, lambda source: netcdf_attrs(source).get("DataType") == "RadialSet")
