"""Saving a result batch by batch, to a new output or after the frames that are there."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from time import monotonic

import xarray as xr

from xsop.io.output import netcdf_append, upload
from xsop.io.output.atomic import dataset_format, replacing, save_dataset, write_errors
from xsop.io.output.encoding import renewed
from xsop.io.paths import exists, full_name, inside, is_url
from xsop.io.remote import FetchError, Url, lease, local_copy
from xsop.message import Message

_COPY_BYTES = 32e6
_CONVERTED_FRAMES = 2**15  # at a time, which for an audit take about as many bytes
# Each save of a NetCDF file copies it, so the next one waits this long, and as long as this many copies take.
_SECONDS_BETWEEN_SAVES, _COPIES_BETWEEN_SAVES = 10, 10


class Output:
    """A result's file or store. Beside it a hidden folder holds the writers' lock and the list of seen files."""

    def __init__(self, path: str, zarr_format: int | None = None) -> None:
        self.path = _real(path)
        self.is_zarr = dataset_format(path) == "zarr"
        self.zarr_format = zarr_format
        if zarr_format is not None and not self.is_zarr:
            raise ValueError(
                Message("`zarr_format` is for Zarr, but {path} is NetCDF. End its name with .zarr.", path=self.path)
            )
        folder, name = os.path.split(self.path)
        self.notes = inside(self.path.parent() if isinstance(self.path, Url) else folder, f".{name}.xsop")
        self.saved = 0  # frames, at this run's last save on the way

    def exists(self) -> bool:
        """Whether something was saved before. An empty folder does not count."""
        if not self.is_zarr:
            return exists(self.path)
        return any(exists(inside(self.path, root)) for root in ("zarr.json", ".zgroup"))

    def without_itself(self, paths: list[str]) -> list[str]:
        """``paths`` but for an earlier result in this place, which a pattern such as ``*.nc`` has caught."""
        name = os.path.basename(self.path)
        others = [path for path in paths if not (path.endswith(name) and _real(path) == self.path)]
        if not 0 < len(others) < len(paths):
            return paths
        with contextlib.suppress(OSError), self.open() as earlier:
            ours = "xsop_format" in earlier.attrs and {"chart", "xsop_kind"} & set(earlier.attrs)
            return others if ours else paths
        return paths

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out, on a disk and on S3. The lock does not outlive its process for long."""
        if isinstance(self.path, Url):
            upload.check_url(self.path)
            lock_url = Url.of(inside(self.notes, "lock"))
            with lease.leased(self.path, lock_url) if self.path.is_s3 else contextlib.nullcontext():
                yield
            return
        from filelock import FileLock, Timeout

        lock = FileLock(f"{self.notes}/lock", timeout=0)
        with write_errors(self.path):
            try:
                Path(self.notes).mkdir(exist_ok=True)
                lock.acquire()
            except Timeout:
                raise OSError(f"Another run is writing {self.path}. Let it finish, then run again.") from None
            except NotImplementedError:
                raise OSError(f"The file system of {self.path} has no locks. Choose another place.") from None
        try:
            yield
        finally:
            lock.release()

    def open(self, lazy: bool = False) -> xr.Dataset:
        """What is saved, to be closed after use. Values are read on request, through dask if ``lazy``."""
        try:
            if self.is_zarr:
                from xsop.io.output import zarr_append

                return zarr_append.open_store(self.path, chunks={} if lazy else None, cache=False)
            if isinstance(self.path, Url):
                return _open_copy(self.path.anew(), lazy)
            return netcdf_append.open_file(self.path, chunks={} if lazy else None, cache=False)
        except FetchError:
            raise
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise OSError(
                f"Cannot read the earlier output {self.path}: {getattr(error, 'strerror', None) or error}. Check that "
                "no other program is writing it, or choose another name."
            ) from error

    def check_format(self) -> None:
        """Refuse to go on with a store in another Zarr format than the one asked for."""
        if self.zarr_format is not None:
            from xsop.io.output import zarr_append

            if (found := zarr_append.format_of(self.path)) != self.zarr_format:
                raise ValueError(
                    Message(
                        "`zarr_format={zarr_format}` conflicts with format {found} of {path}.",
                        zarr_format=self.zarr_format,
                        found=found,
                        path=self.path,
                    )
                )

    def check_can_grow_with_totals(self) -> None:
        """Refuse to begin a store in which later batches could not replace the variables without time."""
        if self.zarr_format == 2 and not self.exists():
            self._check_renewable(self.zarr_format)

    def replace(self, batches: Iterator[xr.Dataset], time: Hashable) -> None:
        """Save a whole result. An earlier one stays until the end; a new store is saved as it goes."""
        if self.is_zarr and not self.exists():
            first = next(batches)
            with replacing(self.path) as draft:
                self._fill_store(draft, iter([first]), time)
            self.saved = first.sizes[time]
            del first
            self._grow(self.path, batches, time, self.saved)
        elif self.is_zarr:
            with replacing(self.path) as draft:
                self._fill_store(draft, batches, time)
        else:
            ahead = list(itertools.islice(batches, 2))
            if len(ahead) == 1:
                save_dataset(ahead[0], self.path)
            else:
                self._write_file(_rejoined(ahead, batches), time, 0)

    def convert(self, converted: Callable[[xr.Dataset], xr.Dataset], time: Hashable) -> None:
        """Save the result in another form, unless ``converted`` gives it back as it is. The old stays until the end."""
        with self.open() as earlier:
            if converted(earlier) is earlier:
                return
        if self.is_zarr:
            from xsop.io.output import zarr_append

            self.zarr_format = zarr_append.format_of(self.path)

        def batches() -> Iterator[xr.Dataset]:
            with self.open() as earlier:
                whole = converted(earlier)
                frames = whole.sizes[time]
                whole = whole.assign(whole.drop_dims([time]).compute())  # read once, and not for each batch
                for start in range(0, frames, _CONVERTED_FRAMES):
                    yield whole.isel({time: slice(start, start + _CONVERTED_FRAMES)}).compute()

        self.replace(batches(), time)

    def append(self, batches: Iterator[xr.Dataset], time: Hashable, stored: int) -> None:
        """Add to the ``stored`` frames, saving as it goes. Each batch also replaces the variables without time."""
        if not self.is_zarr:
            while ahead := list(itertools.islice(batches, 1)):  # each turn takes more of them
                self.saved = stored = self._write_file(_rejoined(ahead, batches), time, stored, pause=True)
        elif stored or self.exists():
            self._grow(self.path, batches, time, stored)
        else:
            self.replace(batches, time)

    def rewrite(
        self, batches: Iterator[xr.Dataset], time: Hashable, keep: int, stored: int, state: xr.Dataset | None = None
    ) -> None:
        """Replace all but the first ``keep`` frames by those of the batches, which may be none: at once, at the end.

        Only a remote store is first cut back, and then grows. ``state`` has the variables without time that belong
        to the frames that are kept.
        """
        if not self.is_zarr:
            self._write_file(batches, time, keep, state=state)
            return
        from xsop.io.output import zarr_append

        self.zarr_format = zarr_append.format_of(self.path)
        first = list(itertools.islice(batches, 1))
        if first and not keep and not (is_url(self.path) and self.zarr_format == 2):
            self.replace(_rejoined(first, batches), time)
            return
        with self.open() as earlier:
            cut = earlier.isel({time: slice(0)})
            state = first[0] if first and not keep else state
            cut = (cut if state is None else renewed(cut, state, time)).load()
        if is_url(self.path):
            self._grow(self.path, _rejoined([cut, *first], batches), time, keep, stored)
            return
        with replacing(self.path) as draft:
            with write_errors(self.path):
                zarr_append.clone(self.path, draft)
            self._grow(str(draft), _rejoined([cut, *first], batches), time, keep, stored)

    def _fill_store(self, draft: Path, batches: Iterator[xr.Dataset], time: Hashable) -> None:
        from xsop.io.output import zarr_append

        first = next(batches)
        with write_errors(self.path):
            zarr_append.create(draft, first, time, self.zarr_format or 3)
        self._grow(str(draft), batches, time, first.sizes[time])

    def _grow(
        self, path: str, batches: Iterator[xr.Dataset], time: Hashable, at: int, frames: int | None = None
    ) -> None:
        """Write from frame ``at`` on, in a store that ends there unless it has more ``frames``."""
        from xsop.io.output import zarr_append

        store, frames = None, at if frames is None else frames
        for batch in batches:
            with write_errors(self.path):
                scratch = Path(self.notes) if path == self.path else Path(path).parent
                if not is_url(path):
                    scratch.mkdir(exist_ok=True)
                store = store or zarr_append.GrowingStore(path, time, scratch, frames)
                if store.version == 2 and path == self.path and at and store.changed(batch):
                    self._write_beside(batch, time, at, frames)
                    store = None
                else:
                    store.write(batch, at)
            frames = at = at + batch.sizes[time]
            self.saved = at if path == self.path else 0

    def _write_beside(self, batch: xr.Dataset, time: Hashable, at: int, frames: int) -> None:
        """In Zarr 2, variables without time change together with the rest only if the whole store does."""
        from xsop.io.output import zarr_append

        self._check_renewable(2)
        with replacing(self.path) as draft:
            zarr_append.clone(self.path, draft)
            self._grow(str(draft), iter([batch]), time, at, frames)

    def _check_renewable(self, zarr_format: int | None) -> None:
        if zarr_format == 2 and is_url(self.path):
            raise ValueError(
                Message(
                    "This result cannot grow safely in {path} as Zarr 2. Write it with `zarr_format=3`.", path=self.path
                )
            )

    def _write_file(
        self,
        batches: Iterator[xr.Dataset],
        time: Hashable,
        keep: int,
        pause: bool = False,
        state: xr.Dataset | None = None,
    ) -> int:
        """A new file of the first ``keep`` frames and the batches, or some of them. Returns its frames."""
        with replacing(self.path) as draft:
            start = monotonic()
            ahead = [] if keep else list(itertools.islice(batches, 1))
            if ahead:
                last = ahead[0].isel({time: slice(0)}).copy(deep=True)
            else:
                with self.open() as earlier, write_errors(self.path):
                    last = earlier.isel({time: slice(0)}).load()
                    last = last if state is None else renewed(last, state, time)
                    step = max(1, int(_COPY_BYTES * earlier.sizes[time] / max(earlier.nbytes, 1)))
                    for k in range(0, max(keep, 1), step):
                        netcdf_append.extend(draft, earlier.isel({time: slice(k, min(k + step, keep))}), time)
            due = start + max(_SECONDS_BETWEEN_SAVES, _COPIES_BETWEEN_SAVES * (monotonic() - start))
            for batch in _rejoined(ahead, batches):
                with write_errors(self.path):
                    netcdf_append.extend(draft, batch, time)
                keep += batch.sizes[time]
                last = renewed(last, batch, time)
                if pause and monotonic() > due:
                    break
            with write_errors(self.path):
                netcdf_append.finish(draft, last, time)
        return keep


def _real(path: str) -> str:
    return full_name(path) if is_url(path) else os.path.realpath(full_name(path))


def _open_copy(url: Url, lazy: bool) -> xr.Dataset:
    """A remote NetCDF file. dask would come back after its copy is gone, so for dask it is read at once."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(netcdf_append.open_file(stack.enter_context(local_copy(url)), cache=False))
        if lazy:
            return file.compute().chunk()
        ds = file.copy()
        ds.set_close(stack.pop_all().close)
        return ds


def _rejoined(ahead: list[xr.Dataset], rest: Iterator[xr.Dataset]) -> Iterator[xr.Dataset]:
    """The batches taken ahead, which are let go of on the way, and then the rest."""
    return itertools.chain((ahead.pop(0) for _ in range(len(ahead))), rest)


@contextlib.contextmanager
def temporary_output() -> Iterator[Output]:
    """A place for a result that is too long to hold, and that the user does not want kept."""
    with tempfile.TemporaryDirectory(prefix="xsop-") as folder:
        yield Output(f"{folder}/chart.nc")
