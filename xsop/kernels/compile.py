"""How kernels are compiled: on first use, without the GIL, and cached on disk where that is possible."""

import functools
import hashlib
import inspect
import os
import threading
import types
from collections.abc import Callable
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
        return numba.njit(cache=True, **options)(function)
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

    # numba names a cache after the function and checks only that file, so the name covers the rest.
    named = types.FunctionType(loop.__code__, loop.__globals__, loop.__name__)
    named.__qualname__ = f"{loop.__name__}_{_digest(loop, signature)}"
    try:
        # A gufunc is cached in two parts. Written by two processes at once they mismatch, and crash the
        # next one (numba issue 10128).
        with filelock.FileLock(os.path.join(FunctionCache(named).cache_path, "gufuncs.lock"), timeout=120):
            return numba.guvectorize([signature], layout, cache=True, **options)(named).ufunc
    except (RuntimeError, OSError):  # no folder can hold the cache, or lock it
        return numba.guvectorize([signature], layout, **options)(named).ufunc


def _digest(loop: Any, signature: str) -> str:
    """A fingerprint of the signature and of the kernel modules that the loop's module draws on."""
    used = {inspect.getmodule(value) for value in loop.__globals__.values()}
    paths = sorted(str(module.__file__) for module in used if module and module.__name__.startswith("xsop."))
    digest = hashlib.sha256(signature.encode())
    for path in paths:
        with open(path, "rb") as source:
            digest.update(source.read())
    return digest.hexdigest()[:12]
