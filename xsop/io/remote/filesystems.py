"""The fsspec file system of a URL, made with the storage options that are meant for it."""

import re
from typing import Any

from xsop.io.remote.urls import Url
from xsop.options import import_extra

# Options without a scope serve inputs and outputs alike, so each kind of server is spared the other's.
_FOR_S3 = ("anon", "key", "secret", "token", "endpoint_url", "profile", "requester_pays", "config_kwargs", "use_ssl")
_FOR_WEB = ("headers", "cookies", "auth", "ssl", "proxy", "encoded")


def filesystem(url: Url) -> tuple[Any, str]:
    """The file system, and the path within it."""
    import fsspec

    protocols = [protocol.lower() for protocol in re.findall(r"(?:^|::)([\w+.-]+)(?=://|::)", url.address)]
    for protocol in protocols:
        if module := {"http": "aiohttp", "https": "aiohttp", "s3": "s3fs", "s3a": "s3fs"}.get(protocol):
            import_extra(module, "remote", f"Reaching {url}")
    options = _options(url, protocols)
    try:
        return fsspec.core.url_to_fs(url.address, **options)
    except (TypeError, ValueError) as error:
        reason = url.without_secrets(str(error)).rstrip(".")
        raise ValueError(f"Cannot reach {url}: {reason}. Check the URL and the storage options.") from None


def _options(url: Url, protocols: list[str]) -> dict[str, Any]:
    """A key that is a protocol, or the start of a URL, holds options for such URLs alone."""
    import fsspec

    given, last = url.access.options, protocols[-1]
    target = url.address[url.address.lower().rfind(f"{last}://") :]
    scopes = [key for key, value in given.items() if isinstance(value, dict)]
    scopes = [key for key in scopes if "://" in key or key in fsspec.available_protocols()]
    foreign = _FOR_S3 if last in ("http", "https") else _FOR_WEB if last in ("s3", "s3a") else ()
    options = {key: value for key, value in given.items() if key not in (*scopes, *foreign)}
    for scope in sorted(scopes, key=len):
        if scope == last or f"{target}/".startswith(f"{scope.rstrip('/')}/"):
            options |= given[scope]
    if last in ("s3", "s3a"):  # listings stay fresh, and a read is one request
        options = {"max_concurrency": 1, **options, "use_listings_cache": False}
    if len(protocols) == 1:
        return options
    return {**{protocol: dict(given[protocol]) for protocol in protocols if protocol in scopes}, last: options}
