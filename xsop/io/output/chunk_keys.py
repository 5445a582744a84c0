"""Zarr 3 has two ways to name an array's chunks: ``c/0/1`` and ``0.1``.

New values go under the names that are not in use. They then take the place of the old ones all at once, by the
write of the metadata that switches the array over, even on a server that cannot rename.
"""

import re
from typing import Any

Metadata = dict[str, Any]  # an array's zarr.json

_NESTED = {"name": "default", "configuration": {"separator": "/"}}
_DOTTED = {"name": "v2", "configuration": {"separator": "."}}


def beside(new: Metadata, old: Metadata | None) -> Metadata:
    """``new``, with the way of naming chunks that ``old`` does not have."""
    return {**new, "chunk_key_encoding": _DOTTED if old and _is_nested(old) else _NESTED}


def renamed(chunk: str, array: Metadata) -> str:
    """The name that a chunk has in ``array``."""
    numbers = re.findall(r"\d+", chunk)[: len(array["shape"])]
    return "/".join(["c", *numbers]) if _is_nested(array) else ".".join(numbers) or "0"


def in_use(chunk: str, array: Metadata) -> bool:
    """Whether ``array`` names its chunks like this one."""
    return chunk.startswith("c") == _is_nested(array)


def _is_nested(array: Metadata) -> bool:
    return array["chunk_key_encoding"]["name"] == "default"
