"""Which variable of a file is meant: in which group of a container, or which quantity of a radar's file."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from xsop.cube.axes import candidates, find_variable
from xsop.io.formats.common.base import Access, Contents, DamagedFile, FileMismatch, OtherQuantity, StoredVariable
from xsop.io.formats.containers import NETCDF
from xsop.io.formats.knmi import KNMI
from xsop.io.formats.odim import ODIM
from xsop.io.formats.registry import open_file
from xsop.message import Message

_STORED_NAMES = {ODIM.name: "data", KNMI.name: "image_data"}  # of the cells, within the container


def choose_variable(path: str, var: str | None, group: str | None, access: Access) -> tuple[Access, xr.Dataset, str]:
    """How to open the files for one variable, the outline of this one, and the variable's name."""
    with open_file(path, replace(access, var=var)) as contents:
        reader, root, groups = contents.format, outline(contents), contents.find_groups()
    assert reader
    access = replace(access, format=reader.name)
    if reader.generic and not contents.scan:
        access, ds, name = _in_groups(path, var, group, access, root, groups)
    elif reader.name in _STORED_NAMES and (group or "/" in (var or "") or var == _STORED_NAMES[reader.name]):
        access = replace(access, format=NETCDF.name)
        access, ds, name = choose_variable(path, var, group, access)
        _warn_of_stored(path, access.member, reader.name, f"{access.group}/{name}")
    else:
        name = _quantity(path, var, contents.fields)
        access = replace(access, var=name, group=group or "" if reader.generic else "")
        with open_file(path, access) as contents:
            access, ds = replace(access, scan=contents.scan), outline(contents)
        ds[name].attrs["xsop_reader"] = reader.name
    if access.sweep is not None and access.scan is None:
        raise FileMismatch(Message("{path} holds no radar sweeps. Leave out `sweep=`.", path=path))
    return access, ds, name


def other_quantity(path: str, var: str, fields: dict[str, StoredVariable]) -> OtherQuantity:
    """The error for a radar's file that lacks ``var``."""
    return OtherQuantity(
        Message(
            "{path} holds {grids}, not {var!r}. Name the one to read with `var=`.",
            path=path,
            grids=_listed(_grids(fields)),
            var=var,
        )
    )


def _grids(fields: dict[str, StoredVariable]) -> list[str]:
    return [name for name, field in fields.items() if len(field.dims) >= 2]


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:40])) + f" and {len(names) - 40} more" * (len(names) > 40)


def _quantity(path: str, var: str | None, fields: dict[str, StoredVariable]) -> str:
    names = _grids(fields)
    if not names:
        raise DamagedFile(path, "it holds no grid")
    if var is not None and var not in names:
        raise other_quantity(path, var, fields)
    measured = [name for name in names if fields[name].attrs.get("standard_name") != "quality_flag"] or names
    if var is None and len(measured) > 1:
        raise ValueError(
            Message(
                "{path}: Several variables could be meant: {measured}. Name one with `var=`.",
                path=path,
                measured=_listed(measured),
            )
        )
    return var or measured[0]


def _warn_of_stored(path: str, member: str | None, reader: str, name: str) -> None:
    with open_file(path, Access(member=member)) as contents:
        quantities = _grids(contents.fields)
    choices = ""
    for quantity in quantities:
        choice = Message("`var={quantity!r}`", quantity=quantity)
        choices = Message("{choices} or {choice}", choices=choices, choice=choice) if choices else choice
    warnings.warn(
        Message(
            "{name} of {path} is read as it is stored, so the codes of {reader} for no data count as values. For "
            "physical values, times and places, give {choices} instead.",
            name=name,
            path=path,
            reader=reader,
            choices=choices,
        ),
        stacklevel=1,
    )


def _in_groups(
    path: str, var: str | None, given: str | None, access: Access, root: xr.Dataset, groups: list[str]
) -> tuple[Access, xr.Dataset, str]:
    """Groups are searched if the root does not have the variable."""
    inner, _, name = (var or "").rpartition("/")
    group = "/".join(part for part in f"{given or ''}/{inner}".split("/") if part)

    def names(ds: xr.Dataset) -> list[str]:
        return [name] * (name in ds.data_vars) if name else list(map(str, candidates(ds, grid=True)))

    if not root.variables and not groups:
        raise DamagedFile(path, "it holds no variables")
    if group and group not in groups:
        raise ValueError(f"{path} has no group {group!r}. Its groups are: {_listed(groups) or 'none'}.")
    outlines = {}
    for each in [group] if group else groups if given is None and not names(root) else []:
        with open_file(path, replace(access, group=each)) as contents:
            outlines[each] = outline(contents)
    if not group:
        found = [f"{each}/{var}" for each, ds in outlines.items() for var in names(ds)]
        if len(found) > 1 or (outlines and name and not found):
            found = found or [f"{each}/{var}" for each, ds in outlines.items() for var in candidates(ds, grid=True)]
            raise ValueError(
                Message("Name one variable of {path} with `var=`: {found}.", path=path, found=_listed(found))
            )
        group = found[0].rpartition("/")[0] if found else ""
    ds = outlines.get(group, root)
    if not name:
        _refuse_result(ds, path)
    try:
        name = str(find_variable(ds, name or None).name)
    except ValueError as error:
        raise ValueError(Message("{path}: {error}", path=path, error=error)) from None
    return replace(access, group=group, var=name), ds, name


def _refuse_result(ds: xr.Dataset, path: str) -> None:
    """A saved chart or table of shares has small arrays that could pass for a grid."""
    steps = {str(da.attrs.get("xsop_step")) for da in ds.data_vars.values()} & {"frequencies", "ewma"}
    if ds.attrs.get("xsop_kind") == "audit":
        raise ValueError(f"{path} is an audit, not an archive. See its findings with xsop audit {path}.")
    if {"chart", "xsop_format"} <= set(ds.attrs):
        raise ValueError(
            f"{path} is a chart, not an archive. Read it with xarray's open_dataset, or extend it with "
            f"xsop chart NEW_FRAMES -o {path} --append."
        )
    if steps:
        raise ValueError(
            f"{path} holds the shares of .{steps.pop()}(), not an archive. Give the archive, or go on from the shares "
            "in Python: xr.open_dataset(path).sop.chart()."
        )


def outline(contents: Contents) -> xr.Dataset:
    """The file as a Dataset in which only scalars and vectors hold their values."""

    def variable(field: StoredVariable) -> xr.Variable:
        values = field.read() if len(field.dims) < 2 else np.broadcast_to(np.zeros((), field.dtype), field.shape)
        return xr.Variable(field.dims, values, field.attrs)

    plain = {name: field for name, field in contents.fields.items() if len(set(field.dims)) == len(field.dims)}
    dims = {dim for field in plain.values() for dim in field.dims}
    variables = {name: variable(field) for name, field in plain.items() if field.dims or name not in dims}
    return xr.Dataset(variables, attrs=contents.attrs)
