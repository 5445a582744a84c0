"""Every name, argument, default and flag of a release is still there. ``released.txt`` lists them."""

import inspect
import pkgutil
from pathlib import Path

import click
import pytest

from xsop.cli import group

LINES = [line for line in Path(__file__).with_name("released.txt").read_text().splitlines() if line[0] != "#"]
RELEASED = {name: rest.split() for name, _, rest in (line.partition(":") for line in LINES)}


def lost(function, parameters):
    """The released parameters that ``function`` no longer takes in the same way, and new ones that it needs."""
    now = {name: p for name, p in inspect.signature(function).parameters.items() if name != "self"}
    for place, released in enumerate(parameters):
        name, has_default, default = released.lstrip("*").partition("=")
        found = now.get(name)
        moved = found is None or (
            not released.startswith("*") and (found.kind == found.KEYWORD_ONLY or list(now)[place] != name)
        )
        if moved or (has_default and not same(found.default, default)):
            yield released
    known = {released.lstrip("*").partition("=")[0] for released in parameters}
    yield from (
        name for name, p in now.items() if name not in known and p.default is p.empty and p.kind != p.VAR_KEYWORD
    )


def same(default, released):
    """None may come to stand for a default that is filled in later."""
    return default is not inspect.Parameter.empty and (
        released == "..." or default is None or default == eval(released)
    )


@pytest.mark.parametrize("name", [name for name in RELEASED if " " not in name])
def test_a_released_name_takes_its_arguments(name):
    found = pkgutil.resolve_name(name)
    if callable(found):
        assert list(lost(found, RELEASED[name])) == []
    else:
        assert RELEASED[name] == []


@pytest.mark.parametrize("name", [name for name in RELEASED if " " in name])
def test_a_released_command_takes_its_flags(name):
    command = group.get_command(click.Context(group), name.split()[1])
    assert set(RELEASED[name]) <= {flag for option in command.params for flag in option.opts + option.secondary_opts}


@pytest.mark.parametrize(
    ("function", "missed"),
    [
        (lambda a, b=1, *, c=None, d=2: 0, []),
        (lambda a, b=1: 0, ["*c=None"]),
        (lambda a, *, b=1, c=None: 0, ["b=1"]),
        (lambda a, b=2, *, c=None: 0, ["b=1"]),
        (lambda a, d=0, b=1, *, c=None: 0, ["b=1"]),
        (lambda a, b=1, *, c=None, d: 0, ["d"]),
    ],
)
def test_the_check_notices_a_loss(function, missed):
    assert list(lost(function, ["a", "b=1", "*c=None"])) == missed
