"""How many added faults does the audit find, and how many do each frame's mean and deviation?

Each trial starts a fault at a random frame with over 10% activity, and audits up to 150 frames on either side.
A hit is a break or a flagged frame within one frame of it that the untouched frames do not give. The rival gets
the least threshold, 6 or more, that keeps them silent. Usage: audit_faults.py [TRIALS [SEED [ARCHIVE ...]]]
"""

import sys
import warnings
from collections import defaultdict
from unittest import mock

import numpy as np
from audit_archives import ARCHIVES, Faults, open_archive, rival_scores
from timing import print_table

from xsop.audit.review import own_frames, review

REACH = 150


def starts(cube, values):
    """Where the findings about frames and breaks start and end."""
    with mock.patch("xsop.audit.review.fixed", return_value=[]):  # they take most of the time, and are not scored
        found = review(cube.copy(data=values).sop.audit()).findings
    found = [
        f for f in found if f.kind == "break" or (f.kind in ("frame", "repeat", "coverage") and len(own_frames(f)))
    ]
    return {t for finding in found for t in (finding.first, finding.last)}


def figures(values):
    with warnings.catch_warnings(action="ignore"):  # of empty frames
        return np.array([[np.nanmean(frame), np.nanstd(frame)] for frame in values]).T


def trials(name, count, rng):
    whole = open_archive(name).astype("f4").load()
    activity = whole.sop.audit()["activity"].values
    busy = np.flatnonzero(activity > min(0.1, np.nanquantile(activity, 0.5 if len(whole) < 100 else 0.9)))
    faults = Faults(whole.values, rng)
    for frame in rng.choice(busy[(busy >= 4) & (busy < len(whole) - 4)], count):
        part = slice(max(frame - REACH, 0), frame + REACH)
        cube, at = whole[part], frame - part.start
        far = busy[np.abs(busy - frame) > min(REACH, len(whole) // 4)]
        elsewhen = rng.choice(far) if far.size else busy[np.argmax(np.abs(busy - frame))]
        known, plain = starts(cube, cube.values), figures(cube.values)
        silent = max(rival_scores(*plain).max(), 6)
        changed = [(fault, slice(at, None), spoil) for fault, spoil in faults.lasting().items()]
        changed += [
            (fault, slice(at, at + 1), lambda _, new=new: new) for fault, new in faults.single(frame, elsewhen).items()
        ]
        for fault, where, spoil in changed:
            values, theirs = cube.values.copy(), plain.copy()
            values[where] = spoil(values[where])
            theirs[:, where] = figures(values[where])
            hit = any(abs(t - at) <= 1 for t in starts(cube, values) - known)
            yield fault, where.stop is None, hit, rival_scores(*theirs)[at - 1 : at + 2].max() > silent


if __name__ == "__main__":
    count, seed = map(int, [*sys.argv[1:3], *("8", "0")[len(sys.argv) - 1 :]])
    names, tally = sys.argv[3:] or list(ARCHIVES), defaultdict(list)
    for name in names:
        for fault, lasting, *hits in trials(name, count, np.random.default_rng(seed)):
            for row in (fault, "all lasting faults" if lasting else "all single frames"):
                tally[not lasting, row.startswith("all "), row].append((name, *hits))
    rows = [
        [row, *(sum(hit for own, hit, _ in tally[key] if own == name) for name in names), len(tally[key]),
         *(f"{np.mean([trial[k] for trial in tally[key]]):.0%}" for k in (1, 2))]
        for key in sorted(tally, key=lambda key: key[:2]) for row in key[2:]
    ]  # fmt: skip
    print_table(["fault", *names, "trials", "audit", "mean and deviation"], rows)
