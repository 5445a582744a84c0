"""The wording of the commands: errors and warnings as one line that names flags."""

import string
import sys
from collections.abc import Collection

from xsop.message import Option, Phrase, parts_of

_OTHER_NAMES = {"storage_options": "--storage-option"}

# What stands between the numbers of a flag that takes several. All other flags take a comma.
_SEPARATORS = {"valid": " ", "bounds": " ", "missing": " --missing "}

# A text of only these characters is clear without quotes, to a shell and to a reader.
_PLAIN_CHARACTERS = frozenset(string.ascii_letters + string.digits + "_./:+-")


def say(kind: str, message: object, options: Collection[str] = ()) -> None:
    """Print one line on standard error. ``options`` are the Python names of the running command's flags."""
    from xsop.io.remote import redact

    text = in_flags(message, options)
    line = " ".join(text.split())
    print(f"xsop: {kind}: {redact(line)}", file=sys.stderr)


def in_flags(message: object, options: Collection[str]) -> str:
    """The text of a message, error or warning, with those of its options that are in ``options`` as flags."""
    texts = []
    for part in parts_of(message):
        if isinstance(part, Option):
            texts.append(_as_flag(part) if part.name in options else part.python)
        elif isinstance(part, Phrase):
            texts.append(part.command_line)
        else:
            texts.append(part)
    return "".join(texts)


def flag_of(name: str) -> str:
    """The flag for a Python option."""
    return _OTHER_NAMES.get(name, f"--{name.replace('_', '-')}")


def _as_flag(option: Option) -> str:
    """What a user would type for this option, such as ``--tile 4,8``."""
    flag = flag_of(option.name)
    value = option.value
    if value is None or value is False:
        return f"no {flag}"
    if value is ... or value is True:
        return flag
    if isinstance(value, slice):
        ends = ["" if end is None else str(end) for end in (value.start, value.stop)]
        return f"{flag} {_as_word('/'.join(ends))}"
    if isinstance(value, tuple | list):
        return f"{flag} {_as_words(option.name, list(value))}"
    if isinstance(value, str):
        return f"{flag} {_as_word(value)}"
    # A number keeps the format that the message gave it.
    _, _, number = option.python.partition("=")
    return f"{flag} {number}"


def _as_words(name: str, values: list[object]) -> str:
    if name == "valid" and len(values) == 2:
        # Python takes None for an open end.
        low, high = values
        values = ["-inf" if low is None else low, "inf" if high is None else high]
    separator = _SEPARATORS.get(name, ",")
    return separator.join(_as_word(value) for value in values)


def _as_word(value: object) -> str:
    text = str(value)
    return text if text and _PLAIN_CHARACTERS.issuperset(text) else repr(text)
