"""Finding the variable, the axes and the missing cells, and refusing what cannot be read for sure."""

import numpy as np
import pytest
import slow
import xarray as xr

import xsop  # noqa: F401

CUBE = slow.rainy((4, 12, 13))
CODES = np.random.default_rng(0).integers(0, 8, (3, 12, 13))


def patterns(values, **options):
    return slow.cube(values).sop.patterns(**options).values


def same_cells(found, values, **options):
    """Maps, counts and autocorrelations each read the cells in their own way."""
    expected = slow.cube(np.asarray(values, float))
    np.testing.assert_array_equal(found.sop.patterns(**options), expected.sop.patterns())
    np.testing.assert_array_equal(found.sop.frequencies(**options)["counts"], expected.sop.frequencies()["counts"])
    acf = {"statistic": "acf", "limit": 1}
    np.testing.assert_allclose(found.sop.chart(**acf, **options).raw, expected.sop.chart(**acf).raw, atol=1e-5)


def both_ways(stored, **attrs):
    """The undecoded array, and the one that xarray decodes from it."""
    undecoded = slow.cube(stored).assign_attrs(attrs)
    return undecoded, xr.decode_cf(undecoded.to_dataset())["rain"].load()


@pytest.mark.parametrize(
    "renamed",
    [
        CUBE.rename(y="lat", x="lon").transpose("lon", "time", "lat"),
        CUBE.rename(time="when", y="a", x="b"),
        CUBE.rename(y="b", x="a").assign_coords(b=("b", range(12), {"axis": "Y"})).transpose("a", "b", "time"),
        CUBE.rename(y="x", x="y").assign_coords(
            x=("x", range(12), {"units": "degrees_north"}), y=("y", range(13), {"standard_name": "longitude"})
        ),
        CUBE.rename(time="n").assign_coords(stamp=("n", CUBE.time.values), n=range(4)),
        CUBE.assign_coords(valid_time=("time", CUBE.time.values), time=[CUBE.time.values[0]] * 4),
    ],
)
def test_axes_are_found(renamed):
    np.testing.assert_array_equal(renamed.sop.chart().raw, CUBE.sop.chart().raw)


def test_two_dimensional_positions_mark_the_plane():
    plane = (("a", "b"), np.ones((12, 13)))
    cube = CUBE.rename(y="a", x="b").expand_dims(member=2).assign_coords(lat=plane, lon=plane)
    assert cube.sop.frequencies().dims == ("time", "member", "type")


def test_the_only_grid_of_a_dataset_is_found():
    ds = CUBE.assign_attrs(ancillary_variables="quality").to_dataset()
    ds = ds.assign(
        quality=CUBE, time_bnds=(("time", "nv"), np.zeros((4, 2))), lat=(("y", "x"), np.ones((12, 13))), crs=0
    )
    np.testing.assert_array_equal(ds.sop.patterns(), CUBE.sop.patterns().values)


@pytest.mark.parametrize(
    ("obj", "options", "message"),
    [
        (xr.Dataset({"a": CUBE, "b": CUBE}), {}, "'a', 'b'. Name one with var="),
        (CUBE.to_dataset(), {"var": "snow"}, "no variable 'snow'.*'rain'"),
        (CUBE.mean("x").to_dataset(), {}, "None of the variables"),
        (CUBE.mean("x"), {}, "two spatial dimensions"),
        (xr.DataArray(CUBE.values), {}, "Name them with y= and x="),
        (CUBE.rename(y="lat").expand_dims(y=2), {}, "could be the y axis"),
        (CUBE.drop_vars("time").rename(time="image"), {}, "Name it with time="),
        (CUBE, {"y": "north"}, "y='north' is not a dimension"),
        (CUBE, {"y": "x", "x": "x"}, "different dimensions"),
        (CUBE.astype(complex), {}, "real numbers"),
        (CUBE[:0], {}, "no frames"),
        (CUBE.assign_coords(y=range(12)).sel(y=slice(9, 3)), {}, "no cells along 'y'"),
        (CUBE.rename(y="member").assign_coords(member=list("abcdefghijkl")), {}, "Name them with y= and x="),
        (CUBE[[0, 2, 1, 3]], {}, "01:00:00 comes after .*sortby"),
        (CUBE[[0, 1, 1, 3]], {}, "01:00:00 occurs twice"),
        (CUBE.assign_coords(time=CUBE.time.where(CUBE.time.dt.hour != 2)), {}, "Frame 2 .* has no time"),
        (CUBE, {"delay": 12}, "12 x 13 cells is too small for delay"),
        (CUBE[:, :3], {"window": 3}, "too small for delay"),
        (CUBE, {"tile": 3, "delay": 3}, "tile of 3 x 3 cells"),
        (CUBE, {"delay": 0}, "delay"),
        (CUBE, {"delay": (1, -1)}, "delay must be a whole number from 1"),
        (CUBE, {"delay": 1.5}, "delay must be a whole number"),
        (CUBE, {"delay": 1001}, "to 1000"),
        (CUBE, {"window": 11}, "window must be a whole number from 1 to 10"),
        (CUBE, {"window": 2, "delay": 2}, "Leave out delay= or window="),
        (CUBE, {"lam": 0}, "lam must be"),
        (CUBE, {"lam": np.nan}, "lam must be"),
        (CUBE, {"arl0": 1}, "arl0 must be"),
        (CUBE, {"limit": -1}, "limit must be"),
        (CUBE, {"seed": -1}, "seed must be"),
        (CUBE, {"ties": "last"}, "'random', 'first'"),
        (CUBE, {"statistic": "tau"}, "statistic must be one of 'tau_hat'"),
        (CUBE, {"reset": "no"}, "reset must be"),
        (CUBE, {"missing": "none"}, "missing must be"),
        (CUBE, {"valid": (3, 1)}, "valid must be"),
        (CUBE, {"window": 2, "side": "lower"}, "upper limit only"),
        (CUBE, {"classes": "rotation", "statistic": "tau_hat"}, "classes= goes with"),
        (CUBE, {"marginal": "t(3)"}, "marginal="),
        (CUBE, {"season": "time.month"}, "Give baseline= too"),
        (CUBE, {"seeds": 3, "ties": "first"}, "seeds="),
        (CUBE, {"scope": "any", "limit": 1}, "scope="),
    ],
)
def test_bad_input_is_refused_at_the_call(obj, options, message, no_compute):
    lazy = obj.chunk()
    with no_compute(), pytest.raises(ValueError, match=message):
        lazy.sop.chart(**options)


