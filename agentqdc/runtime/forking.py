"""Whether this process may be forked."""

import contextlib
import os
import sys
import threading
import time
import warnings
from pathlib import Path

_HARMLESS = ("ZMQbg/", "jemalloc_bg_thd")
"""Threads that no child waits for: it opens a ZeroMQ context of its own, and jemalloc resets itself."""
_FADING_SECONDS = 0.02
"""A thread that has been joined stays listed for a moment."""


def can_fork() -> bool:
    """Whether a child forked now can run any code. Ask just before forking, and start an interpreter if not.

    A child inherits no thread, so it would wait for ever on the locks and pools of its parent's: Qiskit's Rayon,
    OpenMP's or Numba's, which ``threading`` does not count. Only Linux forks: macOS's own libraries do not survive it.
    """
    if sys.platform != "linux" or not hasattr(os, "fork") or _python_threads() or _numba_uses_openmp():
        return False
    try:
        if _other_threads():
            # OpenBLAS's pool has no name to know it by, but it stops at a fork and starts again when needed.
            if not (pid := fork()):
                os._exit(0)
            with contextlib.suppress(ChildProcessError):  # a program that ignores SIGCHLD has no children to collect
                os.waitpid(pid, 0)
        deadline = time.monotonic() + _FADING_SECONDS
        while _other_threads():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
    except OSError:  # no /proc, or no room for a copy of this process
        return False
    return True


def fork() -> int:
    """``os.fork``, without Python's warning about the threads that :func:`can_fork` has found harmless."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()


def _python_threads() -> set[threading.Thread]:
    return set(threading.enumerate()) - {threading.current_thread()}


def _other_threads() -> set[str]:
    """The system's ids for the threads that a child might miss."""
    found = set()
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # it has just ended
            if not Path("/proc/self/task", thread, "comm").read_text(errors="replace").startswith(_HARMLESS):
                found.add(thread)
    return found - {str(threading.get_native_id())}


def _numba_uses_openmp() -> bool:
    """Numba then ends a child at its first parallel loop, even if the parent's loops took a single thread."""
    try:
        return "numba" in sys.modules and sys.modules["numba"].threading_layer() == "omp"
    except ValueError:  # no parallel loop has run
        return False
