"""A stand-in for a home folder that is read-only or absent, for the libraries that write there as they load."""

import contextlib
import importlib
import os
import stat
import sys

_TEMPORARY = ("/tmp", "/var/tmp", "/dev/shm")


def load_libraries_if_homeless() -> None:
    """Without a home that it can write, load QuTiP and Matplotlib now, and let them keep their files elsewhere.

    QuTiP would fail, or litter the working folder and import from it. Matplotlib would warn in every process.
    """
    home = os.path.expanduser("~")
    if sys.platform == "win32" or "qutip" in sys.modules or (os.path.isdir(home) and os.access(home, os.W_OK)):
        return
    if folder := _private_folder():
        before, os.environ["HOME"] = os.environ.get("HOME"), folder
        try:
            importlib.import_module("qutip")
            importlib.import_module("matplotlib.font_manager")
        finally:
            if before is None:
                del os.environ["HOME"]
            else:
                os.environ["HOME"] = before


def _private_folder() -> str | None:
    """The same in every process, so that caches last. Nobody else may write it, since QuTiP imports from it."""
    for parent in filter(None, (os.environ.get("TMPDIR"), *_TEMPORARY)):
        folder = os.path.join(os.path.abspath(parent), f"agentqdc-home-{os.geteuid()}")
        with contextlib.suppress(OSError):
            os.makedirs(folder, mode=0o700, exist_ok=True)
            found = os.lstat(folder)
            is_private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o022
            if is_private and os.access(folder, os.W_OK):
                return folder
    return None
