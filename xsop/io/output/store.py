"""Saving a chart batch by batch, to a new output or after the frames that are there."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Hashable, Iterator
from pathlib import Path
from time import monotonic

import xarray as xr

from xsop.cube import growing_netcdf
from xsop.cube.places import exists, filesystem, full_name, is_store, is_url
from xsop.cube.writing import dataset_format, replacing, save_dataset, write_errors

_COPY_BYTES = 32e6
# Each save of a NetCDF file copies it, so the next one waits this long, and as long as this many copies take.
_SECONDS_BETWEEN_SAVES, _COPIES_BETWEEN_SAVES = 10, 10


class Output:
    """A chart's file or store. Beside it a hidden folder holds the writers' lock and the list of seen files."""

    def __init__(self, path: str, zarr_format: int | None = None) -> None:
        self.path = full_name(path) if is_url(path) else os.path.realpath(full_name(path))
        self.is_zarr = dataset_format(path) == "zarr"
        self.zarr_format = zarr_format
        if zarr_format is not None and not self.is_zarr:
            raise ValueError(f"zarr_format is for Zarr, but {path} is NetCDF. End its name with .zarr.")
        folder, name = os.path.split(self.path)
        self.notes = f"{folder}/.{name}.xsop"
        self.saved = 0  # frames, at this run's last save on the way

    def exists(self) -> bool:
        """Whether something was saved before. An empty folder does not count."""
        return is_store(self.path) if self.is_zarr else exists(self.path)

    def without_itself(self, paths: list[str]) -> list[str]:
        """``paths`` but for an earlier chart in this place, which a pattern such as ``*.nc`` has caught."""
        name = os.path.basename(self.path)
        others = [path for path in paths if not (path.endswith(name) and os.path.realpath(path) == self.path)]
        if not 0 < len(others) < len(paths):
            return paths
        with contextlib.suppress(OSError), self.open() as earlier:
            return others if {"chart", "xsop_format"} <= set(earlier.attrs) else paths
        return paths

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out. The system frees the lock when its process ends, however that happens."""
        if is_url(self.path):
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
                from xsop.cube import growing_zarr

                return growing_zarr.open_store(self.path, chunks={} if lazy else None, cache=False)
            fs, name = filesystem(self.path)
            source = fs.cat_file(name) if is_url(self.path) else self.path
            return growing_netcdf.open_file(source, chunks={} if lazy else None, cache=False)
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise OSError(
                f"Cannot read the earlier output {self.path}: {getattr(error, 'strerror', None) or error}. Check that "
                "no other program is writing it, or choose another name."
            ) from error

    def check_format(self) -> None:
        """Refuse to go on with a store in another Zarr format than the one asked for."""
        if self.zarr_format is not None:
            from xsop.cube import growing_zarr

            if (found := growing_zarr.format_of(self.path)) != self.zarr_format:
                raise ValueError(f"zarr_format={self.zarr_format} conflicts with format {found} of {self.path}.")

    def replace(self, batches: Iterator[xr.Dataset], time: Hashable) -> None:
        """Save a whole chart. An earlier one stays until the end; a new store is saved as it goes."""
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

    def append(self, batches: Iterator[xr.Dataset], time: Hashable, stored: int) -> None:
        """Add to the ``stored`` frames, saving as it goes."""
        if not self.is_zarr:
            while ahead := list(itertools.islice(batches, 1)):  # each turn takes more of them
                self.saved = stored = self._write_file(_rejoined(ahead, batches), time, stored, pause=True)
        elif stored:
            self._grow(self.path, batches, time, stored)
        else:
            self.replace(batches, time)

    def rewrite(self, batches: Iterator[xr.Dataset], time: Hashable, keep: int, stored: int) -> None:
        """Replace all but the first ``keep`` frames: at once and at the end, unless the store is remote."""
        if not self.is_zarr:
            self._write_file(batches, time, keep)
        elif is_url(self.path):
            first = next(batches)
            self._grow(self.path, itertools.chain([first.isel({time: slice(0)}), first], batches), time, keep, stored)
        else:
            from xsop.cube import growing_zarr

            if not keep:
                self.zarr_format = growing_zarr.format_of(self.path)
                self.replace(batches, time)
                return
            with replacing(self.path) as draft:
                with write_errors(self.path):
                    growing_zarr.clone(self.path, draft)
                self._grow(str(draft), batches, time, keep, stored)

    def _fill_store(self, draft: Path, batches: Iterator[xr.Dataset], time: Hashable) -> None:
        from xsop.cube import growing_zarr

        first = next(batches)
        with write_errors(self.path):
            growing_zarr.create(draft, first, time, self.zarr_format or 3)
        self._grow(str(draft), batches, time, first.sizes[time])

    def _grow(
        self, path: str, batches: Iterator[xr.Dataset], time: Hashable, at: int, frames: int | None = None
    ) -> None:
        """Write from frame ``at`` on, in a store that ends there unless it has more ``frames``."""
        from xsop.cube import growing_zarr

        store = None
        for batch in batches:
            with write_errors(self.path):
                scratch = Path(self.notes) if path == self.path else Path(path).parent
                store = store or growing_zarr.GrowingStore(path, time, scratch, at if frames is None else frames)
                store.write(batch, at)
            at += batch.sizes[time]
            self.saved = at if path == self.path else 0

    def _write_file(self, batches: Iterator[xr.Dataset], time: Hashable, keep: int, pause: bool = False) -> int:
        """A new file of the first ``keep`` frames and the batches, or some of them. Returns its frames."""
        with replacing(self.path) as draft:
            start = monotonic()
            if keep:
                with self.open() as earlier, write_errors(self.path):
                    step = max(1, int(_COPY_BYTES * earlier.sizes[time] / earlier.nbytes))
                    for k in range(0, keep, step):
                        growing_netcdf.extend(draft, earlier.isel({time: slice(k, min(k + step, keep))}).load(), time)
            due = start + max(_SECONDS_BETWEEN_SAVES, _COPIES_BETWEEN_SAVES * (monotonic() - start))
            for batch in batches:
                with write_errors(self.path):
                    growing_netcdf.extend(draft, batch, time)
                keep += batch.sizes[time]
                if pause and monotonic() > due:
                    break
        return keep


def _rejoined(ahead: list[xr.Dataset], rest: Iterator[xr.Dataset]) -> Iterator[xr.Dataset]:
    """The batches taken ahead, which are let go of on the way, and then the rest."""
    return itertools.chain((ahead.pop(0) for _ in range(len(ahead))), rest)


@contextlib.contextmanager
def temporary_output() -> Iterator[Output]:
    """A place for a chart that is too long to hold, and that the user does not want kept."""
    with tempfile.TemporaryDirectory(prefix="xsop-") as folder:
        yield Output(f"{folder}/chart.nc")
