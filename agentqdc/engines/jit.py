"""The one way in which kernels are compiled. Importing this loads Numba."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells a person at a terminal or in a notebook, once, why nothing seems to happen."""

    _given = False

    def on_start(self, compilation: Any) -> None:
        is_ours = compilation.data["dispatcher"].py_func.__module__.startswith("agentqdc.")
        if is_ours and not self._given and ((sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules):
            self._given = True
            print(
                "Compiling the kernels for large states. This is done once, in 3 to 30 s.", file=sys.stderr, flush=True
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())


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
