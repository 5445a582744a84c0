"""Reading the HDF5 images of KNMI, the Dutch weather service."""

import contextlib
import datetime
import re
from collections.abc import Iterator

from xsop.io.formats.common.base import Access, Contents, Format, StoredVariable, apart, instant
from xsop.io.formats.common.codes import Coding, usual_units
from xsop.io.formats.common.hdf5 import Tree, open_tree, read_remembered
from xsop.io.formats.common.projected import MAPPING, grid_fields
from xsop.io.formats.common.signatures import HDF5_START
from xsop.io.formats.common.source import Source

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORMULA = re.compile(rf"GEO=(?:({_NUMBER})\*)?PV(?:\+?({_NUMBER}))?")
_TIME = re.compile(r"(\d\d?)-([A-Z]{3})-(\d{4});(\d\d):(\d\d):(\d\d)(?:\.\d*)?")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def is_knmi(source: Source) -> bool:
    with contextlib.suppress(OSError, KeyError, RuntimeError, ValueError), open_tree(source) as tree:
        return all(tree.group(name) is not None for name in ("overview", "geographic", "image1"))
    return False


@contextlib.contextmanager
def open_knmi(source: Source, access: Access) -> Iterator[Contents]:
    """The variables are named after the groups: ``image1`` and on."""
    with open_tree(source, access) as tree:
        names = tree.numbered("/", "image")
        fields = {name: _cells(tree, name) for name in names if name == access.var or access.var not in names}
        if not fields:
            raise ValueError("it has no KNMI image")
        if len(fields) > 1:
            yield Contents(apart(fields))
            return
        ((name, field),) = fields.items()
        if name == access.var:
            tree.remember()
        yield Contents(fields if access.cells_only else fields | {"time": _time(tree, name)} | _grid(tree, field.shape))


def _cells(tree: Tree, name: str) -> StoredVariable:
    calibration = [f"{name}/calibration"]
    formula = tree.text(calibration, "calibration_formulas")
    if not (linear := _FORMULA.fullmatch(formula.replace(" ", "") or "GEO=PV")):
        raise ValueError(f"its calibration {formula!r} is not of the form GEO=a*PV+b")
    codes = (tree.number(calibration, f"calibration_{code}") for code in ("missing_data", "out_of_image"))
    quantity, _, units = tree.text([name], "image_geo_parameter").partition("[")
    coding = Coding(
        usual_units(units.rstrip("]")),
        float(linear[1] or 1),
        float(linear[2] or 0),
        tuple({code for code in codes if code == code}),
    )
    attrs = {"long_name": quantity.replace("_", " ").strip().lower(), "grid_mapping": MAPPING}
    if name != "image1" and (coding.units not in ("mm", "mm/h", "dBZ") or "QUAL" in quantity):
        attrs["standard_name"] = "quality_flag"
    return tree.variable(f"{name}/image_data", coding, ("y", "x"), **attrs)


def _time(tree: Tree, name: str) -> StoredVariable:
    """The end of the product, or in a forecast the time for which the image is valid."""
    text = tree.text([name], "image_datetime_valid") or tree.text(["overview"], "product_datetime_end")
    if (found := _TIME.fullmatch(text.upper())) and found[2] in _MONTHS:
        day, year, hour, minute, second = map(int, found.group(1, 3, 4, 5, 6))
        with contextlib.suppress(ValueError):
            date = datetime.datetime(year, _MONTHS.index(found[2]) + 1, day, 0 if hour == 24 else hour, minute, second)
            return instant(date + datetime.timedelta(days=hour == 24))
    raise ValueError(f"its time {text!r} is not valid")


def _grid(tree: Tree, shape: tuple[int, ...]) -> dict[str, StoredVariable]:
    geographic = ["geographic"]
    text = tree.text(["geographic/map_projection"], "projection_proj4_params")
    metres = 1 if tree.text(geographic, "geo_dim_pixel").upper().startswith(("M", "DEG")) else 1000
    y_step, x_step = (tree.number(geographic, f"geo_pixel_size_{dim}") * metres for dim in "yx")
    row, column = (tree.number(geographic, f"geo_{way}_offset") for way in ("row", "column"))
    return grid_fields(text, shape, (row * y_step, column * x_step), (y_step, x_step))


KNMI = Format("KNMI HDF5", (HDF5_START,), open_knmi, is_knmi, read_quickly=read_remembered)
