"""The sentences about what stays in one place."""

import numpy as np

from xsop.audit.checks.fixed_features import FixedFeature, MinorFeatures
from xsop.audit.checks.seams import Seams
from xsop.audit.checks.stuck_cells import Stuck
from xsop.audit.wording.phrases import Phrases, sentence
from xsop.results.timeline import counted

SMALL = 25  # cells


@sentence.register
def _fixed_feature(feature: FixedFeature, say: Phrases) -> str:
    return f"{_feature_subject(feature, say)} stays{say.place(' ')}, {_feature_dates(say)}"


def _feature_subject(feature: FixedFeature, say: Phrases) -> str:
    finding = say.finding
    assert finding.box is not None
    cells = counted(int(finding.size), "cell")
    length = say.places.length(float(np.hypot(*finding.box.shape)))
    if finding.cause == "spoke":
        return f"An interference spoke, {length} long,"
    if finding.cause == "clutter":
        noun = "A patch of clutter" if finding.size > SMALL else "A spot of clutter"
        return f"{noun}, {cells} with an echo far more often than those around,"
    if finding.cause == "seam":
        return f"A curved seam, {length} long, as at the end of one radar's range,"
    if finding.cause == "blockage" and feature.shape == "line":
        return f"The straight edge of a blocked sector, {length} long,"
    if finding.cause == "blockage":
        return f"A blocked sector, {cells} that seldom have an echo while those around have,"
    values = "high values" if feature.is_high else "low values"
    if feature.shape == "line":
        return f"A {'stripe' if finding.cause == 'striped' else 'line'} of {values}, {length} long,"
    return f"A {feature.shape} of {values}, {cells},"


def _feature_dates(say: Phrases) -> str:
    finding = say.finding
    begins = finding.first > 0
    ends = finding.last < len(say.time) - 1
    end = say.time.name(finding.last)
    if begins and ends:
        return f"from about {say.start} to {end}"
    if begins:
        return f"from about {say.start}"
    if ends:
        return f"until about {end}"
    if finding.cause == "unknown":
        return "throughout, as a coast or mountain would too"
    return "throughout"


@sentence.register
def _minor_features(_: MinorFeatures, say: Phrases) -> str:
    finding = say.finding
    subject = {
        "clutter": "places with clutter",
        "spoke": "lasting spokes",
        "blockage": "blocked sectors or their edges",
        "seam": "curved seams, as at the ends of the radars' ranges",
        "striped": "stripes",
    }.get(finding.cause, "faint spots and lines")
    cells = counted(int(finding.size), "cell")
    doubt = ": clutter, or else coasts and mountains" if finding.cause == "unknown" else ""
    return f"{len(finding.members):,} {subject}, {cells} in all, stay where they are{say.place(' ')}{doubt}"


@sentence.register
def _stuck(stuck: Stuck, say: Phrases) -> str:
    places = f" in {stuck.places:,} places" if stuck.places > 1 else ""
    verb = "is" if stuck.cells == 1 else "are"
    return f"{counted(stuck.cells, 'cell')}{places} {verb} stuck at one value{say.place(' ')}, {_feature_dates(say)}"


@sentence.register
def _seams(seams: Seams, say: Phrases) -> str:
    verb = "runs" if seams.count == 1 else "run"
    where = say.place() if seams.count == 1 else ""
    what = "along the rows or columns, with a step in the values as between tiles"
    return f"{counted(seams.count, 'straight seam')} {verb} {what}{where}, {_feature_dates(say)}"
