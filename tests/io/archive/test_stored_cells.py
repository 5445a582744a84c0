"""A cube from open_cube is counted from its stored cells, but only as long as it is unchanged."""

import pickle

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsop
from xsop.cube.frames import as_frames


def write(path, cells, **attrs):
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in zip(("time", "y", "x"), cells.shape, strict=True):
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", dim)[:] = np.arange(size)
        file["time"].units = "hours since 2020-01-01"
        fill = attrs.pop("_FillValue", None)
        rain = file.createVariable("rain", cells.dtype, ("time", "y", "x"), zlib=True, fill_value=fill)
        rain[:] = cells
        rain.setncatts(attrs)
    return path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    cells = np.random.default_rng(0).integers(-1, 9, (6, 9, 11)).astype("i2")
    return write(tmp_path_factory.mktemp("packed") / "a.nc", cells, _FillValue=-1, scale_factor=0.1)


def assigned(cube):
    cube[1, 2:5] = 0.35
    return cube


def assigned_in_dask(cube):
    cube.data[1, 2:5] = 0.35
    return cube


def negated_in_place(cube):
    cube *= -1
    cube %= 0.25
    return cube


def given_other_data(cube):
    cube.data = cube.data[::-1]
    return cube


CHANGES = {
    "where": lambda cube: cube.where(cube > 0.2),
    "fillna": lambda cube: cube.fillna(0),
    "arithmetic": lambda cube: (cube - 0.4) ** 2,
    "round": lambda cube: cube.round(),
    "astype": lambda cube: cube.fillna(0).astype("i2"),
    "copy": lambda cube: cube.copy(data=cube.data[:, ::-1]),
    "roll": lambda cube: cube.roll(time=1),
    "shift": lambda cube: cube.shift(x=1),
    "other labels": lambda cube: cube[2:5].assign_coords(time=cube.time[:3].values),
    "changed, then selected": lambda cube: cube.clip(0.2)[2:5],
    "selected, then changed": lambda cube: cube[2:5].clip(0.2),
    "loaded": lambda cube: assigned(cube.load()),
    **{change.__name__: change for change in (assigned, assigned_in_dask, negated_in_place, given_other_data)},
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_changed_cube_is_counted_from_its_own_values(path, change):
    cube = change(xsop.open_cube(path))
    frames = as_frames(cube)
    np.testing.assert_array_equal(frames.cells.as_float(frames.data.values), cube.values)
    xr.testing.assert_identical(cube.sop.frequencies().compute(), cube.compute().sop.frequencies())


SELECTIONS = {
    "all": lambda cube: cube,
    "copied and renamed": lambda cube: cube.copy().rename("snow").rename(x="column").to_dataset().snow,
    "period": lambda cube: cube.sel(time=slice("2020-01-01T02", "2020-01-01T04")),
    "box": lambda cube: cube.isel(time=slice(3, None), y=slice(0, 6), x=slice(2, 9)),
    "frame": lambda cube: cube.isel(time=2),
    "some hours": lambda cube: cube.sel(time=cube.time.dt.hour.isin([0, 1, 4])),
}


@pytest.mark.parametrize("select", SELECTIONS.values(), ids=SELECTIONS)
def test_a_selection_keeps_the_stored_cells(path, select, no_compute):
    cube = select(xsop.open_cube(path))
    with no_compute():
        assert as_frames(cube).data.dtype == "i2"
        results = cube.sop.frequencies(missing=0.3), cube.sop.types(valid=(0.1, 0.7)), cube.sop.chart(statistic="acf")
    cube = cube.compute()
    expected = cube.sop.frequencies(missing=0.3), cube.sop.types(valid=(0.1, 0.7)), cube.sop.chart(statistic="acf")
    for found, right in zip(results, expected, strict=True):
        xr.testing.assert_allclose(found.compute(), right, rtol=1e-12)


def test_a_persisted_or_pickled_cube_needs_no_origin(path, tmp_path):
    (copy := tmp_path / "a.nc").write_bytes(path.read_bytes())
    cube = xsop.open_cube(copy)
    expected = cube.sop.frequencies().compute()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(cube)).sop.frequencies().compute(), expected)
    cube = cube.persist()
    copy.unlink()
    xr.testing.assert_identical(cube.sop.frequencies().compute(), expected)


@given(
    dtype=st.sampled_from(["u1", "i1", "i2", "u2", "i4", "f4"]),
    scale=st.sampled_from([None, 0.1, -0.5, np.float32(0.01), 1e-13]),
    offset=st.sampled_from([None, -32.5, 1e4]),
    more=st.sampled_from([{}, {"valid_range": (2, 9)}, {"_Unsigned": "true"}, {"missing_value": 4}]),
    picks=st.lists(st.integers(0, 15), min_size=3, max_size=3),
    nudge=st.sampled_from([0, 1e-9, 0.004]),
)
def test_stored_cells_have_the_values_gaps_and_order_of_decoded_ones(
    tmp_path_factory, dtype, scale, offset, more, picks, nudge
):
    limits = np.iinfo("i2" if dtype == "f4" else dtype)
    cells = np.array([limits.min, limits.min + 1, *range(12), limits.max - 1, limits.max], dtype).reshape(1, 4, 4)
    attrs = {name: value for name, value in (("scale_factor", scale), ("add_offset", offset)) if value}
    attrs |= {name: value if name == "_Unsigned" else np.array(value, dtype) for name, value in more.items()}
    cube = xsop.open_cube(write(tmp_path_factory.mktemp("any") / "a.nc", cells, _FillValue=7, **attrs))
    hole, *ends = np.nan_to_num(cube.values.ravel()[picks], nan=1).astype(float) + nudge
    options = {"missing": hole, "valid": sorted(ends)}
    quick, plain = as_frames(cube, **options), as_frames(cube.compute(), **options)
    values = plain.cells.as_float(plain.data.values)
    np.testing.assert_array_equal(quick.cells.as_float(quick.data.values), values)
    ranked, present = quick.cells.ordered(quick.data.values)[0], ~np.isnan(values)
    np.testing.assert_array_equal(*(np.unique(each[present], return_inverse=True)[1] for each in (ranked, values)))
