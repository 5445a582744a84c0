"""How kernels are compiled: on first use, without the GIL, and cached on disk where that is possible."""

import functools
import hashlib
import sys
import types
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, ParamSpec

import numba
import numpy as np
from numba.extending import register_jitable

_Arguments = ParamSpec("_Arguments")
# Options that numba does not document. Without them kernels are slower, to compile and to run, but no less right.
UNDOCUMENTED = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def known_options(*names: str) -> dict[str, Any]:
    """Those of ``UNDOCUMENTED``, or of the named ones, that this version of numba has."""
    try:
        options = import_module("numba.core.cpu").CPUTargetOptions
    except (ImportError, AttributeError):
        return {}
    return {name: UNDOCUMENTED[name] for name in names or UNDOCUMENTED if hasattr(options, name)}


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """``numba.njit`` with the package's rules. Use as ``@jit`` or ``@jit(inline="always")``."""
    if function is None:
        return lambda later: jit(later, **options)
    return _cached(function, "", options)


def entry(function: Callable[_Arguments, None], **options: Any) -> Callable[_Arguments, None]:
    """A kernel that only Python calls, with arrays of several types. It may not allocate.

    Each set of types has a cache of its own. Processes that add to one cache at once can mix up its entries.
    """

    @functools.cache
    def compiled(*kinds: Any) -> Any:
        return _cached(function, repr(kinds), known_options("_nrt", "no_cfunc_wrapper") | options)

    @functools.wraps(function)
    def call(*args: _Arguments.args, **_: _Arguments.kwargs) -> None:
        kinds: list[Any] = [arg.dtype if isinstance(arg, np.ndarray) else type(arg) for arg in args]
        compiled(*kinds)(*args)

    return call


def inner(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which Python cannot call. It may not allocate, so its slices need no reference counts."""
    return numba.njit(error_model="numpy", **known_options())(function)


def apart(function: Callable[..., Any]) -> Any:
    """As ``inner``, for a long part that is called in several places. It is compiled once, and not into each."""
    return numba.njit(error_model="numpy", **known_options("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"))(function)


def allocating(function: Callable[..., Any]) -> Any:
    """A part of a kernel that allocates, though its caller may not. It is compiled once for all that call it."""
    return jit(function, **dict.fromkeys(known_options("_nrt"), True))


def share(*functions: Callable[..., Any]) -> None:
    """Let kernels call these plain functions, which Python goes on running uncompiled. They may not allocate."""
    for function in functions:
        register_jitable(error_model="numpy", **known_options("_nrt", "forceinline"))(function)


def frozen(array: np.ndarray) -> np.ndarray:
    """A contiguous, read-only view or copy. numba would compile a kernel again for each other kind of array."""
    view = np.require(array, requirements=["C", "A"]).view()
    view.flags.writeable = False
    return view


def _cached(function: Callable[..., Any], signature: str, options: dict[str, Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(_fingerprinted(function, signature))
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(**options)(function)


def _fingerprinted(function: Any, signature: str) -> Any:
    """A copy of ``function`` whose name covers the signature and the kernel modules that its own draws on.

    numba names a cache after the function and checks only its file, so it would miss a change in the others.
    """
    digest = hashlib.sha256(signature.encode())
    for module in sorted(_drawn_on(function.__module__, set())):
        digest.update(_source(module))
    copy = types.FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
    copy.__qualname__, copy.__doc__ = f"{function.__name__}_{digest.hexdigest()[:12]}", function.__doc__
    return copy


def _drawn_on(module: str, found: set[str]) -> set[str]:
    """``found`` with this module and all those of the package that it takes functions from, at any remove."""
    found.add(module)
    for value in list(vars(sys.modules[module]).values()):
        name = getattr(value, "__module__", None)
        if isinstance(name, str) and name.startswith("xsop.") and name not in found:
            _drawn_on(name, found)
    return found


@functools.cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()
