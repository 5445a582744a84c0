"""URLs that carry their storage options, and that show no secret when they are printed or stored."""

import contextvars
import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self
from urllib.parse import quote, unquote

from xsop.message import Message

Place = str | os.PathLike[str]
StorageOptions = Mapping[str, Any]

_LINK = re.compile(r"(https?://[^\s?'\"]*)\?[^\s'\"]*[^\s'\".,:;)]", re.IGNORECASE)
_LOGIN = re.compile(r"(https?://)[^/\s]*@|(://)[^/\s:]*:[^/\s]*@", re.IGNORECASE)
_FILE_NAME = re.compile(r"[\w-]+=[\w/:.+-]+\.(nc4?|h5|hdf5?|tiff?|gri?b2?|gz|csv|zip)", re.IGNORECASE)
_TEXT_OPTIONS = ("key", "secret", "token", "password", "username", "profile", "account_name", "account_key")


@dataclass(frozen=True)
class Access:
    """How URLs are reached: fsspec's options, and the folder for this run's copies."""

    options: StorageOptions = field(default_factory=dict, repr=False)
    scratch: str | None = None


ACCESS = contextvars.ContextVar("xsop_access", default=Access())  # noqa: B039


class Entry(NamedTuple):
    """What a server says of a name. ``version`` changes with the content, and is empty if nothing tells."""

    folder: bool
    size: int | None = None
    version: str = ""
    modified: float | None = None  # POSIX seconds


class Url(str):
    """A URL whose text is safe to show. The whole of it is ``address``.

    It stands for the file as it was first seen: ``entry`` is asked for once. It survives pickling, but text made
    from it is plain text, so go to a name within it by ``child``.
    """

    address: str
    access: Access
    entry: Entry | None = None
    store: bool | None = None  # whether it is a Zarr store, once known
    fetched = False
    bundle: "str | None" = None  # the zip file that holds it

    @classmethod
    def of(cls, place: Place, storage_options: StorageOptions | None = None) -> Self:
        """``place`` with these options, or else with its own or those of the session."""
        if isinstance(place, cls) and storage_options is None:
            return place
        access = place.access if isinstance(place, Url) else ACCESS.get()
        if storage_options is not None:
            access = replace(access, options=checked_options(storage_options))
        return cls.at(place.address if isinstance(place, Url) else os.fspath(place), access)

    @classmethod
    def at(cls, address: str, access: Access, entry: Entry | None = None, name: str | None = None) -> Self:
        path, query = _split_query(address)
        path = path if path.endswith("://") else path.rstrip("/")
        url = cls(name or _shown(path, query))
        url.address, url.access, url.entry = address if query else path, access, entry
        return url

    def __str__(self) -> str:
        return self

    @property
    def protocol(self) -> str:
        return re.split("://|::", self.address, maxsplit=1)[0].lower()

    @property
    def is_web(self) -> bool:
        return self.protocol in ("http", "https")

    @property
    def is_s3(self) -> bool:
        return self.protocol in ("s3", "s3a")

    def anew(self) -> "Url":
        """The same URL, with nothing known of it."""
        return Url.at(self.address, self.access)

    def parts(self) -> tuple[str, str]:
        """The address up to the end of its path, and the rest: a query, or the further links of a chain."""
        if chain := re.match(r"(\w+://[^\[]*?|(?:zip|tar)://.*?)(::.+)", self.address):
            return chain[1], chain[2]
        return _split_query(self.address)

    def child(self, name: str, entry: Entry | None = None) -> "Url":
        """A name within this folder or store."""
        path, rest = self.parts()
        path = path if path.endswith("/") else f"{path}/"
        return Url.at(path + (quote(name) if self.is_web else name) + rest, self.access, entry)

    def parent(self) -> "Url":
        path, rest = self.parts()
        return Url.at(path.rstrip("/").rpartition("/")[0] + rest, self.access)

    def without_secrets(self, text: str) -> str:
        """A library's or a server's words, without this URL's query and the options that may be secret."""
        for secret in _secrets(self.access.options):
            text = text.replace(secret, "***")
        return redact(text)


def is_url(place: Place) -> bool:
    """Whether this needs fsspec."""
    return bool(re.match(r"[A-Za-z][\w+.-]+(://|::)", os.fspath(place))) and not str(place).startswith("file://")


def redact(text: str) -> str:
    """``text`` without the queries and logins of the URLs in it."""
    return _LINK.sub(r"\1", _LOGIN.sub(r"\1\2", text))


def checked_options(options: StorageOptions | None) -> dict[str, Any]:
    """A copy of ``storage_options``, which is refused without being shown if it is no mapping."""
    if options is not None and not (isinstance(options, Mapping) and all(isinstance(key, str) for key in options)):
        raise ValueError(
            Message(
                "`storage_options` must be a dict such as {{'anon': True}}, not a {kind}.", kind=type(options).__name__
            )
        )
    return dict(options or {})


def parse_options(pairs: Iterable[str]) -> dict[str, Any]:
    """Storage options from ``KEY=VALUE``. Dots in a key nest it, and a value is JSON if it can be.

    >>> parse_options(["anon=true", "client_kwargs.region_name=eu-west-1", "s3://my.bucket/.key=123"])
    {'anon': True, 'client_kwargs': {'region_name': 'eu-west-1'}, 's3://my.bucket/': {'key': '123'}}
    """
    options: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        scope, dotted = key.rsplit("/.", 1) if "://" in key and "/." in key else ("", key)
        *outer, name = [f"{scope}/"] * bool(scope) + dotted.split(".")
        if not equals or not re.fullmatch(r"[\w-]+(\.[\w-]+)*", dotted):
            raise ValueError("--storage-option takes KEY=VALUE, such as anon=true.")
        level = options
        for part in outer:
            if not isinstance(level := level.setdefault(part, {}), dict):
                raise ValueError(f"--storage-option gives {part} both a value and parts. Leave one out.")
        level[name] = text if name in _TEXT_OPTIONS or "headers" in outer else _value(text)
    return options


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower() if text.lower() in ("true", "false") else "null" if text == "None" else text)
    except ValueError:
        return text


def _split_query(address: str) -> tuple[str, str]:
    start = re.search(r"(^|::)https?://[^?]*\?", address, re.IGNORECASE)
    return (address[: start.end() - 1], address[start.end() - 1 :]) if start else (address, "")


def _shown(path: str, query: str) -> str:
    """Of a query only a file's name is shown, as any other part may be a secret."""
    path = _LOGIN.sub(r"\1\2", path)
    named = [part for part in map(unquote, query[1:].split("&")) if _FILE_NAME.fullmatch(part)]
    return (unquote(path) if re.match("https?://", path) else path) + "".join(f"?{part}" for part in named[:1])


def _secrets(options: StorageOptions, secret: bool = False) -> list[str]:
    found = []
    for key, value in options.items():
        hidden = secret or bool(re.search("key|secret|token|pass|auth|credential|headers|cookies|connection", str(key)))
        if isinstance(value, Mapping):
            found += _secrets(value, hidden and "://" not in key)
        elif hidden and isinstance(value, str) and len(value) > 3:
            found.append(value)
    return found
