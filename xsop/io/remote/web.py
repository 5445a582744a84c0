"""Requests to a web server, in fsspec's session. Its own methods take a server's error for a missing file."""

import email.utils
import html
import io
import re
import time
from collections.abc import Mapping
from typing import IO, NamedTuple
from urllib.parse import quote, unquote, urljoin, urlsplit

from xsop.io.remote.failures import HttpStatus
from xsop.io.remote.filesystems import filesystem
from xsop.io.remote.urls import Entry, Url

_SILENCE = 60  # seconds after which a server counts as gone. A whole download may take any time.
_HREF = re.compile(r"""<a\s[^>]*?href\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))""", re.IGNORECASE)


class _Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    location: str


def describe(url: Url) -> Entry:
    """A page counts as a folder."""
    headers = _headers(url)
    if "Date" in headers and headers["Date"] == headers.get("Last-Modified"):
        time.sleep(1)  # another change within this second would have the same date
        headers = _headers(url)
    size = headers.get("Content-Range", headers.get("Content-Length", "")).rpartition("/")[2]
    unsettled = "Date" in headers and headers["Date"] == headers.get("Last-Modified")
    marks = [] if unsettled else [headers[key] for key in ("ETag", "Last-Modified") if key in headers]
    date = email.utils.parsedate_tz(headers.get("Last-Modified"))
    version, modified = " ".join([*marks, size]) if marks else "", email.utils.mktime_tz(date) if date else None
    return Entry(_is_page(headers), int(size) if size.isdigit() else None, version, modified)


def children(url: Url) -> dict[str, Url]:
    """The links of a folder's page that lead to names directly within it."""
    path, query = url.parts()
    page = io.BytesIO()
    answer = _request(url, "GET", page, address=f"{path.rstrip('/')}/{query}")
    base = answer.location.partition("?")[0].rstrip("/") + "/"
    found = {}
    for groups in _HREF.findall(page.getvalue().decode(errors="replace")):
        link = urlsplit(urljoin(base, html.unescape("".join(groups))))
        folder, _, name = link.path.rstrip("/").rpartition("/")
        here = urlsplit(base)
        if name and link.hostname == here.hostname and unquote(f"{folder}/") == unquote(here.path):
            address = f"{path.rstrip('/')}/{name}" + (f"?{link.query}" if link.query else query)
            found[unquote(name)] = Url.at(address, url.access, Entry(True) if link.path.endswith("/") else None)
    return found


def download(url: Url, file: IO[bytes], start: int | None = None, end: int | None = None) -> None:
    """Write the file, or its bytes from ``start`` to before ``end``. A negative start counts from the end."""
    wanted = {}
    if start is not None:
        wanted["Range"] = f"bytes={start}" if start < 0 else f"bytes={start}-{'' if end is None else end - 1}"
    answer = _request(url, "GET", file, wanted)
    if _is_page(answer.headers):
        file.seek(0)
        if re.match(rb"\s*<(!doctype html|html)", file.read(100), re.IGNORECASE):
            raise ValueError("the server sent a web page in place of the file, as for a login or maintenance")
    expected = url.entry.size if url.entry and not wanted and "Content-Length" not in answer.headers else None
    if expected and file.seek(0, io.SEEK_END) < expected:  # nothing else tells that the stream broke off
        raise ConnectionError(f"the server sent only {file.tell():,} of {expected:,} bytes")
    if wanted and answer.status != 206:  # the server knows no ranges
        file.seek(0)
        part = file.read()[start:end]
        file.seek(0)
        file.truncate()
        file.write(part)


def _headers(url: Url) -> Mapping[str, str]:
    plain = {"Accept-Encoding": "identity"}
    try:
        return _request(url, "HEAD", None, plain).headers
    except HttpStatus as error:
        if error.status not in (400, 401, 403, 404, 405, 501):  # a signed link holds for GET alone
            raise
    return _request(url, "GET", None, {**plain, "Range": "bytes=0-0"}).headers


def _is_page(headers: Mapping[str, str]) -> bool:
    return headers.get("Content-Type", "").startswith("text/html")


def _request(
    url: Url, method: str, file: IO[bytes] | None, headers: Mapping[str, str] | None = None, address: str | None = None
) -> _Answer:
    fs, _ = filesystem(url)
    import aiohttp
    import yarl
    from fsspec.asyn import sync

    # Escapes are sent as they were given, since a signature covers them.
    address = quote(re.sub("%(?![0-9A-Fa-f]{2})", "%25", address or url.address), safe="%/:?#[]@!$&'()*+,;=")
    target = yarl.URL(address, encoded=True) if (address.split("/")[2].count("%") == 0) else yarl.URL(address)
    options = {"allow_redirects": True, **fs.kwargs, "headers": {**fs.kwargs.get("headers", {}), **(headers or {})}}
    if "timeout" not in fs.client_kwargs:
        options.setdefault("timeout", aiohttp.ClientTimeout(sock_connect=_SILENCE, sock_read=_SILENCE))

    async def ask() -> _Answer:
        async with (await fs.set_session()).request(method, target, **options) as response:
            if response.status >= 400:
                wait = response.headers.get("Retry-After", "")
                raise HttpStatus(response.status, response.reason or "", int(wait) if wait.isdigit() else 0)
            if file is not None:
                async for piece in response.content.iter_any():
                    file.write(piece)
            return _Answer(response.status, response.headers, str(response.url))

    return sync(fs.loop, ask)
