"""Lines that cross a frame along a row or a column: a bad scan line, or a radar's ray."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import running, tail_scale
from xsop.results.audit import Finding
from xsop.results.timeline import runs

_LEAST_CELLS, _LEAST_SHARE = 24, 0.2


def lines(record: Record) -> Iterator[Finding]:
    """Frames whose longest line of peaks or pits is far longer than those of the frames around them."""
    for patch, across in (("row", record.shape[1]), ("column", record.shape[0])):
        length = np.where(record["n_cells"] > 0, record.sizes(patch), np.nan)
        usual = running(length, 25)
        z = (length - usual) / (2 * np.sqrt(usual + 4))  # the lengths come in fours
        z /= tail_scale(np.where(record.structured, np.abs(z), np.nan), reach=2) if record.structured.sum() > 5 else 1.5
        odd = (z > record.threshold) & (length >= max(_LEAST_CELLS, _LEAST_SHARE * across)) & (length > 2 * usual)
        for at in (part for spell in runs(odd) for part in record.by_place(patch, spell)):
            worst, box, (subject, one) = int(at[np.argmax(z[at])]), record.box(patch, at), record.frames(at)
            message = f"{subject} {'has' if one else 'have'} a line that stands out,{record.place(box)}."
            yield Finding(
                "frame", int(at[0]), int(at[-1]), message, float(z[worst]), patch, box, example=worst, weight=2
            )
