"""Faults of files survive in a stored audit."""

import numpy as np
import pytest
import xarray as xr

from xsop.audit.measure import file_faults as files
from xsop.audit.measure.file_faults import FileFault, record, recorded

LABELS = [
    None,
    np.datetime64("2020-10-31T00:10:00.000000001"),
    np.timedelta64(3, "h"),
    xr.date_range("0850-02-30", periods=1, calendar="360_day")[0],
    np.float32(2.5),
    np.str_("shot 7"),
]


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_faults_read_back_with_any_label(tmp_path, name):
    faults = [FileFault(f'{k} "Łódź".nc', "grid", "it differs", label, label) for k, label in enumerate(LABELS)]
    audit = record(record(xr.Dataset(), faults[:1]), reversed(faults))
    audit.to_netcdf(tmp_path / name) if name == "a.nc" else audit.to_zarr(tmp_path / name, zarr_format=2)
    assert recorded(xr.load_dataset(tmp_path / name)) == faults
    assert recorded(record(audit, [])) == recorded(xr.Dataset()) == []


def test_very_many_are_counted_and_not_named(monkeypatch):
    monkeypatch.setattr(files, "MOST_NAMED", 3)
    faults = [FileFault(f"{k:03}.nc", "damaged", "x" * 10_000, k, k) for k in range(200)]
    audit = record(xr.Dataset(), [*faults, FileFault("z.nc", "repeated", "it repeats")])
    found = recorded(audit)
    assert [fault.count for fault in found] == [1, 1, 1, 197, 1]
    assert (found[3].first, found[3].last, found[4].file) == (3, 199, "z.nc")
    assert audit.nbytes < 2500
    assert recorded(record(audit, found)) == found
