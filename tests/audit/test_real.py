"""What the audit must find in real archives, and what it must not. The labels are model-labelled or documented."""

import numpy as np
import pandas as pd
import pytest

import xsop


@pytest.fixture
def audited(shared):
    def audit(pattern):
        cube = xsop.open_cube(str(shared / "data" / pattern))
        result = cube.sop.audit().compute()
        return cube, result.sop.findings(), result

    return audit


def test_sea_ice_has_its_new_sensor_and_its_pole_and_no_seasons(audited):
    _, found, _ = audited("long/seaice_monthly_north.nc")
    assert found.message[0].startswith("From 1987-09 the fields are smoother than before") and found.confirmed[0]
    pole = found[found.kind == "coverage"]
    assert sorted(pole.start.dt.strftime("%Y-%m")) == ["1987-09", "2008-01"]
    assert (pole.y_max - pole.y_min).max() < 50
    assert "cycle" not in set(found.kind) and found.kind.isin(["frame", "break"]).sum() <= 4


def test_goes_has_its_scan_lines_and_gaps_and_no_hurricane(audited):
    _, found, audit = audited("long/goes_ir_irma.nc")
    assert np.flatnonzero(audit.sop.flags()).tolist() == [92, 93, 286]
    assert (found.kind == "gap").sum() == 15 and "break" not in set(found.kind)


def test_radolan_has_one_cycle_and_one_dip(audited):
    _, found, _ = audited("long/radolan_yw_11d.nc")
    assert found[found.kind == "cycle"].message.str[:28].tolist() == ["At 50 minutes past each hour"]
    assert found[found.kind == "coverage"].start.tolist() == [pd.Timestamp("2018-05-13 16:55")]
    assert found.kind.isin(["frame", "break", "repeat"]).sum() <= 2


def test_openmrg_has_every_empty_or_partial_frame_flagged(audited):
    cube, found, audit = audited("long/openmrg_8d.nc")
    flags, holes = audit.sop.flags().values, cube.isnull().any(cube.dims[1:]).values
    assert flags[holes].all() and "repeat" not in set(found.kind)
    assert not flags[(cube.max(cube.dims[1:]) == 0).values & ~holes].any()


def test_meteocat_has_its_spokes_and_its_blob(audited):
    cube, _, audit = audited("long/meteocat_hourly.nc")
    found = audit.drop_vars(cube.dims[1:], errors="ignore").sop.findings()
    fixed = found[found.kind == "fixed"]
    for start, y, x in (("2026-04-10", 262, 60), ("2026-07-10", 177, 165), ("2026-03-25", 110, 322)):
        there = fixed[(fixed.y_min <= y) & (y <= fixed.y_max) & (fixed.x_min <= x) & (x <= fixed.x_max)]
        assert (abs(there.start - pd.Timestamp(start)) <= pd.Timedelta(days=10)).any(), start
    assert len(fixed) <= 25


def test_the_storm_is_no_fault(audited):
    assert not audited("archives/bom/*.nc")[1].kind.isin(["frame", "break"]).any()


def test_helchteren_has_its_spoke(audited):
    first = audited("formats/odim_polar/*dbzh*")[1].iloc[0]
    assert first.kind == "fixed" and "spoke" in first.message
    assert 354 < first.y_min <= 357.5 <= first.y_max < 360