def test_naming_the_time_later_changes_nothing():
    images = CUBE.drop_vars("time").rename(time="image")
    xr.testing.assert_identical(images.sop.frequencies().sop.chart(time="image"), images.sop.chart(time="image"))


def test_extra_missing_values_and_a_valid_range():
    same_cells(slow.cube(CODES), np.where(np.isin(CODES, (2, 5)), np.nan, CODES), missing=[2, 5])
    same_cells(slow.cube(CODES * 1.0), np.where((CODES < 1) | (CODES > 6), np.nan, CODES), valid=(1, 6))
    same_cells(slow.cube(CODES), np.where(CODES > 6, np.nan, CODES), valid=(None, 6.5), missing=0.5)
    unwritten = np.where(CODES == 7, 9.96921e36, CODES).astype("f4")
    same_cells(slow.cube(unwritten), np.where(CODES == 7, np.nan, CODES), missing=9.96921e36)


@pytest.mark.parametrize("scale", [0.1, np.float32(0.1), -0.1])
def test_packed_cells_read_alike_decoded_or_not(scale):
    packing = {"scale_factor": scale, "add_offset": type(scale)(20), "_FillValue": np.int16(7)}
    expected = np.where(np.isin(CODES, (0, 3, 7)), np.nan, CODES * np.sign(scale))
    for form in both_ways(CODES.astype("i2"), **packing, valid_range=np.array([1, 100], "i2")):
        same_cells(form, expected, missing=round(20 + 3 * float(scale), 1))


def test_valid_ends_are_included_despite_rounding():
    for form in both_ways(CODES.astype("i2"), scale_factor=0.1):
        same_cells(form, np.where(CODES > 6, np.nan, CODES), valid=(0, 0.6))  # 6 * 0.1 is above 0.6


def test_unsigned_bytes_read_alike_decoded_or_not():
    values = np.array([0, 1, 100, 127, 128, 200, 251, 255], "u1")[CODES]
    attrs = {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.array([1, -6], "i1")}
    for form in both_ways(values.view("i1"), **attrs):
        same_cells(form, np.where((values < 1) | (values > 250), np.nan, values))


def test_valid_min_and_missing_value():
    form = slow.cube(CODES.astype("f4")).assign_attrs(valid_min=1.0, missing_value=[4.0, 6.0])
    same_cells(form, np.where(np.isin(CODES, (0, 4, 6)), np.nan, CODES))


def test_a_range_whose_units_are_in_doubt_draws_a_warning():
    decoded = both_ways(CODES.astype("i2"), scale_factor=100.0, valid_range=np.array([0, 7], "i2"))[1]
    with pytest.warns(UserWarning, match="packing is no longer known"):
        np.testing.assert_array_equal(decoded.drop_encoding().sop.patterns(), patterns(CODES))
    with pytest.warns(UserWarning, match="read in stored units"):
        decoded.assign_attrs(valid_range=[0.0, 700.0]).sop.patterns()
    same_cells(decoded.assign_attrs(valid_range=[0.0, 650.5]), np.where(CODES == 7, np.nan, CODES))


def test_a_fill_value_of_zero_draws_a_warning():
    for form in both_ways(CODES, _FillValue=0):
        with pytest.warns(UserWarning, match="To keep the zeros"):
            form.sop.chart()
        same_cells(form, np.where(CODES == 0, np.nan, CODES), missing=0)


@pytest.mark.parametrize("chunks", [-1, (1, 5, 4)])
def test_masked_cells_are_missing(chunks):
    same_cells(slow.lazily_masked(CODES.astype("i2"), CODES == 3, chunks), np.where(CODES == 3, np.nan, CODES))


def test_a_read_only_input_is_accepted():
    values = CODES.astype("f4")
    values.flags.writeable = False
    same_cells(slow.cube(values), np.where(CODES == 3, np.nan, CODES), missing=3)


def test_infinite_cells_are_ranked():
    np.testing.assert_array_equal(patterns(np.where(CODES == 0, -np.inf, CODES)), patterns(CODES))


def test_a_range_left_over_from_before_arithmetic_draws_a_warning():
    rain = CUBE.assign_attrs(valid_min=0.0)
    with xr.set_options(keep_attrs=True), pytest.warns(UserWarning, match="Many cells lie outside"):
        (rain - rain.mean()).sop.chart()


def test_a_coordinate_named_as_a_charts_variable_is_refused():
    with pytest.raises(ValueError, match="variable 'state'"):
        CUBE.assign_coords(state="QLD").sop.chart()
