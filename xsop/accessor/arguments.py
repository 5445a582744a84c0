"""Handing a method's options on without listing them again."""

from typing import Any


def options_of(arguments: dict[str, Any], *but: str) -> dict[str, Any]:
    """A method's keyword arguments, from its ``locals()`` on entry, less those named."""
    return {name: value for name, value in arguments.items() if name not in ("self", *but)}
