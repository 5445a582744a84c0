"""The audit's kernels against plain NumPy."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from xsop.audit.measure.blocks import PATCHES, STEPS_PER_UNIT
from xsop.audit.measure.measures import CONTRASTS, NAMES, tile_size, window_box
from xsop.kernels.audit.contrasts import LEAST_DISPERSION, WINDOWS


def slow_shares(now, before):
    """Maps of k and n for each measure, with each square or pair at its first cell."""
    a, b, c, d = (
        np.pad(now, (0, 1), constant_values=np.nan)[i:, j:][: len(now), : now.shape[1]] for i, j in np.ndindex(2, 2)
    )
    old = [
        np.pad(before, (0, 1), constant_values=np.nan)[i:, j:][: len(now), : now.shape[1]] for i, j in np.ndindex(2, 2)
    ]
    corners = np.array([a, b, c, d])
    complete = np.isfinite(corners).all(axis=0)
    values = 1 + (np.diff(np.sort(corners, axis=0), axis=0) > 0).sum(axis=0)
    active, untied = complete & (values > 1), complete & (values == 4)
    ranks = corners.argsort(axis=0).argsort(axis=0)
    opposite = np.take_along_axis(ranks, 3 - ranks.argmax(axis=0)[None], axis=0)[0] + 1  # the type: Bandt and Wittfeld
    x_steps, y_steps = complete & (a != b), complete & (a != c)
    rows, columns = np.indices(now.shape) % 2 == 0
    turns = [np.nan_to_num(np.sign(new - a) * np.sign(was - old[0])) for new, was in ((b, old[1]), (c, old[2]))]
    return {
        "roughness": (untied & (opposite > 1), untied),
        "direction": (untied & (opposite == 2) & ((a < b) != (c < d)), untied & (opposite == 2)),
        "ties": (active & ~untied, active),
        "steps": (1 * x_steps + y_steps, 2 * active),
        "grain": (y_steps, 1 * x_steps + y_steps),
        "row_stripes": (y_steps & ((a < c) == rows), y_steps),
        "column_stripes": (x_steps & ((a < b) != columns), x_steps),
        "activity": (active, complete),
        "persistence": (sum(1 * (turn > 0) for turn in turns), sum(1 * (turn != 0) for turn in turns)),
        "rise": (now > before, (now > before) | (now < before)),
    }


def cells(seed, shape, levels, holes):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < holes, np.nan, rng.integers(-2, levels, shape))


def audited(values, dtype="f8"):
    cube = xr.DataArray(np.nan_to_num(values, nan=99).astype(dtype), dims=("time", "y", "x"))
    return cube.sop.audit(missing=99)


CASES = given(
    st.integers(0, 999), st.integers(1, 40), st.integers(1, 140), st.sampled_from([-1, 1, 6, 90]),
    st.sampled_from([0, 0.1, 0.9]), st.sampled_from(["f8", "f4", "i2"]),
)  # fmt: skip


@CASES
def test_shares_and_figures_equal_the_slow_ones(seed, height, width, levels, holes, dtype):
    values = cells(seed, (3, height, width), levels, holes)
    audit = audited(values, dtype)
    for t, (now, before) in enumerate(zip(values, [values[0] * np.nan, *values], strict=False)):
        for name, (k, n) in slow_shares(now, before).items():
            assert audit.n_cases[t, NAMES.index(name)] == n.sum(), name
            assert not n.any() or audit[name][t] == np.float32(k.sum() / n.sum()), name
        known = now[np.isfinite(now)]
        assert audit.n_cells[t] == known.size
        if (found := np.unique(known)).size > 1:
            figures = [audit[name][t] for name in ("minimum", "next_minimum", "next_maximum", "maximum", "mean")]
            np.testing.assert_allclose(figures, [*found[[0, 1, -2, -1]], known.mean()], atol=1e-6)
        lost = np.isnan(now) & np.isfinite(before)
        for name, marked in (("lost", lost), ("highest", now == known.max(initial=-9))):
            rows, columns = np.nonzero(marked)
            box = [rows.min(), rows.max(), columns.min(), columns.max()] if rows.size else [0] * 4
            assert audit.patches[t, PATCHES.index(name)].values.tolist() == [rows.size, *box]


@pytest.mark.parametrize("ring", [False, True])
def test_maps_count_peaks_pits_and_echoes(ring):
    values = cells(0, (300, 12, 70), 5, 0.05)
    cube = xr.DataArray(values, dims=("time", "azimuth", "range"))
    cube = cube.assign_coords(azimuth=np.arange(12) * (30 if ring else 3), range=np.arange(70))
    padded = np.pad(values, ((0, 0), (2, 2), (0, 0)), **({"mode": "wrap"} if ring else {"constant_values": np.nan}))
    padded = np.pad(padded, ((0, 0), (0, 0), (2, 2)), constant_values=np.nan)
    pairs = np.array([[padded[:, :-4, 2:-2], padded[:, 4:, 2:-2]], [padded[:, 2:-2, :-4], padded[:, 2:-2, 4:]]])
    judged = np.isfinite(values) & np.isfinite(pairs).all(axis=(0, 1))
    marks = judged & np.array([judged, (values > pairs).all(1).any(0), (values < pairs).all(1).any(0), values > -2])
    expected = np.add.reduceat(marks.astype(int), np.arange(0, 300, 32), axis=1).swapaxes(0, 1)
    np.testing.assert_array_equal(cube.sop.audit(y="azimuth", x="range").maps, expected)


def mantel_haenszel(ka, na, kb, nb):
    """The difference in binomial standard errors, and the dispersion of the tiles."""
    n = np.maximum(na + nb, 1)
    w, u, p = na * nb / n, (ka * nb - kb * na) / n, (ka + kb) / n
    d, effective = u.sum() / w.sum(), w.sum() ** 2 / (w**2).sum()
    binomial = (w * p * (1 - p)).sum() / w.sum() ** 2
    spread = ((u - w * d) ** 2).sum() / w.sum() ** 2 * effective / (effective - 1)
    return d / np.sqrt(binomial), max(spread / binomial, LEAST_DISPERSION)


@pytest.mark.parametrize(
    ("name", "contrast", "own", "others"),
    [
        ("roughness", "jump", [29], [28]),
        ("ties", "odd", [28], [27, 29]),
        ("grain", "short", range(26, 30), range(22, 26)),
        ("direction", "long", range(18, 30), range(6, 18)),
        ("persistence", "odd", [27, 28], [26, 29]),
        ("rise", "jump", [28], [27, 29]),
    ],
)
def test_contrasts_follow_the_formulas(name, contrast, own, others):
    values = cells(1, (30, 150, 170), 12, 0.02)
    tile = tile_size(values.shape[1:])
    maps = np.array([slow_shares(values[t], values[t - 1])[name] for t in range(30)], float)
    stored = audited(values).contrasts[-1, NAMES.index(name), CONTRASTS.index(contrast)].values
    found = np.sinh(stored[:4] / STEPS_PER_UNIT)
    for part, inside in ((found[:2], maps), (found[2:], maps[..., *window_box(WINDOWS[stored[4]], (150, 170)).cells])):
        for axis, size in zip((2, 3), tile, strict=True):
            inside = np.add.reduceat(inside, np.arange(0, inside.shape[axis], size), axis)
        expected = mantel_haenszel(*inside[list(own)].sum(axis=0), *inside[list(others)].sum(axis=0))
        np.testing.assert_allclose(part, expected, rtol=0.006, atol=0.006)  # half a stored step
