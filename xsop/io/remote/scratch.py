"""Bounded room on the local disk for copies of remote files. The processes of one machine share it without locks."""

import atexit
import contextlib
import functools
import math
import os
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

_PREFIX = "xsop-copies-"
_RUN_BYTES, _PROCESS_BYTES = 100e9, 2e9
_KEYS = [threading.Lock() for _ in range(257)]  # so that two threads do not fetch one file
_OWN = threading.Lock()


class Scratch:
    """A folder of copies by key.

    A run goes through its files twice, for headers and for cells. If they do not all fit, dropping the oldest would
    lose each just before its turn, so with ``keeps_first`` most of the room stays with the first.
    """

    def __init__(self, folder: str, keeps_first: bool) -> None:
        self.folder, self.keeps_first = Path(folder), keeps_first
        self.limit = _limit(folder, _RUN_BYTES if keeps_first else _PROCESS_BYTES)
        self.unseen = 0  # bytes added since the folder was last measured
        self.trimming = threading.Lock()

    @contextlib.contextmanager
    def holding(self, key: str, name: str, fetch: Callable[[str], None]) -> Iterator[str]:
        """The path of a copy, whose name ends in ``name``. It is a link of its own, which no trimming removes."""
        kept, own = self.folder / key, self.folder / f"use-{uuid.uuid4().hex[:12].translate(_LETTERS)}-{name}"
        try:
            with _KEYS[hash(key) % len(_KEYS)]:
                try:
                    _link(kept, own)
                    os.utime(own, ns=(time.time_ns(), own.stat().st_mtime_ns))
                except FileNotFoundError:
                    fetch(str(own))
                    self.keep(key, own)
            yield str(own)
        finally:
            with contextlib.suppress(OSError):
                own.unlink()

    def keep(self, key: str, file: Path) -> None:
        """Take in a whole file of this folder."""
        status = file.stat()
        os.utime(file, ns=(time.time_ns(), status.st_mtime_ns))
        with contextlib.suppress(FileExistsError):
            _link(file, self.folder / key)
        with self.trimming:
            self.unseen += status.st_size
            if self.unseen > self.limit / 16:
                self.unseen = 0
                self._trim(key)

    def _trim(self, newest: str) -> None:
        copies = []
        for entry in os.scandir(self.folder):
            with contextlib.suppress(FileNotFoundError):
                if not entry.name.startswith(("use-", ".", newest)):
                    copies.append((entry.stat().st_atime_ns, entry.stat().st_size, entry.path))
        excess = sum(size for _, size, _ in copies) - self.limit * 7 / 8
        spared = self.limit * 3 / 4 if self.keeps_first else 0
        for _, size, path in sorted(copies):
            spared -= size
            if spared < 0 < excess:
                excess -= size
                with contextlib.suppress(OSError):
                    os.unlink(path)


_LETTERS = str.maketrans("0123456789", "ghijklmnop")  # digits in a name could pass for a date


@contextlib.contextmanager
def new_folder() -> Iterator[str]:
    """A folder that goes at the end. Those of killed runs are known by their free lock, and removed."""
    from filelock import FileLock

    for old in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError, NotImplementedError):
            if time.time() - old.stat().st_mtime > 2:  # else its owner may be about to take the lock
                with FileLock(old / ".lock", timeout=0):
                    shutil.rmtree(old, ignore_errors=True)
    folder, pid = tempfile.mkdtemp(prefix=_PREFIX), os.getpid()
    try:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, NotImplementedError):  # a file system without locks
                stack.enter_context(FileLock(f"{folder}/.lock", timeout=0, thread_local=False))
            yield folder
    finally:
        if os.getpid() == pid:
            shutil.rmtree(folder, ignore_errors=True)


def scratch_at(folder: str | None) -> Scratch:
    """The scratch of a run. After its end, outside one, or on another machine, it is that of this process."""
    with _OWN:
        if folder and os.path.isdir(folder):
            return _of_run(folder)
        if not _of_process(os.getpid()).folder.is_dir():  # a cleaner of temporary files has been here
            _of_process.cache_clear()
        return _of_process(os.getpid())


@functools.lru_cache(maxsize=8)
def _of_run(folder: str) -> Scratch:
    return Scratch(folder, keeps_first=True)


@functools.cache
def _of_process(_pid: int) -> Scratch:
    stack = contextlib.ExitStack()
    atexit.register(stack.close)
    return Scratch(stack.enter_context(new_folder()), keeps_first=False)


def _limit(folder: str, usual: float) -> float:
    text = os.environ.get("XSOP_SCRATCH_GB")
    if text is None:
        return min(usual, shutil.disk_usage(folder).free / 2)
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text) * 1e9
    raise ValueError(f"XSOP_SCRATCH_GB must be a number of gigabytes, such as 50, not {text!r}.")


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except (FileNotFoundError, FileExistsError):
        raise
    except OSError:  # a file system without hard links
        draft = target.with_name(f"use-{uuid.uuid4().hex}")
        shutil.copy2(source, draft)
        draft.replace(target)
