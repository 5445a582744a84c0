"""Every name, argument, default and flag of a release is still there. ``released.txt`` lists them."""

import inspect
import pkgutil
import re
import typing
from pathlib import Path

import click
import pytest

from xsop.cli import group

API_PAGE = Path(__file__).parents[1] / "docs" / "api.md"


def parse(lines):
    """(name, words) for each line. A name has a line for each release that changed it, and all of them hold."""
    parts = [line.partition(":") for line in lines if not line.startswith("#")]
    return [(name, rest.split()) for name, _, rest in parts]


RELEASED = parse(Path(__file__).with_name("released.txt").read_text().splitlines())
NAMES = [pytest.param(name, words, id=name) for name, words in RELEASED if "." in name]
COMMANDS = [pytest.param(name, words, id=name) for name, words in RELEASED if "." not in name]


def parameters_of(function):
    """The parameters by name, with the keys of the TypedDict in place of ``**options: Unpack[TypedDict]``."""
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            (keywords,) = typing.get_args(parameter.annotation)
            for key in keywords.__annotations__:
                default = parameter.empty if key in keywords.__required_keys__ else None
                found[key] = inspect.Parameter(key, parameter.KEYWORD_ONLY, default=default)
        elif name != "self":
            found[name] = parameter
    return found


def flags_of(name):
    """The flags of ``xsop``, or of a command such as ``xsop chart``."""
    context = click.Context(group, **group.context_settings)
    command = group if name == "xsop" else group.get_command(context, name.removeprefix("xsop "))
    options = [option for option in command.get_params(context) if isinstance(option, click.Option)]
    return [flag for option in options for flag in option.opts + option.secondary_opts]


def lost(function, parameters):
    """The released parameters that ``function`` no longer takes in the same way, and new ones that it needs."""
    now = parameters_of(function)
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


def documented_names():
    """The names on the API page, with the members of its modules and classes."""
    names = []
    for kind, name in re.findall(r"auto(function|class|module):: ([\w.]+)", API_PAGE.read_text()):
        if kind == "module":
            names += [f"{name}.{member}" for member in pkgutil.resolve_name(name).__all__]
        else:
            names.append(name)
    for name in names:
        yield name
        found = pkgutil.resolve_name(name)
        if inspect.isclass(found):
            yield from (f"{name}.{member}" for member in dir(found) if is_documented(found, member))


def is_documented(owner, member):
    """Whether this is a public method or property with a docstring."""
    found = getattr(owner, member, None)
    has_code = inspect.isroutine(found) or isinstance(found, property)
    return has_code and not member.startswith("_") and bool(inspect.getdoc(found))


def current_lines():
    """The package as it is now, in the form of ``released.txt``."""
    for name in documented_names():
        found = pkgutil.resolve_name(name)
        if callable(found):
            yield " ".join([f"{name}:", *map(as_word, parameters_of(found).values())])
        else:
            yield name
    for name in ["xsop", *(f"xsop {command}" for command in group.list_commands(click.Context(group)))]:
        yield " ".join([f"{name}:", *flags_of(name)])


def as_word(parameter):
    star = "*" if parameter.kind == parameter.KEYWORD_ONLY else ""
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}".replace(" ", "")
    return f"{star}{parameter.name}{default}"


def entries(parsed):
    """Each name alone, and with each of its arguments or flags."""
    return {(name, word.lstrip("*").partition("=")[0]) for name, words in parsed for word in ["", *words]}


@pytest.mark.parametrize(("name", "parameters"), NAMES)
def test_a_released_name_takes_its_arguments(name, parameters):
    found = pkgutil.resolve_name(name)
    if callable(found):
        assert list(lost(found, parameters)) == []
    else:
        assert parameters == []


@pytest.mark.parametrize(("name", "flags"), COMMANDS)
def test_a_released_command_takes_its_flags(name, flags):
    assert set(flags) <= set(flags_of(name))


def test_every_public_name_argument_and_flag_is_listed():
    listed = entries(RELEASED)
    absent = [line for line in current_lines() if not entries(parse([line])) <= listed]
    assert not absent, "Add these lines to the end of tests/released.txt:\n" + "\n".join(absent)


def test_a_later_line_does_not_hide_an_earlier_one():
    assert parse(["xsop.f: a", "# A later release", "xsop.f: b"]) == [("xsop.f", ["a"]), ("xsop.f", ["b"])]


def test_the_check_notices_a_lost_key_of_a_typed_dict():
    class Keywords(typing.TypedDict, total=False):
        kept: int

    def function(a, **options: typing.Unpack[Keywords]): ...

    assert list(lost(function, ["a", "*kept=None", "*gone=None"])) == ["*gone=None"]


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
