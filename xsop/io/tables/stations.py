"""Station data from a long table, with one row for each time and station."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsop.io.tables.columns import USUAL_NAMES, Names, listed
from xsop.io.tables.doubts import warn_of_stray_date
from xsop.io.tables.numbers import NO_VALUE
from xsop.io.tables.station_names import MONITOR, naming_column, station_columns, station_labels, warn_of_twins
from xsop.io.tables.table import Table, TableSource
from xsop.message import Message

_MOST_CELLS = 200  # for each row; times that the stations do not share would otherwise fill the memory


def read_network(
    source: TableSource,
    variables: Sequence[Hashable] | None = None,
    *,
    time: Names = None,
    station: Names = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    date_format: str | None = None,
    **text: Any,
) -> xr.Dataset:
    """A long table as (time, station) variables: those named, or all other numeric columns."""
    counted = date_format == "number"
    names = [time, station, x, y, *(variables or ())]
    table = Table(source, names=names, date_format=None if counted else date_format, **text)
    clock = table.find_time(time)
    axes = _position_columns(table, x, y)
    label = station_columns(table, station)
    monitor = table.find("station", None, [MONITOR], required=False) if label and station is None else None
    taken = {*clock, *axes.values(), *label, monitor}
    spare = [name for name in table.columns if name not in taken and str(name).strip()]
    columns = {name: table.find("var", name) for name in variables or [n for n in spare if _holds_numbers(table, n)]}
    if not columns:
        raise ValueError(f"Found no column of numbers in {table.name} beside time and position. It needs the values.")

    times = table.numbers(clock[0]) if counted or _counts_time(table, clock, date_format) else table.times(clock)
    values = {name: table.numbers(column) for name, column in columns.items()}
    limits: dict[Hashable, tuple[float, float]] = (
        {"lon": (-360, 360), "lat": (-90, 90)} if x is None and y is None else {}
    )
    places = np.column_stack([table.numbers(c, limits.get(name, (-np.inf, np.inf))) for name, c in axes.items()])
    filled = ~np.isnan(np.column_stack(list(values.values()))).all(axis=1)
    _refuse_gaps(table, filled & pd.isna(times), "time")
    rows = np.flatnonzero(~pd.isna(times) & (filled | ~np.isnan(places).any(axis=1)))
    if not filled.any():
        raise ValueError(f"There are no values in {table.name}. It needs one row for each time and station.")
    warn_of_stray_date(times, table.where)

    if not label:
        _refuse_gaps(table, filled & np.isnan(places).any(axis=1), "position")
        label = naming_column(
            table, [name for name in spare if not variables or name not in columns.values()], places, rows
        )
        values = {name: column for name, column in values.items() if columns[name] not in label} or values
    elif (
        monitor is not None
        and pd.MultiIndex.from_arrays([times[rows], station_labels(table, label, rows)]).has_duplicates
    ):
        label = (*label, monitor)
    if not label:
        spots, which = np.unique(places[rows], axis=0, return_inverse=True)
        labels = np.arange(len(spots))
    else:
        labels, spots, which = _named_stations(table, label, places, rows)
    steps, when = np.unique(times[rows], return_inverse=True)
    _check_cells(table, rows, when, which.ravel(), steps, labels)

    ds = xr.Dataset(coords={"time": steps, "station": labels})
    ds = ds.assign_coords({name: ("station", spots[:, k]) for k, name in enumerate(axes)})
    for name, column in values.items():
        field = np.full((len(steps), len(labels)), np.nan)
        field[when, which.ravel()] = column[rows]
        ds[name] = ("time", "station"), field
    return ds


def _position_columns(table: Table, x: Hashable | None, y: Hashable | None) -> dict[Hashable, Hashable]:
    """The two columns, under the names that their coordinates get."""
    if x is None and y is None and table.find("lon", required=False) is None:
        planar = {
            "x": table.find("x", None, ("x", "easting"), False),
            "y": table.find("y", None, ("y", "northing"), False),
        }
        if None not in planar.values():
            return dict(planar.items())
    return {
        given or usual: table.find(axis, given, USUAL_NAMES[usual])
        for axis, given, usual in (("x", x, "lon"), ("y", y, "lat"))
    }


def _holds_numbers(table: Table, name: Hashable) -> bool:
    """The top of a column decides, unless the values only begin further down."""
    if table.is_numeric(name):
        return True
    try:
        late = all(cell.lower() in NO_VALUE for cell in table.text(name)[:20])
        return late and not np.isnan(table.numbers(name)).all()
    except ValueError:
        return False


def _counts_time(table: Table, clock: tuple[Hashable, ...], date_format: str | None) -> bool:
    """Whether the times are plain numbers, too small for any spelling of a date."""
    if date_format is not None or len(clock) > 1 or not table.is_numeric(clock[0]):
        return False
    try:
        return not (np.abs(table.numbers(clock[0])) >= 1500).any()
    except ValueError:
        return False


def _named_stations(
    table: Table, columns: tuple[Hashable, ...], places: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sorted names, their positions, and each row's station. A position need only stand in one of its rows."""
    for column in columns:
        text = table.text(column)
        _refuse_gaps(table, np.isin(np.arange(len(text)), rows) & (text == ""), f"station in column {column!r}")
    which, labels = pd.factorize(station_labels(table, columns, rows), sort=True)
    spots = pd.DataFrame(places[rows]).groupby(which).first().to_numpy()
    if (lost := np.isnan(spots).any(axis=1)).any():
        raise ValueError(f"The station {labels[lost.argmax()]!r} has no position in {table.name}. Give it one.")
    if (moved := (np.abs(places[rows] - spots[which]) > 1e-7 * np.abs(spots[which])).any(axis=1)).any():
        k = moved.argmax()
        raise ValueError(
            Message(
                "On {where}, the station {station!r} is at {place}, but before at {first_place}. Give it one "
                "position, or a new name after a move, or set `station=` to the column that tells the stations apart.",
                where=table.where(rows[k]),
                station=labels[which[k]],
                place=places[rows[k]].tolist(),
                first_place=spots[which[k]].tolist(),
            )
        )
    warn_of_twins(labels, spots)
    return labels, spots, which


def _refuse_gaps(table: Table, gaps: np.ndarray, what: str) -> None:
    if gaps.any():
        raise ValueError(f"On {table.where(int(gaps.argmax()))}, a value has no {what}. Fill it in, or delete the row.")


def _check_cells(
    table: Table, rows: np.ndarray, when: np.ndarray, which: np.ndarray, steps: np.ndarray, labels: np.ndarray
) -> None:
    cells = when * len(labels) + which
    if (again := pd.Index(cells).duplicated()).any():
        second = again.argmax()
        first = (cells == cells[second]).argmax()
        differing = table.differing(rows[first], rows[second])
        raise ValueError(
            Message(
                "Duplicate rows: {first} and {second} are both for station {station!r} at {time}. Keep one or average "
                "them; if they are different stations, set `station=` to the column that tells them apart, or to "
                "several.{difference}",
                first=table.where(rows[first]),
                second=table.where(rows[second]),
                station=labels.tolist()[which[second]],
                time=pd.Index(steps)[when[second]],
                difference=f" The two rows differ in {listed(differing)}." if differing else "",
            )
        )
    if len(steps) * len(labels) > max(_MOST_CELLS * len(rows), 10**7):
        raise ValueError(
            f"The {len(rows)} rows of {table.name} have {len(steps)} times and {len(labels)} stations, so hardly any "
            "share a step. Round the times to a common step, and give each station one position."
        )
