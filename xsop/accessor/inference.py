"""The accessor's tests of independence and trend."""

import xarray as xr


class InferenceMethods:
    """The part of the ``sop`` accessor that tests single frames."""

    _obj: xr.DataArray | xr.Dataset
