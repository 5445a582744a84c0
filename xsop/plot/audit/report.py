"""An audit as one HTML file: the verdict, a timeline, and the findings with their pictures."""

import base64
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

import jinja2
import matplotlib.style
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from xsop.cube.earth import lon_lat_text
from xsop.io.output.atomic import replacing
from xsop.io.paths import Place
from xsop.plot.audit import timeline
from xsop.plot.audit.evidence import Evidence, Picture
from xsop.plot.audit.field import ShownField
from xsop.plot.audit.views import needed_frames, review_sweep
from xsop.results.audit import Finding, Review
from xsop.results.kinds import KINDS, Kind
from xsop.results.timeline import Timeline
from xsop.version import __version__

_DPI = 125
_PICTURE_BYTES = 6_500_000  # of all pictures as text, after which findings go into tables
# Of one kind: how many findings all get a picture, and how many of more than that.
_SHARES: dict[Kind, tuple[int, int]] = {"gap": (12, 2), "file": (12, 3), "empty": (12, 3)}
_USUAL_SHARE, _MOST_PICTURES = (24, 12), 80
_MOST_ROWS = 200  # of the table of one kind
_LONGEST_TEXT = 600


class Png(NamedTuple):
    """A picture within the page."""

    uri: str
    width: int
    height: int
    caption: str


class Entry(NamedTuple):
    """A finding in words."""

    rank: int
    kind: Kind
    message: str
    when: str
    where: str
    score: str
    cause: str
    confirmed: bool
    image: Png | None = None


class Rest(NamedTuple):
    """The findings of one kind that have no picture of their own."""

    kind: Kind
    title: str
    rows: list[Entry]
    unlisted: int
    image: Png | None


def write_report(review: Review, path: Place, field: object = None, source: str = "") -> None:
    """Write the report beside ``path``, and then put it in place. ``source`` names the archive."""
    with replacing(path) as draft:
        draft.write_text(render_report(review, field, source), encoding="utf-8", errors="replace")


def render_report(review: Review, field: object = None, source: str = "") -> str:
    """The report as HTML. Of ``field``, the audited cube, only the frames that are shown are read."""
    evidence = Evidence(review, None if field is None else ShownField(field, review))
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the page has the same names as text
        cards = _cards(evidence)
        rests = _rests(evidence, {card.rank for card in cards})
        overview, pins = _timeline(review, [card.rank for card in cards])
    counts = Counter(finding.kind for finding in review.findings)
    anchors = {entry.kind: f"finding-{entry.rank}" for entry in reversed(cards)}
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["unbroken"] = _unbroken
    return environment.from_string(template).render(
        variable=_clipped(review.audit.attrs.get("variable") or "an archive"),
        source=_clipped(source or _origin(field)),
        facts=_facts(review),
        verdict=[_clipped(sentence) for sentence in review.verdict],
        chips=[
            (kind, KINDS[kind].counted(counts[kind]), anchors.get(kind, f"more-{kind}"))
            for kind in KINDS
            if counts[kind]
        ],
        timeline=overview,
        pins=pins,
        cards=cards,
        rests=rests,
        skipped=review.skipped,
        has_frames=field is not None,
        threshold=f"{review.threshold:g}",
        kinds=KINDS,
        version=__version__,
    )


def pictured_frames(review: Review) -> list[int]:
    """The positions of all frames that the report may read of its field."""
    findings = _pictured(review.findings).values()
    return sorted({frame for finding in findings for frame in needed_frames(finding, len(review.time))})


def _pictured(findings: Sequence[Finding]) -> dict[int, Finding]:
    """The findings that get a picture each, by rank."""
    counts, seen, chosen = Counter(finding.kind for finding in findings), Counter[Kind](), dict[int, Finding]()
    for rank, finding in enumerate(findings, 1):
        seen[finding.kind] += 1
        many, few = _SHARES.get(finding.kind, _USUAL_SHARE)
        if (counts[finding.kind] <= many or seen[finding.kind] <= few) and len(chosen) < _MOST_PICTURES:
            chosen[rank] = finding
    return chosen


def _cards(evidence: Evidence) -> list[Entry]:
    """Those findings with their pictures, as long as there is room."""
    cards, room = [], _PICTURE_BYTES
    for rank, finding in _pictured(evidence.review.findings).items():
        if room > 0:
            image = _png(evidence.picture(finding))
            room -= len(image.uri) if image else 0
            cards.append(_entry(evidence.review, rank, finding)._replace(image=image))
    return cards


