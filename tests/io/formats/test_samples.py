"""The services' own files, against values from independent readers."""

import numpy as np
import pandas as pd
import pyproj
import pytest

import xsop


def rows_of(shared, folder):
    table = pd.read_csv(shared / "data/formats/expected.csv")
    table = table[table.file.str.startswith(folder)]
    polar = table.file.str.startswith("odim_polar")
    return table[~polar | (table.file.str.contains("130000") & table.sweep.isin([0, 1, 9, 11]))].itertuples()


@pytest.mark.parametrize("folder", ["odim_", "knmi", "radolan", "grib", "cfradial", "geotiff/2017", "other/TAG"])
def test_every_sample_has_its_expected_values(shared, folder):
    rows = list(rows_of(shared, folder))
    assert rows
    for row in rows:
        sweep = None if np.isnan(row.sweep) else int(row.sweep)
        cube = xsop.open_cube(shared / "data/formats" / row.file, row.variable, sweep=sweep)
        frame = cube.sel(time=row.time.removesuffix("Z")).compute()
        assert (frame.shape, frame.attrs["units"]) == ((row.rows, row.columns), row.units)
        cells, silent = frame.values, np.nan_to_num(row.n_no_echo)
        if "no_echo" not in frame.attrs:
            assert np.isnan(cells).sum() == row.n_missing + silent
        else:
            assert np.isnan(cells).sum() == row.n_missing
            if row.units == "dBZ":
                assert (cells == frame.no_echo).sum() == silent
                cells = cells[cells > frame.no_echo]
            else:
                assert frame.no_echo == 0
                assert (cells == 0).sum() >= silent
        assert (np.nanmin(cells), np.nanmax(cells)) == pytest.approx((row.min, row.max), abs=1e-4)
        if np.isfinite([row.max_lon, row.max_azimuth]).any():
            peak = frame[np.unravel_index(np.nanargmax(frame.values), frame.shape)]
            if sweep is None:
                crs = pyproj.CRS(frame[frame.grid_mapping].crs_wkt)
                place = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(peak.x, peak.y)
                assert place == pytest.approx((row.max_lon, row.max_lat), abs=1e-3)
            else:  # the reference has measured azimuths
                assert (peak.azimuth, peak.range) == pytest.approx((row.max_azimuth, row.max_range), abs=0.1)
