"""The kinds of finding. The flags, the ranking, the verdict, the plot and the report all read this one table."""

from dataclasses import dataclass
from typing import Literal

from xsop.results.timeline import counted

Kind = Literal[
    "break", "spell", "drift", "cycle", "fixed", "frame", "cells", "repeat", "code", "coverage", "empty", "file", "gap",
]  # fmt: skip

# What went wrong, as far as that is known. It is "unknown" unless a check or a test of causes shows more.
Cause = Literal[
    "flipped", "mirrored", "shifted",  # the grid
    "scaled", "offset", "accumulated",  # the level
    "smoothed", "noisy", "rounded", "capped", "striped",  # the texture or precision
    "stale", "mistimed", "missing", "zeroed", "impossible",  # data that are not what they claim to be
    "spoke", "clutter", "blockage", "seam",  # shapes
    "unknown",
]  # fmt: skip

Picture = Literal[
    "times",  # which frames are there
    "frames",  # the frame between its neighbours
    "detail",  # the same, and a close-up of where they differ
    "maps",  # what stays in place over many frames
]


@dataclass(frozen=True)
class KindInfo:
    """How one kind of finding is named, drawn, flagged and ranked."""

    noun: str
    plural: str
    meaning: str
    colour: str
    picture: Picture
    rank: float  # the importance of a slight finding of this kind; ``audit.ranking`` adds to it for a severe one
    flag: int = 0  # its bit in ``flags()``, or 0 if no single frame is at fault; released bits never change
    in_verdict: bool = True  # False if the verdict's counts of faulty and missing frames already tell of it

    def counted(self, count: int) -> str:
        """Such as "1 gap" or "2,000 gaps"."""
        return counted(count, self.noun, self.plural)


# The verdict and the report list the kinds in this order.
KINDS: dict[Kind, KindInfo] = {
    "break": KindInfo(
        noun="break",
        plural="breaks",
        meaning="A lasting change, such as a new sensor or algorithm.",
        colour="#c1272d",
        picture="detail",
        rank=3.5,  # it spoils every comparison across it
    ),
    "spell": KindInfo(
        noun="faulty spell",
        plural="faulty spells",
        meaning="A change that is undone later.",
        colour="#e0533d",
        picture="detail",
        rank=3.5,  # as a break, of which it has two
        flag=64,
        in_verdict=False,
    ),
    "drift": KindInfo(
        noun="drift",
        plural="drifts",
        meaning="A slow change, such as that of an ageing sensor.",
        colour="#8e2a4f",
        picture="detail",
        rank=3.0,
    ),
    "cycle": KindInfo(
        noun="cycle",
        plural="cycles",
        meaning="A change that recurs at a fixed minute, hour or date.",
        colour="#00796b",
        picture="detail",
        rank=1.0,
    ),
    "fixed": KindInfo(
        noun="fixed feature",
        plural="fixed features",
        meaning="Something that stays while the weather moves.",
        colour="#7a3fa0",
        picture="maps",
        rank=0.7,  # it may be geography
    ),
    "frame": KindInfo(
        noun="spell of odd frames",
        plural="spells of odd frames",
        meaning="One frame, or a few, unlike those before and after.",
        colour="#c75b00",
        picture="detail",
        rank=1.6,
        flag=32,
        in_verdict=False,
    ),
    "cells": KindInfo(
        noun="case of bad cells",
        plural="cases of bad cells",
        meaning="Some cells of a frame are wrong, and the rest is sound.",
        colour="#a86f00",
        picture="detail",
        rank=1.6,
        flag=128,
        in_verdict=False,
    ),
    "repeat": KindInfo(
        noun="repeat",
        plural="repeats",
        meaning="A frame, or a part with structure, equals the one before.",
        colour="#b0367a",
        picture="frames",
        rank=2.2,  # wrong data that look right do more harm than missing data
        flag=4,
        in_verdict=False,
    ),
    "code": KindInfo(
        noun="undeclared code",
        plural="undeclared codes",
        meaning="A value that looks like an undeclared code for no data.",
        colour="#7d6608",
        picture="frames",
        rank=1.5,
        flag=16,
    ),
    "coverage": KindInfo(
        noun="change of coverage",
        plural="changes of coverage",
        meaning="The area with data shrank or grew.",
        colour="#1f6fb2",
        picture="frames",
        rank=1.0,
        flag=8,
        in_verdict=False,
    ),
    "empty": KindInfo(
        noun="empty spell",
        plural="empty spells",
        meaning="Frames without any data.",
        colour="#37474f",
        picture="frames",
        rank=1.2,
        flag=2,
        in_verdict=False,
    ),
    "file": KindInfo(
        noun="faulty file",
        plural="faulty files",
        meaning="A file is damaged, repeats a time or has another grid.",
        colour="#6d4c41",
        picture="times",
        rank=3.0,  # the user can often mend it at once
        flag=1,
    ),
    "gap": KindInfo(
        noun="gap",
        plural="gaps",
        meaning="Times are missing.",
        colour="#6b7580",
        picture="times",
        rank=0.3,  # most archives have many
        in_verdict=False,
    ),
}
