"""The one way in which kernels are compiled. Importing this loads Numba."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """``numba.njit`` that frees the interpreter's lock, and keeps its machine code if any folder can be written."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        kernel: Callable[..., Any]
        try:
            kernel = numba.njit(nogil=True, cache=True, **options)(function)
        except (RuntimeError, OSError):  # the installation and the home are read-only, so each process compiles anew
            kernel = numba.njit(nogil=True, **options)(function)
        return kernel

    return decorate