def _rests(evidence: Evidence, shown: set[int]) -> list[Rest]:
    findings, rests = evidence.review.findings, []
    for kind in KINDS:
        alike = {rank: finding for rank, finding in enumerate(findings, 1) if finding.kind == kind}
        if ranks := [rank for rank in alike if rank not in shown]:
            rows = [_entry(evidence.review, rank, alike[rank]) for rank in ranks[:_MOST_ROWS]]
            title = KINDS[kind].counted(len(ranks)).replace(" ", " more ", int(len(ranks) < len(alike)))
            rests.append(Rest(kind, title, rows, len(ranks) - len(rows), _png(evidence.tally([*alike.values()]))))
    return rests


def _timeline(review: Review, ranks: Sequence[int]) -> tuple[Png | None, list[tuple[str, float, float]]]:
    """The picture, and where in it each number lies, in percent from the left and the top."""
    names = timeline.measures(review)
    used = {finding.measure for finding in review.findings}.intersection(names)
    names = names[: int(np.clip(len(used), 4, 6))]
    figure = Figure()
    axes = timeline.timeline_axes(figure, review, len(names))
    timeline.draw_timeline(axes, review, names, set(ranks))
    image = _png(Picture(figure, "The findings by kind, and the measures of each frame."))
    to_page = axes[0].transData + figure.transFigure.inverted()
    places = {text.get_gid(): to_page.transform(text.get_position()) for text in axes[0].texts}
    return image, [(rank, round(100 * x, 2), round(100 * (1 - y), 2)) for rank, (x, y) in places.items()]


def _png(picture: Picture | None) -> Png | None:
    if picture is None:
        return None
    picture.figure.set_dpi(_DPI)
    canvas, stream = FigureCanvasAgg(picture.figure), io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    image = image.quantize(256, Image.Quantize.MAXCOVERAGE)  # a third of the bytes, and rare colours stay
    palette = np.reshape(image.getpalette() or (), (-1, 3))
    palette[palette.sum(axis=1).argmax()] = 255  # the paper stays white
    image.putpalette(palette.ravel().tolist())
    image.save(stream, "PNG")
    return Png(f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}", *image.size, picture.caption)


def _entry(review: Review, rank: int, finding: Finding) -> Entry:
    where = ", ".join(f"{dim} {review.audit.get_index(dim)[k]}" for dim, k in finding.at.items())
    score = f"score {finding.score:.1f}" if np.isfinite(finding.score) else "exact"
    message = _clipped(review.messages[finding])
    return Entry(
        rank,
        finding.kind,
        message,
        _when(review.time, finding),
        _clipped(where),
        score,
        finding.cause,
        finding.confirmed,
    )


def _when(time: Timeline, finding: Finding) -> str:
    labels = finding.span or time.labels[[finding.first, finding.last]]
    names = dict.fromkeys(time.spell(label) for label in labels if not pd.isna(label))
    return "from " * finding.is_step + " to ".join(names)


def _facts(review: Review) -> list[tuple[str, str]]:
    attrs, time = review.audit.attrs, review.time
    start, end = (time.name(int(k)) for k in (time.ticks.argmin(), time.ticks.argmax()))
    steady = time.dated and len(time) > 1 and time.regular
    every = f", one every {time.length(time.step).removeprefix('1 ')}" if steady else ""
    sweep = review_sweep(review)
    rays, gates = review.shape if sweep is None or sweep.azimuth == attrs["y_dim"] else review.shape[::-1]
    facts = {
        "Period": "" if not time.labelled else start if start == end else f"{start} to {end}",
        "Frames": f"{len(time):,}{every}",
        "Grid": f"{rays:,} rays × {gates:,} gates at {sweep.elevation:.3g}°"
        if sweep
        else f"{rays:,} × {gates:,} cells",
        "Radar": lon_lat_text(*sweep.site, decimals=3) if sweep and sweep.site else "",
        "Units": "" if attrs.get("units") == "1" else str(attrs.get("units", "")),
    }
    return [(name, _clipped(text)) for name, text in facts.items() if text]


def _origin(field: object) -> str:
    """What a cube's own attributes say that it is, and whose."""
    attrs = getattr(field, "attrs", {})
    return " · ".join(str(attrs[name]) for name in ("title", "long_name", "institution", "credit") if attrs.get(name))


def _unbroken(text: str) -> Markup:
    """Escaped text, in which no date is split between lines."""
    parts = re.split(r"(\d{4}-\d\d(?:-\d\d)?)", text)
    return Markup().join(Markup("<time>{}</time>").format(part) if k % 2 else part for k, part in enumerate(parts))


def _clipped(text: object) -> str:
    whole = str(text)
    return whole if len(whole) <= _LONGEST_TEXT else f"{whole[: _LONGEST_TEXT // 2]} … {whole[-_LONGEST_TEXT // 2 :]}"
