"""The real archives with their labels, whole and in excerpts.

``long_labels.csv`` has the labels of the long archives. Those whose basis is "seen" are model-labelled from plots.
An empty start or end stands for that of the archive. Unless a label gives its manner, its words and length tell it.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import DATA

import xsop
from scoreboard.labels import Label
from scoreboard.marking import ALL_CHECKS, Case, Judge
from xsop.results.audit import Box

LABELS = {"corpus": DATA / "corpus" / "labels.csv", "long": Path(__file__).with_name("long_labels.csv")}
DATE_SLACK = 3  # frames; the documented date of a new sensor is seldom that of its first frame
CYCLE_WORDS = re.compile("daily|hourly|every")
SCATTER_WORDS = re.compile("^clutter|geography")
# A label gives a cause if it has these words.
CAUSE_WORDS = {
    "spoke": "spoke|radial streak",
    "clutter": "clutter",
    "blockage": "block",
    "stale": "stale",
    "capped": "exactly 0.950",
    "zeroed": "stored as 0|lost echo",
    "missing": "lacks data|drops out|empty|frame lost|coverage dips",
    "scaled": "step in level",
}
LASTING_SHARE = 0.25  # of the archive: a fault with a longer label stays

EXCERPT_FRAMES = (30, 100, 400)
MAX_EXCERPTS = 12  # of each length in each archive, to bound the time


def archives(folder):
    """The files of "corpus" or "long", the largest first."""
    return sorted((DATA / folder).glob("*.nc"), key=lambda path: -path.stat().st_size)


def _cubes(path):
    with xr.open_dataset(path) as dataset:
        names = [name for name in dataset.data_vars if dataset[name].ndim == 3]
    return [xsop.open_cube(path, name) for name in names]


def whole_archive(path):
    """One case, with all variables of the file."""
    cubes = _cubes(path)
    table = pd.read_csv(LABELS[path.parent.name])
    times = cubes[0].indexes[cubes[0].dims[0]]
    stamps = np.array(times.strftime("%Y-%m-%d %H:%M:%S"), str)  # as text, to serve any calendar
    labels = [_label(row, stamps) for row in table[table.archive == path.stem].itertuples()]
    yield Case(path.stem, path.stem, [cube.sop.audit().compute() for cube in cubes], labels)


def _label(row, stamps):
    def position(date, side):
        return int(np.searchsorted(stamps, f"{pd.Timestamp(date):%Y-%m-%d %H:%M:%S}", side))

    first = 0 if pd.isna(row.start) else min(position(row.start, "left"), len(stamps) - 1)
    last = len(stamps) - 1 if pd.isna(row.end) else max(position(row.end, "right") - 1, first)
    box = None if pd.isna(row.y_min) else Box(*map(int, (row.y_min, row.y_max, row.x_min, row.x_max)))

    manner = "break" if row.basis == "documented" else "event"
    if last - first > LASTING_SHARE * len(stamps):
        manner = "scatter" if SCATTER_WORDS.search(row.what) else "shape"
    if CYCLE_WORDS.search(row.what):
        manner = "cycle"
    if not pd.isna(getattr(row, "manner", None)):
        manner = row.manner
    causes = tuple(cause for cause, words in CAUSE_WORDS.items() if re.search(words, row.what))
    return Label(f"{row.what}, {stamps[first]}", first, last, manner, box, row.verdict, DATE_SLACK, causes=causes)


def excerpts(path):
    """A short archive knows less of what is ordinary. What do excerpts give that the labels and the whole do not?"""
    cube = _cubes(path)[0]
    whole = next(whole_archive(path))
    known = Judge(whole.audits[0], with_features=False).without(ALL_CHECKS).findings
    spans = [
        (label.first, label.last)
        for label in whole.labels
        if label.manner in ("event", "break") and label.verdict != "sound"
    ]
    spans += [(frame, frame) for finding in known if finding.kind != "gap" for frame in _frames_of(finding)]

    for length in EXCERPT_FRAMES:
        starts = np.arange(0, len(cube) - length + 1, length)
        for start in starts[:: len(starts) // MAX_EXCERPTS + 1].tolist():
            labels = [
                Label("known", first - start, last - start, verdict="known")
                for first, last in spans
                if last >= start and first < start + length
            ]
            audit = cube[start : start + length].sop.audit().compute()
            yield Case(f"{length} frames", f"{path.stem} from frame {start}", [audit], labels, with_features=False)


def _frames_of(finding):
    """A cycle is stored at its edges, so the frames before them may be the odd ones."""
    if finding.kind == "cycle":
        return np.union1d(finding.touched, finding.touched - 1).tolist()
    return np.union1d(finding.touched, [finding.first, finding.last]).tolist()
