"""How kernels are compiled: on first use, without the GIL, and cached on disk where that is possible."""

from collections.abc import Callable
from typing import Any

import numba


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """``numba.njit`` with the package's rules. Use as ``@jit`` or ``@jit(inline="always")``."""
    if function is None:
        return lambda later: jit(later, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(**options)(function)
