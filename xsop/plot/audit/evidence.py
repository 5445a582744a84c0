"""The picture that bears a finding out: its frames or maps, and beneath them its measure along time."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from matplotlib.figure import Figure

from xsop.cube.earth import lon_lat
from xsop.plot.audit.clock import Clock
from xsop.plot.audit.field import ShownField
from xsop.plot.audit.panels import draw_rows
from xsop.plot.audit.sheet import add_strips, new_sheet
from xsop.plot.audit.strips import draw_tally, strips_of
from xsop.plot.audit.views import View, feature_view, frames_view, undone_view
from xsop.plot.planes import Plane, pixel_plane
from xsop.results.audit import Finding, Review
from xsop.results.kinds import KINDS


class Picture(NamedTuple):
    """A figure, and what to look at in it."""

    figure: Figure
    caption: str


@dataclass(frozen=True)
class Evidence:
    """Draws the findings of one audit."""

    review: Review
    field: ShownField | None

    @functools.cached_property
    def clock(self) -> Clock:
        """Where the frames lie along an axis."""
        return Clock(self.review.time)

    @functools.cached_property
    def plane(self) -> Plane:
        """Where the cells lie."""
        audit, cube = self.review.audit, self.field.cube if self.field else None
        grid, y, x = (cube.data, cube.y, cube.x) if cube else (audit, audit.attrs["y_dim"], audit.attrs["x_dim"])
        plane = pixel_plane(grid, y, x, self.review.shape)
        if y not in grid.coords and x not in grid.coords:
            return replace(plane, names=("row", "column"))
        counts_rows = y in grid.coords and "row" in f"{y} {grid[y].attrs.get('long_name')}".split()
        return replace(plane, downward=True) if counts_rows and lon_lat(grid, y, x, 0, 0) is None else plane

    def picture(self, finding: Finding) -> Picture | None:
        """The picture of one finding, unless there is nothing to show."""
        view, strips, figure = self._view(finding), strips_of(self.review, self.clock, finding), new_sheet()
        if view is None and not strips:
            return None
        axes = add_strips(figure, len(strips), max(strip.height for strip in strips)) if strips else []
        for strip, ax in zip(strips, axes, strict=True):
            strip.draw(ax, self.review, self.clock, finding)
        if view:
            draw_rows(
                figure,
                self.plane,
                view.rows,
                None if finding.parts or (finding.lines is not None and finding.members) else finding.box,
                KINDS[finding.kind].colour,
            )
        return Picture(figure, " ".join(part.caption for part in (view, *strips) if part))

    def tally(self, findings: Sequence[Finding]) -> Picture | None:
        """When many findings of one kind occur."""
        starts, figure = [span[0] for span in map(self.clock.span, findings) if span], new_sheet()
        if not starts:
            return None
        draw_tally(add_strips(figure, 1, 0.85)[0], self.clock, starts, findings[0].kind)
        return Picture(figure, "When they occur, those above included.")

    def _view(self, finding: Finding) -> View | None:
        if finding.maps:
            return feature_view(self.review, finding, self.field)
        if self.field is None or KINDS[finding.kind].picture == "times":
            return None
        if finding.distortion:
            return undone_view(self.review, finding, self.field)
        return frames_view(self.review, finding, self.field)
