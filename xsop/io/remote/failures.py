"""A failure to fetch: tried again while it may pass, and then told in the server's words. It is never damage."""

import errno
import re
import ssl
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from xsop.io.remote.urls import Url
from xsop.message import Message

T = TypeVar("T")

PAUSES = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)  # seconds between tries
_PATIENCE = 20  # seconds after which no third try begins, for libraries that have retried already
_PASSING_STATUS = (408, 425, 429, 500, 502, 503, 504)
_PASSING_ERRNO = (errno.EBUSY, errno.EAGAIN, errno.EHOSTUNREACH, errno.ENETUNREACH, errno.ENETDOWN)
# Of aiohttp and botocore, which need not be installed
_PASSING_CLASSES = {"ClientConnectionError", "ClientPayloadError", "HTTPClientError", "ConnectionError"}
_PASSING_CLASSES |= {"IncompleteReadError", "ResponseParserError", "TimeoutError"}


class FetchError(OSError):
    """A remote file could not be reached. Nothing is known against the file, so it is never skipped as damaged."""


class Absent(FetchError, FileNotFoundError):
    """The server says that there is no such name."""


class Forbidden(FetchError, PermissionError):
    """The server does not let us."""


class HttpStatus(Exception):
    """A web server's refusal."""

    def __init__(self, status: int, reason: str, wait: float = 0) -> None:
        super().__init__(f"the server answered {status} {reason}".strip())
        self.status, self.wait = status, wait


def patiently(url: Url, request: Callable[[], T], verb: str = "fetch") -> T:
    """The result of ``request``, which is repeated with growing pauses while its failure is of a passing kind."""
    start, tries = time.monotonic(), 0
    while True:
        try:
            return request()
        except (FetchError, ImportError, MemoryError, Warning):
            raise
        except Exception as error:  # each storage library has errors of its own
            tries += 1
            late = tries > 1 and time.monotonic() - start > _PATIENCE
            if not _passes(error) or late or tries > len(PAUSES):
                raise _failure(url, error, verb, tries) from None  # the cause may hold the whole URL
            time.sleep(max(PAUSES[tries - 1], min(getattr(error, "wait", 0), _PATIENCE)))


def status_of(error: BaseException) -> int | None:
    """The HTTP status behind an error."""
    for cause in _causes(error):
        if isinstance(status := getattr(cause, "status", None), int):
            return status
        if isinstance(response := getattr(cause, "response", None), dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _passes(error: Exception) -> bool:
    if (status := status_of(error)) is not None and status >= 400:
        return status in _PASSING_STATUS
    if any(isinstance(cause, ssl.SSLCertVerificationError) for cause in _causes(error)):
        return False
    classes = {kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__}
    return bool(classes & _PASSING_CLASSES) or getattr(error, "errno", None) in _PASSING_ERRNO


def _failure(url: Url, error: Exception, verb: str, tries: int) -> FetchError:
    status = status_of(error)
    reason = url.without_secrets(str(getattr(error, "strerror", None) or error)).rstrip(".") or type(error).__name__
    if status and str(status) not in reason:
        reason = f"the server answered {status}, {reason}"
    kind, cure = FetchError, "Check the URL and the storage options."
    if _passes(error):
        cure = f"That was try {tries}. Run again when the server is back."
    elif status in (404, 410) or isinstance(error, FileNotFoundError | NotADirectoryError):
        kind, reason, cure = Absent, reason if status else "it is not there", "Check the path."
    elif status in (401, 403) or isinstance(error, PermissionError) or "credentials" in reason.lower():
        kind, cure = Forbidden, Message("Give credentials with `storage_options=`, or renew the link.")
        if url.is_s3:
            cure = "Check the credentials. A public bucket needs the storage option anon=true."
    elif isinstance(error, TypeError) and (unknown := re.search("unexpected keyword argument ('.*?')", reason)):
        reason, cure = f"there is no storage option {unknown[1]} for it", "Check its spelling."
    elif getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        cure = "Make room, or name another folder for copies in TMPDIR."
    return kind(Message("Cannot {verb} {url}: {reason}. {cure}", verb=verb, url=url, reason=reason, cure=cure))
