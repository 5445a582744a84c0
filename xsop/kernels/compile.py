"""How kernels are compiled: on first use, without the GIL, and cached on disk where that is possible."""

import functools
import hashlib
import os
import sys
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

_COMPILING = threading.Lock()
_INNER: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_GIL_THRESHOLD = 500  # NumPy keeps the GIL unless a gufunc's outputs hold more elements than this


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """``numba.njit`` with the package's rules. Use as ``@jit`` or ``@jit(inline="always")``."""
    if function is None:
        return lambda later: jit(later, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(_fingerprinted(function))
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(**options)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which Python cannot call. It may not allocate, so its slices need no reference counts."""
    return numba.njit(error_model="numpy", **_INNER)(function)


def gufunc(layout: str, signature: str, **options: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a loop a generalised ufunc, compiled for the type of its first argument when first called.

    ``T`` in ``signature`` stands for that type. Call it with C-contiguous arrays, the outputs last. The loop
    ignores an extra first and last argument, which make the call large enough for NumPy to release the GIL.
    """
    inputs, outputs = layout.split("->")
    count, core = inputs.count("("), outputs[: outputs.index(")")].count(",") + 1

    def decorate(loop: Callable[..., None]) -> Callable[..., None]:
        @functools.cache
        def compiled(dtype: np.dtype) -> Any:
            typed = signature.replace("T", dtype.name)
            return _compile(loop, f"void(uint8[:], {typed}, uint8[:])", f"(pad),{inputs}->{outputs},(pad)", options)

        @functools.wraps(loop)
        def call(*arrays: Any) -> None:
            with _COMPILING:
                ufunc = compiled(arrays[0].dtype)
            output = arrays[count]
            size = _GIL_THRESHOLD // max(output.size, 1) + 1
            with np.errstate(all="ignore"):  # comparing NaN sets a flag that NumPy would report
                ufunc(np.empty(size, np.uint8), *arrays, np.empty((*output.shape[:-core], size), np.uint8))

        return call

    return decorate


def _compile(loop: Any, signature: str, layout: str, options: dict[str, Any]) -> Any:
    import filelock

    named = _fingerprinted(loop, signature)
    try:
        # A gufunc is cached in two parts. Written by two processes at once they mismatch, and crash the
        # next one (numba issue 10128).
        with filelock.FileLock(os.path.join(FunctionCache(named).cache_path, "gufuncs.lock"), timeout=120):
            return numba.guvectorize([signature], layout, cache=True, **options)(named).ufunc
    except (RuntimeError, OSError):  # no folder can hold the cache, or lock it
        return numba.guvectorize([signature], layout, **options)(named).ufunc


def _fingerprinted(function: Any, signature: str = "") -> Any:
    """A copy of ``function`` whose name covers the signature and the kernel modules that its own draws on.

    numba names a cache after the function and checks only its file, so it would miss a change in the others.
    """
    used = {getattr(value, "__module__", None) for value in function.__globals__.values()} | {function.__module__}
    digest = hashlib.sha256(signature.encode())
    for module in sorted(name for name in used if isinstance(name, str) and name.startswith("xsop.")):
        digest.update(_source(module))
    copy = types.FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
    copy.__qualname__, copy.__doc__ = f"{function.__name__}_{digest.hexdigest()[:12]}", function.__doc__
    return copy


@functools.cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()
