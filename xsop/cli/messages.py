"""The wording of the commands: errors and warnings as one line that names flags."""

import re
import sys
from collections.abc import Collection

# name=value as the library writes it, but not within a path such as year=2020/day=3 or within quotes
_OPTION = re.compile(
    r"(?<![^\s(])([a-z][a-z0-9_]*)=(?!=)"
    r"""('[^']*'|"[^"]*"|\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}|[\w+-]+(?:\.\d+(?:e-?\d+)?)?|)"""
    r"(?![\w/=]|\.\w)"
)
_SUBJECT = re.compile(r"(?:^|(?<=[.:] ))([a-z][a-z0-9_]*)(?= (?:\([\w ]+\) )?(?:must|is for|takes|needs) )")
_PLAIN_TEXT = re.compile(r"""['"][\w./:+-]+['"]""")  # that a shell takes without quotes
_SLICE = re.compile(r"slice\((?:None|'?([^',]*)'?), (?:None|'?([^',]*)'?), None\)")
_IN_PYTHON_ONLY = {
    "the chart in resume=": "the stored chart",
    "The chart in resume=": "The stored chart",
    "or start again from the cube": "or write a new output",
    "(lowest, highest), with None": "LO HI, with inf or -inf",
    "a GeoDataFrame, ": "",
}
_OTHER_NAMES = {"storage_options": "--storage-option"}


def say(kind: str, message: object, options: Collection[str] = ()) -> None:
    """Print one line on standard error, with the Python names of these ``options`` spelled as flags."""
    from xsop.io.remote import redact

    text = in_flags(" ".join(str(message).split()), options)
    print(f"xsop: {kind}: {redact(text)}", file=sys.stderr)


def in_flags(text: str, options: Collection[str]) -> str:
    """``text`` with ``tile=(4, 8)`` as ``--tile 4,8``, and so on for the named options."""

    def typed(found: re.Match[str]) -> str:
        name, value = found.groups()
        if name not in options:
            return found[0]
        if value in ("None", "False"):
            return f"no {flag_of(name)}"
        if value in ("", "True") or value.startswith("{"):
            return flag_of(name)
        if value[0] in "([":
            value = value.replace("(None", "(-inf").replace("None", "inf") if name == "valid" else value
            separator = {"valid": " ", "bounds": " ", "missing": " --missing "}.get(name, ",")
            value = separator.join(part.strip() for part in value[1:-1].split(",") if part.strip())
        return f"{flag_of(name)} {value[1:-1] if _PLAIN_TEXT.fullmatch(value) else value}"

    for words, plain in _IN_PYTHON_ONLY.items():
        text = text.replace(words, plain)
    text = _SLICE.sub(lambda found: f"'{found[1] or ''}/{found[2] or ''}'", text)
    text = _SUBJECT.sub(lambda found: flag_of(found[1]) if found[1] in options else found[1], _OPTION.sub(typed, text))
    return re.sub(r"(--[\w-]+) \(\1\)", r"\1", text)  # the library gave both spellings


def flag_of(name: str) -> str:
    """The flag for a Python option."""
    return _OTHER_NAMES.get(name, f"--{name.replace('_', '-')}")
