"""The one way to files behind a URL. Each function takes a local path too, unless it says otherwise."""

from xsop.io.remote.copies import fetched_ahead, local_copy, modified, portions, session, stamp, stamps
from xsop.io.remote.failures import FetchError
from xsop.io.remote.urls import Place, StorageOptions, Url, is_url, parse_options, redact

__all__ = [
    "FetchError",
    "Place",
    "StorageOptions",
    "Url",
    "fetched_ahead",
    "is_url",
    "local_copy",
    "modified",
    "parse_options",
    "portions",
    "redact",
    "session",
    "stamp",
    "stamps",
]
