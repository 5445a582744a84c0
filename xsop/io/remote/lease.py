"""A writer's lock on S3: an object that is taken and renewed by conditional writes, and that lapses if it is not."""

import contextlib
import email.utils
import math
import threading
import time
import uuid
import warnings
from collections.abc import Iterator

from xsop.io.remote import requests
from xsop.io.remote.failures import Absent, FetchError, patiently, status_of
from xsop.io.remote.filesystems import filesystem
from xsop.io.remote.urls import Url
from xsop.progress import bar

SECONDS = 30.0  # without renewal, after which another writer may take over
_HELD: dict[str, "_Lease"] = {}  # by the address of the output


@contextlib.contextmanager
def leased(output: Url, lock: Url) -> Iterator[None]:
    """Keep other writers of ``output`` out. One that has died is waited for until its lease lapses."""
    lease = _Lease(output, lock)
    try:
        lease.take()
    except _Unconditional:
        warnings.warn(f"The server of {output} has no conditional writes, so see that one run writes it.", stacklevel=1)
        yield
        return
    done = threading.Event()

    def renew() -> None:
        while not done.wait(SECONDS / 15):
            with contextlib.suppress(OSError):  # the next write will ask again
                lease.renew()

    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    _HELD[output.address] = lease
    try:
        yield
    finally:
        del _HELD[output.address]
        done.set()
        renewing.join()
        with contextlib.suppress(OSError):  # then it lapses
            lease.put(b"", lease.tag)


def confirm(url: Url) -> None:
    """Before a write: refuse it if it lies in an output whose lease was ours and is lost."""
    for address, lease in list(_HELD.items()):
        if f"{url.address}/".startswith(f"{address}/") and time.monotonic() - lease.renewed > SECONDS / 3:
            lease.renew()


class _Unconditional(FetchError):
    pass


class _Lease:
    """The object holds a new random word after each renewal, and nothing while it is free."""

    def __init__(self, output: Url, lock: Url) -> None:
        self.output, self.lock = output, lock
        self.fs, path = filesystem(lock)
        self.where = dict(zip(("Bucket", "Key"), self.fs.split_path(path), strict=False))
        self.tag: str | None = None
        self.renewed = 0.0
        self.turn = threading.Lock()

    def take(self) -> None:
        tag, left = self._look()
        lapses = time.monotonic() + left
        with bar("Waiting for another run's lease", math.ceil(left)) as advance:
            while (wait := lapses - time.monotonic()) > 0:
                advance(left - wait)
                time.sleep(SECONDS / 60)
                now, held = self._look()
                if not held or now != tag:  # freed or lapsed, or else renewed by a holder who is alive
                    tag = tag if held else now
                    break
        if not self.put(uuid.uuid4().hex.encode(), tag):
            raise OSError(f"Another run is writing {self.output}. Let it finish, then run again.")

    def renew(self) -> None:
        with self.turn:
            if not self.put(uuid.uuid4().hex.encode(), self.tag):
                raise FetchError(f"Another run has taken over {self.output}, as this one stalled. Run again later.")

    def put(self, word: bytes, tag: str | None) -> bool:
        """Write if the object still has this tag, or for None if there is none."""
        start, condition = time.monotonic(), {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}

        def send() -> str | None:
            try:
                extra = self.fs.s3_additional_kwargs  # such as the encryption that a bucket demands
                return self.fs.call_s3("put_object", extra, Body=word, **self.where, **condition)["ETag"]
            except OSError as error:
                if status_of(error) == 501:
                    raise _Unconditional from None
                if status_of(error) not in (409, 412) and not (tag and status_of(error) == 404):
                    raise
            with contextlib.suppress(Absent):  # a write whose answer was lost fails when it is repeated
                if word and requests.read(self.lock) == word:
                    return self._look()[0]
            return None

        if new := patiently(self.output, send, "write"):
            self.tag, self.renewed = new, start
        return bool(new)

    def _look(self) -> tuple[str | None, float]:
        """The object's tag, and the seconds that its lease has left by the server's clock."""
        try:
            head = patiently(self.output, lambda: self.fs.call_s3("head_object", **self.where), "lock")
        except Absent:
            return None, 0
        now = head["ResponseMetadata"]["HTTPHeaders"].get("date")
        age = (email.utils.parsedate_to_datetime(now) - head["LastModified"]).total_seconds() - 1 if now else 0
        return head["ETag"], min(max(SECONDS - age, 0), SECONDS) if head["ContentLength"] else 0
