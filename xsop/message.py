"""Texts of errors and warnings that know which options they name.

Python shows an option as ``tile=(4, 8)``, and the command line as ``--tile 4,8``. A ``Message`` is the text for
Python, and also holds the parts from which the command line makes its own.
"""

import ast
import string
from collections.abc import Iterator, Mapping
from typing import Any, LiteralString, NamedTuple, Self


class Option(NamedTuple):
    """An option that a message names."""

    python: str  # such as "tile=(4, 8)", "tile=" or "tile"
    name: str
    value: object = ...  # the three dots stand for no value, since None is one


class Phrase(NamedTuple):
    """Words that differ between Python and the command line."""

    python: str
    command_line: str


Part = str | Option | Phrase


class Message(str):
    """A text made like ``template.format(**values)``, in which backticks mark the options.

    Write an option as Python takes it: with a value, with only "=", or as a bare name. A value may be a ``Phrase``,
    another message, or an error that holds one. The values are never searched for options, so put all of the user's
    text in them, and none in the template. An f-string or ``+`` gives a plain text that has forgotten its options.

    Examples
    --------
    >>> error = ValueError(Message("`tile={tile}` is too large for {path}. Use `regions=`.", tile=(4, 8), path="a.nc"))
    >>> print(error)
    tile=(4, 8) is too large for a.nc. Use regions=.
    >>> parts_of(error)[0]
    Option(python='tile=(4, 8)', name='tile', value=(4, 8))
    """

    parts: tuple[Part, ...]

    def __new__(cls, template: LiteralString, /, **values: Any) -> Self:
        parts: list[Part] = []
        for index, piece in enumerate(template.split("`")):
            is_in_backticks = index % 2 == 1
            parts += _option_parts(piece, values) if is_in_backticks else _text_parts(piece, values)
        return cls._of_parts(tuple(parts))

    @classmethod
    def _of_parts(cls, parts: tuple[Part, ...]) -> Self:
        text = "".join(part if isinstance(part, str) else part.python for part in parts)
        message = str.__new__(cls, text)
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[object, ...]:
        # By default a copy would take the finished text for a template.
        return self._of_parts, (self.parts,)


def parts_of(subject: object) -> tuple[Part, ...]:
    """The parts of a message, or of the error or warning that holds one. Anything else is one plain text."""
    if isinstance(subject, BaseException) and len(subject.args) == 1 and isinstance(subject.args[0], Message):
        subject = subject.args[0]
    if isinstance(subject, Message):
        return subject.parts
    if isinstance(subject, Phrase):
        return (subject,)
    return (str(subject),)


def _text_parts(piece: str, values: Mapping[str, Any]) -> Iterator[Part]:
    formatter = string.Formatter()
    for text, field, spec, conversion in formatter.parse(piece):
        if text:
            yield text
        if field is None:
            continue
        if spec or conversion:
            yield format(formatter.convert_field(values[field], conversion), spec or "")
        else:
            yield from parts_of(values[field])


def _option_parts(piece: str, values: Mapping[str, Any]) -> tuple[Part, ...]:
    name_template, _, value_template = piece.partition("=")
    python = piece.format_map(values)
    name = name_template.format_map(values)

    if not value_template:
        given_name = values.get(_field_of(name_template))
        # A check may be given more than a bare name, such as Message("`cell` (in degrees)").
        return given_name.parts if isinstance(given_name, Message) else (Option(python, name),)
    if field := _field_of(value_template):
        return (Option(python, name, values[field]),)
    return (Option(python, name, ast.literal_eval(value_template)),)


def _field_of(template: str) -> str:
    """The name in a template that is one field, such as "{lam:g}". Empty for a template that starts otherwise."""
    text, field, _, _ = next(iter(string.Formatter().parse(template)))
    return "" if text or field is None else field
