"""Findings about what stays in one place while the weather moves: clutter, spokes, stripes, seams and blobs."""

import functools
from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from xsop.audit.maps.features import Feature, Periods, features
from xsop.audit.series.record import Record
from xsop.cube.earth import sweep_of
from xsop.results.audit import Box, Finding
from xsop.results.timeline import counted

_LEAST_FRAMES = 5
# How many rows each shape gets: of those that appear or vanish, and of those that are always there.
_MOST_ROWS = {"line": (12, 3), "patch": (4, 1), "spot": (3, 0)}
_PEAK, _PIT, _ECHO = 1, 2, 3


def fixed(record: Record) -> Iterator[Finding]:
    """A finding for each of the features that matter most, and one for all the rest."""
    if min(record.shape) < 8 or record.structured.sum() < _LEAST_FRAMES:
        record.skipped.append("Fixed features were not looked for: that needs 5 frames with structure, of 8 × 8 cells.")
        return
    periods = Periods.of(record)
    if len(periods.maps) < 3:
        record.skipped.append("Fixed features were not dated: that needs about 100 frames.")
    found = sorted(features(record, periods), key=lambda feature: -feature.importance)
    scores = sorted(abs(feature.score) for feature in found)
    rows, rest = Counter[tuple[str, bool]](), []
    for rank, feature in enumerate(found):
        sort = feature.shape, feature.span() == (0, len(record) - 1)
        glaring = len(scores) < 2 or abs(feature.score) > 2 * scores[-2]
        humdrum = feature.coastal or (sort[1] and abs(feature.score) < 1.5 * record.threshold)
        if (rows[sort] < _MOST_ROWS[feature.shape][sort[1]] and not humdrum) or glaring:
            rows[sort] += 1
            yield _finding(record, periods, feature, rank)
        else:
            rest.append(feature)
    if rest:
        yield _finding(record, periods, rest[0], len(found)) if len(rest) == 1 else _summary(record, periods, rest)


def _finding(record: Record, periods: Periods, feature: Feature, rank: int) -> Finding:
    (first, last), name = feature.span(), record.time.name
    starts, ends = first > 0, last < len(record) - 1
    when = [f"from about {name(first)}"] * starts + [f"{'to' if starts else 'until about'} {name(last)}"] * ends
    always = "throughout" if _is_spoke(record, feature) else "throughout, as a coast or mountain would too"
    message = f"{_subject(record, feature)} stays{record.place(feature.box)}, {' '.join(when) or always}."
    patch = feature.shape == "patch"
    about = {"long_name": f"excess of {'echoes' if patch else 'peaks over pits'} per frame"}
    history = xr.DataArray(np.sign(feature.score) * feature.strength, {"frame": periods.edges[:-1]}, attrs=about)
    prominence = _prominence(record, feature) / (1 + rank / 6)
    weight = 1.7 + prominence if when or _is_spoke(record, feature) else 0.7 + prominence / 6
    weight -= 0.5 * (feature.shape == "spot")
    return Finding(
        "fixed", first, last, message, abs(feature.score), "echoes" if patch else "peaks", feature.box,
        example=_example(record, feature), weight=weight, maps=_maps(record, periods, feature),
        history=history if len(history) > 2 else None,
    )  # fmt: skip


def _prominence(record: Record, feature: Feature) -> float:
    """From 0 to 2, by its score and its size."""
    return float(
        np.clip(np.log2(abs(feature.score) / record.threshold) + np.log10(feature.cells.sum()) / 2 - 0.5, 0, 2)
    )


def _is_spoke(record: Record, feature: Feature) -> bool:
    grid = record.info.grid
    if feature.shape != "line" or not (sweep := sweep_of(record.data, grid.y_dim, grid.x_dim)):
        return False
    rays, gates = feature.cells.shape[:: 1 if sweep.azimuth == grid.y_dim else -1]
    return gates > 10 * rays


def _subject(record: Record, feature: Feature) -> str:
    cells, high = counted(int(feature.cells.sum()), "cell"), feature.score > 0
    if feature.shape == "patch":
        floor = "the least value" if record.floor is None else record.value(record.floor)
        return f"A patch of {cells}, far {'more' if high else 'less'} often above {floor} than its surroundings,"
    values = "high values" if high else "low values"
    if feature.shape == "spot":
        return f"A spot of {values}, {cells},"
    length = np.hypot(*feature.cells.shape)
    return f"A {'spoke' if _is_spoke(record, feature) else 'line'} of {values}, {length:.0f} cells long,"


def _example(record: Record, feature: Feature) -> int:
    """A frame of the period in which a feature is strongest, with a middling amount of weather."""
    period, (first, last) = int(np.argmax(feature.strength)), feature.span()
    frames = np.arange(max(feature.edges[period], first), min(feature.edges[period + 1], last + 1))
    frames = frames[np.argsort(record.cases("ties")[frames], kind="stable")]
    return int(frames[2 * len(frames) // 3]) if frames.size else first


def _maps(record: Record, periods: Periods, feature: Feature) -> tuple[xr.DataArray, ...]:
    """The share of frames in which each cell stands out: while the feature is there, and otherwise."""
    (first, last), middles = feature.span(), (periods.edges[:-1] + periods.edges[1:]) / 2
    during = (middles >= first) & (middles <= last)
    during[np.argmax(feature.strength)] = True
    outside = ((periods.edges[1:] <= first) | (periods.edges[:-1] > last)) & ~during
    mark = _ECHO if feature.shape == "patch" else _PEAK if feature.score > 0 else _PIT
    parts = (during, record.time.between(first, last)), (outside, "at other times")
    return tuple(_share(record, periods, chosen, mark, title) for chosen, title in parts if chosen.any())


def _share(record: Record, periods: Periods, chosen: np.ndarray, mark: int, title: str) -> xr.DataArray:
    judged, counts = (periods.maps[:, k].sum(axis=0, dtype=np.float32, where=chosen[:, None, None]) for k in (0, mark))
    share = np.where(2 * judged >= max(judged.max(), 1), 100 * counts / np.maximum(judged, 1), np.nan)
    units = f"% of frames {('as a peak', 'as a pit', 'with an echo')[mark - 1]}"
    grid = record.info.grid
    return xr.DataArray(share, dims=(grid.y_dim, grid.x_dim), attrs={"long_name": title, "units": units})


def _summary(record: Record, periods: Periods, rest: list[Feature]) -> Finding:
    box: Box | None = functools.reduce(Box.joined, (feature.box for feature in rest))
    box = box if box and box.size < 0.25 * np.prod(record.shape) else None
    firsts, lasts = zip(*(feature.span() for feature in rest), strict=True)
    cells = counted(sum(int(feature.cells.sum()) for feature in rest), "cell")
    message = (
        f"{len(rest):,} small or lasting features, {cells} in all, stay in their places{record.place(box)}: "
        "clutter, or else coasts and mountains."
    )
    maps = (_share(record, periods, np.ones(len(periods.maps), bool), _PEAK, "all frames"),)
    score, parts = max(abs(feature.score) for feature in rest), tuple(feature.box for feature in rest)
    return Finding("fixed", min(firsts), max(lasts), message, score, "peaks", box, weight=0.6, maps=maps, parts=parts)
