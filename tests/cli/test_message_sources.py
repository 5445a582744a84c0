"""Each text that a command can print marks its options, so that the command can show them as flags."""

import ast
import re
import string
from pathlib import Path

import click
import pytest

import xsop
from xsop.cli import group
from xsop.message import Message

PACKAGE = Path(xsop.__file__).parent

# No command prints the errors and warnings of these modules. Findings are data, and keep Python's spelling.
PYTHON_ONLY = ("accessor/", "audit/", "inference/designs", "inference/trend", "processes/", "series/")

# Parts of texts that name an option but are no messages: attributes of results, and the repr of a limit.
NOT_MESSAGES = (", for resume=", ", method=")

# Stands for a field of an f-string, and for an option in backticks.
HOLE = "…"


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each module, by its path in the package."""
    paths = sorted(PACKAGE.rglob("*.py"))
    return {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8")) for path in paths}


@pytest.fixture(scope="module")
def plain_option():
    """A pattern for the name of any flag, as in "Give tile=" and "tile must be", but not in ".chart(tile=4)"."""
    commands = [group.get_command(None, name) for name in group.list_commands(None)]
    options = [param for command in commands for param in command.params if isinstance(param, click.Option)]
    names = "|".join({option.name for option in options})
    with_equals = rf"(?:^|\s|\s\()(?:{names})=(?!=)"
    as_subject = rf"(?:^|[.:] )(?:{names}) (?:must|is for|takes|needs) "
    return re.compile(f"{with_equals}|{as_subject}")


def texts(node):
    """Each string and f-string below ``node`` with its text, without docstrings and phrases."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if is_docstring or is_call_of("Phrase", node):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node, node.value
    elif isinstance(node, ast.JoinedStr):
        yield node, "".join(part.value if isinstance(part, ast.Constant) else HOLE for part in node.values)
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def is_call_of(name, node):
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == name


def message_calls(tree):
    return [node for node in ast.walk(tree) if is_call_of("Message", node)]


def unmarked(tree, plain_option):
    """The lines whose text names an option without marking it, or marks it outside a ``Message``."""
    templates = [call.args[0] for call in message_calls(tree)]
    # If a template is a variable, any plain string of the module may be one.
    has_variable = any(isinstance(template, ast.Name) for template in templates)
    lines = []
    for node, text in texts(tree):
        if isinstance(node, ast.Constant) and (has_variable or node in templates):
            text = re.sub("`[^`]*`", HOLE, text)
        if plain_option.search(text.replace("`", "")) and not any(part in text for part in NOT_MESSAGES):
            lines.append(node.lineno)
    return lines


def test_no_message_names_a_flag_as_plain_text(modules, plain_option):
    found = []
    for name, tree in modules.items():
        if not name.startswith(PYTHON_ONLY):
            found += [f"{name}:{line}" for line in unmarked(tree, plain_option)]
    assert not found, "Write these as Message('... `option=` ...'); see xsop/message.py."


@pytest.mark.parametrize(
    ("code", "is_found"),
    [
        ("ValueError(f'{path} is too large. Use tile=4.')", True),
        ("ValueError('lam must be positive.')", True),
        ("ValueError('Use `tile=`.')", True),
        ("ValueError(Message('Use `tile=` or regions=.'))", True),
        ("ValueError(Message('Use `tile=`, or call .sop.chart(lam=1).'))", False),
    ],
)
def test_the_search_finds_what_it_should(plain_option, code, is_found):
    assert bool(unmarked(ast.parse(code), plain_option)) == is_found


def test_no_message_is_joined_with_a_plus(modules):
    """The sum would be a plain text."""
    for name, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.BinOp | ast.AugAssign):
                assert not any(is_call_of("Message", part) for part in ast.iter_child_nodes(node)), (
                    f"{name}:{node.lineno}"
                )


def test_each_template_is_constant_and_gets_its_values(modules):
    """Many messages are for rare cases, so a wrong field would otherwise show only to a user."""
    for name, tree in modules.items():
        for call in message_calls(tree):
            place = f"{name}:{call.lineno}"
            (template,) = call.args
            assert isinstance(template, ast.Constant | ast.Name), f"{place}: pass the values as keywords"
            if isinstance(template, ast.Constant):
                fields = {field for _, field, _, _ in string.Formatter().parse(template.value) if field is not None}
                assert fields == {keyword.arg for keyword in call.keywords}, place
                assert "`" not in Message(template.value, **dict.fromkeys(fields, 1)), place
